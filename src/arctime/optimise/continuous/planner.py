"""The model `best` under continuous motion: control points, and a bound on every such plan.

The planner works in six stages.

1. It solves the relaxation on the longest course and makes a quick plan, so that there is one.
2. It raises the bound on all the courses, until that shows where the arcs should end.
3. It starts plans from the relaxation on that course, by each strategy in `starts.py`.
4. It works in turn on the best start and on the bound. It stops working on either once a turn has
   hardly narrowed the gap.
5. On points with volumes, it mends any minimum or maximum that the plan breaks between them.
6. It goes on with the bound, if that still narrows a wide gap quickly.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from arctime.case.case import Case
from arctime.case.route import way_deg
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.between_points import Mended, mended
from arctime.optimise.continuous.first_motion import USUAL
from arctime.optimise.continuous.holding import Holder, Refined
from arctime.optimise.continuous.incumbent import Incumbent
from arctime.optimise.continuous.prover import Prover, Solved
from arctime.optimise.continuous.starts import STRATEGIES, Starter
from arctime.optimise.continuous.tuning import Refining, Stages, Starting, Turns
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.terms import NO_TERM, Term, constraint_term
from arctime.optimise.travel import Course, Travel
from arctime.study.goals import Constraint
from arctime.study.problem import Problem
from arctime.study.solver import Solver


@dataclass
class _Task:
    """Raising the bound, or refining the plan."""

    take_turn: Callable[[], float]
    """Works for a while, and returns by how much that narrowed the gap."""
    gain: float = np.inf
    """That of its latest turn."""
    work: float = 1.0
    """What its latest turn cost."""


def _deliverable_courses(travel: Travel) -> np.ndarray:
    """Mark those that the planner tries. Where two arcs meet, the gantry may as well get from
    one to the other with the beam on."""
    grid = np.indices(travel.spare.shape, sparse=True)
    allowed = (travel.spare >= -1e-9) & (sum(grid) > 0)
    for early, late, follows in travel.successions():
        one, other = travel.route[early], travel.route[late]
        end, start = one.place_deg(one.borders_deg[-2:]), other.place_deg(other.borders_deg[:2])
        if one.sense != other.sense and way_deg(travel.route, end, start) < 1e-6:
            whole = travel.reaches[early].visited[grid[early], -1]
            allowed &= ~follows | (whole & travel.reaches[late].visited[grid[late], 0])
    return allowed


class Planner:
    """One solve of `best` under continuous motion.

    Attributes:
        budget: What it may spend.
    """

    def __init__(
        self,
        case: Case,
        problem: Problem,
        solver: Solver,
        goals: list[Term] | None = None,
        relaxed: list[Term] | None = None,
    ) -> None:
        """Set up the goals, the courses and the budget.

        Args:
            case: The case.
            problem: The goals and the machine, in standard units.
            solver: The budget, the seed, and the gap at which to stop.
            goals: The terms that a plan must meet, in place of the problem's.
            relaxed: Convex terms for the bound, where those are not convex.
        """
        size, by_clock = solver.budget("best", case, continuous=True)
        # The reserve goes to keeping an order if a goal is missed, and else to a wide gap.
        self._whole = Budget(size, by_clock)
        self.budget = self._whole.part(
            self._whole.size * (1 - Stages.reserve * bool(problem.order))
        )
        # A user who gives more than the usual budget wants smaller gains pursued.
        usual = Budget(*Solver().budget("best", case, continuous=True)).size
        self._patience = max(size / usual, 1)
        self._least_turn_work = Turns.least_share * self.budget.size
        self._gap, self._travel = solver.gap, Travel(case, problem)
        for_plans = for_bound = Watcher(Lagrangian(case, problem, self.budget, goals))
        if relaxed:
            for_bound = Watcher(Lagrangian(case, problem, self.budget, relaxed))
        self._prover = self._prover_of_all = Prover(for_bound, self._travel, self._report)
        self._goals = for_plans.lagrangian
        self._incumbent = Incumbent(self._goals, self._report)
        self._objective: float | None = None
        self._bounding, self._refining = _Task(self._raise_bound), _Task(self._refine_plan)
        self._is_worth_planning = False
        self._chosen: Solved | None = None
        self._mended: Mended | None = None
        self._held: tuple[Constraint, ...] = ()
        self._deliverable = _deliverable_courses(self._travel)
        search_work = Starting.search_work + max(size - usual, 0)
        self._starter = Starter(
            self._prover, for_plans, self._deliverable, solver.seed, search_work
        )
        self._progress: list[tuple[float, float, float]] = []
        self._refinements = 0

    @property
    def _value(self) -> float:
        """The best plan's objective, without the charges that make it keep an order."""
        return self._incumbent.value if self._objective is None else self._objective

    def _report(self) -> None:
        earlier_bound = self._progress[-1][1] if self._progress else 0.0
        standing = max(self._prover.bound, earlier_bound), self._value
        if not self._progress or self._progress[-1][1:] != standing:
            self._progress.append((self.budget.elapsed_s, *standing))
            report(self._whole, *standing)

    @property
    def _is_closed(self) -> bool:
        return bool(self._value * (1 - self._gap) <= self._prover.bound + 1e-9)

    @property
    def _can_refine(self) -> bool:
        return bool(self._is_worth_planning and self._starter.leader and not self._is_closed)

    @property
    def _last_share(self) -> float:
        """Without even a start, the budget is overrun to find one or to prove that none exists."""
        return 1.0 if self._starter.leader else Stages.overrun

    def _raise_bound(self) -> float:
        """Climb a few times. With no plan yet, ruling out a course always earns another turn."""
        prover = self._prover
        before, ruled_out = prover.bound, np.isinf(prover.bounds.of).sum()
        least_climbs, least_work = Turns.climbs + prover.n_blocks, self._least_turn_work
        used = self.budget.used
        for number in count():
            enough = number >= least_climbs and self.budget.used - used >= least_work
            if enough or self._is_closed:
                break
            if number > 0 and prover.budget.left(self._last_share) < 0:
                return self._bounding.gain  # A turn that is cut short says nothing of the pace.
            prover.climb()
        if not self._starter.leader and np.isinf(prover.bounds.of).sum() > ruled_out:
            return np.inf
        return prover.bound - before

    def _refine_plan(self) -> float:
        """Refine the leader, from a softness that is lower each time. Meeting the constraints
        raises a start's score, so the first turn always earns a second."""
        assert self._starter.leader is not None
        before, refiner = self._incumbent.value, self._starter.leader.refiner
        self._refinements += 1
        softness = max(Refining.plan_softness / self._refinements**2, Refining.last_softness)
        affordable = int(self._least_turn_work / self._starter.round_work)
        rounds = int(
            np.clip(affordable / self._refinements**2, Refining.least_rounds, Turns.most_rounds)
        )
        # The first turn gets its share however late it begins, since it meets the constraints.
        until = max(1.0, self.budget.share_used + Turns.least_share * (self._refinements == 1))
        refiner.refine(rounds, softness, Refining.last_softness, until)
        self._incumbent.settle(refiner)
        if self._refinements == 1:
            return np.inf
        return before - self._incumbent.value if self._incumbent.value < before else 0.0

    def _has_stalled(self, task: _Task) -> bool:
        """A task goes on while it closes a share of the gap."""
        bound, leader = self._prover.bound, self._starter.leader
        reached = min(self._value, leader.score) if leader else self._value
        gap = np.clip(reached - bound, Turns.narrowest_gap * bound, Turns.widest_gap * bound)
        return task.gain <= Turns.least_gain * gap / self._patience

    def _take_turn(self, task: _Task) -> None:
        used = self.budget.used
        task.gain = task.take_turn()
        task.work = max(self.budget.used - used, 1e-9)

    def _take_turns(self, tasks: list[_Task], until: float) -> None:
        """The task that last gained most for its work goes next, unless it has stalled."""
        while not self._is_closed and self.budget.left(until) > 0:
            if not (active := [task for task in tasks if not self._has_stalled(task)]):
                return
            self._take_turn(max(active, key=lambda task: task.gain / task.work))

    def _tell_courses_apart(self, longest: Course) -> None:
        """Go on with the bound while it leaves room for a better course than the longest.

        In a short time it can pay to end the arc early and turn more slowly. Only a bound that has
        nearly stopped rising shows where to end. The later stages do not pay for this work.
        """
        prover = self._prover
        if self.budget.by_clock:
            return
        with self.budget.lengthened(Stages.further_bound):
            while (
                self.budget.left() > 0
                and prover.bounds.of[longest] > Starting.rival * prover.bound
                and not (self._is_closed or self._has_stalled(self._bounding))
            ):
                self._take_turn(self._bounding)

    def _survey(self) -> None:
        """Make a quick plan, raise the bound, and choose the course for better plans."""
        if not self._deliverable.any():
            return
        prover, longest = self._prover, self._travel.longest(self._deliverable)
        if prover.solve_alone(longest, Stages.bound):
            share = max(Turns.least_share, Stages.first_plan_work / self.budget.size)
            first = self._starter.start(
                prover.solved[longest], USUAL, self.budget.share_used + share
            )
            self._incumbent.settle(first.refiner, self.budget.share_used + share, insists=False)
        self._take_turn(self._bounding)
        self._take_turns([self._bounding], Stages.bound)
        self._tell_courses_apart(longest)
        if self._is_closed or not (self._deliverable & np.isfinite(prover.bounds.of)).any():
            return
        self._is_worth_planning = True
        course, leader = prover.favourite(self._deliverable), self._starter.leader
        if leader and leader.solved.course == course and self._starter.gap <= Starting.close_gap:
            return
        prover.solve_alone(course, Stages.starts)
        self._chosen = prover.solved.get(course)

    def _try_starts(self) -> None:
        """Start plans on the chosen course. Under an order, make a plan of the best one."""
        if self._chosen:
            for strategy in STRATEGIES:
                strategy(self._starter, self._chosen)
        if self._can_refine and self._starter.leader and self._goals.problem.order:
            self._incumbent.settle(self._starter.leader.refiner)

    def make_plan(self) -> None:
        """Raise the bound, and make the first good plan."""
        self._survey()
        self._try_starts()

    def improve(self) -> None:
        """Work in turn on the plan and on the bound, and spend the reserve too on a wide gap."""
        if self._value > self._prover.bound * (1 + Turns.narrowest_gap) or self._patience > 1:
            self.budget.size = max(self.budget.size, self._whole.size)
        if self._can_refine:
            self._take_turn(self._refining)
            self._take_turns([self._refining, self._bounding], self._last_share)
        elif self._is_worth_planning:
            self._take_turns([self._bounding], self._last_share)

    def best_plan(self) -> Refined | None:
        """Return the best plan so far, if there is one."""
        leader, best = self._starter.leader, self._incumbent
        if leader is None or best.fluence is None:
            return None
        return Refined(self._goals.exact_dose(best.fluence), True, leader.refiner, best)

    def holder(self, first: Refined, budget: Budget) -> Holder:
        """Return what makes plans under further goals.

        Args:
            first: The best plan so far.
            budget: What those plans may spend together.
        """
        assert self._starter.leader is not None
        return Holder(first, self._starter, self._chosen or self._starter.leader.solved, budget)

    def adopt(self, plan: Refined) -> None:
        """Take a plan that was refined under further goals, whatever its objective.

        Args:
            plan: That plan.
        """
        assert self._starter.leader is not None
        self._starter.leader = replace(self._starter.leader, refiner=plan.refiner)
        self._incumbent = plan.incumbent

    def mend_between_points(self) -> None:
        """Replace the plan by one that also keeps the limits on further points."""
        if self._starter.leader:
            with self.budget.extended(1.0) as budget:
                self._mended = mended(self._incumbent, self._starter.leader.refiner, budget)
            self._incumbent = self._mended.incumbent

    def hold(self, held: tuple[Constraint, ...]) -> None:
        """From now on, bound only the plans that keep further goals, which the best plan keeps.

        A dose-volume goal among them is left out. Its hull is too wide to raise a bound.

        Args:
            held: Those goals.
        """
        assert self._incumbent.fluence is not None
        case, before = self._goals.case, self._prover
        terms = [constraint_term(case, one.structure, one.goals[0]) for one in held]
        terms = [NO_TERM if term.exempt or term.is_idle else term for term in terms]
        self._held = held
        self._objective = self._goals.objective(self._goals.exact_dose(self._incumbent.fluence))
        terms = [*before.lagrangian.terms, *terms]
        goals = Lagrangian(case, self._goals.problem, self.budget, terms)
        self._prover, self._bounding = before.under(Watcher(goals)), _Task(self._raise_bound)

    def _bound_narrows_quickly(self) -> bool:
        if np.isinf(self._value) or self._is_closed:
            return False
        gap = self._value - self._prover.bound
        is_narrow = gap <= Turns.narrowest_gap * self._prover.bound and not self._held
        return not is_narrow and self._bounding.gain > Turns.least_gain * gap

    def finish_bound(self) -> None:
        """Go on with the bound past the budget, for as long as that narrows a wide gap quickly."""
        # A limit on the clock is the user's own, and only held goals are worth passing it for.
        may_pass = self._held or not self.budget.by_clock
        with self.budget.lengthened(Stages.further_bound) if may_pass else nullcontext():
            while self.budget.left() > 0 and self._bound_narrows_quickly():
                self._take_turn(self._bounding)
        # The plan keeps the held goals, so an infinite bound would be an error of rounding.
        if np.isinf(self._prover.bound) and self._held:
            self._prover = self._prover_of_all

    def outcome(self) -> Outcome:
        """End the solve.

        Returns:
            The bound with its certificate, and the best plan if one was found.
        """
        self._report()
        best, certificate = self._incumbent, self._prover.bounds.certificate()
        return Outcome(
            self._prover.bound,
            best.fluence,
            best.plan,
            certificate,
            self._mended.note if self._mended else "",
            self._progress,
            added_points=self._mended.added_points if self._mended else None,
            held=self._held,
        )
