"""What is changed in pyRadPlan while it computes. This is why its version is pinned."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from arctime.compiled import kernel
from arctime.patient.position import turning


@kernel
def _bilinear(points: np.ndarray, first: float, step: float, table: np.ndarray) -> np.ndarray:
    values, last = np.empty(len(points)), len(table) - 1
    for index in range(len(points)):
        u, v = (points[index, 0] - first) / step, (points[index, 1] - first) / step
        if not (0 <= u <= last and 0 <= v <= last):
            raise ValueError("a voxel lies outside the engine's kernel")
        i, j = min(int(u), last - 1), min(int(v), last - 1)
        low = table[i, j] + (v - j) * (table[i, j + 1] - table[i, j])
        high = table[i + 1, j] + (v - j) * (table[i + 1, j + 1] - table[i + 1, j])
        values[index] = low + (u - i) * (high - low)
    return values


def interpolate(xq: np.ndarray, x: tuple[np.ndarray, ...], y: np.ndarray, **_: bool) -> np.ndarray:
    """Return values from a square table of even spacing.

    The engine's general routine takes a third of its time.

    Args:
        xq: The points, as (n, 2).
        x: The table's two axes.
        y: The table.
        **_: The engine's options, which make no difference here.
    """
    return _bilinear(xq, float(x[0][0]), float(x[0][1] - x[0][0]), y)


@contextmanager
def adapted_engine(collimator_deg: float) -> Iterator[None]:
    """Patch pyRadPlan within a block.

    It has no collimator, so the beam's frame is turned wherever the engine asks for it. Its rays,
    ray tracer and kernels then all turn together.

    Args:
        collimator_deg: The collimator's angle.
    """
    from pyRadPlan.core._progress import ProgressReporter
    from pyRadPlan.dose.engines import _base_pencilbeam, _svdpb
    from pyRadPlan.geometry import lps

    plain, about_axis = lps.get_beam_rotation_matrix, np.eye(3)
    about_axis[::2, ::2] = turning(collimator_deg)

    def turned(gantry_deg: float, couch_deg: float) -> np.ndarray:
        return plain(gantry_deg, couch_deg) @ about_axis

    with (
        patch.object(lps, "get_beam_rotation_matrix", turned),
        patch.object(_base_pencilbeam, "get_beam_rotation_matrix", turned),
        patch.object(_svdpb, "interpnd", interpolate),
        patch.object(ProgressReporter, "console_progress", False),
        # The engine formats arrays into messages that it discards, which takes a fifth of its time.
        np.printoptions(override_repr=lambda _: ""),
    ):
        yield
