"""The protocol that asks for a plan which is at least as good as a given dose.

The goals are those by which OpenKBP-Opt compares plans: each target's D99, D95 and D1, and each
organ's mean and D0.1cc. Each is milder than the dose's own value by a tolerance, since that dose
comes from another engine.

Babier and others, "OpenKBP-Opt", Phys. Med. Biol. 67 (2022) 185012.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.case.loading import case_with, matrad_calibration, read_case, read_patient
from arctime.dose.convolution.beam_model import BeamModel
from arctime.drafting.organs import why_no_organ
from arctime.drafting.targets import course_in, target_names
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import field_of
from arctime.engines.field import isocenter
from arctime.errors import InputError, naming
from arctime.nomenclature.dose_goals import MOST_GY, parse_goal
from arctime.patient.grid import Lattice
from arctime.patient.names import find_structure
from arctime.patient.preparation import patient_with
from arctime.patient.sources.openkbp import reference_dose
from arctime.protocol.matching import matched
from arctime.reference.assessment import normalising_factor, planned_dose
from arctime.reference.dose import dose_of_plan
from arctime.reference.placing import load_placed
from arctime.reference.rtdose import read_rtdose_alone
from arctime.study.beams import BEAM_DEFAULTS
from arctime.study.references import ReferencePlan
from arctime.study.schema import SOURCE_DOSE, CaseStudy
from arctime.verifier.metrics import doses_in, doses_to, goal_value

MEAN_TOLERANCE, TOLERANCE = 0.02, 0.03
"""For a mean and for any other goal, as shares of the highest prescription."""
OF_A_TARGET = "D99% >=", "D95% >=", "D1% <="
OF_AN_ORGAN = "Dmean <=", "D0.1cc <="
MOST_UNCOVERED = 0.01
"""A structure gets no goals if more of it than this share lies outside the dose's grid."""
NEAR_ITS_NAME = 0.1
"""A target's name gives its prescription if its D95 is within this share of that."""


def _targets_among(study: CaseStudy, kinds: dict[str, str]) -> list[str]:
    stated = study.targets or study.beams.target or ()
    if not (names := [find_structure(name, kinds) for name in stated] or target_names(kinds)):
        raise InputError("no structure is named like a target; give a prescription")
    return names


def _scoring_case(study: CaseStudy, beam: BeamModel) -> tuple[CaseStudy, Case, dict[str, str]]:
    """Give the study in its source's names, a case to score doses on, and its structures' kinds.

    A patient's case has the study's points, and only a few angles, since no plan is made on it.
    """
    if study.source.kind != "volume":
        case = read_case(study.source, matrad_calibration(study.source, study.machine))
        named = matched(study, case.structures, {})
        case = case_with(case, named.structures)
        return named, case, dict.fromkeys(case.structures, "")
    voxel_mm = study.beams.voxel_mm or BEAM_DEFAULTS["convolution"]["voxel_mm"]
    patient = read_patient(study.source, Lattice(voxel_mm, True, study.is_adaptive))
    named = matched(study, patient.masks, patient.defects)
    patient = patient_with(patient, named.structures)
    kinds = {name: patient.kinds.get(name, "") for name in patient.masks}
    if patient.body:
        kinds[patient.body] = "EXTERNAL"
    targets = tuple(_targets_among(named, kinds))
    beams = named.full_beams.model_copy(update={"target": targets, "angle_step_deg": 180})
    field = field_of(patient, beams, named.machine.computed_arcs, named.machine.preset)
    return (
        named,
        convolution_case(patient, field, isocenter(patient, beams), beam, targets=targets),
        kinds,
    )


def _dose_of_reference(study: CaseStudy, case: Case, reference: ReferencePlan) -> np.ndarray:
    """Give its RTDOSE if the study names one, and else our own dose of the plan."""
    plan = load_placed(case, study.machine, reference)
    if reference.dose:
        return planned_dose(case, reference, plan)[0]
    if (found := dose_of_plan(case, study.machine, plan)).values is None:
        raise InputError(found.warnings[0])
    factor = (
        normalising_factor(case, reference.normalise, found.values)[0] if reference.normalise else 1
    )
    return factor * found.values


def _dose_to_match(study: CaseStudy, case: Case) -> np.ndarray:
    """Give the dose of each of the case's points, with NaN where it is not known."""
    assert study.match is not None
    if reference := study.reference_plans.get(study.match):
        return _dose_of_reference(study, case, reference)
    source, path = study.source, None if study.match == SOURCE_DOSE else Path(study.match)
    if case.voxel_xyz_mm is None:
        raise InputError("the case's voxels have no positions")
    if source.openkbp and (path is None or path.suffix.lower() == ".csv"):
        if (image := reference_dose(source.openkbp, path)) is None:
            raise InputError("the patient's folder has no dose.csv")
        return image.values[image.grid.nearest(case.voxel_xyz_mm + 1e-6)]
    if (path := path or source.dicom) is None:
        raise InputError("only an OpenKBP or a DICOM folder brings a dose")
    if path.suffix.lower() == ".csv":
        raise InputError("a dose in OpenKBP's form needs one of that dataset's patients")
    return read_rtdose_alone(path, case.frame, study.machine.fractions, case.voxel_xyz_mm)


def _prescribed(name: str, case: Case, dose: np.ndarray) -> float:
    covered = float(doses_to(*doses_in(case, name, dose), 95))
    named = course_in(name)[0]
    return named if named and abs(covered / named - 1) <= NEAR_ITS_NAME else round(covered, 1)


def _goals(
    name: str, is_target: bool, case: Case, dose: np.ndarray, highest: float
) -> Iterator[dict[str, Any]]:
    doses, counts = doses_in(case, name, dose)
    for metric in OF_A_TARGET if is_target else OF_AN_ORGAN:
        if (goal := parse_goal(f"{metric} 1 Gy")).in_cc and np.isnan(case.voxel_cc):
            goal = parse_goal(f"{(metric := 'Dmax <=')} 1 Gy")
        tolerance = highest * (MEAN_TOLERANCE if goal.kind == "mean" else TOLERANCE)
        level = goal_value(goal, doses, case.voxel_cc, counts) + goal.sign * tolerance
        if (level := goal.sign * math.ceil(round(10 * goal.sign * level, 3)) / 10) > 0:
            yield {
                "structure": name,
                "goal": f"{metric} {level:g} Gy",
                "priority": 1 if is_target else 2,
            }


def matching_keys(study: CaseStudy, beam: BeamModel) -> dict[str, Any]:
    """Derive the goals of a case that has `match`.

    Args:
        study: That case.
        beam: The beam in which a reference plan's dose is computed, if it brings none.

    Returns:
        Its keys `protocol`, `prescription` and `notes`.

    Raises:
        InputError: If the source or the dose cannot be read, or the dose treats no target.
    """
    with naming("source"):
        study, case, kinds = _scoring_case(study, beam)
    with naming("match"):
        dose, targets = _dose_to_match(study, case), _targets_among(study, kinds)
        if (top := np.nanmax(dose, initial=0)) > MOST_GY:
            raise InputError(f"the dose reaches {top:g}, so it is not in Gy")
    uncovered = [
        name
        for name, voxels in case.structures.items()
        if np.average(np.isnan(dose[voxels]), weights=case.counts[voxels]) > MOST_UNCOVERED
    ]
    dose, notes = np.nan_to_num(dose), list[str]()
    levels = {name: _prescribed(name, case, dose) for name in targets if name not in uncovered}
    if not (
        levels := {name: study.prescription.get(name, gy) for name, gy in levels.items() if gy >= 1}
    ):
        raise InputError(f"match: the dose does not cover the target '{targets[0]}'")
    in_targets = np.concatenate([case.voxels(name) for name in targets])
    largest = max(map(len, case.structures.values()))
    organs = [
        name
        for name, voxels in case.structures.items()
        if name not in (*targets, *uncovered)
        and (
            kinds[name] == "EXTERNAL"
            or not why_no_organ(name, kinds[name], voxels, in_targets, None, largest)
        )
    ]
    highest = max(levels.values())
    protocol = [
        one
        for name in (*levels, *organs)
        for one in _goals(name, name in levels, case, dose, highest)
    ]
    notes.append(
        "the goals are the matched dose's own values, with a tolerance of "
        f"{MEAN_TOLERANCE * highest:.1f} Gy on a mean and {TOLERANCE * highest:.1f} Gy on others"
    )
    notes += [
        f"'{name}' is taken to be prescribed {gy:g} Gy"
        for name, gy in levels.items()
        if name not in study.prescription
    ]
    if others := [name for name in case.structures if name not in (*levels, *organs)]:
        listed = ", ".join(f"'{name}'" for name in others)
        notes.append(f"left without a goal, as no organ or target that the dose covers: {listed}")
    return {"protocol": protocol, "prescription": levels, "notes": notes}
