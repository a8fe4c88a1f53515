"""Radiological depth, by summing density along a fan of rays from the source."""

from typing import Any

import numpy as np
from numpy import float32
from scipy import ndimage

from arctime.compiled import inlined, kernel
from arctime.dose.convolution.geometry import DEPTH_BIN_MM, DEPTH_BINS, MOST_REACH
from arctime.dose.convolution.lung import LungCorrection
from arctime.errors import InputError
from arctime.patient.density import AIR_DENSITY
from arctime.patient.grid import Image
from arctime.patient.position import FLIPS
from arctime.threads import GROUPS, in_groups

FAN_MM, STEP_MM = 2.5, 2.0
"""Between the rays at the isocentre, and along each."""


@inlined
def _between(grid: np.ndarray, z: Any, y: Any, x: Any) -> float:
    k, j, i, one = np.uint32(z), np.uint32(y), np.uint32(x), np.uint32(1)
    z, y, x = z - float32(k), y - float32(j), x - float32(i)
    near, far = grid[k], grid[k + one]
    a = near[j, i] + x * (near[j, i + one] - near[j, i])
    b = near[j + one, i] + x * (near[j + one, i + one] - near[j + one, i])
    c = far[j, i] + x * (far[j, i + one] - far[j, i])
    d = far[j + one, i] + x * (far[j + one, i + one] - far[j + one, i])
    a, c = a + y * (b - a), c + y * (d - c)
    return a + z * (c - a)


@kernel
def _from_zero(places: np.ndarray) -> tuple[int, int]:
    """Shift places by a whole number, so that the least is under 1. Give that number, and how many
    nodes the places then need, with one to spare for rounding."""
    least = most = places[0]
    for place in places:
        least, most = min(least, place), max(most, place)
    first = np.floor(least)
    places -= first
    return int(first), int(most - first) + 3


@kernel
def _trace(
    density: np.ndarray,
    to_index: np.ndarray,
    xyz: np.ndarray,
    turn: np.ndarray,
    source: float,
    out: np.ndarray,
) -> None:
    """One beam. `to_index` (3, 4) takes a place in the room to one in `density`."""
    sin, cos, distance = float32(turn[0]), float32(turn[1]), float32(source)
    ahead, side, along = (
        np.empty(len(out), float32),
        np.empty(len(out), float32),
        np.empty(len(out), float32),
    )
    for voxel in range(len(out)):
        x, y, z = xyz[0, voxel], xyz[1, voxel], xyz[2, voxel]
        ahead[voxel] = distance - x * sin + y * cos
        per_mm = distance / (ahead[voxel] * float32(FAN_MM))
        side[voxel], along[voxel] = (x * cos + y * sin) * per_mm, z * per_mm
        ahead[voxel] *= float32(1 / STEP_MM)
    # The fan's rays and steps have fixed places, so no voxel's depth depends on which others
    # are traced with it.
    first_side, n_sides = _from_zero(side)
    first_along, n_alongs = _from_zero(along)
    first_step, n_steps = _from_zero(ahead)
    first = first_step * STEP_MM
    # Each ray is followed only to the last voxel that reads it.
    furthest = np.zeros((n_alongs + 1, n_sides + 1), float32)
    for voxel in range(len(out)):
        j, i = np.uint32(along[voxel] + 1), np.uint32(side[voxel] + 1)
        furthest[j, i] = max(furthest[j, i], ahead[voxel] + 2)
    needed = np.maximum(furthest[1:], furthest[:-1])
    needed = np.maximum(needed[:, 1:], needed[:, :-1])
    fan = np.empty((n_alongs, n_sides, n_steps + 1), float32)
    origin = to_index[:, 0] * source * sin - to_index[:, 1] * source * cos + to_index[:, 3]
    way = np.empty(3)
    for j, i in zip(*np.nonzero(needed)):  # noqa: B905
        u, v = (first_side + i) * FAN_MM / source, (first_along + j) * FAN_MM / source
        enters, leaves = 0.0, np.inf
        for axis in range(3):
            to_axis = to_index[axis]
            way[axis] = (
                to_axis[0] * (u * cos - sin) + to_axis[1] * (u * sin + cos) + to_axis[2] * v + 1e-12
            )
            low = (0.01 - origin[axis]) / way[axis]
            high = (density.shape[2 - axis] - 1.01 - origin[axis]) / way[axis]
            enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
        length, total = STEP_MM * np.sqrt(1 + u * u + v * v) / DEPTH_BIN_MM, 0.0
        last = int(needed[j, i])
        for k in range(min(int((enters - first) / STEP_MM) - 1, 0) if enters < leaves else 0, last):
            if k >= 0:
                fan[j, i, k] = total
            at = first + (k + 0.5) * STEP_MM
            if enters < at < leaves:
                x, y, z = origin[0] + at * way[0], origin[1] + at * way[1], origin[2] + at * way[2]
                total += length * _between(density, float32(z), float32(y), float32(x))
    for voxel in range(len(out)):
        out[voxel] = min(_between(fan, along[voxel], side[voxel], ahead[voxel]), DEPTH_BINS - 1)


def couch_turning(couch_deg: float) -> np.ndarray:
    """Return the matrix from room axes with the couch at 0 to those with it turned.

    Args:
        couch_deg: Its angle, anticlockwise from above.
    """
    sin, cos = np.sin(np.radians(couch_deg)), np.cos(np.radians(couch_deg))
    return np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])


class Tracer:
    """Of one patient, about one isocentre and at one angle of the couch."""

    def __init__(
        self,
        density: Image,
        position: str,
        xyz_mm: np.ndarray,
        isocenter_mm: Any,
        couch_deg: float = 0.0,
        lung: LungCorrection | None = None,
    ) -> None:
        """Place the voxels in the room.

        Args:
            density: The patient's densities.
            position: How the patient lies.
            xyz_mm: The voxels' places in patient axes, as (voxels, 3).
            isocenter_mm: The isocentre, in the same axes.
            couch_deg: The couch's angle.
            lung: The correction that grades the voxels, if there is one.
        """
        self._first_row = DEPTH_BINS * lung.grades(density, xyz_mm) if lung else np.uint16(0)
        to_room = couch_turning(couch_deg) @ np.diag(FLIPS[position])
        self.xyz_mm = np.ascontiguousarray(to_room @ (xyz_mm - isocenter_mm).T, float32)
        """(3, voxels), from the isocentre."""
        (box,) = ndimage.find_objects((density.values > 2 * AIR_DENSITY).astype(np.int8)) or [
            np.s_[0:1, 0:1, 0:1]
        ]
        self._density = np.pad(density.values[box].astype(float32), 1)
        grid = density.grid
        corner_mm = grid.origin_mm + grid.spacing_mm * [part.start - 1 for part in box[::-1]]
        self._to_index = np.c_[to_room.T, isocenter_mm - corner_mm] / grid.spacing_mm[:, None]

    def depths(self, gantry_deg: np.ndarray, source_axis_mm: float) -> np.ndarray:
        """Return each voxel's row of the kernels' weights, as (angles, voxels).

        Args:
            gantry_deg: The gantry's angles.
            source_axis_mm: The distance from the source to the isocentre.

        Raises:
            InputError: If a voxel lies too far from the isocentre.
        """
        if np.hypot(*self.xyz_mm[:2]).max() >= MOST_REACH * source_axis_mm:
            raise InputError("a voxel lies too far from the isocentre; is that in the patient?")
        out = np.empty((len(gantry_deg), self.xyz_mm.shape[1]), np.uint16)
        turns = np.c_[np.sin(np.radians(gantry_deg)), np.cos(np.radians(gantry_deg))]

        def trace(group: int) -> None:
            for turn, at_angle in zip(turns[group::GROUPS], out[group::GROUPS], strict=True):
                _trace(
                    self._density,
                    self._to_index,
                    self.xyz_mm,
                    turn,
                    float(source_axis_mm),
                    at_angle,
                )

        in_groups(trace)
        out += self._first_row
        return out
