"""A case from the ct, cst, stf and dij that matRad saved."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from arctime.case.beamlets import assemble, lay_out
from arctime.case.data import Case
from arctime.case.grid import Grid, Image
from arctime.case.hdf5 import Outline
from arctime.case.matlab import each, first_cell, numbers, read_matlab
from arctime.errors import InputError
from arctime.study.limits import check_limit

MU_PER_WEIGHT = 100.0
"""matRad's own convention for photons."""


@contextmanager
def _opened(path: Path, names: list[str]) -> Iterator[Any]:
    try:
        yield read_matlab(path, names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(
            f"{path}: {error} is missing; save ct, cst, stf and dij together"
        ) from None
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not laid out as matRad saves its variables ({error})") from None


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


def _structures(cst: np.ndarray) -> dict[str, np.ndarray]:
    """Indices from 0 on the CT grid, in Fortran order."""
    structures = {}
    for row in cst:
        name, voxels = str(row[1]).strip(), numbers(first_cell(row[3])).astype(np.int64) - 1
        if name in structures:
            raise InputError(f"cst: two structures are named '{name}'")
        if len(voxels):
            structures[name] = voxels
    return structures


def _grid(grid: Any) -> Grid:
    axes = [numbers(grid[axis]) for axis in "xyz"]
    spacing = np.array([numbers(grid["resolution"][axis])[0] for axis in "xyz"])
    check_limit("voxels", math.prod(map(len, axes)) / 10)
    return Grid(np.array([axis[0] for axis in axes]), spacing, tuple(len(axis) for axis in axes))


def _volume(values: np.ndarray, grid: Grid) -> np.ndarray:
    """From MATLAB's (y, x, z) in Fortran order to (z, y, x)."""
    n_x, n_y, n_z = grid.size
    return values.reshape((n_y, n_x, n_z), order="F").transpose(2, 0, 1)


def matrad_outline(path: Path, mu_per_weight: float | None) -> Outline:
    with _opened(path, ["cst", "stf"]) as file:
        angles, width, _, rays = _geometry(file["stf"])
        layout = lay_out(
            np.repeat(range(len(rays)), [len(r) for r in rays]), np.vstack(rays), width
        )
        structures = _structures(file["cst"])
        unit = "Gy/MU" if mu_per_weight else "per_step"
        voxels = max(map(len, structures.values()), default=1)
        return Outline(
            angles,
            *layout.shape[1:],
            width,
            unit,
            tuple(structures),
            voxels,
            path.stat().st_size // 3,
        )


def load_matrad(path: Path, mu_per_weight: float | None = None) -> Case:
    """The case's voxels are the whole dose grid, in matRad's order.

    Without `mu_per_weight` the matrix is kept as it is, and a weight of 1 is one time step.
    """
    with _opened(path, ["ct", "cst", "stf", "dij"]) as file:
        dij, ct = file["dij"], file["ct"]
        angles, width, isocenter, rays = _geometry(file["stf"])
        beam, ray = (numbers(dij[name]).astype(int) - 1 for name in ("beamNum", "rayNum"))
        layout = lay_out(
            beam, np.array([rays[b][r] for b, r in zip(beam, ray, strict=True)]), width
        )
        ct_grid, grid = _grid(dij["ctGrid"]), _grid(dij["doseGrid"])
        dose = first_cell(dij["physicalDose"])
        if dose.shape != (np.prod(grid.size), len(beam)):
            raise InputError(
                f"dij.physicalDose has shape {dose.shape}, unlike dij.doseGrid and dij.beamNum"
            )
        index = _volume(np.arange(dose.shape[0]), grid)
        structures = {}
        for name, voxels in _structures(file["cst"]).items():
            mask = np.zeros(np.prod(ct_grid.size), bool)
            if voxels.min() < 0 or voxels.max() >= len(mask):
                raise InputError(f"cst: '{name}' has indices outside the CT")
            mask[voxels] = True
            if (inside := ct_grid.sample(_volume(mask, ct_grid), grid)).any():
                structures[name] = np.sort(index[inside])
        xyz = np.empty((dose.shape[0], 3))
        xyz[index.ravel()] = grid.centres(np.ones(grid.shape, bool))
        hu = _volume(np.ravel(first_cell(ct["cubeHU"]), "F"), ct_grid) if "cubeHU" in ct else None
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
        )
