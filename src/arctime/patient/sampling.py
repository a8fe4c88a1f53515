"""Points of unequal volume, dense where goals are decided.

The patient is cut into cubes, which are small in and near the targets and large far from them.
Within a cube, the cells that lie in the same structures make one *stratum*. Each stratum gets one
point, at a random place within it, and that point stands for the stratum's whole volume. So every
structure has exactly the volume of its cells, and a weighted mean over its points is an unbiased
estimate of the true mean. That is stratified sampling. Random places also leave no regular gaps in
which an optimiser could hide a hot or a cold streak.

A target's coldest part and an organ's hottest lie on its surface. So the outermost half of a cell
is a stratum of its own there, the *skin*, and so are the skin's edges and corners.

Cochran, "Sampling Techniques", third edition (1977), chapter 5.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from arctime.patient.cells import Cells
from arctime.patient.names import plain

BEYOND_TARGETS_MM = 30.0
"""Beams that turn about the patient's axis give only scattered dose this far along that axis from
the targets, so the largest cubes begin there."""
SMALL_CC = 30.0
"""A smaller structure gets its points at half the spacing, since a few would decide its goals."""
MOST_SKINNED_CC = 250.0
"""A smaller structure has a skin, as every target has."""
FINE_MM = 1.25
"""Points that check a plan are no further apart than this, wherever a goal is decided."""


@dataclass(frozen=True, eq=False)
class Sampling:
    """What a case's points stand for, where their volumes differ."""

    cells: Cells
    counts: np.ndarray
    """Each point's volume, as a whole number of parts."""
    part_cc: float
    voxel_mm: float
    """The side of the cubes in the targets and the organs."""

    @property
    def finer_mm(self) -> float:
        """The spacing of points that check a plan which was made on these."""
        return min(self.voxel_mm / 2, FINE_MM)


def _zones(target: np.ndarray, cubes: tuple[np.ndarray, ...], voxel_mm: float) -> np.ndarray:
    """Give 0 near the targets, 1 elsewhere in the beams and 2 beyond, in cubes of two voxels."""
    holds = np.zeros([along[-1] // 4 + 1 for along in cubes], bool)
    for plane, z in zip(target, cubes[0], strict=True):
        y, x = np.nonzero(plane)
        holds[z // 4, cubes[1][y] // 4, cubes[2][x] // 4] = True
    if not holds.any():
        return np.ones(holds.shape, np.int8)
    beyond = round(BEYOND_TARGETS_MM / (2 * voxel_mm))
    in_beams = ndimage.maximum_filter1d(holds.any(axis=(1, 2)), 2 * beyond + 1)
    is_near = ndimage.binary_dilation(holds)
    return np.where(is_near, np.int8(0), (2 - in_beams).astype(np.int8)[:, None, None])


def sample(
    cells: Cells,
    targets: Iterable[str],
    voxel_mm: float,
    seed: int = 0,
    organs: Iterable[str] | None = None,
) -> tuple[np.ndarray, Sampling]:
    """Draw points for a patient.

    Args:
        cells: The patient's structures.
        targets: The names of those that are to get dose.
        voxel_mm: The points' spacing in and near the targets, and in organs that the beams cross.
            It is twice that elsewhere in the beams, and four times that beyond them.
        seed: Another seed gives other points.
        organs: The structures that matter, if not all. The others get no points of their own,
            beyond what keeps their volumes right.

    Returns:
        The points' places as (n, 3), and their volumes.
    """
    # Here, so that reading a case loads no compiler.
    from arctime.patient.strata import PARTS, find_strata

    grid, targets = cells.grid, list(targets)
    wanted = set(map(plain, [*targets, *(cells.members if organs is None else organs)]))
    volumes_cc = {name: cc for name, cc in cells.volumes_cc.items() if plain(name) in wanted}
    body_cc = cells.label_volumes_cc[1:].sum()
    doublings = np.tile([1, 2, 3], (cells.n_labels, 1))
    doublings[cells.union(name for name, cc in volumes_cc.items() if cc < body_cc / 3)] = 1, 1, 2
    is_small = cells.union(name for name, cc in volumes_cc.items() if cc < SMALL_CC)
    doublings[is_small] = 0, 0, 1
    skins = np.zeros(cells.n_labels, np.int64)
    small = [name for name, cc in volumes_cc.items() if cc < MOST_SKINNED_CC]
    for number, name in enumerate([*targets, *small]):
        skins[cells.union([name])] |= 1 << number % 63
    cubes = tuple(
        ((np.arange(grid.size[axis]) + 0.5) * grid.spacing_mm[axis] * 2 / voxel_mm).astype(np.int64)
        for axis in (2, 1, 0)
    )
    zones, random = (
        _zones(cells.mask(cells.union(targets)), cubes, voxel_mm),
        np.random.default_rng(seed),
    )
    rows = find_strata(cells.labels, cubes, zones, doublings, skins, random)
    # A point keeps clear of its cell's faces, so that no rounding moves it into another.
    half_cells = rows[:, 1:4] + rows[:, 4:] * random.uniform(0.01, 0.99, (len(rows), 3))
    xyz_mm = grid.origin_mm + grid.spacing_mm * (half_cells - 1) / 2
    return xyz_mm, Sampling(cells, rows[:, 0].astype(np.int64), grid.voxel_cm3 / PARTS, voxel_mm)
