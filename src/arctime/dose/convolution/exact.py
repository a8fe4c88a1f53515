"""The operator in double precision, written plainly. It is the verifier's."""

import numpy as np

from arctime.compiled import kernel
from arctime.dose.convolution.beam_model import N_KERNELS, N_NARROW
from arctime.dose.convolution.geometry import Geometry
from arctime.threads import GROUPS, in_groups


@kernel
def _walk(
    xyz: np.ndarray,
    turn: np.ndarray,
    frame: np.ndarray,
    depth: np.ndarray,
    weights: np.ndarray,
    maps: np.ndarray,
    values: np.ndarray,
    transposed: bool,
) -> None:
    """Add one angle's maps (kernels, rows, columns) to the voxels' values, or the reverse."""
    sin, cos, head_sin, head_cos = turn
    first_y, first_x, pitch, source = frame
    for voxel in range(len(values)):
        if transposed and values[voxel] == 0:
            continue
        x, y, z = np.float64(xyz[0, voxel]), np.float64(xyz[1, voxel]), np.float64(xyz[2, voxel])
        side, ahead = x * cos + y * sin, source - x * sin + y * cos
        inverse_square = source * source / (ahead * ahead + side * side + z * z)
        column = ((side * head_cos + z * head_sin) * source / ahead - first_x) / pitch
        row = ((z * head_cos - side * head_sin) * source / ahead - first_y) / pitch
        i, j, weight = np.uint32(row), np.uint32(column), weights[depth[voxel]]
        down, across, one, total = row - i, column - j, np.uint32(1), 0.0
        for k in range(4):
            upper, lower = (
                inverse_square * weight[k] * (1 - down),
                inverse_square * weight[k] * down,
            )
            if transposed:
                right = values[voxel] * across
                left = values[voxel] - right
                maps[k, i, j] += upper * left
                maps[k, i, j + one] += upper * right
                maps[k, i + one, j] += lower * left
                maps[k, i + one, j + one] += lower * right
            else:
                left = upper * maps[k, i, j] + lower * maps[k, i + one, j]
                right = upper * maps[k, i, j + one] + lower * maps[k, i + one, j + one]
                total += left + across * (right - left)
        values[voxel] += total


class Exact:
    def __init__(self, geometry: Geometry) -> None:
        self._geometry, axes = geometry, geometry.axes
        self._rows, self._columns = (
            [one if n < N_NARROW else axis.refining @ one for n, one in enumerate(axis.blurs)]
            for axis in axes
        )

        self._shape = N_KERNELS, len(self._rows[0]), len(self._columns[0])
        places = axes[0].first_mm, axes[1].first_mm, geometry.pitch_mm, geometry.beam.source_axis_mm
        self._frame = np.array(places, float)

    def _walk(self, angle: int, maps: np.ndarray, values: np.ndarray, transposed: bool) -> None:
        geometry = self._geometry
        beam = geometry.turns[angle], self._frame, geometry.depth[angle], geometry.weights
        _walk(geometry.xyz_mm, *beam, maps, values, transposed)

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        """Return the dose of every voxel.

        Args:
            fluence: The fluence of each beamlet.
        """
        fluence = fluence.reshape(self._geometry.shape) * self._geometry.off_axis
        parts = np.zeros((GROUPS, self._geometry.xyz_mm.shape[1]))

        def add(group: int) -> None:
            for angle in np.flatnonzero(fluence.any(axis=(1, 2)))[group::GROUPS]:
                pairs = zip(self._rows, self._columns, strict=True)
                maps = np.stack([rows @ fluence[angle] @ columns.T for rows, columns in pairs])
                self._walk(angle, maps, parts[group], False)

        in_groups(add)
        dose = np.empty(parts.shape[1])
        dose[self._geometry.order] = parts.sum(axis=0)
        return dose

    def prices(self, weights: np.ndarray) -> np.ndarray:
        """Return each beamlet's dose, summed over the voxels.

        Args:
            weights: Each voxel's weight in that sum.
        """
        prices, weights = (
            np.zeros(self._geometry.shape),
            weights[self._geometry.order].astype(float),
        )

        def add(group: int) -> None:
            for angle in range(group, len(prices), GROUPS):
                maps = np.zeros(self._shape)
                self._walk(angle, maps, weights, True)
                for plane, rows, columns in zip(maps, self._rows, self._columns, strict=True):
                    prices[angle] += rows.T @ plane @ columns

        in_groups(add)
        return (prices * self._geometry.off_axis).ravel()
