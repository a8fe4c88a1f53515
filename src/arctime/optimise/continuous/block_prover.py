"""The bound on a large case, by branching on blocks of courses.

One ascent bounds a whole block, since it lets a plan mix the block's courses. Where that mixing is
what holds the bound down, the block is split.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arctime.optimise.continuous.course_prover import CourseProver, Solved
from arctime.optimise.continuous.tuning import Blocks
from arctime.optimise.convex.ascent import AscentState, DualAscent
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.responses import TimedResponse
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.travel import Course, Travel


@dataclass
class _Block:
    state: AscentState | None
    climbs: int = 0


def _mix(state: AscentState) -> tuple[np.ndarray, np.ndarray]:
    """The courses of a relaxation, and the weight of each."""
    assert isinstance(state.response, TimedResponse)
    return state.response.courses, state.response.weights


class BlockProver(CourseProver):
    def __init__(self, lagrangian: Lagrangian, travel: Travel, report: Callable[[], None]) -> None:
        super().__init__(lagrangian, travel, report)
        self._blocks, self._block_of = [_Block(None)], np.zeros(self.bounds.shape, int)

    def _ends(self, courses: np.ndarray) -> np.ndarray:
        """(n, 2 arcs): minus the first sector of each arc, and its last. Longer is larger."""
        ends = []
        for reaches, used in zip(self.travel.reaches, courses.T, strict=True):
            first = reaches.visited.argmax(axis=1)
            ends += [-first[used], (first + reaches.visited.sum(axis=1))[used]]
        return np.transpose(ends)

    @property
    def n_blocks(self) -> int:
        return len(self._blocks)

    @property
    def _lowest(self) -> int:
        return int(self._block_of.flat[self.bounds.argmin()])

    def _climb(self, courses: np.ndarray, start: AscentState | None) -> DualAscent:
        if start and start.multipliers.max(initial=0) > Ascent.diverged:
            start = None  # They were for courses that have no plan.
        method = DualAscent(self.lagrangian, self.travel, courses, start, Blocks.pace)
        if start and self.lagrangian.influence.approximates:
            self.lagrangian.exact_dose(method.fluence)
            self.lagrangian.exact_prices(start.multipliers)
        method.iterate(Blocks.iterations_per_climb)
        self.prove(method, tuple(courses[_mix(method.state)[1].argmax()]))
        self.forget(Blocks.recent_sets)
        return method

    def adopt(self, course: Course) -> None:
        """Let a course go on from its block's relaxation, which has come further than its own."""
        if state := self._blocks[self._block_of[course]].state:
            self.solved[course] = Solved(state, np.inf)

    def climb_alone(self, course: Course) -> None:
        """On one course, whose relaxation can then start a plan."""
        own = self.solved.get(course)
        start = own.state if own else self._blocks[self._block_of[course]].state
        assert start is None or isinstance(start, AscentState)
        method = self._climb(np.array([course]), start)
        self.solved[course] = Solved(method.state, method.estimate())
        if np.isinf(self.bounds[course]):
            del self.solved[course]
        if len(self._blocks) == 1 and not self._blocks[0].climbs:
            self._blocks[0].state = method.state

    def climb(self) -> None:
        """On the lowest block. Its courses that are well above a solved one are left out."""
        number, before = self._lowest, self.bound
        if np.isinf(before):
            return
        block = self._blocks[number]
        alone = min((self.bounds[course] for course in self.solved), default=np.inf)
        ceiling = max(alone, self.bounds.min()) * (1 + Blocks.above_solved)
        among = (self._block_of == number) & (self.bounds <= ceiling) & np.isfinite(self.bounds)
        block.state = self._climb(np.argwhere(among), block.state).state
        block.climbs += 1
        reached = self.bounds[among].min()
        if np.isinf(reached):
            return
        if reached - before < Blocks.stalled * (alone - reached):
            self._split(number, block.state)

    def _split(self, number: int, state: AscentState) -> None:
        """Across the end of an arc on which the mixed courses differ most."""
        courses, weights = _mix(state)
        ends = self._ends(courses)
        mean = weights @ ends
        spread = weights @ (ends - mean) ** 2
        if spread.max() < Blocks.least_spread**2:
            return
        own, axis = np.argwhere(self._block_of == number), spread.argmax()
        self._block_of[tuple(own[self._ends(own)[:, axis] > mean[axis]].T)] = len(self._blocks)
        self._blocks[number] = _Block(state)
        self._blocks.append(_Block(state))

    def raise_bound(self, tolerance: float) -> None:
        """With no plan: until a few climbs gain under this share, or the budget ends."""
        first, history = self.travel.longest(np.isfinite(self.bounds)), [0.0]
        while first not in self.solved or not self.converging(first):
            if np.isinf(self.bounds[first]):
                break
            self.climb_alone(first)
            if self.budget.left(0.5) < 0:
                break
        while np.isfinite(self.bound) and self.budget.left() > 0:
            self.climb()
            history.append(self.bound)
            earlier = history[max(len(history) - 3 - self.n_blocks, 0)]
            if self.bound - earlier <= tolerance * self.bound and len(history) > 4:
                return

    def favourite(self, among: np.ndarray) -> Course:
        """The course that is most like the longer ones of the lowest block's mix."""
        state = self._blocks[self._lowest].state
        assert state is not None
        mixed, weights = _mix(state)
        aim = np.quantile(
            self._ends(mixed), Blocks.long_quantile, axis=0, weights=weights, method="inverted_cdf"
        )
        courses = np.argwhere(among & np.isfinite(self.bounds))
        return tuple(map(int, courses[np.abs(self._ends(courses) - aim).sum(axis=1).argmin()]))
