"""What a study's case will hold, found without computing any dose."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from arctime.case.beamlets import lay_out
from arctime.case.case import Case, angles_along, check_size
from arctime.case.file import Outline, load_outline
from arctime.case.loading import matrad_calibration, read_case, read_patient
from arctime.case.matrad import matrad_outline
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.dose.matrix import entry_bytes
from arctime.engines.convolution.field import field_of
from arctime.engines.field import Head, beamlet_centres, beyond_the_leaves, count_entries, isocenter
from arctime.errors import naming
from arctime.nomenclature.organs import match_structure
from arctime.patient.derived import check_recipes
from arctime.patient.grid import Lattice
from arctime.patient.names import EVERY_VOXEL, find_structure, plain
from arctime.patient.patient import Patient
from arctime.patient.preparation import patient_with, with_targets_checked
from arctime.protocol.fitting import named_for, with_structures
from arctime.study.schema import CaseStudy

MOST_BYTES_READ_AHEAD = 200_000_000
"""A larger file has its matrix checked by its first job instead."""


OLDER_ENGINE = (
    "its dose is pyRadPlan's, on a grid so coarse that a plan can be far worse between its voxels; "
    "beams: {engine: convolution} is finer and quicker, and rechecks each plan"
)


ON_A_LATTICE = (
    "its voxels lie on a lattice, so a goal that is met can fail between them; "
    "beams: {sampling: adaptive} puts points where the goals are decided"
)


def sampling_advice(case: CaseStudy) -> list[str]:
    """Return a warning for a case of the convolution engine that does not choose its sampling.

    Args:
        case: That case.
    """
    return [] if case.beams.sampling else [ON_A_LATTICE]


def lattice_of(case: CaseStudy) -> Lattice:
    """Return where a case's voxels will lie.

    Args:
        case: One case of the study.
    """
    return Lattice(case.full_beams.voxel_mm or 0, case.kind == "convolution", case.is_adaptive)


def arc_angles(case: CaseStudy) -> list[list[float]]:
    """Return the angles to compute on each arc.

    Args:
        case: One case of the study.
    """
    return [arc.angles(case.full_beams.angle_step_deg or 0) for arc in case.machine.computed_arcs]


def computed_angles(case: CaseStudy) -> list[float]:
    """Return the angles to compute, one arc after another.

    Args:
        case: One case of the study.
    """
    return [angle for angles in arc_angles(case) for angle in angles]


def arcs_by_angle(case: CaseStudy) -> dict[str, list[float]]:
    """Return `arc_index` and `collimator_deg` of a case that is to be computed, where it needs
    them.

    Args:
        case: One case of the study.
    """
    counts, arcs = [len(angles) for angles in arc_angles(case)], case.machine.computed_arcs
    values = {
        "arc_index": range(len(arcs)),
        "collimator_deg": [a.collimator_deg % 360 for a in arcs],
    }
    return {key: np.repeat(one, counts).tolist() for key, one in values.items() if any(one)}


def check_names(case: CaseStudy, known: tuple[str, ...], defects: dict[str, str]) -> None:
    """Refuse a study that names a structure which its source lacks.

    Args:
        case: One case of the study.
        known: The names of the source's usable structures.
        defects: The names of those that cannot be used, each with the reason.

    Raises:
        InputError: If it does.
    """
    named = {f"constraints[{i}].structure": c.structure for i, c in enumerate(case.constraints)}
    named |= {f"objectives[{i}].structure": g.structure for i, g in enumerate(case.objectives)}
    named |= {f"scorecard[{i}].structure": one.structure for i, one in enumerate(case.scorecard)}
    named |= {f"order[{i}].structure": one.structure for i, one in enumerate(case.order)}
    named |= {f"beams.target[{i}]": name for i, name in enumerate(case.beams.target or ())}
    for name, plan in case.reference_plans.items():
        if plan.normalise:
            named[f"reference_plans.{name}.normalise.structure"] = plan.normalise.structure
    for place, name in named.items():
        with naming(place):
            if plain(name) != EVERY_VOXEL:
                find_structure(name, known, defects)


def _engine_warnings(case: CaseStudy) -> list[str]:
    if case.kind != "convolution":
        return [] if case.beams.engine else [OLDER_ENGINE]
    with naming("beams.model"):
        return [*load_beam_model(case.full_beams.model or "").told_warnings, *sampling_advice(case)]


def named_study(case: CaseStudy, known: Collection[str], defects: Mapping[str, str]) -> CaseStudy:
    """Return the study in the names of a source's structures.

    Args:
        case: One case of the study.
        known: The names of the source's usable structures.
        defects: The names of those that cannot be used, each with the reason.
    """
    named = named_for(case, known, defects, with_rims=not case.is_adaptive)
    with naming("beams.target"):
        target = [
            match_structure(name, known, case.aliases, loosely=False) or name
            for name in case.beams.target or ()
        ]
    return named.model_copy(
        update={"beams": case.beams.model_copy(update={"target": tuple(target) or None})}
    )


def prepared_patient(case: CaseStudy, patient: Patient) -> tuple[CaseStudy, Patient]:
    """Return the study in the patient's names, and the patient with its structures and warnings.

    Args:
        case: One case of the study.
        patient: The patient's anatomy.
    """
    case = named_study(case, patient.masks, patient.defects)
    patient = patient_with(patient, case.structures)
    check_names(case, tuple(patient.masks), patient.defects)
    with naming("source"):
        targets = [*case.targets, *(case.beams.target or ())]
        patient = with_targets_checked(patient, targets)
    beyond = []
    if case.source.kind == "volume":
        pairs = zip(arc_angles(case), case.machine.computed_arcs, strict=True)
        arcs = [(angles, Head.of(case.machine, arc)) for angles, arc in pairs]
        with naming("machine"):
            beyond = beyond_the_leaves(patient, case.full_beams, targets, arcs)
    return case, replace(patient, warnings=(*patient.warnings, *beyond))


def named_and_prepared(
    case: CaseStudy, with_cells: bool = False
) -> tuple[CaseStudy, Patient | Case]:
    """Return the study and its source as the jobs will see them.

    Errors name their key within the case.

    Args:
        case: One case of the study.
        with_cells: Whether a patient needs its fine cells, which take a few seconds.
    """
    if case.source.kind in ("file", "matrad"):
        with naming("source"):
            calibration = matrad_calibration(case.source, case.machine)
            source = read_case(case.source, calibration).along(case.machine.arc)
        return with_structures(case, source)
    with naming("source"):
        patient = read_patient(case.source, replace(lattice_of(case), with_cells=with_cells))
    case, patient = prepared_patient(case, patient)
    more = _engine_warnings(case) if case.source.kind == "volume" else []
    return case, replace(patient, warnings=(*patient.warnings, *more))


def prepared(case: CaseStudy) -> Patient | Case:
    """Return a case's source as the jobs will see it.

    Args:
        case: One case of the study.
    """
    return named_and_prepared(case)[1]


def _about_so_many_points(patient: Patient, targets: Iterable[str]) -> int:
    """Guess the number of adaptive points from above, without drawing them."""
    volumes = [int(mask.sum()) for mask in patient.masks.values()]
    whole = int(patient.inside.sum())
    organs = sum(volume for volume in volumes if volume < whole / 3)
    return whole // 8 + min(organs, whole) + 2 * int(patient.union(targets).sum())


def _patient_outline(case: CaseStudy, patient: Patient) -> Outline:
    beams, angles = case.full_beams, computed_angles(case)
    width, voxels = beams.beamlet_width_mm or 0, int(patient.inside.sum())
    convolved = case.kind == "convolution"
    if case.is_adaptive:
        voxels = _about_so_many_points(patient, beams.target or ())
    shape: tuple[int, ...]
    if case.source.kind == "slice":
        shape, unit = (len(angles), 1, beams.columns or 0), "per_step"
        entries = voxels * len(angles) * shape[2]
    elif convolved:
        field = field_of(patient, beams, case.machine.computed_arcs, case.machine.preset)
        shape, unit = field.valid.shape, "Gy/MU"
        entries = voxels * len(angles)
    else:
        centres, entries = [], 0
        for arc, on_arc in zip(case.machine.computed_arcs, arc_angles(case), strict=True):
            head = Head.of(case.machine, arc)
            centres += (found := beamlet_centres(patient, beams, on_arc, head))
            entries += count_entries(patient, beams, on_arc, found, head)
        angle = np.repeat(range(len(angles)), [len(places) for places in centres])
        shape, unit = lay_out(angle, np.concatenate(centres), width).shape, "Gy/MU"
    check_size(voxels, shape, entries, explicit=not convolved)
    known = tuple(patient.masks)
    sizes = np.array(angles), shape[1], shape[2], width, unit, known, voxels, entries
    by_angle: dict[str, Any] = {key: np.array(one) for key, one in arcs_by_angle(case).items()}
    return Outline(
        *sizes,
        defects=patient.defects,
        warnings=patient.warnings,
        isocenter_mm=tuple(isocenter(patient, beams).tolist()),
        position=patient.position,
        frame=patient.frame,
        entry_bytes=2 if convolved else entry_bytes(entries, case.kind == "volume"),
        engine="convolution" if convolved else "matrix",
        is_adaptive=case.is_adaptive,
        **by_angle,
    )


def outline_from(case: CaseStudy, source: Patient | Case) -> Outline:
    """Return the outline of a study that is in its source's names.

    Args:
        case: One case of the study.
        source: What the source holds.
    """
    if isinstance(source, Patient):
        with naming("beams"):
            return replace(_patient_outline(case, source), derived=tuple(case.structures))
    return Outline(
        source.gantry_deg,
        source.n_rows,
        source.n_columns,
        source.beamlet_width_mm,
        source.dose_unit,
        tuple(source.structures),
        source.n_voxels,
        source.influence.entries,
        source.voxel_xyz_mm is not None,
        warnings=source.warnings,
        arc_index=source.arc_index,
        collimator_deg=source.collimator_deg,
        isocenter_mm=tuple(map(float, source.isocenter_mm)),
        position=source.position,
        frame=source.frame,
        entry_bytes=source.influence.entry_bytes,
        engine=source.engine,
        is_adaptive=source.is_adaptive,
        derived=tuple(case.structures),
    )


def _large_file_outline(case: CaseStudy) -> Outline:
    source = case.source
    assert source.path is not None
    with naming("source"):
        if source.matrad:
            outline = matrad_outline(source.path, matrad_calibration(source, case.machine))
        else:
            outline = load_outline(source.path)
        angles = outline.gantry_deg[angles_along(outline.gantry_deg, case.machine.arc)]
    recipes = named_for(case, outline.structures, {}, outline.has_positions).structures
    check_recipes(recipes, outline.structures)
    return replace(
        outline,
        gantry_deg=angles,
        structures=(*outline.structures, *recipes),
        derived=tuple(recipes),
    )


def outline_of(case: CaseStudy) -> Outline:
    """Return the outline of a case, from its source.

    Args:
        case: One case of the study.
    """
    path = case.source.path
    brings_dose = case.source.kind in ("file", "matrad")
    if brings_dose and path and path.is_file() and path.stat().st_size > MOST_BYTES_READ_AHEAD:
        return _large_file_outline(case)
    return outline_from(*named_and_prepared(case))


def named_by(case: CaseStudy, outline: Outline) -> CaseStudy:
    """Return the study in the names of its outline's source.

    Args:
        case: One case of the study.
        outline: What is known of the case without its dose.
    """
    known = [name for name in outline.structures if name not in outline.derived]
    defects = {name: why for name, why in outline.defects.items() if name not in outline.derived}
    return named_study(case, known, defects)
