"""`arctime inspect`: what a source holds."""

from pathlib import Path

import numpy as np
from tabulate import tabulate

from arctime.case.data import Case
from arctime.case.dicom import load_dicom
from arctime.case.grid import Grid, grid_of
from arctime.case.hdf5 import load_case
from arctime.case.matrad import load_matrad
from arctime.case.outline import outline_of
from arctime.case.patient import Patient
from arctime.case.phantoms import BUILT_IN, draw_phantom, phantom_of
from arctime.case.pyradplan import load_tg119
from arctime.errors import naming
from arctime.study.machine import Arc
from arctime.study.reading import load_study
from arctime.study.schema import CaseStudy
from arctime.study.sources import BEAM_DEFAULTS, Source


def _grid_text(grid: Grid | None) -> str:
    if grid is None:
        return "none"
    spacing = " x ".join(f"{mm:.4g}" for mm in grid.spacing_mm)
    return f"{' x '.join(map(str, grid.size))} voxels of {spacing} mm"


def _structures_text(structures: dict[str, np.ndarray], grid: Grid | None) -> str:
    volume = grid.spacing_mm.prod() / 1000 if grid and grid.size[2] > 1 else None
    lines = [
        [name, len(voxels)] + ([f"{len(voxels) * volume:.1f}"] if volume else [])
        for name, voxels in structures.items()
    ]
    return tabulate(
        lines,
        ["structure", "voxels"] + ["cm3"] * bool(volume),
        disable_numparse=[0] if lines else True,
    )


def _beams_text(angles: np.ndarray | list[float], shape: tuple[int, ...], width_mm: float) -> str:
    return (
        f"{len(angles)} angles from {angles[0]:g} to {angles[-1]:g} deg, "
        f"{shape[1]} x {shape[2]} beamlets of {width_mm:g} mm"
    )


def _case_lines(case: Case) -> list[str]:
    grid = None if case.voxel_xyz_mm is None else grid_of(case.voxel_xyz_mm)
    megabytes = (case.dose.data.nbytes + case.dose.indices.nbytes) / 1e6
    return [
        f"grid:  {_grid_text(grid)}; {case.n_voxels:,} voxels in the case",
        f"beams: {_beams_text(case.gantry_deg, case.shape, case.beamlet_width_mm)}; "
        f"{case.valid.sum():,} computed",
        f"size:  {case.dose.nnz:,} entries, {megabytes:,.1f} MB, in {case.dose_unit}",
        _structures_text(case.structures, grid),
    ]


def _patient(source: Source, voxel_mm: float) -> Patient:
    if source.dicom:
        with naming(str(source.dicom)):
            return load_dicom(source.dicom, voxel_mm)
    return (
        load_tg119(voxel_mm)
        if source.kind == "volume"
        else draw_phantom(phantom_of(source), voxel_mm)
    )


def _source_lines(source: Source, study: CaseStudy | None = None) -> list[str]:
    if source.file or source.matrad:
        case = (
            load_case(source.file)
            if source.file
            else load_matrad(Path(source.matrad or ""), source.mu_per_weight)
        )
        return _case_lines(case.along(study.machine.arc if study else Arc()))
    voxel_mm = (study and study.beams.voxel_mm) or BEAM_DEFAULTS[source.kind]["voxel_mm"]
    patient = _patient(source, voxel_mm)
    lines = [
        f"CT:    {_grid_text(patient.ct.grid)}",
        f"grid:  {_grid_text(patient.grid)}; {patient.inside.sum():,} voxels in the case",
    ]
    if study is None:
        lines.append(
            "beams: none yet; inspect a study that uses this source for its beams and size"
        )
    else:
        plan = outline_of(study)
        lines.append(
            f"beams: {_beams_text(plan.gantry_deg, plan.shape, plan.beamlet_width_mm)}"
            + " (the field's size is a guess)" * (source.kind == "volume")
        )
        lines.append(f"size:  about {plan.n_entries:,} entries")
    return [*lines, _structures_text(patient.structures, patient.grid)]


def describe(name: str) -> str:
    """A study file, a case file, a matRad file, a DICOM folder, or a phantom's name."""
    path = Path(name)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        cases = load_study(path).cases.items()
        return "\n\n".join(
            "\n".join([f"case:  {key}", *_source_lines(case.source, case)]) for key, case in cases
        )
    if name in (*BUILT_IN, "tg119") and not path.exists():
        return "\n".join(_source_lines(Source.model_validate({"phantom": name})))
    key = "dicom" if path.is_dir() else "matrad" if path.suffix.lower() == ".mat" else "file"
    return "\n".join(_source_lines(Source.model_validate({key: path})))
