"""The CT, structures and dose of every axial slice, packed for the report's page."""

import base64
import io
from typing import Any

import numpy as np
from matplotlib import image

from arctime.case.case import Case
from arctime.figures.planes import Cutter, cut

LEVELS = 2**16 - 1
WINDOW_HU = -500, 500
MOST_BYTES = 30e6
"""Of doses in one case. Past this, a solution has only the isocentre's slice."""


def _packed(data: bytes) -> str:
    return base64.b64encode(data).decode()


class Slices:
    def __init__(self, case: Case) -> None:
        self._case, self._cutter, self._bytes = case, Cutter(case), 0
        self._middle = int(np.abs(self._cutter.heights_mm - case.isocenter_mm[2]).argmin())

    def _ct(self) -> dict[str, Any] | None:
        """At its own resolution, and cropped to the case's voxels."""
        case, pictures = self._case, []
        if case.ct is None or case.n_rows == 1:
            return None
        x0, x1, y0, y1 = self._cutter.values(np.zeros(case.n_voxels)).extent
        for z_mm in self._cutter.heights_mm:
            ct = cut(case.ct.values, case.ct.grid, (*case.isocenter_mm[:2], z_mm))
            (dx, dy), stream = ct.pixel_cm, io.BytesIO()
            across, up = (x0 - dx < ct.x) & (ct.x < x1 + dx), (y0 - dy < ct.y) & (ct.y < y1 + dy)
            if not (across.any() and up.any()):
                return None
            image.imsave(
                stream, ct.values[up][::-1, across], *WINDOW_HU, cmap="gray", format="jpeg"
            )
            pictures.append(f"data:image/jpeg;base64,{_packed(stream.getvalue())}")
        box = {"x": ct.x[across][0] - dx / 2, "y": ct.y[up][-1] + dy / 2}
        return {
            "slices": pictures,
            "box": box | {"sizex": dx * across.sum(), "sizey": dy * up.sum()},
        }

    def anatomy(self) -> dict[str, Any]:
        case, cutter = self._case, self._cutter
        plane, voxels = cutter.values(np.zeros(case.n_voxels)), np.arange(case.n_voxels)
        masks = (cutter.stack(1.0 * np.isin(voxels, own)) == 1 for own in case.structures.values())
        return {
            "x": plane.x.round(3).tolist(),
            "y": plane.y.round(3).tolist(),
            "z": ((cutter.heights_mm - case.isocenter_mm[2]) / 10).round(2).tolist(),
            "middle": self._middle,
            "masks": [_packed(np.packbits(mask).tobytes()) for mask in masks],
            "ct": self._ct(),
        }

    def dose(self, dose: np.ndarray) -> dict[str, Any]:
        top = max(float(dose.max()), 1e-300)
        stack, first = np.rint(self._cutter.stack(dose / top) * LEVELS).astype("<u2"), 0
        if self._bytes > MOST_BYTES:
            stack, first = stack[self._middle][None], self._middle
        self._bytes += stack.nbytes
        return {"values": _packed(stack.tobytes()), "top": top, "first": first, "count": len(stack)}
