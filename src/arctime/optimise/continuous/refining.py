"""Improving a continuous plan by gradient: all its leaves, metersets and times at once.

The goals and the machine's limits enter as augmented Lagrangians. Each is a penalty that is shifted
by a multiplier, and after every *round* of descent the multipliers take up the force that the
penalties exert. A limit is then met in the end, although its penalty stays soft enough to descend.

Hestenes, "Multiplier and gradient methods", J. Optim. Theory Appl. 4 (1969) 303. Shepard and
others, "Direct aperture optimization", Med. Phys. 29 (2002) 1007.
"""

from copy import copy

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.edge_penalty import EdgePenalty
from arctime.optimise.continuous.machine_penalty import MachinePenalty
from arctime.optimise.continuous.motion import HEADROOM, Frame, Motion
from arctime.optimise.continuous.tuning import Refining
from arctime.optimise.convex.ascent import have_diverged
from arctime.optimise.convex.lbfgs import Descent
from arctime.optimise.convex.tuning import Scaling, Watching
from arctime.optimise.convex.watching import Watcher

KEEP_HELD = -1e6
"""A plan that is settling releases no voxel that it holds, or the exchanges would never end. So a
multiplier then counts this heavily against a voxel's release."""


def _typical(multipliers: np.ndarray) -> float:
    return float(multipliers @ multipliers / multipliers.sum()) if multipliers.any() else 0.01


def _meterset_unit(frame: Frame) -> float:
    """A meterset acts through every open beamlet and a leaf through one, so the unit in which the
    two matter alike is smaller in a field of more beamlets."""
    case = frame.travel.case
    per_angle = case.valid.sum() / len(case.gantry_deg)
    return min(Refining.meterset_unit_scale / np.sqrt(per_angle), Refining.most_meterset_unit)


class Refiner:
    """A motion, with the multipliers and the memory that refining it has built up.

    Attributes:
        frame: What stays fixed of the plan.
        rounds: How many it has had.
        margin: The dose by which the constraints are tightened.
    """

    def __init__(
        self,
        goals: Watcher,
        frame: Frame,
        start: Motion,
        multipliers: np.ndarray,
        meterset_price: float,
        edges: EdgePenalty | None,
    ) -> None:
        """Set out.

        Args:
            goals: What the plan must meet.
            frame: What stays fixed of the plan.
            start: The first motion.
            multipliers: The first multiplier of every row.
            meterset_price: What the plan pays for a step at the full dose rate.
            edges: The penalty of the limit on edges, if the machine has one.
        """
        self._watcher, self.lagrangian, self.frame = goals, goals.lagrangian, frame
        self._unit = _meterset_unit(frame)
        self._machine, self._edges = MachinePenalty(frame, self._unit), edges
        self._multipliers, self._meterset_price = multipliers.copy(), meterset_price
        self._force, self.margin = _typical(multipliers), 0.0
        # A start's relaxation spreads the multipliers that a few voxels must come to bear.
        self._follows_multipliers = goals.releases
        banks = np.ones((2, 1, 1))
        least = np.minimum(frame.least_meterset * (1 + HEADROOM), frame.most_meterset)
        most = np.maximum(frame.most_meterset * (1 - HEADROOM), least)
        longest = frame.least_time if frame.steady else np.full(len(least), np.inf)
        self._lower = self._packed(Motion(banks * frame.low, least, frame.least_time))
        self._upper = self._packed(Motion(banks * frame.high, most, longest))
        self._descent = Descent(self._lower, self._upper)
        self._x = np.clip(self._packed(start), self._lower, self._upper)
        self._leaf_curvature, self._n_binding, self.rounds = 0.0, 1, 0

    def under(self, goals: Watcher) -> "Refiner":
        """Go on with further goals.

        Args:
            goals: The present ones under the same numbers, and others after them.

        Returns:
            A refiner with this motion and these multipliers.
        """
        multipliers = goals.lagrangian.adopted(self.lagrangian, self._multipliers)
        price, edges = self._meterset_price, copy(self._edges)
        other = Refiner(goals, self.frame, self.motion, multipliers, price, edges)
        other._machine, other._leaf_curvature = copy(self._machine), self._leaf_curvature
        other._n_binding = self._n_binding
        # Where the objective was easy to meet, its multipliers say nothing of the further goals'.
        problem = self.lagrangian.problem
        least = Refining.least_force * problem.light_objective / problem.typical_dose
        other._force = max(self._force, least / max(int(np.count_nonzero(multipliers)), 1))
        other._follows_multipliers = True
        return other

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
        """The latest leaves, metersets and times."""
        return self._unpacked(self._x)

    def _pulls(self, fluence: np.ndarray) -> tuple[np.ndarray, float]:
        """Give the multipliers that a fluence calls for, and the goals' penalty."""
        stiffness, watched = self._stiffnesses, self._watched
        excess, held = watched.excess(fluence) + self.margin * watched.hard, self._held
        pulls = watched.project(held + stiffness * excess, stiffness)
        moved = (pulls - held) @ ((pulls - held) / (2 * stiffness))
        return pulls, float(pulls @ excess - watched.conjugate(pulls) - moved)

    def _evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        frame, motion = self.frame, self._unpacked(x)
        fluence = frame.fluence(motion)
        pulls, value = self._pulls(fluence)
        cost = (self._watched.pull(pulls) + self._fixed).reshape(fluence.shape)
        gradient = frame.gradient(motion, cost)
        gradient.meterset += self._meterset_price
        value += self._fixed @ fluence.ravel() + self._meterset_price * motion.meterset.sum()
        value += self._machine.penalty(motion, gradient)
        if self._edges:
            value += self._edges.penalty(motion, gradient)
        if frame.timed_by_meterset and not frame.steady:
            gradient.meterset += gradient.time * (1 + HEADROOM) * (motion.time > frame.least_time)
            gradient.time[:] = 0
        self.lagrangian.budget.spend(costs.plan_gradient(self._watched.work, len(x)))
        return value, self._packed(gradient, -1)

    def _watch(self, softness: float) -> None:
        n_voxels = len(self.lagrangian.voxel)
        if self._follows_multipliers and self._multipliers[:n_voxels].any():
            self._force = max(self._force, _typical(self._multipliers[:n_voxels]))
        self._stiffness = self._force / softness
        self._watched = self._watcher.watch(
            self.frame.fluence(self.motion),
            self._multipliers,
            within=Watching.near_dose + softness,
            look=max(self.rounds - 2, 0),
            dose_per_multiplier=(KEEP_HELD if self.margin else 1) / self._stiffness,
        )
        self._held, self._fixed = self._multipliers[self._watched.rows], self._watched.fixed_prices
        # A mean's multiplier can be far above any voxel's, so it is as stiff as its own size asks.
        of_means = self._multipliers[n_voxels:] / (softness * self.lagrangian.scale[n_voxels:])
        self._stiffnesses = np.full(len(self._held), self._stiffness)
        self._stiffnesses[len(self._held) - len(of_means) :] += of_means
        self.rounds += 1

    def _round(self, softness: float) -> None:
        """Descend, and then move the multipliers."""
        self._watch(softness)
        if not self._leaf_curvature:
            squared = np.mean(self.motion.meterset**2) or 1.0
            self._leaf_curvature = self.lagrangian.beamlet_curvature() * squared
            self._n_binding = max(int(np.count_nonzero(self._multipliers)), 1)
        of_means = Scaling.mean_row_length**2 * (self._stiffnesses - self._stiffness).sum()
        of_goals = self._leaf_curvature * (self._n_binding * self._stiffness + of_means)
        self._machine.stiffness = Refining.rule_stiffness * of_goals
        self._x = self._descent.run(self._evaluate, self._x, Refining.evaluations_per_round)
        motion = self.motion
        pulls, _ = self._pulls(self.frame.fluence(motion))
        self._multipliers = self._watched.spread(pulls)
        self._machine.penalty(motion, Motion(*map(np.zeros_like, vars(motion).values())))
        self._machine.update()
        if self._edges:
            self._edges.update(motion)

    def refine(self, rounds: int, first: float, last: float, until: float = np.inf) -> None:
        """Refine the motion, while the goals grow stiffer.

        A round's *softness* is the excess dose at which a row pulls with a typical multiplier.

        Args:
            rounds: For how many rounds, which is at least 2.
            first: The softness of the first round.
            last: That of the last.
            until: The share of the budget by which the last must come, if that is sooner.
        """
        for number, done in enumerate(self.lagrangian.budget.stages(rounds, until)):
            if have_diverged(self._multipliers):
                return  # No motion meets the constraints, and further rounds would overflow.
            if number % Refining.rounds_per_stage == 0:
                self.lagrangian.correct_at(self.frame.fluence(self.motion), self._multipliers)
            self._round(first * (last / first) ** done)

    def estimate(self) -> float:
        """Guess what the plan will be worth once it meets the constraints.

        Returns:
            The objective, with a charge for the constraints that are broken.
        """
        fluence = self.frame.fluence(self.motion)
        watched = self._watcher.watch(fluence, self._multipliers, Watching.near_dose)
        of_edges = self._edges.charge(self.motion) if self._edges else 0.0
        return watched.estimate(fluence, self._multipliers[watched.rows]) + of_edges
