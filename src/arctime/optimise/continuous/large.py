"""Continuous `best` on a large case: work goes to the side that gains, until neither does."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.block_prover import BlockProver
from arctime.optimise.continuous.first_motion import (
    LIKE_THE_RELAXATION,
    SWEEPING,
    USUAL,
    Preference,
)
from arctime.optimise.continuous.hardening import Hardener
from arctime.optimise.continuous.planner import Planner, Start
from arctime.optimise.continuous.tuning import LargeStages, Refining, Starts
from arctime.optimise.convex.ascent import AscentState
from arctime.optimise.terms import Term
from arctime.optimise.travel import Course
from arctime.study.problem import Problem
from arctime.study.solver import Solver


class LargePlanner(Planner):
    prover: BlockProver
    proving = BlockProver

    def __init__(
        self, case: Case, problem: Problem, solver: Solver, relaxed: list[Term] | None = None
    ) -> None:
        super().__init__(case, problem, solver, relaxed)
        usual = Budget(*Solver().budget("best", case.valid.size, True, case.reads)).size
        self._stalled = LargeStages.stalled * min(usual / self.budget.size, 1)
        self._leader: Start | None = None
        self._turns: dict[Iterator[float], tuple[float, float]] = {}
        """Of each side, the gain and the work of its latest turn."""

    @property
    def _reached(self) -> float:
        """What the plan is worth, or will be once it meets the constraints."""
        return min(self.value, self._leader.score) if self._leader else np.inf

    def _solve_alone(self, course: Course) -> bool:
        """Until its relaxation can start a plan. Returns whether it can."""
        for number in count(1):
            self.prover.climb_alone(course)
            if course not in self.prover.solved:
                return False
            if number >= LargeStages.least_climbs and self.prover.converging(course):
                return True
            if number >= LargeStages.most_climbs or self.budget.left(LargeStages.bound) < 0:
                break
        return self.prover.converging(course)

    def _try(self, course: Course, preference: Preference, rounds: int = Starts.rounds) -> None:
        start = self.start(course, self.prover.solved[course], preference, rounds)
        self._leader = min(self._leader or start, start)

    def _climbs(self) -> Iterator[float]:
        """After each few, how far the bound rose."""
        while True:
            before, ruled_out = self.prover.bound, np.isinf(self.prover.bounds).sum()
            for _ in range(LargeStages.climbs_per_turn + self.prover.n_blocks):
                if self.closed() or self.budget.left() < 0:
                    break
                self.prover.climb()
            more = not self._leader and np.isinf(self.prover.bounds).sum() > ruled_out
            yield np.inf if more else self.prover.bound - before

    def _restart(self) -> None:
        """From the converged relaxation, on the course that it favours."""
        favourite = self.prover.favourite(self.allowed)
        course = min(
            self.prover.solved, key=lambda one: self.prover.apart(one, favourite), default=favourite
        )
        if self.prover.apart(course, favourite) > LargeStages.same_course * len(self.travel.angle):
            course = favourite
        if self._leader and course == self._leader.course and not self._is_wide():
            return
        self.prover.adopt(course)
        if not self._solve_alone(course) and course not in self.prover.solved:
            return
        if self._is_wide():
            self._try_hardened(course)
        else:
            self._try(course, USUAL)
        worth_another = self._is_wide() and self.budget.left(LargeStages.starts) > 0
        if worth_another and self.has_time_to_sweep(course, self.prover.solved[course]):
            self._try(course, SWEEPING)

    def _is_wide(self) -> bool:
        return self._reached > (1 + LargeStages.wide_gap) * self.prover.bound

    def _try_hardened(self, course: Course) -> None:
        """The wider the gap, the more slowly."""
        solved = self.prover.solved[course]
        assert isinstance(solved.state, AscentState)
        frame, motion = self._opening(course, solved.state, LIKE_THE_RELAXATION)
        hardener = Hardener(self.lagrangian, course, solved.state, frame, motion)
        gap = self._reached / max(self.prover.bound, 1e-300) - 1
        rounds = int(np.interp(gap, *LargeStages.hardening_rounds))
        earliest_end = self.budget.used / self.budget.size + LargeStages.least_hardening
        for done in self.budget.stages(rounds, max(LargeStages.starts, earliest_end)):
            hardener.round(done)
        opening = frame, hardener.motion()
        start = self._refined(course, solved, opening, hardener.multipliers, *LargeStages.hardened)
        self._leader = min(self._leader or start, start)

    def _refinements(self) -> Iterator[float]:
        """After each, how far the plan fell. Meeting the constraints raises a start's score, so
        the first always earns a second."""
        for number in count():
            assert self._leader is not None
            before, refiner = self.value, self._leader.refiner
            first = LargeStages.reheated / (1 + number) ** 2
            softness = max(first, Refining.softness[2]), Refining.softness[2]
            self.refine(refiner, LargeStages.rounds_per_turn, softness, LargeStages.refining)
            self.settle(refiner, Refining.softness[2], LargeStages.settling)
            gain = before - self.value if self.value < before else 0.0
            yield gain if number else np.inf

    def _is_stalled(self, gain: float) -> bool:
        least, most = (share * self.prover.bound for share in LargeStages.counted_gaps)
        return gain <= self._stalled * min(max(self._reached - self.prover.bound, least), most)

    def _take_turns(self, sides: list[Iterator[float]], until: float) -> None:
        """The side that last gained most for its work goes next, unless it has stalled."""
        while not self.closed() and self.budget.left(until) > 0:
            latest = {side: self._turns.get(side, (np.inf, 1.0)) for side in sides}
            rates = {
                side: gain / work
                for side, (gain, work) in latest.items()
                if not self._is_stalled(gain)
            }
            if not rates:
                return
            side, used = max(rates, key=rates.__getitem__), self.budget.used
            self._turns[side] = next(side), max(self.budget.used - used, 1e-9)

    def solve(self) -> None:
        if not self.allowed.any():
            return
        first, climbs = self.travel.longest(self.allowed), self._climbs()
        if self._solve_alone(first):
            self._try(first, USUAL, LargeStages.first_rounds)
            assert self._leader is not None
            self.settle(self._leader.refiner, Refining.softness[1])
        self._take_turns([climbs], LargeStages.bound)
        if self.closed() or not (self.allowed & np.isfinite(self.prover.bounds)).any():
            return
        self._restart()
        planning = [self._refinements()] if self._leader else []
        if planning and self.budget.left(LargeStages.refining) <= 0:
            next(planning[0])
        self._take_turns([*planning, climbs], 1.0)
