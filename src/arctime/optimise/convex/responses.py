"""The fluence that answers given prices, smoothed so that the bound has a gradient.

The cheapest plan at given prices is a nest of choices: where each row's opening begins and ends,
whether the beam is on, where the spare time goes, and which course is taken. Each choice is
softened about a *centre*, which is the previous answer. As the centres settle the softening
changes nothing, so the method is a proximal point one and has no bias.
"""

from functools import reduce

import numpy as np

from arctime.compiled import kernel
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.travel import AnyOrder, Travel

single = np.float32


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
    soft, quick, zero, one = single(softness), single(0.5 / softness), single(0), single(1)
    gain, barred = np.empty((n_columns, n_rows), single), single(-1e4) * soft
    running, best = np.empty(n_rows, single), np.empty(n_rows, single)
    for a in range(len(cost)):
        for r in range(n_rows):
            for m in range(n_columns):
                gain[m, r] = -cost[a, r, m] if passable[a, r, m] else barred
        running[:], best[:] = barred, 0
        for m in range(n_columns):
            goes_on, ends, own = choices[a, 0, m], choices[a, 1, m], gain[m]
            went_on, ended = centres[a, 0, m], centres[a, 1, m]
            for r in range(n_rows):
                w = goes_on[r] = min(max(went_on[r] + quick * running[r], zero), one)
                running[r] = own[r] + w * running[r] - soft * (w - went_on[r]) * (w - went_on[r])
            for r in range(n_rows):
                ahead = running[r] - best[r]
                w = ends[r] = min(max(ended[r] + quick * ahead, zero), one)
                best[r] += w * ahead - soft * (w - ended[r]) * (w - ended[r])
        gains[a] = best.astype(np.float64).sum()
        running[:], best[:] = 0, 1
        for m in range(n_columns - 1, -1, -1):
            goes_on, ends, own = choices[a, 0, m], choices[a, 1, m], gain[m]
            for r in range(n_rows):
                own[r] = running[r] + best[r] * ends[r]
                best[r] *= one - ends[r]
                running[r] = own[r] * goes_on[r]
        for r in range(n_rows):
            for m in range(n_columns):
                # Below this a share is only the rounding of a long product.
                shares[a, r, m] = gain[m, r] if gain[m, r] > single(1e-7) else zero


def _soft_minimum(
    values: np.ndarray, prior: np.ndarray, softness: float
) -> tuple[float, np.ndarray]:
    """With the weight of each value."""
    least = values.min()
    weights = prior * np.exp((least - values) / softness)
    return float(least - softness * np.log(weights.sum())), weights / weights.sum()


def _mixed(weights: np.ndarray) -> np.ndarray:
    """With a little of each, so that a choice which has died out can come back."""
    return (1 - Ascent.revival) * weights / weights.sum() + Ascent.revival / len(weights)


class FreeResponse:
    """Of `imrt`: any fluence that is not negative."""

    def __init__(self, start: np.ndarray, valid: np.ndarray, unit: np.ndarray) -> None:
        self._centre = self.fluence = start.astype(single)
        self._steps, self.meterset = (valid * unit**2).astype(single), np.zeros(len(start))
        self._costs = np.divide(1, self._steps, out=np.zeros_like(self._steps), where=valid)

    @property
    def opened(self) -> np.ndarray:
        return self.fluence

    def recentre(self, softness: float) -> None:
        self._centre = self.fluence
        typical = np.vdot(self.fluence, self.fluence * self._costs) / max(self.fluence.sum(), 1e-30)
        self._step = single(max(typical, 1e-30) / (2 * softness))

    def value(self, cost: np.ndarray, meterset_price: float) -> float:
        self.fluence = np.maximum(self._centre - self._step * self._steps * cost, 0)
        moved = self.fluence - self._centre
        parts = cost * self.fluence + moved * moved * self._costs / (2 * self._step)
        return float(parts.sum(dtype=float))


class ShareResponse:
    """Of given metersets: each beamlet is open for any share of its sector's."""

    def __init__(self, travel: Travel, meterset: np.ndarray, shares: np.ndarray) -> None:
        self.travel, self.meterset, self.shares = travel, meterset, shares
        self.centre = shares
        """Its user moves this."""
        self._meterset = meterset.astype(single)[:, None, None]

    def recentre(self, softness: float) -> None:
        self._softness = single(softness)

    def value(self, cost: np.ndarray, meterset_price: float) -> float:
        cost = cost if self.travel.in_order else cost[self.travel.angle]
        self.shares = (self.centre - cost / (2 * self._softness)).clip(0, 1)
        moved, leak = self.shares - self.centre, single(self.travel.leak)
        rates = (1 - leak) * (self.shares * cost + self._softness * moved * moved) + leak * cost
        return float((rates.sum(axis=(1, 2), dtype=float) + meterset_price) @ self.meterset)

    @property
    def opened(self) -> np.ndarray:
        return self.shares * self._meterset

    @property
    def fluence(self) -> np.ndarray:
        return self.travel.fluence(self.opened, self._meterset.ravel())


class TimedResponse:
    """Of leaves of any speed, within the time and on any of some courses."""

    meterset: np.ndarray
    _choices: np.ndarray
    _lit: np.ndarray
    _slow: np.ndarray
    """Of each sector: how far its beam is on, and its share of the spare time."""
    _open_beamlets: float

    def __init__(
        self,
        travel: Travel | AnyOrder,
        courses: np.ndarray,
        passable: np.ndarray,
        before: "TimedResponse | None",
    ) -> None:
        """`courses` (n, arcs) each have the numbers of their reaches. `passable` is by sector."""
        self.travel, self.courses, self._passable = travel, courses, passable
        sectors, rows, columns = passable.shape
        self._spare = np.maximum(travel.spare[tuple(courses.T)], 0)
        self._choices = (
            before._choices.copy() if before else np.zeros((sectors, 2, columns, rows), single)
        )
        self._centres, self._shares = self._choices.copy(), np.zeros(passable.shape, single)
        self._lit = before._lit if before else np.ones(sectors)
        self._slow = before._slow if before else np.ones(sectors)
        self.weights = np.ones(len(courses))
        """Of each course in the latest answer."""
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
                [(getattr(reaches, part) @ values[own])[used] for reaches, own, used in arcs],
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
        for reaches, own, used in arcs:
            least[own] = np.bincount(used, self.weights, len(reaches.least)) @ reaches.least
            slow[own] = (
                np.bincount(used, self.weights / pulled, len(reaches.least)) @ reaches.visited
            )
        self._slow = slow * pull
        for reaches, own, used in arcs:
            spare = np.bincount(used, self.weights * self._spare / pulled, len(reaches.least))
            least[own] += spare @ reaches.visited * pull[own]
        return value, least

    def value(self, cost: np.ndarray, meterset_price: float) -> float:
        travel, gains = self.travel, np.empty(len(self._shares))
        cost = cost if self.travel.in_order else cost[travel.angle]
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
        return self._shares * self.meterset.astype(single)[:, None, None]

    @property
    def fluence(self) -> np.ndarray:
        if not self.travel.in_order:
            return self.travel.fluence(self.opened, self.meterset)
        meterset, leak = self.meterset.astype(single)[:, None, None], single(self.travel.leak)
        return self._shares * ((1 - leak) * meterset) + leak * meterset


Response = FreeResponse | ShareResponse | TimedResponse
