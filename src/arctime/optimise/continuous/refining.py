"""Improving a continuous plan by gradient, with goals and limits as augmented Lagrangians."""

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.lbfgs import Descent
from arctime.optimise.continuous.machine_limits import MachineLimits
from arctime.optimise.continuous.motion import HEADROOM, Frame, Motion
from arctime.optimise.continuous.tuning import Refining
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.tuning import PrimalDualSteps
from arctime.study.limits import is_large

KEPT = 1e6
"""A plan that is settling releases no voxel that it holds, or the exchanges would never end."""


def _typical(multipliers: np.ndarray) -> float:
    return float(multipliers @ multipliers / multipliers.sum()) if multipliers.any() else 0.01


class Refiner:
    def __init__(
        self,
        lagrangian: Lagrangian,
        frame: Frame,
        start: Motion,
        multipliers: np.ndarray,
        meterset_price: float,
    ) -> None:
        """`meterset_price` is what the plan pays for a step at the full dose rate."""
        self._operator = lagrangian.case.engine != "matrix"
        self._unit = Refining.meterset_unit[self._operator]
        self.lagrangian, self.frame = lagrangian, frame
        self.rules = MachineLimits(frame, self._unit)
        self.multipliers, self.margin, self._meterset_price = (
            multipliers.copy(),
            0.0,
            meterset_price,
        )
        self.force = _typical(multipliers)
        edges = np.ones((2, 1, 1))
        least = np.minimum(frame.least_meterset * (1 + HEADROOM), frame.most_meterset)
        most = np.maximum(frame.most_meterset * (1 - HEADROOM), least)
        longest = frame.least_time if frame.steady else np.full(len(least), np.inf)
        self._lower = self._packed(Motion(edges * frame.low, least, frame.least_time))
        self._upper = self._packed(Motion(edges * frame.high, most, longest))
        self._descent = Descent(self._lower, self._upper, 0.1)
        self._x = np.clip(self._packed(start), self._lower, self._upper)
        self._leaf_curvature, self._rounds = 0.0, 0
        self._large = is_large(lagrangian.case.valid.size)

    def _packed(self, motion: Motion, power: int = 1) -> np.ndarray:
        unit = self._unit**power
        return np.concatenate([motion.edges.ravel(), motion.meterset / unit, motion.time / unit])

    def _unpacked(self, x: np.ndarray) -> Motion:
        count = len(self.frame.least_time)
        meterset, time = x[-2 * count :].reshape(2, count) * self._unit
        if self.frame.timed_by_meterset and not self.frame.steady:
            time = np.maximum(self.frame.least_time, meterset * (1 + HEADROOM))
        return Motion(x[: -2 * count].reshape(2, *self.frame.low.shape), meterset, time)

    @property
    def motion(self) -> Motion:
        return self._unpacked(self._x)

    def _pulls(self, fluence: np.ndarray) -> tuple[np.ndarray, float]:
        """The multipliers that a fluence calls for, and the goals' penalty."""
        stiffness, watched = self._stiffness, self._watched
        excess, held = watched.excess(fluence) + self.margin * watched.hard, self._held
        pulls = watched.project(held + stiffness * excess, stiffness)
        moved = (pulls - held) @ (pulls - held) / (2 * stiffness)
        return pulls, float(pulls @ excess - watched.conjugate(pulls) - moved)

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        frame, motion = self.frame, self._unpacked(x)
        fluence = frame.fluence(motion)
        pulls, value = self._pulls(fluence)
        cost = (self._watched.pull(pulls) + self._fixed).reshape(fluence.shape)
        gradient = frame.gradient(motion, cost)
        gradient.meterset += self._meterset_price
        value += self._fixed @ fluence.ravel() + self._meterset_price * motion.meterset.sum()
        value += self.rules.penalty(motion, gradient)
        if frame.timed_by_meterset and not frame.steady:
            gradient.meterset += gradient.time * (1 + HEADROOM) * (motion.time > frame.least_time)
            gradient.time[:] = 0
        self.lagrangian.budget.spend(costs.plan_gradient(self._watched.work, len(x)))
        return value, self._packed(gradient, -1)

    def _watch(self, softness: float) -> None:
        near = min(Refining.near + softness if self._large else np.inf, PrimalDualSteps.near)
        if self.lagrangian.releases:
            # A start's relaxation spreads the multipliers that a few voxels must come to bear.
            self.force = max(self.force, _typical(self.multipliers))
        self._stiffness = self.force / softness
        give = (-KEPT if self.margin else 1) / self._stiffness
        fluence, look = self.frame.fluence(self.motion), max(self._rounds - 2, 0)
        self._watched = self.lagrangian.watch(fluence, self.multipliers, near, look, give)
        self._held, self._fixed = self.multipliers[self._watched.rows], self._watched.fixed_prices
        self._rounds += 1

    def round(self, softness: float) -> None:
        """Descend, and then move the multipliers. A row's force grows by `force` for each
        `softness` of dose that it is missed by."""
        self._watch(softness)
        if not self._leaf_curvature:
            squared = np.mean(self.motion.meterset**2) or 1.0
            self._leaf_curvature = self.lagrangian.beamlet_curvature(self.multipliers > 0) * squared
        self.rules.stiffness = (
            Refining.rule_stiffness * self._leaf_curvature * self.force / softness
        )
        self._x = self._descent.run(self._evaluate, self._x, Refining.evaluations_per_round)
        motion = self.motion
        pulls, _ = self._pulls(self.frame.fluence(motion))
        moved = self._held + Refining.multiplier_rate * (pulls - self._held)
        if self._operator:
            moved = np.where(abs(moved - pulls) < Refining.arrived * self._stiffness, pulls, moved)
        self.multipliers = self._watched.spread(moved)
        self.rules.penalty(motion, Motion(*map(np.zeros_like, vars(motion).values())))
        self.rules.update()

    def correct(self) -> None:
        """Make an approximate matrix exact at this plan."""
        if self.lagrangian.influence.approximates:
            self.lagrangian.exact_prices(self.multipliers)
            self.lagrangian.exact_dose(self.frame.fluence(self.motion))

    def estimate(self) -> float:
        """The objective, with a charge for the constraints that are broken."""
        fluence = self.frame.fluence(self.motion)
        watched = self.lagrangian.watch(fluence, self.multipliers)
        return watched.estimate(fluence, self.multipliers[watched.rows])
