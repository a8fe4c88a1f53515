"""The TG-119 phantom, which pyRadPlan ships."""

import importlib.util
from typing import Any

import numpy as np

from arctime.errors import InputError
from arctime.patient.density import AIR_HU
from arctime.patient.grid import Grid, Image, Lattice
from arctime.patient.patient import Patient
from arctime.patient.regions import MaskSolid, cells_of


def require_engine() -> None:
    """Refuse to go on without pyRadPlan.

    Raises:
        InputError: If it is not installed.
    """
    if importlib.util.find_spec("pyRadPlan") is None:
        raise InputError(
            "this needs pyRadPlan, from the extra arctime[clinical]: "
            "run pip install '.[clinical]' in arctime's checkout"
        )


def imported_pyradplan() -> Any:
    """Return the module pyRadPlan, or say how to install it."""
    require_engine()
    import pyRadPlan

    return pyRadPlan


def load_tg119(voxel_mm: float | Lattice) -> Patient:
    """Return the TG-119 phantom as a patient.

    Args:
        voxel_mm: The voxels' side, or their lattice.
    """
    ct, structures = imported_pyradplan().load_tg119()
    import SimpleITK as sitk

    cube = ct.cube_hu
    fine = Grid(np.array(cube.GetOrigin()), np.array(cube.GetSpacing()), cube.GetSize())

    masks = {voi.name: sitk.GetArrayFromImage(voi.mask) > 0 for voi in structures.vois}
    lattice = Lattice.of(voxel_mm)
    solids = {name: MaskSolid(Image(fine, mask)) for name, mask in masks.items()}
    cells = cells_of(fine, solids) if lattice.with_cells else None
    grid = lattice.within(fine, fine.corners(np.logical_or.reduce([*masks.values()])))
    hu = np.where(masks["BODY"], sitk.GetArrayFromImage(cube), AIR_HU).astype(np.int16)
    on_grid = {name: fine.sample(mask, grid) for name, mask in masks.items()}
    kinds = {voi.name: voi.voi_type for voi in structures.vois}
    return Patient(Image(fine, hu), grid, on_grid, body="BODY", kinds=kinds, cells=cells)
