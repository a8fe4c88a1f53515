"""The bound on every continuous plan, by branch and bound on blocks of courses.

The relaxation keeps the gantry's speed, the dose rate and the time, and lets the leaves move at
any speed. There are too many courses to solve it for each. But one ascent bounds a whole *block*
of them, since it lets a plan mix the block's courses. Where that mixing is what holds the bound
down, the block is split, and the lowest block is always the next to climb.

Land and Doig, "An automatic method of solving discrete programming problems", Econometrica 28
(1960) 497. Craft and others, "Multicriteria VMAT optimization", Med. Phys. 39 (2012) 686, give
the time that a fluence needs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arctime.optimise.continuous.course_bounds import CourseBounds
from arctime.optimise.continuous.tuning import Proving
from arctime.optimise.convex.ascent import (
    AnyResponse,
    DualAscent,
    Relaxed,
    have_diverged,
    open_field,
)
from arctime.optimise.convex.responses import TimedResponse
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.travel import Course, Travel


@dataclass(frozen=True)
class Solved:
    """The relaxation on one course."""

    course: Course
    relaxed: Relaxed[TimedResponse]
    estimate: float
    """A guess at its optimum, from above."""


def softened(relaxed: Relaxed[AnyResponse]) -> Relaxed[AnyResponse]:
    """Prepare an ascent that has far to go, which a sharp one does slowly.

    Args:
        relaxed: Where it stands.

    Returns:
        The same with a soft response.
    """
    return replace(relaxed, sharpness=min(relaxed.sharpness, Proving.soft_sharpness))


class Prover:
    """Raises the bound, and supplies the relaxations from which plans start.

    Attributes:
        bounds: What is proven of each course.
        solved: The latest relaxation of each course that was solved alone and may hold a plan.
    """

    def __init__(self, watcher: Watcher, travel: Travel, report: Callable[[], None]) -> None:
        """Begin with all the courses in one block.

        Args:
            watcher: The goals, which must be convex.
            travel: The courses.
            report: What to call whenever a course's bound has risen.
        """
        self.watcher, self.travel = watcher, travel
        self.lagrangian, self.budget = watcher.lagrangian, watcher.lagrangian.budget
        self._report = report
        self.bounds = CourseBounds(self.lagrangian, travel, report)
        self.solved: dict[Course, Solved] = {}
        self._blocks: list[Relaxed[TimedResponse] | None] = [None]
        self._block_of = np.zeros(travel.spare.shape, int)
        self._has_mixed = False

    def under(self, watcher: Watcher) -> "Prover":
        """Go on with further constraints.

        Args:
            watcher: The present goals under the same numbers, and others after them.

        Returns:
            A prover with these blocks and these bounds.
        """
        other, goals = Prover(watcher, self.travel, self._report), watcher.lagrangian
        other.bounds, other._block_of = self.bounds.under(goals), self._block_of.copy()
        other._blocks = [
            one
            and replace(softened(one), multipliers=goals.adopted(self.lagrangian, one.multipliers))
            for one in self._blocks
        ]
        return other

    @property
    def bound(self) -> float:
        """The bound on every plan."""
        return self.bounds.least

    @property
    def n_blocks(self) -> int:
        """How many blocks the courses are split into."""
        return len(self._blocks)

    @property
    def _lowest_block(self) -> int:
        return int(self._block_of.flat[self.bounds.of.argmin()])

    def _ends(self, courses: np.ndarray) -> np.ndarray:
        """Give minus the first sector of each arc and its last, so that longer is larger."""
        ends = []
        for reaches, used in zip(self.travel.reaches, courses.T, strict=True):
            first = reaches.visited.argmax(axis=1)
            ends += [-first[used], (first + reaches.visited.sum(axis=1))[used]]
        return np.transpose(ends)

    def relax(
        self,
        courses: np.ndarray,
        start: Relaxed[TimedResponse] | None,
        corridor: np.ndarray | bool = True,
    ) -> DualAscent[TimedResponse]:
        """Make one climb, and record nothing.

        Args:
            courses: Those that the relaxation may mix, as (courses, arcs).
            start: Where to go on from.
            corridor: The beamlets that it may open, by sector, if not all.

        Returns:
            The ascent after that climb.
        """
        if start and have_diverged(start.multipliers):
            start = None  # Those multipliers were for courses that have no plan.
        if start:
            response = TimedResponse(self.travel, courses, start.response, corridor)
        else:
            # Of equally good fluences the ascent stays near its first, so that has few MU.
            steps = open_field(self.lagrangian).max() * len(self.travel.case.gantry_deg)
            response = TimedResponse(
                self.travel, courses, None, lit=min(steps / self.travel.time, 1)
            )
        ascent = DualAscent(self.watcher, response, start, Proving.pace)
        if start:
            self.lagrangian.correct_at(ascent.fluence, start.multipliers)
        ascent.run(Proving.rounds_per_climb)
        return ascent

    def climb_on(
        self, courses: np.ndarray, start: Relaxed[TimedResponse] | None
    ) -> DualAscent[TimedResponse]:
        """Make one climb, and record what it proves.

        Args:
            courses: Those that the relaxation may mix, as (courses, arcs).
            start: Where to go on from.

        Returns:
            The ascent after that climb.
        """
        ascent = self.relax(courses, start)
        self.bounds.add(ascent, tuple(courses[ascent.response.weights.argmax()]))
        return ascent

    def _is_converging(self, solved: Solved) -> bool:
        near = Proving.converging * self.bounds.of[solved.course]
        return bool(solved.estimate <= near + 0.01 * self.lagrangian.problem.typical_objective)

    def solve_alone(self, course: Course, until: float) -> bool:
        """Climb on one course, from its block's relaxation, until a plan can start from it.

        Args:
            course: That course. It is in `solved` afterwards, unless it is proven to hold no plan.
            until: The share of the budget after which no further climb begins.

        Returns:
            Whether its relaxation has come near a solution.
        """
        relaxed = self._blocks[self._block_of[course]]
        relaxed = relaxed and softened(relaxed)
        for number in range(1, Proving.most_climbs_alone + 1):
            ascent = self.climb_on(np.array([course]), relaxed)
            relaxed = ascent.relaxed
            if not self._has_mixed:
                self._blocks[0] = relaxed
            if np.isinf(self.bounds.of[course]):
                self.solved.pop(course, None)
                return False
            solved = self.solved[course] = Solved(course, relaxed, ascent.estimate())
            if number >= Proving.least_climbs_alone and self._is_converging(solved):
                break
            if self.budget.left(until) < 0:
                break
        return self._is_converging(solved)

    def climb(self) -> None:
        """Climb on the lowest block, and split it if that gains little."""
        number, before, bounds = self._lowest_block, self.bound, self.bounds.of
        if np.isinf(before):
            return
        alone = min((bounds[course] for course in self.solved), default=np.inf)
        among = (self._block_of == number) & np.isfinite(bounds)
        relaxed = self.climb_on(np.argwhere(among), self._blocks[number]).relaxed
        self._blocks[number], self._has_mixed = relaxed, True
        reached = bounds[among].min()
        if np.isfinite(reached) and reached - before < Proving.least_gain * (alone - reached):
            self._split(number, relaxed)

    def _split(self, number: int, relaxed: Relaxed[TimedResponse]) -> None:
        """Split a block across the end of an arc on which its mixed courses differ most."""
        ends, weights = self._ends(relaxed.response.courses), relaxed.response.weights
        mean = weights @ ends
        spread = weights @ (ends - mean) ** 2
        members, axis = np.argwhere(self._block_of == number), spread.argmax()
        longer = members[self._ends(members)[:, axis] > mean[axis]]
        if len(longer) in (0, len(members)):
            return
        self._block_of[tuple(longer.T)] = len(self._blocks)
        self._blocks[number] = softened(relaxed)
        self._blocks.append(self._blocks[number])

    def raise_bound(self, tolerance: float) -> None:
        """Climb with no plan in view, until that gains little or the budget ends.

        Args:
            tolerance: The share of the bound that the last few climbs must gain together, if
                that is more than usual.
        """
        if np.isinf(self.bound):
            return
        self.solve_alone(self.travel.longest(np.isfinite(self.bounds.of)), until=0.5)
        history, tolerance = [0.0], max(tolerance, Proving.least_rise)
        while np.isfinite(self.bound) and self.budget.left() > 0:
            self.climb()
            history.append(self.bound)
            earlier = history[max(len(history) - 3 - self.n_blocks, 0)]
            if self.bound - earlier <= tolerance * self.bound and len(history) > 4:
                return

    def favourite(self, among: np.ndarray) -> Course:
        """Choose a course for a plan.

        Args:
            among: For each course, whether it may be chosen.

        Returns:
            The one that is most like the longer courses in the most promising block's mixture. The
            block with the lowest bound is often only the one that has climbed least.
        """
        mixtures = []
        for number, relaxed in enumerate(self._blocks):
            assert relaxed is not None
            response, least = relaxed.response, self.bounds.of[self._block_of == number].min()
            is_own = self._block_of[tuple(response.courses.T)] == number
            if is_own.any():
                weights = response.weights[is_own] + 1e-300
                rank = max(relaxed.value, least), -weights.sum()
                mixtures.append((rank, self._ends(response.courses[is_own]), weights))
        _, ends, weights = min(mixtures, key=lambda mixture: mixture[0])
        aim = np.quantile(
            ends, Proving.long_quantile, axis=0, weights=weights, method="inverted_cdf"
        )
        courses = np.argwhere(among & np.isfinite(self.bounds.of))
        return tuple(map(int, courses[np.abs(self._ends(courses) - aim).sum(axis=1).argmin()]))
