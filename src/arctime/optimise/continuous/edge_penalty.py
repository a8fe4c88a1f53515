"""The limit on edges, while a plan is refined: one constraint, as an augmented Lagrangian.

The exposed sides are sums of distances between leaves, whose kinks would stop a gradient method.
So the descent sees them rounded, and at the control points alone. After each round, what that
misses of the exact sides is added back as a constant.
"""

import numpy as np

from arctime.edges import sides_and_area
from arctime.optimise.continuous.motion import Frame, Motion
from arctime.optimise.continuous.tuning import Edges, Refining
from arctime.optimise.convex.tuning import Ascent


def _sides_and_allowed(frame: Frame, motion: Motion) -> tuple[float, float]:
    """Give a motion's exact sides, and those that the limit allows, in beamlets times steps."""
    assert frame.travel.edge_limit is not None
    meterset = np.zeros(len(frame.low))
    meterset[frame.segments.point + 1] = motion.meterset
    sides, area = sides_and_area(
        motion.edges[0], motion.edges[1], frame.heights_mm, meterset.cumsum()
    )
    return sides, frame.travel.edge_limit.per_mm * area


def keeps_edge_limit(frame: Frame, motion: Motion, margin: float = 1e-7) -> bool:
    """Return whether a motion keeps to the machine's limit on edges, if that has one.

    Args:
        frame: What stays fixed of the plan.
        motion: The leaves, metersets and times.
        margin: The share by which it must.
    """
    if frame.travel.edge_limit is None:
        return True
    sides, allowed = _sides_and_allowed(frame, motion)
    return sides <= allowed * (1 - margin)


class EdgePenalty:
    """The penalty on the sides that pass the limit, with its multiplier."""

    def __init__(self, frame: Frame, start: Motion, price: float, objective: float) -> None:
        """Set out.

        Args:
            frame: What stays fixed of the plan, whose machine has a limit on edges.
            start: The first motion.
            price: The first multiplier, which is the price of a unit of side.
            objective: A guess at the plan's objective.
        """
        assert frame.travel.edge_limit is not None
        self._frame, self._price = frame, price
        self._rounding = Edges.rounding_mm / frame.travel.case.beamlet_width_mm
        self._limit = frame.travel.edge_limit.per_mm * (1 - Refining.machine_margin)
        in_view = frame.heights_mm > 1e-6
        self._by_width = 2 * in_view - self._limit * frame.heights_mm
        self._neighbours = in_view[:, 1:] & in_view[:, :-1]
        self._size = max(*_sides_and_allowed(frame, start), 1e-9)
        self._least_price = Edges.least_worth * max(objective, 1e-6) / self._size
        self._missed = self._exact_excess(start) - self._rounded_excess(start)[0]

    @property
    def _stiffness(self) -> float:
        return Edges.stiffness * max(self._price, self._least_price) / self._size

    def _exact_excess(self, motion: Motion) -> float:
        sides, allowed = _sides_and_allowed(self._frame, motion)
        return sides - allowed * (1 - Refining.machine_margin)

    def _rounded_excess(self, motion: Motion) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the sides less those allowed, and the gradient by the leaves and the metersets."""
        edges, point = motion.edges, self._frame.segments.point
        by_edge = np.array([-self._by_width, self._by_width])
        at_points = ((edges[1] - edges[0]) * self._by_width).sum(axis=1)
        for bank, next_bank in np.ndindex(2, 2):
            apart = edges[bank, :, :-1] - edges[next_bank, :, 1:]
            distance = np.sqrt(apart * apart + self._rounding**2)
            counted = self._neighbours * (1.0 if bank == next_bank else -1.0)
            at_points += (counted * distance).sum(axis=1)
            slope = counted * apart / distance
            by_edge[bank, :, :-1] += slope
            by_edge[next_bank, :, 1:] -= slope
        weights = np.zeros(len(at_points))
        weights[point] += motion.meterset / 2
        weights[point + 1] += motion.meterset / 2
        by_meterset = (at_points[point] + at_points[point + 1]) / 2
        return float(weights @ at_points), by_edge * weights[:, None], by_meterset

    def penalty(self, motion: Motion, gradient: Motion) -> float:
        """Return the penalty.

        Args:
            motion: The leaves, metersets and times.
            gradient: What its gradient is added to.
        """
        excess, by_edge, by_meterset = self._rounded_excess(motion)
        force = max(self._price + self._stiffness * (excess + self._missed), 0)
        gradient.edges += force * by_edge
        gradient.meterset += force * by_meterset
        return force**2 / (2 * self._stiffness)

    def update(self, motion: Motion) -> None:
        """Move the multiplier, after a round of descent.

        Args:
            motion: Where the descent ended.
        """
        exact = self._exact_excess(motion)
        self._missed = exact - self._rounded_excess(motion)[0]
        moved = max(self._price + self._stiffness * exact, 0)
        # The descent lags behind a new price, so a price that followed at once would overshoot.
        self._price = min(moved, Ascent.most_price_change * max(self._price, self._least_price))

    def charge(self, motion: Motion) -> float:
        """Return a guess at what it will cost to bring a motion within the limit.

        Args:
            motion: The leaves, metersets and times.
        """
        return 2 * self._price * max(self._exact_excess(motion), 0)
