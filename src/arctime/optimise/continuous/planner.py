"""The model `best` under continuous motion: control points, and a bound on every such plan."""

from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from arctime.case.case import Case
from arctime.case.route import way_deg
from arctime.optimise import costs
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.course_prover import CourseProver, Solved
from arctime.optimise.continuous.finishing import control_points, finished, timed
from arctime.optimise.continuous.first_motion import (
    IN_CORRIDOR,
    SWEEPING,
    TO_ONE_SIDE,
    USUAL,
    Preference,
    corridor_of,
    first_motion,
)
from arctime.optimise.continuous.motion import Frame, Motion, leaf_step_of
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.segments import lay_segments, leaves_of
from arctime.optimise.continuous.tuning import ContinuousStages, Refining, Starts
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.primal_dual import PrimalDual, State
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.terms import Term
from arctime.optimise.travel import Course, Travel
from arctime.result import ContinuousPlan
from arctime.study.problem import Problem
from arctime.study.solver import Solver

SAFETY = 1e-6
"""Constraints are met by this share, which covers the digits of an exported file."""


@dataclass(frozen=True, order=True)
class Start:
    """A plan after a few rounds, and the relaxation that it came from."""

    score: float
    course: Course = field(compare=False)
    solved: Solved = field(compare=False)
    refiner: Refiner = field(compare=False)


def _deliverable_courses(travel: Travel) -> np.ndarray:
    """Those that the planner tries. Where two arcs meet, the gantry may as well get from one to
    the other with the beam on."""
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
    proving = CourseProver

    def __init__(
        self, case: Case, problem: Problem, solver: Solver, relaxed: list[Term] | None = None
    ) -> None:
        """`relaxed` are the terms of the bound, where the problem's own are not convex."""
        self.budget = Budget(*solver.budget("best", case.valid.size, True, case.reads))
        self.lagrangian = Lagrangian(case, problem, self.budget, relaxed)
        self.travel = Travel(case, problem)
        self.prover = self.proving(self.lagrangian, self.travel, self.report)
        self.goals = self.lagrangian
        """What plans must meet."""
        self.allowed = _deliverable_courses(self.travel)
        self.plan: ContinuousPlan | None = None
        self.fluence: np.ndarray | None = None
        self.value, self.progress = np.inf, list[tuple[float, float, float]]()
        self._gap, self._random = solver.gap, np.random.default_rng(solver.seed)

    def report(self) -> None:
        state = self.prover.bound, self.value
        if not self.progress or self.progress[-1][1:] != state:
            self.progress.append((self.budget.elapsed_s, *state))
            report(self.budget, *state)

    def closed(self) -> bool:
        return bool(self.value * (1 - self._gap) <= self.prover.bound + 1e-9)

    def offer(self, refiner: Refiner) -> float:
        """Keep the plan if it is the best yet. Returns the dose by which it misses a constraint."""
        frame = refiner.frame
        self.budget.spend(costs.rounding_a_plan(refiner.motion.edges.size))
        if (motion := finished(frame, refiner.motion)) is None:
            return 0.0
        dose = self.goals.exact_dose(fluence := frame.fluence(motion))
        least, most = self.goals.scales_allowed(dose)
        safety = SAFETY + self.lagrangian.influence.error
        scale = min(max(1.0, least * (1 + safety)), most * (1 - safety))
        motion = (
            timed(frame, replace(motion, meterset=scale * motion.meterset))
            if least <= scale < np.inf
            else None
        )
        if motion is None:
            return self.lagrangian.problem.typical_dose * min(max(least - 1, 1 - most, 0), 1)
        if (value := self.lagrangian.objective(scale * dose)) < self.value:
            self.value, self.plan = value, control_points(frame, motion)
            self.fluence = scale * fluence * self.lagrangian.case.valid
            self.report()
        return 0.0

    def refine(
        self, refiner: Refiner, rounds: int, softness: tuple[float, ...], until: float
    ) -> None:
        """From one softness to the other, in these rounds or by this share of the budget."""
        for number, done in enumerate(self.budget.stages(rounds, until)):
            if number % Refining.rounds_per_correction == 0:
                refiner.correct()
            refiner.round(softness[0] * (softness[1] / softness[0]) ** done)

    def settle(self, refiner: Refiner, softness: float, until: float = 1.0) -> None:
        """Go on, with a growing margin on the constraints, until the plan meets them. With another
        plan in hand it ends at this share of the budget."""
        for number in range(Refining.most_settling_rounds):
            before, missed = self.value, self.offer(refiner)
            if self.value < before or (
                self.plan is not None and (not missed or self.budget.left(until) < 0)
            ):
                break
            if self.budget.left(ContinuousStages.overrun) < 0 and number >= 5:
                break
            refiner.margin += 0.5 * min(missed, softness)
            refiner.correct()
            for _ in range(3):
                refiner.round(softness)
        refiner.margin = 0.0

    def _opening(
        self, course: Course, relaxed: State, preference: Preference
    ) -> tuple[Frame, Motion]:
        travel = self.travel
        segments = lay_segments(travel, course, relaxed.meterset, leaf_step_of(travel))
        frame = Frame(travel, leaves_of(travel), segments, relaxed.opened)
        cost = self.lagrangian.exact_prices(relaxed.multipliers).cost
        motion = first_motion(frame, relaxed, cost, preference)
        self.budget.spend(costs.first_leaf_paths(motion.edges.size, frame.shape[2]))
        return frame, motion

    def start(
        self, course: Course, solved: Solved, preference: Preference, rounds: int = Starts.rounds
    ) -> Start:
        opening = self._opening(course, solved.state, preference)
        return self._refined(course, solved, opening, solved.state.multipliers, rounds)

    def _refined(
        self,
        course: Course,
        solved: Solved,
        opening: tuple[Frame, Motion],
        multipliers: np.ndarray,
        rounds: int,
        softness: float = Refining.softness[0],
    ) -> Start:
        price = Refining.mu_preference * solved.estimate / max(solved.state.meterset.sum(), 1)
        multipliers = self.goals.adopted(self.lagrangian, multipliers)
        refiner = Refiner(self.goals, *opening, multipliers, price)
        self.refine(refiner, rounds, (softness, Refining.softness[1]), np.inf)
        return Start(refiner.estimate(), course, solved, refiner)

    def start_within(self, corridor: np.ndarray, course: Course, near: Solved) -> Start:
        """The relaxation's leaves jump past organs. Within one plan's corridor they cannot, and
        it then finds the places to slow down that suit real leaves."""
        method = PrimalDual(self.lagrangian, self.travel, course, near.state, corridor)
        for _ in range(Starts.corridor_passes):
            self.lagrangian.exact_dose(method.fluence)
            self.lagrangian.exact_prices(method.state.multipliers)
            method.iterate(Starts.iterations_per_corridor_pass)
        return self.start(course, Solved(method.state, near.estimate), IN_CORRIDOR)

    def _promising(self) -> list[Course]:
        """The solved courses that may hold the best plan, most likely first."""
        bounds = self.prover.bounds
        value = {
            c: (bounds[c] + s.estimate) / 2
            for c, s in self.prover.solved.items()
            if self.allowed[c]
        }
        ranked = sorted(value, key=value.__getitem__)
        return [course for course in ranked if value[course] <= Starts.promising * value[ranked[0]]]

    def _rival_courses(self) -> np.ndarray:
        """Those whose bounds are nearly the lowest."""
        bounds = np.where(self.allowed, self.prover.bounds, np.inf)
        return bounds <= Starts.rival * bounds.min()

    def _other_course(self, start: Start, shorter: bool) -> Course:
        """One that reaches every sector where a start's relaxation slows down: any, or half way
        from its own to the shortest. Too short a course loses far more than too long a one."""
        travel, meterset = self.travel, start.solved.state.meterset
        slow = meterset > Starts.slow * np.maximum(travel.of(start.course)[1], 1)
        pairs = zip(travel.reaches, travel.sectors, strict=True)
        reach = [one.visited[:, slow[own]].all(axis=1) for one, own in pairs]
        among = self._rival_courses() & reduce(np.logical_and.outer, reach)
        among &= (travel.spare >= travel.spare[start.course]) | (not shorter)
        among[start.course] = True
        ranked = np.argwhere(among)[travel.spare[among].argsort(kind="stable")]
        return tuple(map(int, ranked[len(ranked) // 2] if shorter else self._random.choice(ranked)))

    def has_time_to_sweep(self, course: Course, solved: Solved) -> bool:
        """Whether the leaves could cross the field in every sector that has any meterset."""
        crossings = np.count_nonzero(solved.state.meterset) * self.lagrangian.case.n_columns
        return bool(crossings / leaf_step_of(self.travel) < self.travel.of(course)[2])

    def _biased(self, number: int) -> Preference:
        """In turn: to one side, to the other, and changing side on the way."""
        sectors = np.arange(len(self.travel.angle))
        switch = np.sign(sectors - self._random.uniform(0, len(sectors)))
        side = (1, -1)[number] if number < 2 else switch * self._random.choice([-1, 1])
        return replace(TO_ONE_SIDE, side_bias=Starts.side_bias * side)

    def _on_new_sides(self, number: int, promising: Course, longest: Course) -> Start:
        solved = self.prover.solved[promising]
        opening = self._opening(promising, solved.state, self._biased(number))
        return self.start_within(corridor_of(*opening), longest, solved)

    def _on_another_course(
        self, starts: list[Start], longest: Course, varied: list[Start]
    ) -> Start:
        """The best start's sides. A long course is a handicap, so its best start gets a turn."""
        waiting = [one for one in starts[2:] if one.course == longest]
        best = min(starts if min(waiting) in varied else waiting)
        course = self._other_course(best, shorter=best not in varied)
        varied.append(best)
        return self.start_within(
            corridor_of(best.refiner.frame, best.refiner.motion), course, best.solved
        )

    def explore(self, leader: Start) -> Start:
        """New sides on a long course, and in turn other courses for the best sides."""
        promising, longest = self._promising()[0], self.travel.longest(self._rival_courses())
        solved = self.prover.solved[promising]
        starts, varied = [leader, self.start(promising, solved, USUAL)], list[Start]()
        if self.has_time_to_sweep(promising, solved):
            starts[0] = min(leader, self.start(promising, solved, SWEEPING))
        for number in range(Starts.most):
            if self.budget.left(ContinuousStages.starts) <= 0 or self.closed():
                break
            if number < 2 or (number + 1) % Starts.new_sides_every == 0:
                starts.append(self._on_new_sides(number, promising, longest))
            else:
                starts.append(self._on_another_course(starts, longest, varied))
        return min(starts)

    def solve(self) -> None:
        prover, budget = self.prover, self.budget
        first = self.travel.longest(self.allowed)
        prover.solve(
            first, budget.used + ContinuousStages.first_course * budget.size, 10 * Starts.tolerance
        )
        leader, most = None, ContinuousStages.one_course * budget.size
        if prover.solved and prover.converging(first):
            leader = self.start(first, prover.solved[first], USUAL)
            self.settle(leader.refiner, Refining.softness[1])
        prover.tighten(ContinuousStages.plan_courses, Starts.tolerance, most, self.allowed)
        prover.tighten(ContinuousStages.bound, Starts.tolerance, most)
        if self.closed() or not (courses := self._promising()):
            return
        leader = leader or self.start(courses[0], prover.solved[courses[0]], USUAL)
        refiner = self.explore(leader).refiner
        self.refine(
            refiner,
            Refining.most_rounds,
            (Refining.softness[0] / 2, Refining.softness[2]),
            ContinuousStages.refining,
        )
        self.settle(refiner, Refining.softness[2])
        if not self.closed():
            prover.tighten(1.0, Starts.tolerance, most)

    def outcome(self) -> Outcome:
        self.solve()
        self.report()
        return Outcome(
            self.prover.bound, self.fluence, self.plan, self.prover.certificate(), "", self.progress
        )
