"""`imrt` and `spg` at any size and for any objective, with a certificate."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from arctime.optimise.apertures import best_intervals, sum_of_positive_gradients
from arctime.optimise.convex.ascent import DualAscent, serves
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.primal_dual import PrimalDual
from arctime.optimise.convex.tuning import Ascent, Convex
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.travel import AnyOrder
from arctime.result import Certificate

SAFETY = 1e-7
"""Constraints are met by this share."""
RAY_MARGIN = 1e-6
ONLY_COURSE = np.zeros((1, 1), int)


def relaxation_of(lagrangian: Lagrangian, travel: AnyOrder) -> PrimalDual | DualAscent:
    if serves(lagrangian.case, lagrangian.problem):
        return DualAscent(lagrangian, travel, ONLY_COURSE, None)
    return PrimalDual(lagrangian, travel, (), None)


class FirstOrder:
    """The best bound and the best feasible fluence of a primal-dual iteration."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.travel = lagrangian, AnyOrder(lagrangian.case, lagrangian.problem)
        self.method = relaxation_of(lagrangian, self.travel)
        self.bound, self.value = 0.0, np.inf
        self.fluence: np.ndarray | None = None
        self._proof, self._progress = np.zeros(len(lagrangian)), list[tuple[float, float, float]]()

    def _repaired(self, multipliers: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """With no time limit no beamlet may have a negative cost. Lower the multipliers that
        reward dose, each by the mean need of the negative beamlets that reach it."""
        watched = self.method.watched
        own, lower, cost = multipliers[watched.rows], watched.sign < 0, cost.ravel().copy()
        for _ in range(Convex.repair_rounds):
            if not (short := np.maximum(-cost, 0)).any():
                break
            need = short * self.lagrangian.unit.ravel() ** 2
            reach = np.maximum(-watched.change(need), 0) * lower * own
            gain = -watched.pull(reach)
            cut = np.minimum(reach * 2 * (need @ short) / max(need @ gain, 1e-300), own)
            own, cost = own - cut, cost - watched.pull(cut)
            self.lagrangian.budget.spend(2 * watched.work)
        return watched.spread(own)

    def _proven(self, multipliers: np.ndarray, ray: bool) -> tuple[float, np.ndarray]:
        """The bound that multipliers give, and the multipliers as they were used."""
        lagrangian = self.lagrangian
        prices = lagrangian.exact_prices(multipliers, ray)
        if np.isfinite(self.travel.time):
            step = best_intervals(prices.cost, self.travel.passable).sum(axis=1).min()
            return prices.constant + self.travel.time * float(step) - lagrangian.rounding(
                multipliers
            ), multipliers
        if prices.cost.min() < 0 and not ray:
            prices = lagrangian.exact_prices(
                multipliers := self._repaired(multipliers, prices.cost)
            )
        error = lagrangian.influence.error
        if prices.cost.min() < 0 or ray:
            lower = multipliers * (lagrangian.sign < 0) * (lagrangian.hard | (not ray))
            reward = lagrangian.reward(lower)
            cut = np.max(-prices.cost[reward > 0] / reward[reward > 0], initial=0)
        else:
            lower, cut = multipliers * (lagrangian.sign < 0), 0.0
        multipliers = multipliers - min(cut + 1e-9 + 3 * error, 1) * lower
        return lagrangian.constant(multipliers, ray) - lagrangian.rounding(multipliers), multipliers

    def _may_be_ray(self, hard: np.ndarray) -> bool:
        """By the approximate matrix: whether the constraints' multipliers alone earn more than
        the latest fluence would cost them."""
        prices = self.method.ray_prices()
        refund = np.vdot(prices.cost.clip(max=0), self.method.fluence)
        return bool(hard.any() and prices.constant + refund > 0)

    def _prove(self) -> None:
        multipliers = self.method.state.multipliers
        hard = multipliers * self.lagrangian.hard
        if self._may_be_ray(hard):
            value, ray = self._proven(hard, ray=True)
            if value > RAY_MARGIN * float(ray @ np.abs(self.lagrangian.level)):
                self.bound, self._proof = np.inf, ray
                return
        value, multipliers = self._proven(multipliers, ray=False)
        if value > self.bound:
            self.bound, self._proof = value, multipliers

    def _offer(self, fluence: np.ndarray, dose: np.ndarray) -> None:
        """Keep the fluence if it is the best yet, once it is scaled to meet the constraints."""
        least, most = self.lagrangian.scales_allowed(dose)
        if steps := float(sum_of_positive_gradients(fluence).sum()):
            most = min(most, self.travel.time / steps)
        safety = SAFETY + self.lagrangian.influence.error
        scale = min(max(1.0, least * (1 + safety)), most * (1 - safety))
        if (
            least <= scale < np.inf
            and (value := self.lagrangian.objective(scale * dose)) < self.value
        ):
            self.value, self.fluence = value, scale * fluence * self.lagrangian.case.valid

    def _aim(self, dose: np.ndarray, estimate: float) -> None:
        """Iterates meet the constraints only in the limit, so aim inside them by what they miss,
        as far as that costs a small part of the gap."""
        method, terms = self.method, [term for term in self.lagrangian.terms if term.hard]
        missed = max((float(term.excess(dose).max()) for term in terms), default=0.0)
        price = float(method.state.multipliers @ self.lagrangian.hard)
        gap = min(self.value - self.bound, Convex.most_gap_spent * estimate)
        most = Convex.margin_share * gap / price if price else 0.0
        method.margin = float(np.clip(method.margin + 0.7 * missed, 0, max(most, 0)))

    def _look_at_fluence(self) -> None:
        dose = self.lagrangian.exact_dose(self.method.fluence)
        self._offer(self.method.fluence, dose)
        self._aim(dose, self.method.estimate())

    def _primal_dual_passes(self, bound_only: bool) -> Iterator[float]:
        """After each, an estimate of the optimum."""
        while True:
            self.method.iterate(Convex.iterations_per_pass)
            dose = self.lagrangian.exact_dose(self.method.fluence)
            self._prove()
            estimate = self.method.estimate()
            if not bound_only:
                self._offer(self.method.fluence, dose)
                self._aim(dose, estimate)
            yield estimate

    def _polished(self, main: DualAscent, sharpnesses: tuple[float, ...]) -> Iterator[None]:
        """On a copy, since either side's polish spoils the other's answer."""
        self.method = copy = DualAscent(self.lagrangian, self.travel, ONLY_COURSE, main.state)
        for copy.sharpness in sharpnesses:
            copy.last_sharpness = copy.sharpness
            copy.iterate(Ascent.polishing_iterations)
            yield

    def _ascent_passes(self, main: DualAscent, bound_only: bool) -> Iterator[float]:
        """A sharp response leaves no price below 0, and a soft one meets the constraints. It ends
        when a cycle closes too little of the gap."""
        untimed, gap = np.isinf(self.travel.time), np.inf
        main.last_sharpness = Ascent.convex_sharpness
        for cycle in count():
            self.method = main
            for _ in range(Ascent.passes_per_cycle * (1 if cycle else 2)):
                main.iterate(Convex.iterations_per_pass)
                if self.lagrangian.influence.approximates or not untimed or not cycle:
                    self._prove()
                    self._look_at_fluence()
                main.margin = 0.0
                yield (estimate := main.estimate())
                if self.lagrangian.budget.left(Ascent.polish_by) < 0:
                    break
            for _ in self._polished(main, Ascent.sharp_polish if untimed else ()):
                self._prove()
                yield estimate
            for _ in self._polished(main, () if bound_only else Ascent.soft_polish):
                self._look_at_fluence()
                yield estimate
            before, gap = gap, (estimate if bound_only else self.value) - self.bound
            if Ascent.stalled_cycle * before < gap < np.inf:
                return

    def run(self, gap: float, bound_only: bool = False) -> Outcome:
        budget, method = self.lagrangian.budget, self.method
        if isinstance(method, DualAscent):
            passes, gap = self._ascent_passes(method, bound_only), max(gap, Ascent.gap)
        else:
            passes, gap = self._primal_dual_passes(bound_only), max(gap, Convex.gap)
        for estimate in passes:
            self._progress.append((budget.elapsed_s, self.bound, self.value))
            report(budget, self.bound, self.value)
            reached = abs(estimate - self.bound) + self.bound if bound_only else self.value
            if (
                np.isinf(self.bound)
                or reached <= self.bound * (1 + gap) + 1e-9
                or budget.left() <= 0
            ):
                break
        bound = self.bound * (1 - 1e-9)
        rows = self.lagrangian.certificate_rows(self._proof[None], np.isinf([bound]))
        proof = Certificate(rows[0], rows[1], rows[2], np.empty((0, 3), int), bound)
        return Outcome(bound, self.fluence, certificate=proof, progress=self._progress)
