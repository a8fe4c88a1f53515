"""`imrt` and `spg` at any size and for any objective, with a certificate."""

import numpy as np

from arctime.optimise.apertures import best_intervals, sum_of_positive_gradients
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.primal_dual import PrimalDual
from arctime.optimise.convex.tuning import Convex
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.travel import AnyOrder
from arctime.result import Certificate

SAFETY = 1e-7
"""Constraints are met by this share."""
RAY_MARGIN = 1e-6


class FirstOrder:
    """The best bound and the best feasible fluence of a primal-dual iteration."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.travel = lagrangian, AnyOrder(lagrangian.case, lagrangian.problem)
        self.method = PrimalDual(lagrangian, self.travel, (), None)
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
        if prices.cost.min() < 0 or ray:
            lower = multipliers * (lagrangian.sign < 0) * (lagrangian.hard | (not ray))
            reward = lagrangian.reward(lower)
            cut = np.max(-prices.cost[reward > 0] / reward[reward > 0], initial=0)
        else:
            lower, cut = multipliers * (lagrangian.sign < 0), 0.0
        multipliers = multipliers - min(cut + 1e-9, 1) * lower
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
        scale = min(max(1.0, least * (1 + SAFETY)), most * (1 - SAFETY))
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

    def run(self, gap: float, bound_only: bool = False) -> Outcome:
        budget, method, gap = self.lagrangian.budget, self.method, max(gap, Convex.gap)
        while True:
            method.iterate(Convex.iterations_per_pass)
            dose = self.lagrangian.exact_dose(method.fluence)
            self._prove()
            estimate = method.estimate()
            if not bound_only:
                self._offer(method.fluence, dose)
                self._aim(dose, estimate)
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
