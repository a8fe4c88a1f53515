"""`imrt` and `spg` at any size and for any objective, with a certificate.

The ascent gives multipliers and a fluence, but neither is of use as it is. With no limit on time,
one beamlet with a negative price would make the bound minus infinity, and the fluence meets the
constraints only in the limit. A sharp response leaves hardly any price below 0, and a soft one
nearly meets the constraints. So each *cycle* climbs for a while, and then polishes a copy each way.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from arctime.optimise.apertures import best_intervals, sum_of_positive_gradients
from arctime.optimise.convex.ascent import DualAscent, Relaxed, have_diverged, open_field
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.responses import FreeResponse, Response, TimedResponse
from arctime.optimise.convex.tuning import Ascent, Convex
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.terms import RAY_MARGIN
from arctime.optimise.travel import AnyOrder
from arctime.result import Certificate

FLUENCE_SAFETY = 1e-7
"""A fluence meets its constraints by this share."""
ONLY_COURSE = np.zeros((1, 1), int)


def ascent_in_any_order(
    watcher: Watcher, start: Relaxed[Response] | None = None
) -> DualAscent[Response]:
    """Set up the ascent of `imrt`, or that of `spg` if the problem has a time.

    Args:
        watcher: The goals.
        start: Where an earlier one of the same goals stood.

    Returns:
        The ascent, before its first round.
    """
    lagrangian = watcher.lagrangian
    travel = AnyOrder(lagrangian.case, lagrangian.problem)
    response: Response
    if np.isinf(travel.time):
        centre = start.opened if start else open_field(lagrangian)
        response = FreeResponse(travel, centre, lagrangian.unit)
    else:
        before = start.response if start else None
        assert before is None or isinstance(before, TimedResponse)
        response = TimedResponse(travel, ONLY_COURSE, before)
    return DualAscent(watcher, response, start, Convex.pace)


class FirstOrder:
    """One solve of `imrt` or `spg`.

    Attributes:
        bound: The highest that is proven so far.
        value: The least objective of a fluence that meets the constraints.
        fluence: That fluence, if there is one.
    """

    def __init__(self, lagrangian: Lagrangian) -> None:
        """Begin with no bound and no fluence.

        Args:
            lagrangian: The goals. Their problem's time makes the model `spg`.
        """
        self.lagrangian, self.travel = lagrangian, AnyOrder(lagrangian.case, lagrangian.problem)
        self._watcher = Watcher(lagrangian)
        self.bound, self.value = 0.0, np.inf
        self.fluence: np.ndarray | None = None
        self._dose, self._proof = np.zeros(0), np.zeros(len(lagrangian))

    def _repaired(
        self, ascent: DualAscent[Response], multipliers: np.ndarray, cost: np.ndarray
    ) -> np.ndarray:
        """With no time limit no beamlet may have a negative cost. Lower the multipliers that
        reward dose, each by the mean need of the negative beamlets that reach it."""
        watched = ascent.watched
        values, rewarding, cost = multipliers[watched.rows], watched.sign < 0, cost.ravel().copy()
        for _ in range(Convex.repair_rounds):
            if not (short := np.maximum(-cost, 0)).any():
                break
            need = short * self.lagrangian.unit.ravel() ** 2
            reach = np.maximum(-watched.change(need), 0) * rewarding * values
            gain = -watched.pull(reach)
            cut = np.minimum(reach * 2 * (need @ short) / max(need @ gain, 1e-300), values)
            values, cost = values - cut, cost - watched.pull(cut)
            self.lagrangian.budget.spend(2 * watched.work)
        return watched.spread(values)

    def _proven(self, ascent: DualAscent[Response], ray: bool) -> tuple[float, np.ndarray]:
        """Give the bound of an ascent's multipliers, and the multipliers as they were used."""
        lagrangian = self.lagrangian
        multipliers = ascent.multipliers * (lagrangian.hard | (not ray))
        prices = lagrangian.exact_prices(multipliers, ray)
        if np.isfinite(self.travel.time):
            step = best_intervals(prices.cost, self.travel.passable).sum(axis=1).min()
            bound = prices.constant + self.travel.time * float(step)
            return bound - lagrangian.rounding(multipliers), multipliers
        if prices.cost.min() < 0 and not ray:
            multipliers = self._repaired(ascent, multipliers, prices.cost)
            prices = lagrangian.exact_prices(multipliers)
        # All the rewarding multipliers shrink by the share that lifts the worst price to 0.
        rewarding, cut = multipliers * (lagrangian.sign < 0), 0.0
        if prices.cost.min() < 0 or ray:
            reward = lagrangian.reward(rewarding)
            cut = np.max(-prices.cost[reward > 0] / reward[reward > 0], initial=0)
        multipliers = multipliers - min(cut + 1e-9 + 3 * lagrangian.products.error, 1) * rewarding
        return lagrangian.constant(multipliers, ray) - lagrangian.rounding(multipliers), multipliers

    @staticmethod
    def _suggests_conflict(ascent: DualAscent[Response]) -> bool:
        """Tell whether the multipliers have diverged, or the constraints alone earn more than the
        fluence would cost them."""
        if have_diverged(ascent.multipliers):
            return True
        rough = ascent.ray_prices
        return bool(rough.constant + np.vdot(rough.cost.clip(max=0), ascent.fluence) > 0)

    def _prove(self, ascent: DualAscent[Response]) -> None:
        """Record an ascent's bound. A proof of conflict, which is a ray, is tried first."""
        if self._suggests_conflict(ascent):
            value, ray = self._proven(ascent, ray=True)
            if value > RAY_MARGIN * float(ray @ np.abs(self.lagrangian.level)):
                self.bound, self._proof = np.inf, ray
                return
        value, multipliers = self._proven(ascent, ray=False)
        if value > self.bound:
            self.bound, self._proof = value, multipliers

    def _keep_if_best(self, fluence: np.ndarray, dose: np.ndarray) -> None:
        """Scale a fluence to meet the constraints, and keep it if it is then the best yet."""
        lagrangian = self.lagrangian
        least, most = lagrangian.scales_allowed(dose)
        if np.isfinite(self.travel.time) and fluence.any():
            most = min(most, self.travel.time / float(sum_of_positive_gradients(fluence).sum()))
        safety = FLUENCE_SAFETY + lagrangian.products.error
        scale = min(max(1.0, least * (1 + safety)), most * (1 - safety))
        if least <= scale < np.inf and (value := lagrangian.objective(scale * dose)) < self.value:
            self.value, self._dose = value, scale * dose
            self.fluence = scale * fluence * lagrangian.case.valid

    def _offer(self, ascent: DualAscent[Response]) -> np.ndarray:
        """Try the latest fluence, and mixtures of it with the best. The two miss the goals in
        different voxels, so a mixture is often better than both. Returns the latest one's dose."""
        fluence, best, best_dose = ascent.fluence, self.fluence, self._dose
        dose = self.lagrangian.exact_dose(fluence)
        self._keep_if_best(fluence, dose)
        for share in () if best is None else Ascent.blend_shares:
            self._keep_if_best(
                best + share * (fluence - best), best_dose + share * (dose - best_dose)
            )
        return dose

    def _aim_inside(self, ascent: DualAscent[Response], dose: np.ndarray) -> None:
        """Tighten the constraints by what a dose misses them by, as far as that costs a small part
        of the gap."""
        constraints = [term for term in self.lagrangian.terms if term.hard]
        missed = max((float(term.excess(dose).max()) for term in constraints), default=0.0)
        price = float(ascent.multipliers @ self.lagrangian.hard)
        gap = min(self.value - self.bound, Convex.widest_gap_spent * ascent.estimate())
        most = Convex.margin_share * gap / price if price else 0.0
        ascent.margin = float(np.clip(ascent.margin + 0.7 * missed, 0, max(most, 0)))

    def _polished(
        self, main: DualAscent[Response], sharpnesses: tuple[float, ...]
    ) -> Iterator[DualAscent[Response]]:
        """Work on a copy, since either polish spoils what the other needs."""
        copy = ascent_in_any_order(self._watcher, main.relaxed)
        for sharpness in sharpnesses:
            copy.sharpness = copy.last_sharpness = sharpness
            copy.run(Convex.polishing_rounds)
            yield copy

    def _passes(self, bound_only: bool) -> Iterator[float]:
        """After each look at the bound or the fluence, give an estimate of the optimum. It ends
        when two cycles close too little of the gap."""
        untimed, gaps = np.isinf(self.travel.time), [np.inf, np.inf]
        main = ascent_in_any_order(self._watcher)
        main.last_sharpness = Convex.sharpness
        for cycle in count():
            for _ in range(Convex.passes_per_cycle * (1 if cycle else 2)):
                main.run(Convex.rounds_per_pass)
                if self.lagrangian.products.approximates or not untimed or not cycle:
                    self._prove(main)
                    self._offer(main)
                yield (estimate := main.estimate())
                if self.lagrangian.budget.left(Convex.polish_by) < 0:
                    break
            for sharp in self._polished(main, Convex.sharp_polish if untimed else ()):
                self._prove(sharp)
                yield estimate
            for soft in self._polished(main, () if bound_only else Convex.soft_polish):
                self._aim_inside(soft, self._offer(soft))
                yield estimate
            gaps.append((estimate if bound_only else self.value) - self.bound)
            is_late = self.lagrangian.budget.left(Convex.wide_gap_by) < 0
            if is_late and Convex.stalled_share * gaps[-3] < gaps[-1] < np.inf:
                return

    def run(self, gap: float, bound_only: bool = False) -> Outcome:
        """Solve until the gap is narrow, or no longer narrows, or the budget ends.

        Args:
            gap: The share at which to stop, if it is wider than the method's own.
            bound_only: Whether no fluence is wanted. The gap is then that to an estimate.

        Returns:
            The bound with its certificate, and the best fluence.
        """
        budget, progress = self.lagrangian.budget, []
        for estimate in self._passes(bound_only):
            progress.append((budget.elapsed_s, self.bound, self.value))
            report(budget, self.bound, self.value)
            reached = abs(estimate - self.bound) + self.bound if bound_only else self.value
            spent = budget.share_used
            enough = np.interp(spent, [0, Convex.wide_gap_by], [Convex.narrow_gap, Convex.wide_gap])
            closed = reached <= self.bound * (1 + max(gap, enough)) + 1e-9
            if np.isinf(self.bound) or closed or budget.left() <= 0:
                break
        bound = self.bound * (1 - 1e-9)
        term, voxel, values = self.lagrangian.certificate_rows(self._proof[None], np.isinf([bound]))
        proof = Certificate(term, voxel, values, np.empty((0, 3), int), bound)
        return Outcome(
            bound, None if bound_only else self.fluence, certificate=proof, progress=progress
        )
