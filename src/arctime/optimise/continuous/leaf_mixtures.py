"""Mixtures of the leaves' walks on whole beamlets, as a convex set.

A mixture is given by the chance that each beamlet lies right of each leaf. It has real walks behind
it exactly if these chances keep an order: a beamlet further right has no lower chance, nor has one
that is a leaf's reach further right at the next control point or the last, and the right leaf's is
no higher than the left one's. Each level of the chances is then a walk.

Condat, "A primal-dual splitting method for convex optimization involving Lipschitzian, proximable
and linear composite terms", J. Optim. Theory Appl. 158 (2013) 460.
"""

import numpy as np
from numpy import float32

from arctime.compiled import inlined, kernel
from arctime.optimise.continuous.first_motion import whole_reaches
from arctime.optimise.continuous.motion import Frame, Motion
from arctime.optimise.continuous.tuning import Hardening

SORTED, AHEAD, BEHIND = range(3)
"""The orders of one leaf: along its row, and from a control point to the next and to the last."""
ORDERS_OF_A_CHANCE = 7


@inlined
def _add(values: np.ndarray, by: float32, more: np.ndarray) -> None:
    for i in range(len(more)):
        values[i] += by * more[i]


@inlined
def _press(forces: np.ndarray, lower: np.ndarray, higher: np.ndarray, step: float32) -> None:
    for i in range(len(forces)):
        forces[i] = max(forces[i] + step * (lower[i] - higher[i]), float32(0))


@inlined
def _descend(chances: np.ndarray, slope: np.ndarray, step: float32, lead: np.ndarray) -> None:
    """`lead` gets the point that is twice as far on."""
    for i in range(len(chances)):
        old, moved = chances[i], max(chances[i] - step * slope[i], float32(0))
        moved = moved if moved < float32(1) else float32(1)
        chances[i], lead[i] = moved, moved + moved - old


@kernel
def _open_shares(
    chances: np.ndarray, sector: np.ndarray, part: np.ndarray, out: np.ndarray
) -> None:
    out[:] = 0
    for point in range(len(chances)):
        left, right = chances[point, 0], chances[point, 1]
        for side in range(2):
            opened, share = out[sector[point, side]], part[point, side]
            for i in range(len(opened)):
                opened[i] += share * (left[i] - right[i])


@kernel
def _sweep(
    chances: np.ndarray,
    forces: np.ndarray,
    apart: np.ndarray,
    misfit: np.ndarray,
    prices: np.ndarray,
    sector: np.ndarray,
    weight: np.ndarray,
    reach: np.ndarray,
    groups: int,
    step: float32,
    force_step: float32,
) -> None:
    """One step of Condat's and Vu's primal-dual method. A control point's columns and groups lie
    in one vector, so that a neighbour along the row is `groups` entries further on.

    `forces` are the multipliers of each leaf's orders, and `apart` those that keep a pair apart.
    """
    n_points, _, size = chances.shape
    slope, leads = np.empty((2, size), float32), np.zeros((2, 2, size), float32)
    up, down, last = float32(1), float32(-1), size - groups
    for point in range(n_points):
        lead, before = leads[point % 2], leads[1 - point % 2]
        early, late = misfit[sector[point, 0]], misfit[sector[point, 1]]
        price, between, pulls = prices[point], apart[point], slope[0]
        first, second = weight[point, 0], weight[point, 1]
        for i in range(size):
            pulls[i] = first * (early[i] + price[i]) + second * (late[i] + price[i]) - between[i]
        for i in range(size):
            slope[1, i] = -pulls[i]
        by, on = reach[point] * groups, reach[point + 1] * groups
        for side in range(2):
            descent, chance, here = slope[side], chances[point, side], lead[side]
            force, following = forces[point, side], forces[point + 1, side]
            _add(descent, up, force[SORTED, :last])
            _add(descent[groups:], down, force[SORTED, :last])
            _add(descent[by:], down, force[AHEAD, : size - by])
            _add(descent, up, force[BEHIND, : size - by])
            _add(descent, up, following[AHEAD, : size - on])
            _add(descent[on:], down, following[BEHIND, : size - on])
            _descend(chance, descent, step, here)
            _press(force[SORTED, :last], here, here[groups:], force_step)
            _press(force[AHEAD, : size - by], before[side], here[by:], force_step)
            _press(force[BEHIND, : size - by], here, before[side, by:], force_step)
        _press(between, lead[1], lead[0], force_step)


def _blurred(values: np.ndarray) -> np.ndarray:
    """Along the first axis, by a quarter of each neighbour."""
    blurred, change = values.copy(), np.diff(values, axis=0) / 4
    blurred[:-1] += change
    blurred[1:] -= change
    return blurred


class LeafMixture:
    """It keeps the metersets and times of the motion that it starts from.

    Its arrays end in (columns, groups). A control point counts for half of each segment beside it.
    """

    def __init__(self, frame: Frame, start: Motion) -> None:
        self._frame, (n_sectors, n_groups, n_columns) = frame, frame.shape
        point, sector, n_points = frame.segments.point, frame.segments.sector, len(frame.low)
        self.meterset = np.bincount(sector, start.meterset, n_sectors)
        """Of each sector."""
        self._sector, halves = np.zeros((n_points, 2), int), np.zeros((n_points, 2))
        for side in 0, 1:
            self._sector[point + side, side] = sector
            halves[point + side, side] = start.meterset / 2
        self._part = (halves / self.meterset.clip(1e-300)[self._sector]).astype(float32)
        self._weight = (halves / (start.meterset.max() or 1.0)).astype(float32)
        self._reach = np.full(n_points + 1, n_columns)
        self._reach[point + 1] = np.minimum(whole_reaches(frame, start.time), n_columns)
        right_of = np.arange(1, n_columns + 1)[:, None] - start.edges.swapaxes(0, 1)[:, :, None]
        self._chances = right_of.clip(0, 1).astype(float32).reshape(n_points, 2, -1)
        self._forces = np.zeros((n_points + 1, 2, 3, n_columns * n_groups), float32)
        self._apart = np.zeros((n_points, n_columns * n_groups), float32)
        self._covered = frame.leaves.shares.sum(axis=0, dtype=float32)[:, None]

    @property
    def size(self) -> int:
        return self._apart.size

    def _opened(self) -> np.ndarray:
        opened = self._chances[:, 0] - self._chances[:, 1]
        return opened.reshape(len(opened), *self._frame.shape[:0:-1])

    def by_segment(self) -> np.ndarray:
        """Return how far each beamlet is open, as (segments, rows, columns)."""
        opened, point = self._opened().swapaxes(1, 2), self._frame.segments.point
        return self._frame.by_row((opened[point] + opened[point + 1]) / 2)

    def approach(self, wanted: np.ndarray, firmness: float) -> np.ndarray:
        """Move the mixture towards a fluence.

        Args:
            wanted: The share of its sector's meterset that each beamlet should be open for.
            firmness: What a beamlet gains by being open where its neighbours are, and shut where
                they are. That draws the mixture to one walk, and leaves the openings' edges free.

        Returns:
            The mixture's shares.
        """
        frame = self._frame
        around = _blurred(_blurred(_blurred(self._opened().swapaxes(0, 1)).swapaxes(0, 1)))
        # The orders are only nearly kept, and a share below 0 would feed on itself.
        prices = (float32(firmness) * (1 - 2 * around.clip(0, 1))).reshape(len(around), -1)
        by_group = (frame.by_group(wanted) / self._covered).swapaxes(1, 2)
        aim = np.ascontiguousarray(by_group, float32).reshape(len(wanted), -1)
        shares, step = np.empty_like(aim), Hardening.chance_step
        steps = float32(step), float32((1 / step - 1) / (2 * ORDERS_OF_A_CHANCE))
        state = self._chances, self._forces, self._apart
        layout = self._sector, self._weight, self._reach
        for _ in range(Hardening.sweeps):
            _open_shares(self._chances, self._sector, self._part, shares)
            _sweep(*state, shares - aim, prices, *layout, frame.shape[1], *steps)
        _open_shares(self._chances, self._sector, self._part, shares)
        reached = frame.by_row(shares.reshape(by_group.shape).swapaxes(1, 2))
        return np.ascontiguousarray(reached, float32)
