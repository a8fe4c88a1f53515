"""The ways to start a plan. Each is a *strategy* that makes some starts, and the best one leads.

Refining follows a gradient, which cannot carry a row's opening past an organ, or change where an
arc ends. A start makes those choices. The relaxation is a good guide, but its leaves jump past
organs as real ones cannot, so no one way of following it is best on every case.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.edge_penalty import EdgePenalty
from arctime.optimise.continuous.first_motion import (
    IN_CORRIDOR,
    LIKE_THE_RELAXATION,
    SWEEPING,
    TO_ONE_SIDE,
    USUAL,
    Preference,
    corridor_of,
    first_motion,
)
from arctime.optimise.continuous.hardening import Hardener
from arctime.optimise.continuous.motion import Frame, Motion, leaf_step_of
from arctime.optimise.continuous.prover import Prover, Solved, softened
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.segments import lay_segments, leaf_groups_of
from arctime.optimise.continuous.tuning import Hardening, Refining, Stages, Starting
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.travel import Course


@dataclass(frozen=True, order=True)
class Start:
    """A motion after a few rounds of refining. Starts are ordered by their score."""

    score: float
    """Its objective, with a charge for the constraints that it still breaks."""
    solved: Solved = field(compare=False)
    """The relaxation that it came from."""
    refiner: Refiner = field(compare=False)


class Starter:
    """The steps that the strategies share.

    Attributes:
        prover: The source of the relaxations.
        deliverable: For each course, whether a plan may follow it.
        random: The solve's seeded generator.
        leader: The best start so far.
        search_work: The most that a search among starts may spend.
        round_work: What a round of refining cost in the latest start.
    """

    def __init__(
        self, prover: Prover, goals: Watcher, deliverable: np.ndarray, seed: int, search_work: float
    ) -> None:
        """Begin with no start.

        Args:
            prover: The source of the relaxations.
            goals: What a plan must meet, which need not be convex.
            deliverable: For each course, whether a plan may follow it.
            seed: That of the random choices.
            search_work: The most that a search among starts may spend.
        """
        self.prover, self._goals, self.deliverable = prover, goals, deliverable
        self.travel, self.budget = prover.travel, prover.budget
        self.random = np.random.default_rng(seed)
        self.leader: Start | None = None
        self.round_work, self.search_work = np.inf, search_work

    def opening(self, solved: Solved, preference: Preference) -> tuple[Frame, Motion]:
        """Lay out a plan's control points, and walk the leaves after a relaxation.

        Args:
            solved: That relaxation.
            preference: What the leaves aim for.

        Returns:
            The frame, and a motion in it that is not yet refined.
        """
        travel, relaxed = self.travel, solved.relaxed
        segments = lay_segments(travel, solved.course, relaxed.meterset, leaf_step_of(travel))
        frame = Frame(travel, leaf_groups_of(travel), segments, relaxed.opened)
        cost = self.prover.lagrangian.exact_prices(relaxed.multipliers).cost
        motion = first_motion(frame, relaxed, cost, preference)
        self.budget.spend(costs.first_leaf_paths(motion.edges.size, frame.shape[2]))
        return frame, motion

    def _judged(
        self,
        solved: Solved,
        frame: Frame,
        motion: Motion,
        multipliers: np.ndarray,
        until: float = np.inf,
    ) -> Start:
        """Refine a motion briefly, and make it the leader if it is the best."""
        relaxed = solved.relaxed
        price = Refining.mu_preference * solved.estimate / max(relaxed.meterset.sum(), 1)
        edges = None
        if relaxed.edge_prices:
            edges = EdgePenalty(frame, motion, relaxed.edge_prices.ceiling, solved.estimate)
        refiner = Refiner(self._goals, frame, motion, multipliers, price, edges)
        before = self.budget.used
        refiner.refine(
            Refining.least_rounds, Refining.start_softness, Refining.last_softness, until
        )
        start = Start(refiner.estimate(), solved, refiner)
        self.leader = min(self.leader or start, start)
        self.round_work = max(self.budget.used - before, 1e-9) / max(refiner.rounds, 1)
        return start

    def start(self, solved: Solved, preference: Preference, until: float = np.inf) -> Start:
        """Walk the leaves after a relaxation, and refine that briefly.

        Args:
            solved: That relaxation.
            preference: What the leaves aim for.
            until: The share of the budget by which the last must come, if that is sooner.

        Returns:
            The start.
        """
        goals = self._goals.lagrangian
        multipliers = goals.adopted(self.prover.lagrangian, solved.relaxed.multipliers)
        return self._judged(solved, *self.opening(solved, preference), multipliers, until)

    def under(self, goals: Watcher) -> "Starter":
        """Begin again under further goals.

        Args:
            goals: The present ones under the same numbers, and others after them.

        Returns:
            A starter with the same relaxations, and no start.
        """
        return Starter(self.prover, goals, self.deliverable, seed=0, search_work=0)

    def hardened(self, solved: Solved, goals: Watcher, until: float = np.inf) -> Start:
        """Harden a relaxation into a walk of the leaves, and refine that briefly.

        Args:
            solved: That relaxation.
            goals: Those to harden it under.
            until: The share of the budget by which the last must come, if that is sooner.

        Returns:
            The start.
        """
        frame, motion = self.opening(solved, LIKE_THE_RELAXATION)
        adopted = goals.lagrangian.adopted(self.prover.lagrangian, solved.relaxed.multipliers)
        hardener = Hardener(goals, replace(solved.relaxed, multipliers=adopted), frame, motion)
        for done in self.budget.stages(Hardening.rounds, until):
            hardener.round(done)
        multipliers = self._goals.lagrangian.adopted(goals.lagrangian, hardener.multipliers)
        return self._judged(solved, frame, hardener.motion(), multipliers)

    def start_within(self, corridor: np.ndarray, course: Course, near: Solved) -> Start:
        """Solve the relaxation again where its leaves cannot jump past organs, and start from that.

        It then finds the places to slow down that suit real leaves.

        Args:
            corridor: The beamlets that it may open, by sector.
            course: The course to solve it on.
            near: A relaxation to go on from.

        Returns:
            The start.
        """
        relaxed = self.prover.relax(np.array([course]), softened(near.relaxed), corridor).relaxed
        return self.start(Solved(course, relaxed, near.estimate), IN_CORRIDOR)

    @property
    def gap(self) -> float:
        """How far the leader's score lies above the bound, as a share of that."""
        return self.leader.score / max(self.prover.bound, 1e-300) - 1 if self.leader else np.inf


def _like_the_relaxation(starter: Starter, solved: Solved) -> None:
    """Follow the relaxation. Where a gap shows that real leaves find that hard, harden it."""
    if starter.gap <= Starting.close_gap:
        if not starter.leader or starter.leader.solved.course != solved.course:
            starter.start(solved, USUAL)
        return
    until = max(Stages.starts, starter.budget.share_used + Hardening.least_share)
    starter.hardened(solved, starter.prover.watcher, until)


def _sweeping(starter: Starter, solved: Solved) -> None:
    """Sweep the leaves across the field in every sector, which gives any fluence if time allows."""
    travel = starter.travel
    crossings = np.count_nonzero(solved.relaxed.meterset) * travel.case.n_columns
    has_time = crossings / leaf_step_of(travel) < travel.spare[solved.course]
    if has_time and starter.gap > Starting.close_gap:
        starter.start(solved, SWEEPING)


def _to_one_side(starter: Starter, number: int) -> Preference:
    """Pull the openings to one side, then to the other, and from then on change side on the way."""
    sectors = np.arange(len(starter.travel.angle))
    switch = np.sign(sectors - starter.random.uniform(0, len(sectors)))
    side = (1, -1)[number] if number < 2 else switch * starter.random.choice([-1, 1])
    return replace(TO_ONE_SIDE, side_bias=Starting.side_bias * side)


def _choosing_sides(starter: Starter, solved: Solved) -> None:
    """Keep the openings to chosen sides of the organs, and in between try the best sides so far on
    other courses. It is a search, so it begins only if there is time for several starts."""
    least_work = Starting.least_side_starts * Refining.least_rounds * starter.round_work
    allowed = min(starter.search_work, starter.budget.left(Stages.starts))
    end = starter.budget.used + allowed
    if allowed < least_work or not starter.leader:
        return
    bounds = np.where(starter.deliverable, starter.prover.bounds.of, np.inf)
    rivals = bounds <= Starting.rival * bounds.min()
    longest, courses = starter.travel.longest(rivals), np.argwhere(rivals)
    for number in range(Starting.most_side_starts):
        if starter.budget.used >= end or starter.gap <= Starting.close_gap:
            return
        # Each side is tried first. After that, every third start tries new sides.
        if number < 2 or number % 3 == 0:
            corridor = corridor_of(*starter.opening(solved, _to_one_side(starter, number)))
            starter.start_within(corridor, longest, solved)
        else:
            best, course = starter.leader, tuple(map(int, starter.random.choice(courses)))
            corridor = corridor_of(best.refiner.frame, best.refiner.motion)
            starter.start_within(corridor, course, best.solved)


STRATEGIES: list[Callable[[Starter, Solved], None]] = [
    _sweeping,
    _like_the_relaxation,
    _choosing_sides,
]
"""In the order in which they are tried. Each gets the relaxation on the most promising course."""
