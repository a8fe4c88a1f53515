"""A certified bound on every deliverable plan: the least, over all arcs, of each arc's bound.

An arc here is the first and the last angle that a plan visits. Once it is known, the time that a
fluence needs is convex, so each arc has a linear relaxation. docs/proofs.md has the proof.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arctime.optimise import costs
from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix, WatchedVoxels
from arctime.optimise.linear.relaxations import Arc, dwell_relaxation, possible_arcs
from arctime.optimise.stepped.column_generation import generate_columns
from arctime.optimise.stepped.plan_prices import arc_costs, leaf_limited_cost, walk_work
from arctime.optimise.stepped.splitting import Splitting
from arctime.optimise.stepped.tuning import ArcBound
from arctime.optimise.terms import RAY_MARGIN
from arctime.result import Certificate
from arctime.study.limits import has_many_beamlets

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RelaxedArc:
    """An arc's relaxed solution, which is where the search for plans starts."""

    fluence: np.ndarray
    dwell: np.ndarray
    multipliers: np.ndarray
    entry: int
    snapshot: tuple[np.ndarray, float]


class ArcProver:
    """Any multipliers bound every arc, and best the arc that they were found for.

    So arcs are solved one by one, far from those already solved, until none can be the lowest.
    A free start has too many arcs for that, so whole blocks of them are bounded first.
    """

    def __init__(self, goals: GoalMatrix, budget: Budget, blocked: bool = False) -> None:
        self.goals, self.budget, self.blocked = goals, budget, blocked
        self.case, self.problem = goals.case, goals.problem
        n_angles, n_rows, n_columns = self.case.shape
        self._possible = possible_arcs(n_angles, self.problem)
        self.bounds = np.where(self._possible, 0.0, np.inf)
        self.relaxed: dict[Arc, RelaxedArc] = {}
        cells = self.problem.horizon * n_angles * (n_columns + 1) ** 2
        work = n_rows * walk_work(min(n_angles, self.problem.horizon), n_columns, self.problem)
        slow_leaves = self.problem.step.leaf_step < n_columns
        affordable = cells <= ArcBound.most_walk_cells and work <= ArcBound.most_walk_work
        self.uses_leaf_speed = slow_leaves and not blocked and affordable
        many = has_many_beamlets(self.case.n_beamlets)
        accuracy = ArcBound.of_many_beamlets if many else ArcBound.of_few_beamlets
        self._tolerance, self._agreements, self._loose = accuracy
        self._relaxation = dwell_relaxation(self.case, self.problem, blocked)
        self._splitting = Splitting(self._relaxation.program, self._relaxation.fluence, goals)
        self._entries: list[tuple[np.ndarray, np.ndarray, float]] = []
        self._interval_bounds = self.bounds.copy()
        self._interval_entry, self._leaf_entry = np.full((2, n_angles, n_angles), -1)
        self._walked: set[tuple[int, Arc]] = set()
        self._solved: set[Arc] = set()
        self._blocks: set[tuple[int, Arc]] = set()

    @property
    def bound(self) -> float:
        return float(self.bounds.min()) * (1 - 1e-9)

    @property
    def target(self) -> float:
        """About the most that solving further arcs can prove."""
        return min((float(self.bounds[arc]) for arc in self.relaxed), default=np.inf)

    @property
    def loose(self) -> bool:
        return self.bound < (1 - self._loose) * self.target

    @property
    def _needs_blocks(self) -> bool:
        """Whether a free start's bound is loose, even with leaf speed set aside."""
        if self.problem.machine.start != "any" or not self.relaxed:
            return False
        target = min(self._interval_bounds[arc] for arc in self.relaxed)
        return bool(self._interval_bounds.min() < (1 - self._loose) * target)

    def tighten(self, share: float, report: Callable[[], None]) -> None:
        """Solve arcs until none is open, or `share` of the budget is gone.

        Args:
            share: The share of the budget by which to end.
            report: What to call after each.
        """
        while not self._solved or self.budget.left(share if self.relaxed else 1) > 0:
            self._walk_open_arcs(share)
            report()
            arcs = [arc for arc in self._open_arcs() if arc not in self._solved]
            if not arcs:
                return
            if not self._solved:
                self.solve(max(arcs, key=lambda arc: arc[1] - arc[0]))
            elif not self._needs_blocks:
                self.solve(self._far_and_low(arcs))
            # Blocks and arcs take turns. The blocks raise the bound, and the arcs show how far.
            elif len(self._blocks) < len(self._solved):
                self._bound_block(arcs[0])
            else:
                self.solve(self._most_like_last_block(arcs))
        self._walk_open_arcs(share)
        report()

    def _far_and_low(self, arcs: list[Arc]) -> Arc:
        apart = np.abs(np.array(arcs)[:, None] - np.array(list(self._solved)))
        distance = apart.max(axis=2).min(axis=1)
        far = [
            arc
            for arc, d in zip(arcs, distance, strict=True)
            if d >= ArcBound.far_share * distance.max()
        ]
        return min(far, key=self.bounds.__getitem__)

    def _most_like_last_block(self, arcs: list[Arc]) -> Arc:
        """The arc that adds the fewest steps to the latest dwell times, and drops the fewest."""
        dwell = self._splitting.values[self._relaxation.dwell]
        misfit = np.append(0, np.cumsum(np.maximum(1 - dwell, 0) - dwell))
        return min(arcs, key=lambda arc: misfit[arc[1] + 1] - misfit[arc[0]])

    def _open_arcs(self) -> list[Arc]:
        """Lowest first."""
        arcs = np.argwhere(self.bounds < self.target * (1 - self._tolerance / 2)).tolist()
        return sorted(((first, last) for first, last in arcs), key=self.bounds.__getitem__)

    @property
    def lowest_arc(self) -> Arc:
        """Of those that have been solved."""
        return min(self.relaxed, key=self.bounds.__getitem__)

    @property
    def lowest(self) -> RelaxedArc:
        return self.relaxed[self.lowest_arc]

    def nearest(self, arc: Arc) -> RelaxedArc:
        """Return the solved relaxation whose arc is most like another.

        Args:
            arc: Its first and last angle.
        """
        return self.relaxed[
            min(self.relaxed, key=lambda a: abs(a[0] - arc[0]) + abs(a[1] - arc[1]))
        ]

    def solve(self, arc: Arc) -> None:
        """Solve the dwell relaxation on one arc; for one leaf row, then bring in leaf speed.

        Args:
            arc: The arc.
        """
        self._solved.add(arc)
        multipliers, entry = self._bound_between(arc, arc)
        if np.isinf(self.bounds[arc]):
            return
        tuned = multipliers
        if (
            self.uses_leaf_speed
            and self.case.n_rows == 1
            and self.bounds[arc] < ArcBound.contending * self.target
        ):
            tuned = generate_columns(
                self.goals, arc, tuned, self.budget, ArcBound.contending * self.target
            ).multipliers
            entry = self._record(tuned)
        if self.uses_leaf_speed and self.bounds[arc] < ArcBound.contending * self.target:
            self._walk(entry, arc)
        splitting = self._splitting
        dwell = splitting.values[self._relaxation.dwell]
        self.relaxed[arc] = RelaxedArc(
            splitting.fluence.copy(), dwell, tuned, entry, splitting.snapshot()
        )
        log.info("solved the relaxation of angles %d to %d", *arc)

    def _bound_block(self, arc: Arc) -> None:
        """Bound the largest square of the table of arcs that holds `arc` and has not been tried."""
        n_angles = len(self.bounds)
        size = n_angles
        while size > 1:
            first, last = corner = arc[0] - arc[0] % size, arc[1] - arc[1] % size
            if (size, corner) not in self._blocks:
                self._blocks.add((size, corner))
                outer = first, min(last + size, n_angles) - 1
                self._bound_between(outer, (min(first + size, n_angles) - 1, last))
                return
            size = -(-size // 2)
        self.solve(arc)

    def _bound_between(self, outer: Arc, inner: Arc) -> tuple[np.ndarray, int]:
        """Find and record multipliers for the arcs that lie within `outer` and contain `inner`."""
        multipliers = self._relax(outer, inner)
        entry = self._record(multipliers)
        self._record(multipliers * self.goals.per_row("hard"), ray=True)
        return multipliers, entry

    def _relax(self, outer: Arc, inner: Arc) -> np.ndarray:
        splitting, goals = self._splitting, self.goals
        block = slice(outer[0], inner[0] + 1), slice(inner[1], outer[1] + 1)

        def least(multipliers: np.ndarray) -> float:
            return self._arc_bounds(*goals.prices(multipliers))[block][self._possible[block]].min()

        program = self._relaxation.restricted(outer, inner)
        splitting.restrict(program)
        if self.relaxed:
            splitting.resume(self.nearest(outer).snapshot)
            splitting.restrict(program)
        best, best_multipliers, agreements = -np.inf, splitting.multipliers, 0
        for check in range(1, ArcBound.most_checks + 1):
            splitting.iterate(ArcBound.iterations_per_check)
            self.budget.spend(
                costs.splitting_check(ArcBound.iterations_per_check, splitting.iteration_work)
            )
            multipliers = goals.admissible(splitting.multipliers)
            value = least(multipliers)
            if value > best:
                best, best_multipliers = value, multipliers
            if least(multipliers * goals.per_row("hard")) > 1e-3 * abs(value) + RAY_MARGIN:
                return multipliers
            if best > ArcBound.contending * self.target or self.budget.left() <= 0:
                break
            estimate = splitting.estimate()
            # An arc that is already out of the running needs no fine answer.
            tolerance = self._tolerance + max(best / max(self.target, 1e-12) - 1, 0)
            converged = abs(estimate - best) <= tolerance * abs(estimate)
            if converged or check % 2 == 0:
                self.budget.spend(goals.dose_work)
                if goals.grow(goals.dose(splitting.fluence), near=WatchedVoxels.near):
                    self.budget.spend(
                        costs.adding_voxels(goals.dose_work, splitting.iteration_work)
                    )
                    splitting.restrict(program)
                    converged &= (
                        abs(splitting.estimate() - best) <= tolerance * abs(estimate) and check > 3
                    )
            agreements = agreements + 1 if converged else 0
            if agreements == self._agreements:
                break
        return goals.admissible(best_multipliers)

    def _arc_bounds(self, cost: np.ndarray, constant: float) -> np.ndarray:
        return constant + arc_costs(cost, self.case.valid, self.problem, self.blocked)

    def _record(self, multipliers: np.ndarray, ray: bool = False) -> int:
        """Apply multipliers to every arc. A ray prices the constraints alone."""
        cost, constant = self.goals.exact_prices(multipliers)
        self.budget.spend(self.goals.dose_work)
        bounds = self._arc_bounds(cost, constant)
        if ray:
            bounds = np.where(bounds > RAY_MARGIN * max(1, abs(constant)), np.inf, 0)
        self._interval_entry[bounds > self._interval_bounds] = len(self._entries)
        np.maximum(self._interval_bounds, bounds, out=self._interval_bounds)
        np.maximum(self.bounds, bounds, out=self.bounds)
        self._entries.append((multipliers, cost, constant))
        return len(self._entries) - 1

    def _walk(self, entry: int, arc: Arc) -> None:
        self._walked.add((entry, arc))
        _, cost, constant = self._entries[entry]
        angles = slice(arc[0], arc[1] + 1)
        bound = constant + leaf_limited_cost(cost[angles], self.case.valid[angles], self.problem)
        _, n_rows, n_columns = self.case.shape
        self.budget.spend(n_rows * walk_work(arc[1] - arc[0] + 1, n_columns, self.problem))
        if bound > self.bounds[arc]:
            self.bounds[arc], self._leaf_entry[arc] = bound, entry

    def _walk_open_arcs(self, share: float) -> None:
        """Price each nearly closed arc with leaf speed, at its nearest neighbour's multipliers."""
        if not (self.uses_leaf_speed and self.relaxed) or self._needs_blocks:
            return
        for arc in self._open_arcs():
            if self.budget.left(share) <= 0:
                return
            entry = self.nearest(arc).entry
            if (entry, arc) not in self._walked:
                self._walk(entry, arc)

    def certificate(self) -> Certificate:
        """Return a certificate with only the multipliers that some arc needs."""
        walked = (self._interval_bounds < self.bound) & (self._leaf_entry >= 0)
        used = np.union1d(self._interval_entry[self._interval_entry >= 0], self._leaf_entry[walked])
        multipliers = np.zeros((len(used), len(self.goals)))
        for row, entry in zip(multipliers, used, strict=True):
            row[: len(self._entries[entry][0])] = self._entries[entry][0]
        leaf_arcs = np.c_[np.searchsorted(used, self._leaf_entry[walked]), np.argwhere(walked)]
        return self.goals.certificate(multipliers, self.bound, leaf_arcs)
