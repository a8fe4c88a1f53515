"""The CT, structures and dose of a case as volumes, packed for the report's page."""

import base64
import zlib
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from arctime.case.case import Case
from arctime.figures.planes import Cutter
from arctime.result import Result
from arctime.verifier.metrics import dose_of

WINDOW_HU = -500, 500
KEPT_LEVELS = 1000
"""A dose is rounded to so many, which lets it compress."""
MOST_BYTES = 30e6
"""Of doses in one case. Past this, a solution has only the isocentre's slice."""


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 3)).decode()


class Slices:
    """Volumes are (z, y, x), with y rising to the patient's front."""

    def __init__(self, case: Case) -> None:
        self._planned, self._cutter, self._bytes = case, Cutter(case), 0
        self._case = self._cutter.case
        self._middle = int(np.abs(self._cutter.heights_mm - case.isocenter_mm[2]).argmin())

    def _ct(self) -> str | None:
        """On the case's voxels."""
        case = self._case
        if case.ct is None or case.n_rows == 1:
            return None
        assert case.voxel_xyz_mm is not None
        values = case.ct.values[case.ct.grid.nearest(case.voxel_xyz_mm)]
        return _packed(self._cutter.stack(np.interp(values, WINDOW_HU, (1, 255))).astype(np.uint8))

    def anatomy(self, names: list[str]) -> dict[str, Any]:
        """Return the grid, the CT and the structures, packed for the page.

        Args:
            names: The structures to show.
        """
        case, cutter = self._case, self._cutter
        plane, voxels = cutter.values(np.zeros(case.n_voxels)), np.arange(case.n_voxels)
        masks = (
            cutter.stack(1.0 * np.isin(voxels, members)) == 1 for members in map(case.voxels, names)
        )
        return {
            "x": plane.x.round(3).tolist(),
            "y": plane.y.round(3).tolist(),
            "z": ((cutter.heights_mm - case.isocenter_mm[2]) / 10).round(3).tolist(),
            "middle": self._middle,
            "masks": [_packed(np.packbits(mask)) for mask in masks],
            "inside": _packed(np.packbits(cutter.stack(np.ones(case.n_voxels)) == 1)),
            "ct": self._ct(),
        }

    def dose(self, dose: np.ndarray, result: Result | None) -> dict[str, Any]:
        """Return a dose packed for the page.

        Once the page is large, only its middle slice is kept.

        Args:
            dose: The dose of every voxel.
            result: The result that it is of. Without one, each pixel between points with volumes
                gets the nearest one's dose.
        """
        if self._planned.sampling and result:
            dose = dose_of(self._case, result)
        elif self._planned.sampling:
            dose = dose[KDTree(self._planned.voxel_xyz_mm).query(self._case.voxel_xyz_mm)[1]]
        top = max(float(dose.max()), 1e-300)
        stack, first = np.rint(self._cutter.stack(dose / top) * KEPT_LEVELS).astype("<u2"), 0
        if self._bytes > MOST_BYTES:
            stack, first = stack[self._middle][None], self._middle
        self._bytes += len(values := _packed(stack))
        return {
            "values": values,
            "top": top,
            "levels": KEPT_LEVELS,
            "first": first,
            "count": len(stack),
        }
