"""From a relaxed plan to real leaves, by way of mixtures of their walks.

The best mixture is a convex problem, which Douglas and Rachford's splitting solves: the goals move
the fluence, and the leaves follow as they can. A slowly growing charge on mixing then leaves one
walk in each row. Each choice of a side is thus made while the others can still make up for it.
"""

from dataclasses import replace

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.first_motion import LIKE_A_MIXTURE, walking_motion
from arctime.optimise.continuous.leaf_mixtures import LeafMixture
from arctime.optimise.continuous.motion import Frame, Motion
from arctime.optimise.continuous.tuning import Hardening
from arctime.optimise.convex.ascent import AscentState, DualAscent
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.responses import ShareResponse
from arctime.optimise.travel import Course


class Hardener:
    def __init__(
        self,
        lagrangian: Lagrangian,
        course: Course,
        relaxed: AscentState,
        frame: Frame,
        start: Motion,
    ) -> None:
        self._frame, self._start, self._budget = frame, start, lagrangian.budget
        self._mixture = LeafMixture(frame, start)
        self._aim = (relaxed.opened / relaxed.meterset.clip(1e-9)[:, None, None]).astype(np.float32)
        meterset = self._mixture.meterset
        meterset = meterset * min(1, frame.travel.most_meterset / max(meterset.sum(), 1e-300))
        self._response = ShareResponse(frame.travel, meterset, self._aim)
        answered = replace(relaxed, response=self._response)
        courses = np.array([course])
        self._goals = DualAscent(lagrangian, frame.travel, courses, answered, Hardening.pace)

    def round(self, done: float) -> None:
        """`done` goes from 0 to 1."""
        firmness = np.interp(done, np.linspace(0, 1, len(Hardening.firmness)), Hardening.firmness)
        first, last = Hardening.sharpness
        self._goals.sharpness = first * (last / first) ** done
        reached = self._mixture.approach(self._aim, float(firmness))
        self._budget.spend(costs.mixture_round(self._mixture.size, Hardening.sweeps))
        self._response.centre = 2 * reached - self._aim
        self._goals.round()
        self._aim = self._aim + self._response.shares - reached

    @property
    def multipliers(self) -> np.ndarray:
        return self._goals.state.multipliers

    def motion(self) -> Motion:
        """The walks that are most like the mixture."""
        frame, wanted = self._frame, self._mixture.by_segment()
        self._budget.spend(costs.first_leaf_paths(self._start.edges.size, frame.shape[2]))
        prices = self._goals.prices().cost[frame.travel.angle]
        timing = self._start.meterset, self._start.time
        return walking_motion(frame, *timing, wanted, prices, self._response.opened, LIKE_A_MIXTURE)
