"""The cheapest relaxed fluence at given prices, softened so that the bound has a gradient.

The cheapest plan at given prices is a nest of choices: where each row's opening begins and ends,
whether the beam is on, where the spare time goes, and which course is taken. Each choice is
softened about a *centre*, which is the previous response. As the centres settle the softening
changes nothing, so it leaves no bias.

Mensch and Blondel, "Differentiable dynamic programming for structured prediction and attention",
ICML (2018), soften a dynamic program's maxima in this way.
"""

from functools import reduce
from typing import Protocol

import numpy as np
from numpy import float32

from arctime.compiled import kernel
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.travel import AnyOrder, Travel


@kernel
def _soft_apertures(
    cost: np.ndarray,
    passable: np.ndarray,
    softness: float,
    centres: np.ndarray,
    choices: np.ndarray,
    shares: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Kadane's recursion for each row of `cost` (A, R, M), with soft maxima.

    `choices` (A, 2, M, R) are how far an opening goes on from the last column, and how far it ends
    at this one. Gives how much of the time each beamlet is open, and each angle's gain.
    """
    _, n_rows, n_columns = cost.shape
    soft, quick, zero, one = float32(softness), float32(0.5 / softness), float32(0), float32(1)
    gain, barred = np.empty((n_columns, n_rows), float32), float32(-1e4) * soft
    running, best = np.empty(n_rows, float32), np.empty(n_rows, float32)
    for a in range(len(cost)):
        for r in range(n_rows):
            for m in range(n_columns):
                gain[m, r] = -cost[a, r, m] if passable[a, r, m] else barred
        running[:], best[:] = barred, 0
        for m in range(n_columns):
            goes_on, ends, column = choices[a, 0, m], choices[a, 1, m], gain[m]
            went_on, ended = centres[a, 0, m], centres[a, 1, m]
            for r in range(n_rows):
                w = goes_on[r] = min(max(went_on[r] + quick * running[r], zero), one)
                running[r] = column[r] + w * running[r] - soft * (w - went_on[r]) * (w - went_on[r])
            for r in range(n_rows):
                ahead = running[r] - best[r]
                w = ends[r] = min(max(ended[r] + quick * ahead, zero), one)
                best[r] += w * ahead - soft * (w - ended[r]) * (w - ended[r])
        gains[a] = best.astype(np.float64).sum()
        running[:], best[:] = 0, 1
        for m in range(n_columns - 1, -1, -1):
            goes_on, ends, column = choices[a, 0, m], choices[a, 1, m], gain[m]
            for r in range(n_rows):
                column[r] = running[r] + best[r] * ends[r]
                best[r] *= one - ends[r]
                running[r] = column[r] * goes_on[r]
        for r in range(n_rows):
            for m in range(n_columns):
                # Below this a share is only the rounding of a long product.
                shares[a, r, m] = gain[m, r] if gain[m, r] > float32(1e-7) else zero


def _soft_minimum(
    values: np.ndarray, prior: np.ndarray, softness: float
) -> tuple[float, np.ndarray]:
    """Give the softened least of some values, and the weight of each in it."""
    least = values.min()
    weights = prior * np.exp((least - values) / softness)
    return float(least - softness * np.log(weights.sum())), weights / weights.sum()


def _mixed(weights: np.ndarray) -> np.ndarray:
    """Add a little of every choice, so that a choice which has died out can come back."""
    weights = weights + 1e-300  # No sector has any weight while the course with no arc has it all.
    return (1 - Ascent.revival) * weights / weights.sum() + Ascent.revival / len(weights)


class Response(Protocol):
    """A relaxed machine, as the ascent sees it."""

    @property
    def travel(self) -> Travel | AnyOrder:
        """The gantry's sectors and the time."""

    @property
    def meterset(self) -> np.ndarray:
        """That of each sector, in the latest response."""

    @property
    def opened(self) -> np.ndarray:
        """Each sector's fluence through the open leaves, in the latest response."""

    @property
    def fluence(self) -> np.ndarray:
        """The same by the case's beamlets, with what leaks through the leaves."""

    def recentre(self, softness: float) -> None:
        """Move the centre to the latest response.

        Args:
            softness: The difference of price over which a leaf's choice is to change.
        """

    def value(self, cost: np.ndarray, meterset_price: np.ndarray | float) -> float:
        """Respond to prices.

        Args:
            cost: The price of each beamlet, by sector and in single precision.
            meterset_price: That of a step's meterset, in each sector or in all.

        Returns:
            The least that a fluence costs, with the charge for leaving the centre.
        """


class FreeResponse:
    """The machine of `imrt`, which gives any fluence that is not negative."""

    travel: AnyOrder
    meterset: np.ndarray
    fluence: np.ndarray

    def __init__(self, travel: AnyOrder, start: np.ndarray, unit: np.ndarray) -> None:
        """Set the first centre.

        Args:
            travel: The case's angles, with no limit on time.
            start: That centre.
            unit: The fluence of each beamlet that is as dear to move as any other's.
        """
        self.travel, valid = travel, travel.case.valid
        self._centre = self.fluence = start.astype(float32)
        self._typical = 1.0
        self._steps, self.meterset = (valid * unit**2).astype(float32), np.zeros(len(start))
        self._costs = np.divide(1, self._steps, out=np.zeros_like(self._steps), where=valid)

    @property
    def opened(self) -> np.ndarray:
        return self.fluence

    def recentre(self, softness: float) -> None:
        self._centre = self.fluence
        if total := self.fluence.sum():
            self._typical = np.vdot(self.fluence, self.fluence * self._costs) / total
        self._step = float32(self._typical / (2 * softness))

    def value(self, cost: np.ndarray, meterset_price: np.ndarray | float) -> float:
        self.fluence = np.maximum(self._centre - self._step * self._steps * cost, 0)
        moved = self.fluence - self._centre
        parts = cost * self.fluence + moved * moved * self._costs / (2 * self._step)
        return float(parts.sum(dtype=float))


class ShareResponse:
    """A machine with given metersets, whose beamlets are each open for any share of them.

    Attributes:
        shares: How much of its sector's meterset each beamlet is open for.
        centre: The same of the centre, which its user moves.
    """

    travel: Travel
    meterset: np.ndarray

    def __init__(self, travel: Travel, meterset: np.ndarray, shares: np.ndarray) -> None:
        """Set the first centre.

        Args:
            travel: The gantry's sectors.
            meterset: That of each sector.
            shares: That centre.
        """
        self.travel, self.meterset = travel, meterset
        self.shares = self.centre = shares
        self._meterset = meterset.astype(float32)[:, None, None]

    def recentre(self, softness: float) -> None:
        self._softness = float32(softness)

    def value(self, cost: np.ndarray, meterset_price: np.ndarray | float) -> float:
        self.shares = (self.centre - cost / (2 * self._softness)).clip(0, 1)
        moved, leak = self.shares - self.centre, float32(self.travel.leak)
        rates = (1 - leak) * (self.shares * cost + self._softness * moved * moved) + leak * cost
        return float((rates.sum(axis=(1, 2), dtype=float) + meterset_price) @ self.meterset)

    @property
    def opened(self) -> np.ndarray:
        return self.shares * self._meterset

    @property
    def fluence(self) -> np.ndarray:
        return self.travel.fluence(self.opened, self._meterset.ravel())


class TimedResponse:
    """A machine with leaves of any speed, which keeps the time and may mix some courses.

    Attributes:
        courses: The numbers of their reaches, as (courses, arcs).
        weights: The share of each course in the latest response.
    """

    travel: Travel | AnyOrder
    meterset: np.ndarray
    _choices: np.ndarray
    """The leaves' choices, as `_soft_apertures` makes them."""
    _lit: np.ndarray
    """How far the beam is on in each sector."""
    _slow: np.ndarray
    """Each sector's share of the spare time."""
    _open_beamlets: float
    """How many a typical aperture has."""

    def __init__(
        self,
        travel: Travel | AnyOrder,
        courses: np.ndarray,
        before: "TimedResponse | None",
        corridor: np.ndarray | bool = True,
        lit: float = 1.0,
    ) -> None:
        """Set the first centre.

        Args:
            travel: The gantry's sectors and the time.
            courses: Those that it may mix.
            before: An earlier response to take the centre from, on any courses.
            corridor: The beamlets that it may open, by sector, if not all.
            lit: Without an earlier response the leaves begin open, with the beam on for this share
                of the time.
        """
        passable = travel.passable[travel.angle] & corridor
        self.travel, self.courses, self._passable = travel, courses, passable
        sectors, rows, columns = passable.shape
        self._spare = np.maximum(travel.spare[tuple(courses.T)], 0)
        self._choices = (
            before._choices.copy() if before else np.ones((sectors, 2, columns, rows), float32)
        )
        self._centres, self._shares = self._choices.copy(), np.zeros(passable.shape, float32)
        self._lit = before._lit if before else np.full(sectors, lit)
        self._slow = before._slow if before else np.ones(sectors)
        self.weights = np.ones(len(courses))
        if before:
            known = np.full(travel.spare.shape, 1e-30)
            known[tuple(before.courses.T)] += before.weights
            self.weights = known[tuple(courses.T)]
        self.meterset = before.meterset if before else np.ones(sectors)
        self._open_beamlets = before._open_beamlets if before else passable.sum() / sectors / 3

    def recentre(self, softness: float) -> None:
        self._softness, self._centres, self._was_lit = softness, self._choices.copy(), self._lit
        self._slow_prior, self._course_prior = _mixed(self._slow), _mixed(self.weights)
        if (opened := self._shares.sum(axis=(1, 2)) @ self.meterset) > 0:
            self._open_beamlets = max(float(opened / self.meterset.sum()), 1.0)

    def _times(self, rates: np.ndarray, softness: float) -> tuple[float, np.ndarray]:
        """The least cost at these rates, and the time in each sector."""
        arcs = list(zip(self.travel.reaches, self.travel.sectors, self.courses.T, strict=True))
        pull = self._slow_prior * np.exp(np.maximum((rates.min() - rates) / softness, -500))
        pulled, usual, crossing = (
            reduce(
                np.add,
                [
                    (getattr(reaches, part) @ values[sectors])[used]
                    for reaches, sectors, used in arcs
                ],
            )
            for part, values in (("visited", pull), ("visited", self._slow_prior), ("least", rates))
        )
        idle = usual == 0  # The course that uses no arc.
        pulled = pulled + idle
        cheapest = np.where(idle, 0, rates.min() - softness * np.log(pulled / (usual + idle)))
        scale = Ascent.course_softness * softness * self.travel.time
        value, self.weights = _soft_minimum(
            crossing + self._spare * cheapest, self._course_prior, scale
        )
        least, slow = np.zeros((2, len(rates)))
        for reaches, sectors, used in arcs:
            least[sectors] = np.bincount(used, self.weights, len(reaches.least)) @ reaches.least
            slow[sectors] = (
                np.bincount(used, self.weights / pulled, len(reaches.least)) @ reaches.visited
            )
        self._slow = slow * pull
        for reaches, sectors, used in arcs:
            spare = np.bincount(used, self.weights * self._spare / pulled, len(reaches.least))
            least[sectors] += spare @ reaches.visited * pull[sectors]
        return value, least

    def value(self, cost: np.ndarray, meterset_price: np.ndarray | float) -> float:
        travel, gains = self.travel, np.empty(len(self._shares))
        _soft_apertures(
            cost, self._passable, self._softness, self._centres, self._choices, self._shares, gains
        )
        rates = (travel.leak - 1) * gains + travel.leak * cost.sum(axis=(1, 2)) + meterset_price
        softness = Ascent.sector_softness * self._softness * self._open_beamlets
        self._lit = (self._was_lit - rates / (2 * softness)).clip(0, 1)
        value, times = self._times(
            self._lit * rates + softness * (self._lit - self._was_lit) ** 2, 2 * softness
        )
        self.meterset = times * self._lit
        return value

    @property
    def opened(self) -> np.ndarray:
        return self._shares * self.meterset.astype(float32)[:, None, None]

    @property
    def fluence(self) -> np.ndarray:
        if not self.travel.in_order:
            return self.travel.fluence(self.opened, self.meterset)
        meterset, leak = self.meterset.astype(float32)[:, None, None], float32(self.travel.leak)
        return self._shares * ((1 - leak) * meterset) + leak * meterset
