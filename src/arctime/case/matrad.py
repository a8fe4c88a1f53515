"""A case from the ct, cst, stf and dij that matRad saved, or a patient from its ct and cst."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from arctime.arguments import checked
from arctime.case.anatomy import build_patient
from arctime.case.beamlets import assemble, lay_out
from arctime.case.data import Case
from arctime.case.density import AIR_HU, hu_of
from arctime.case.grid import Grid, Image
from arctime.case.hdf5 import Outline
from arctime.case.matlab import each, first_cell, numbers, read_matlab
from arctime.case.matrad_isocenter import patient_isocenter
from arctime.case.patient import Patient
from arctime.case.position import checked_position
from arctime.case.regions import MaskSolid, Region, defects_of, voxelise
from arctime.errors import InputError
from arctime.files import PathLike
from arctime.study.limits import check_limit
from arctime.study.sources import Source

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
            f"{path}: {error} is missing; save ct and cst together, with stf and dij if it has them"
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


def _grid(grid: Any) -> Grid:
    """Of ct, dij.ctGrid or dij.doseGrid. Without axes it is placed as matRad 3 places it."""
    spacing = np.array([numbers(grid["resolution"][axis])[0] for axis in "xyz"])
    if all(axis in grid and len(numbers(grid[axis])) for axis in "xyz"):
        axes = [numbers(grid[axis]) for axis in "xyz"]
        if any((np.diff(axis) <= 0).any() for axis in axes):
            raise InputError("the grid's x, y and z must rise")
        origin, size = np.array([axis[0] for axis in axes]), np.array([len(axis) for axis in axes])
    else:
        size = numbers(grid["cubeDim" if "cubeDim" in grid else "dimensions"])[[1, 0, 2]]
        stated = _dicom_info(grid, "ImagePositionPatient")
        origin = -size / 2 * spacing if stated is None else numbers(stated)[:3]
    check_limit("voxels", size.prod() / 10)
    return Grid(origin, spacing, tuple(int(n) for n in size))


def _dicom_info(ct: Any, name: str) -> Any:
    info = each(ct["dicomInfo"])[0] if "dicomInfo" in ct else {}
    return info[name] if not isinstance(info, np.ndarray) and name in info else None


def _position(ct: Any) -> str:
    return checked_position(str(_dicom_info(ct, "PatientPosition") or "HFS"))


def _regions(cst: np.ndarray, grid: Grid) -> list[Region]:
    """cst counts the CT's voxels from 1, in Fortran order."""
    regions = []
    for row in cst:
        name, voxels = str(row[1]).strip(), numbers(first_cell(row[3])).astype(np.int64) - 1
        mask = np.zeros(np.prod(grid.size), bool)
        if not len(voxels):
            regions.append(Region(name, None, defect="it is empty"))
        elif voxels.min() < 0 or voxels.max() >= len(mask):
            regions.append(Region(name, None, defect="it has indices outside the CT"))
        else:
            mask[voxels] = True
            regions.append(Region(name, MaskSolid(Image(grid, _volume(mask, grid))), str(row[2])))
    return regions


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


def is_matrad(path: Path) -> bool:
    return path.suffix.lower() == ".mat"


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
    """The case's voxels are the whole dose grid, in matRad's order.

    Without `mu_per_weight` the matrix is kept as it is, and a weight of 1 is one time step.
    """
    if mu_per_weight is not None and not 0 < mu_per_weight < np.inf:
        raise InputError(f"mu_per_weight must be positive, not {mu_per_weight}")
    with _opened(Path(path), ["ct", "cst", "stf", "dij"]) as file:
        dij, ct = file["dij"], file["ct"]
        angles, width, isocenter, rays = _geometry(file["stf"])
        beam, ray = (numbers(dij[name]).astype(int) - 1 for name in ("beamNum", "rayNum"))
        places = np.array([rays[b][r] for b, r in zip(beam, ray, strict=True)])
        layout = lay_out(beam, places, width)
        # Before version 2.10 the dose was on the CT's grid.
        ct_grid, grid = (_grid(dij.get(key, ct)) for key in ("ctGrid", "doseGrid"))
        dose = first_cell(dij["physicalDose"])
        if dose.shape != (np.prod(grid.size), len(beam)):
            raise InputError(
                f"dij.physicalDose has shape {dose.shape}, unlike dij.doseGrid and dij.beamNum"
            )
        index = _volume(np.arange(dose.shape[0]), grid)
        regions = _regions(file["cst"], ct_grid)
        defects, structures = defects_of(regions), {}
        notes = [f"'{name}' is left out: {defect}" for name, defect in defects.items()]
        for region in regions:
            if region.solid and region.name not in defects:
                mask = voxelise(region.name, region.solid, grid, notes)
                structures[region.name] = np.sort(index[mask])
        xyz = np.empty((dose.shape[0], 3))
        xyz[index.ravel()] = grid.centres(np.ones(grid.shape, bool))
        isocenter = patient_isocenter(isocenter, ct_grid, xyz, dose, angles[beam], places, notes)
        if _position(ct) != "HFS":
            notes.append(
                f"the CT is {_position(ct)}, but matRad's beams take it as HFS, and so do exports"
            )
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
            warnings=tuple(notes),
            **_beam_facts(file["stf"]),
        )


def load_matrad_patient(path: Path, voxel_mm: float, source: Source) -> Patient:
    """From a file with ct and cst but no dij."""
    with _opened(path, ["ct", "cst"]) as file:
        ct, notes = file["ct"], list[str]()
        grid, table = _grid(ct), source.hu_table
        if table is None and "hlut" in ct:
            table = tuple(map(tuple, np.asarray(ct["hlut"], float).reshape(-1, 2).tolist()))
        if "cubeHU" in ct:
            hu = np.ravel(first_cell(ct["cubeHU"]), "F")
        else:
            hu = hu_of(np.ravel(first_cell(ct["cube"]), "F"), table)
        if "numOfCtScen" in ct and numbers(ct["numOfCtScen"])[0] > 1:
            notes.append("the file holds several CT scenarios, of which the first was taken")
        image = Image(grid, _volume(np.rint(hu).clip(AIR_HU, 2**15 - 1).astype(np.int16), grid))
        choices = source.model_copy(update={"hu_table": table})
        position = source.position or _position(ct)
        return build_patient(image, _regions(file["cst"], grid), voxel_mm, choices, position, notes)
