"""What matRad saved of a patient: its ct and cst."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from arctime.errors import InputError
from arctime.patient.anatomy import build_patient
from arctime.patient.density import AIR_HU, hu_of
from arctime.patient.grid import Grid, Image, Lattice
from arctime.patient.patient import Patient
from arctime.patient.position import checked_position
from arctime.patient.regions import MaskSolid, Region
from arctime.patient.sources.matlab import each, first_cell, numbers, read_matlab
from arctime.study.limits import check_limit
from arctime.study.sources import Source


@contextmanager
def opened_matrad(path: Path, names: list[str]) -> Iterator[Any]:
    """Yield a matRad file's variables.

    Args:
        path: The file's path.
        names: Those that are wanted.

    Raises:
        InputError: If the file or the block finds one missing or malformed. The message names the
            file.
    """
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


def matrad_grid(grid: Any) -> Grid:
    """Return one of matRad's grids.

    Without axes it is placed as matRad 3 places it.

    Args:
        grid: ct, dij.ctGrid or dij.doseGrid.

    Raises:
        InputError: If its axes do not rise.
    """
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


def matrad_position(ct: Any) -> str:
    """Return how the patient lies, which is by default head first and supine.

    Args:
        ct: matRad's ct.
    """
    return checked_position(str(_dicom_info(ct, "PatientPosition") or "HFS"))


def matrad_regions(cst: np.ndarray, grid: Grid) -> list[Region]:
    """Return the regions of a cst, which counts the CT's voxels from 1 in Fortran order.

    Args:
        cst: matRad's cst.
        grid: The CT's grid.
    """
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
            regions.append(
                Region(name, MaskSolid(Image(grid, matrad_volume(mask, grid))), str(row[2]))
            )
    return regions


def matrad_volume(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Return values as a volume (z, y, x).

    Args:
        values: In MATLAB's (y, x, z) and Fortran order.
        grid: The voxels' grid.
    """
    n_x, n_y, n_z = grid.size
    return values.reshape((n_y, n_x, n_z), order="F").transpose(2, 0, 1)


def is_matrad(path: Path) -> bool:
    """Return whether a path names a MATLAB file.

    Args:
        path: The file's path.
    """
    return path.suffix.lower() == ".mat"


def load_matrad_patient(path: Path, voxel_mm: float | Lattice, source: Source) -> Patient:
    """Return the patient in a file with ct and cst but no dij.

    Args:
        path: The file's path.
        voxel_mm: The voxels' side, or their lattice.
        source: Where the case comes from, with the study's choices.
    """
    with opened_matrad(path, ["ct", "cst"]) as file:
        ct, notes = file["ct"], list[str]()
        grid, table = matrad_grid(ct), source.hu_table
        if table is None and "hlut" in ct:
            table = tuple(map(tuple, np.asarray(ct["hlut"], float).reshape(-1, 2).tolist()))
        if "cubeHU" in ct:
            hu = np.ravel(first_cell(ct["cubeHU"]), "F")
        else:
            hu = hu_of(np.ravel(first_cell(ct["cube"]), "F"), table)
        if "numOfCtScen" in ct and numbers(ct["numOfCtScen"])[0] > 1:
            notes.append("the file holds several CT scenarios, of which the first was taken")
        image = Image(
            grid, matrad_volume(np.rint(hu).clip(AIR_HU, 2**15 - 1).astype(np.int16), grid)
        )
        choices = source.model_copy(update={"hu_table": table})
        position = source.position or matrad_position(ct)
        return build_patient(
            image, matrad_regions(file["cst"], grid), voxel_mm, choices, position, notes
        )
