"""`arctime inspect`: what a source holds."""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from pydantic import ValidationError
from tabulate import tabulate

from arctime.case.case import Case
from arctime.case.file import Outline
from arctime.case.loading import read_case, read_patient
from arctime.engines.outline import named_and_prepared, outline_from
from arctime.errors import InputError, counted, naming
from arctime.patient.grid import Grid, Lattice, grid_of
from arctime.patient.patient import Patient
from arctime.patient.preparation import with_targets_checked
from arctime.patient.regions import is_target
from arctime.patient.sources.phantoms import BUILT_IN
from arctime.protocol.fitting import as_keys, fitted_to_source, volumes_cc_of
from arctime.running.layout import case_label
from arctime.running.matches import with_matches
from arctime.running.precheck import precheck
from arctime.running.resources import solve_memory_mb
from arctime.study.base import explain
from arctime.study.beams import BEAM_DEFAULTS
from arctime.study.case_goals import CaseGoals
from arctime.study.reading import load_study
from arctime.study.schema import CaseStudy
from arctime.study.sources import SOURCES, VOLUME_PHANTOMS, Source


def _grid_text(grid: Grid | None) -> str:
    if grid is None:
        return "none"
    spacing = " x ".join(f"{mm:.4g}" for mm in grid.spacing_mm)
    return f"{' x '.join(map(str, grid.size))} voxels of {spacing} mm"


def _structures_text(content: Patient | Case, has_volumes: bool) -> str:
    volumes_cc = volumes_cc_of(content)
    lines = [
        [name, len(voxels)] + ([f"{volumes_cc.get(name, 0):.1f}"] if has_volumes else [])
        for name, voxels in content.structures.items()
    ]
    return tabulate(
        lines,
        ["structure", "voxels"] + (["cm3"] if has_volumes else []),
        disable_numparse=[0] if lines else True,
    )


def _beams_text(angles: np.ndarray | list[float], shape: tuple[int, ...], width_mm: float) -> str:
    return (
        f"{len(angles)} angles from {angles[0]:g} to {angles[-1]:g} deg, "
        f"{shape[1]} x {shape[2]} beamlets of {width_mm:g} mm"
    )


def _case_lines(case: Case) -> list[str]:
    grid = None if case.voxel_xyz_mm is None else grid_of(case.voxel_xyz_mm)
    megabytes = case.influence.entries * case.influence.entry_bytes / 1e6
    return [
        f"grid:  {case.n_voxels:,} adaptive points, from {case.sampling.voxel_mm:g} mm apart"
        if case.sampling
        else f"grid:  {_grid_text(grid)}; {case.n_voxels:,} voxels in the case",
        f"beams: {_beams_text(case.gantry_deg, case.shape, case.beamlet_width_mm)}; "
        f"{case.valid.sum():,} computed",
        f"size:  {case.influence.entries:,} entries, {megabytes:,.1f} MB, in {case.dose_unit}",
        _structures_text(case, bool(np.isfinite(case.voxel_cc))),
    ]


def _patient_lines(patient: Patient, outline: Outline | None, on_steps: bool) -> list[str]:
    lines = [
        f"CT:    {_grid_text(patient.ct.grid)}",
        f"grid:  {_grid_text(patient.grid)}; {patient.inside.sum():,} voxels in the case",
    ]
    if patient.body:
        lines.append(f"body:  {patient.body}, lying {patient.position}")
    if outline is None:
        lines.append(
            "beams: none yet; inspect a study that uses this source for its beams and size"
        )
    else:
        lines += [
            f"beams: {_beams_text(outline.gantry_deg, outline.shape, outline.beamlet_width_mm)}",
            f"size:  about {outline.n_entries:,} entries; a solve asks for "
            f"{solve_memory_mb(outline, 1, on_steps):,} MB",
        ]
    return [*lines, _structures_text(patient, patient.grid.size[2] > 1)]


def _text(content: Patient | Case, outline: Outline | None = None, on_steps: bool = False) -> str:
    lines = (
        _case_lines(content)
        if isinstance(content, Case)
        else _patient_lines(content, outline, on_steps)
    )
    return "\n".join([*lines, *(f"warning: {text}" for text in (outline or content).warnings)])


def source_at(name: str, **choices: str | None) -> Source:
    """Return the source that a command line names.

    Args:
        name: A case file, a matRad file, a DICOM or OpenKBP folder, or a phantom's name.
        **choices: The source's other keys.

    Raises:
        InputError: If it is none of those.
    """
    path = Path(name)
    if name in (*BUILT_IN, *VOLUME_PHANTOMS) and not path.exists():
        key = "phantom"
    else:
        key = next(
            key
            for key, kind in SOURCES.items()
            if kind.folder == path.is_dir()
            and (not kind.recognises or resolve_name(kind.recognises)(path))
        )
    try:
        return Source.model_validate({key: name, **choices})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def content_of(source: Source, engine: str = "volume") -> Patient | Case:
    """Return what a source holds, with the targets known by their names.

    Args:
        source: Where the case comes from, with the study's choices.
        engine: The kind of case whose default voxels it is read on.
    """
    if source.kind in ("file", "matrad"):
        return read_case(source, None)
    kind = engine if source.kind == "volume" else "slice"
    with naming(str(source.path if SOURCES[source.origin].folder else "source")):
        patient = read_patient(
            source, Lattice(BEAM_DEFAULTS[kind]["voxel_mm"], cropped=kind == "convolution")
        )
    targets = [name for name in patient.masks if is_target(name, patient.kinds.get(name, ""))]
    return with_targets_checked(patient, targets, refuse=False)


def _member_text(
    name: str, case: CaseStudy, draw: Callable[[str, Patient | Case, None], None]
) -> str:
    try:
        named, content = named_and_prepared(case)
    except InputError as error:
        return f"{name}: unreadable: {error}"
    draw(name, content, None)
    counts = (
        f"{counted(len(content.structures), 'structure')}, {counted(len(named.protocol), 'goal')}"
    )
    return "\n".join(
        [
            f"{name}: {counts}",
            *(
                f"  warning: {text}"
                for text in (*content.warnings, *fitted_to_source(named, content).notes)
            ),
        ]
    )


def _goals_text(goals: CaseGoals) -> str:
    """Each goal as it was read, beside the line of the table that it came from."""
    lines = [
        [
            one.structure,
            one.goal.spelled_out,
            one.variation.spelled_out if one.variation else "",
            getattr(one, "priority", ""),
            one.line or one.goal.written,
        ]
        for one in (*goals.protocol, *goals.scorecard)
    ]
    headings = "structure", "goal as read", "variation", "priority", "as written"
    return f"\n\n{tabulate(lines, headings, disable_numparse=True)}\n" if lines else ""


def _draw(content: Patient | Case, through_mm: tuple[float, ...] | None, path: Path) -> str:
    if not isinstance(content, Patient) or content.body is None:
        raise InputError("--picture is for a patient whose CT arctime reads")
    from arctime.figures.anatomy import draw_anatomy  # Here, since matplotlib is slow to import.

    if through_mm is None:
        targets = [name for name in content.masks if is_target(name, content.kinds.get(name, ""))]
        middle = content.grid.centres(content.union(targets or [content.body])).mean(axis=0)
        through_mm = tuple(middle)
    draw_anatomy(content, through_mm, path)
    return f"Wrote {path}."


def _case_text(name: str, named: CaseStudy, content: Patient | Case, outline: Outline) -> str:
    goals = fitted_to_source(named, content)
    outline = replace(outline, warnings=tuple(dict.fromkeys([*outline.warnings, *goals.notes])))
    text = f"case:  {name}\n{_text(content, outline, not named.machine.continuous)}"
    beams = named.stated_beams
    beams = None if beams is None else {"target": named.targets, **beams}
    return text + _goals_text(named) + (f"\n{as_keys(goals, beams)}" if named.protocol else "")


def _describe_study(path: Path, picture: Path | None) -> str:
    study, contents = load_study(path), []

    def outline_for(case: CaseStudy) -> Outline:
        contents.append(named_and_prepared(case, with_cells=case.is_adaptive))
        return outline_from(*contents[-1])

    def drawn(name: str, content: Patient | Case, through_mm: tuple[float, ...] | None) -> None:
        if picture:
            stem = f"{picture.stem}-{case_label(name)}" if len(study.cases) > 1 else picture.stem
            with naming(f"cases.{name}"):
                print(_draw(content, through_mm, picture.with_stem(stem)), file=sys.stderr)

    with naming(str(path)):
        study, refusals = with_matches(study)
        outlines = precheck(study, outline_for, for_running=False)
    parts = []
    for (name, outline), (named, content) in zip(outlines.items(), contents, strict=True):
        parts.append(_case_text(name, named, content, outline))
        drawn(name, content, outline.isocenter_mm)
    for members in study.cohorts.values():
        lines = [
            f"{name}: unreadable: {refusals[name]}"
            if name in refusals
            else _member_text(name, study.cases[name], drawn)
            for name in members
        ]
        parts.append("\n".join(lines) + _goals_text(study.cases[members[0]]))
    return "\n\n".join(parts)


def describe(name: str, picture: Path | None = None, **choices: str | None) -> str:
    """Say what a study or a source holds. A study is checked as a run checks it.

    Args:
        name: The path of a study or a source, or a phantom's name.
        picture: Where to draw the CT with its structures. With several cases, each file's name
            ends in its case's.
        **choices: Further keys of a source.

    Returns:
        The text for the terminal.

    Raises:
        InputError: If it cannot be read, or the study cannot work.
    """
    if Path(name).suffix.lower() in (".yaml", ".yml", ".json"):
        return _describe_study(Path(name), picture)
    content = content_of(source_at(name, **choices))
    if picture:  # On the voxels of the engine that `init` drafts.
        finer = content_of(source_at(name, **choices), "convolution")
        print(_draw(finer, None, picture), file=sys.stderr)
    return _text(content)
