"""A case from the ct, cst, stf and dij that matRad saved, or a patient from its ct and cst."""

from pathlib import Path
from typing import Any

import numpy as np

from arctime.arguments import checked
from arctime.case.beamlets import assemble, lay_out
from arctime.case.case import Case
from arctime.case.file import Outline
from arctime.case.matrad_isocenter import patient_isocenter
from arctime.errors import InputError
from arctime.files import PathLike
from arctime.patient.grid import Image
from arctime.patient.regions import defects_of, voxelise
from arctime.patient.sources.matlab import each, first_cell, numbers
from arctime.patient.sources.matrad import (
    matrad_grid,
    matrad_position,
    matrad_regions,
    matrad_volume,
    opened_matrad,
)

MU_PER_WEIGHT = 100.0
"""matRad's own convention for photons."""


def _shared(beams: list[Any], name: str, fault: str) -> np.ndarray:
    values = np.array([numbers(beam[name]) for beam in beams])
    if np.ptp(values, axis=0).max() > 1e-3:
        raise InputError(f"stf.{name}: {fault}")
    return values[0]


def _geometry(stf: Any) -> tuple[np.ndarray, float, np.ndarray, list[np.ndarray]]:
    """The beams' angles, beamlet width, isocentre, and each one's ray positions."""
    beams = each(stf)
    if any(beam["radiationMode"] != "photons" for beam in beams):
        raise InputError("stf.radiationMode: only photons are supported")
    if any(numbers(beam["couchAngle"])[0] % 360 for beam in beams):
        raise InputError("stf.couchAngle: the beams are non-coplanar; every couch angle must be 0")
    return (
        np.array([numbers(beam["gantryAngle"])[0] for beam in beams]) % 360,
        float(_shared(beams, "bixelWidth", "the beams differ in beamlet width")[0]),
        _shared(beams, "isoCenter", "the beams have different isocentres"),
        [
            np.array([numbers(ray["rayPos_bev"])[::2] for ray in each(beam["ray"])])
            for beam in beams
        ],
    )


def matrad_outline(path: Path, mu_per_weight: float | None) -> Outline:
    """Return what a matRad file holds, without reading its matrix.

    Args:
        path: The file's path.
        mu_per_weight: The MU that a unit of the engine's weight stands for, if it is given.
    """
    with opened_matrad(path, ["cst", "stf"]) as file:
        angles, width, _, rays = _geometry(file["stf"])
        layout = lay_out(
            np.repeat(range(len(rays)), [len(r) for r in rays]), np.vstack(rays), width
        )
        structures = {str(row[1]).strip(): np.size(first_cell(row[3])) for row in file["cst"]}
        unit = "Gy/MU" if mu_per_weight else "per_step"
        voxels = max([1, *structures.values()])
        return Outline(
            angles,
            *layout.shape[1:],
            width,
            unit,
            tuple(name for name, size in structures.items() if size),
            voxels,
            path.stat().st_size // 3,
        )


def _beam_facts(stf: Any) -> dict[str, float]:
    """Those that the file states, the same for every beam."""
    beams = each(stf)
    stated = {
        "source_axis_mm": [beam.get("SAD", None) for beam in beams],
        "energy_mv": [each(beam["ray"])[0].get("energy", None) for beam in beams],
    }
    return {
        name: float(distinct[0])
        for name, values in stated.items()
        if all(value is not None for value in values)
        and len(distinct := np.unique(np.hstack([*map(numbers, values)]))) == 1
    }


@checked
def load_matrad(path: PathLike, mu_per_weight: float | None = None) -> Case:
    """Read a case from matRad's ct, cst, stf and dij.

    Its voxels are the whole dose grid, in matRad's order. Without `mu_per_weight` the matrix is
    kept as it is, and a weight of 1 is one time step.

    Args:
        path: The file's path.
        mu_per_weight: The MU that a unit of the engine's weight stands for, if it is given.

    Returns:
        The case.

    Raises:
        InputError: If the file cannot be read, or its variables do not fit together.
    """
    if mu_per_weight is not None and not 0 < mu_per_weight < np.inf:
        raise InputError(f"mu_per_weight must be positive, not {mu_per_weight}")
    with opened_matrad(Path(path), ["ct", "cst", "stf", "dij"]) as file:
        dij, ct = file["dij"], file["ct"]
        angles, width, isocenter, rays = _geometry(file["stf"])
        beam, ray = (numbers(dij[name]).astype(int) - 1 for name in ("beamNum", "rayNum"))
        places = np.array([rays[b][r] for b, r in zip(beam, ray, strict=True)])
        layout = lay_out(beam, places, width)
        # Before version 2.10 the dose was on the CT's grid.
        ct_grid, grid = (matrad_grid(dij.get(key, ct)) for key in ("ctGrid", "doseGrid"))
        dose = first_cell(dij["physicalDose"])
        if dose.shape != (np.prod(grid.size), len(beam)):
            raise InputError(
                f"dij.physicalDose has shape {dose.shape}, unlike dij.doseGrid and dij.beamNum"
            )
        index = matrad_volume(np.arange(dose.shape[0]), grid)
        regions = matrad_regions(file["cst"], ct_grid)
        defects, structures = defects_of(regions), {}
        notes = [f"'{name}' is left out: {defect}" for name, defect in defects.items()]
        for region in regions:
            if region.solid and region.name not in defects:
                mask = voxelise(region.name, region.solid, grid, notes)
                structures[region.name] = np.sort(index[mask])
        xyz = np.empty((dose.shape[0], 3))
        xyz[index.ravel()] = grid.centres(np.ones(grid.shape, bool))
        isocenter = patient_isocenter(isocenter, ct_grid, xyz, dose, angles[beam], places, notes)
        if (position := matrad_position(ct)) != "HFS":
            notes.append(f"the CT is {position}, but matRad's beams take it as HFS, as exports do")
        hu = (
            matrad_volume(np.ravel(first_cell(ct["cubeHU"]), "F"), ct_grid)
            if "cubeHU" in ct
            else None
        )
        blocks = np.array_split(np.argsort(layout.column), len(angles))
        return assemble(
            layout,
            (dose[:, block].astype(float) / (mu_per_weight or 1) for block in blocks),
            dose.nnz,
            width,
            gantry_deg=angles,
            structures=structures,
            dose_unit="Gy/MU" if mu_per_weight else "per_step",
            voxel_xyz_mm=xyz,
            isocenter_mm=tuple(isocenter),
            ct=None if hu is None else Image(ct_grid, np.rint(hu).astype(np.int16)),
            warnings=tuple(notes),
            **_beam_facts(file["stf"]),
        )
