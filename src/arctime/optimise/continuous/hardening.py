"""From a relaxed plan to real leaves, by way of mixtures of their walks.

The best mixture is a convex problem, which Douglas and Rachford's splitting solves: the goals move
the fluence, and the leaves follow as they can. A slowly growing charge on mixing then leaves one
walk in each row. Each choice of a side is thus made while the others can still make up for it.

Lions and Mercier, "Splitting algorithms for the sum of two nonlinear operators", SIAM J. Numer.
Anal. 16 (1979) 964.
"""

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.first_motion import LIKE_A_MIXTURE, walking_motion
from arctime.optimise.continuous.leaf_mixtures import LeafMixture
from arctime.optimise.continuous.motion import Frame, Motion
from arctime.optimise.continuous.prover import softened
from arctime.optimise.continuous.tuning import Hardening
from arctime.optimise.convex.ascent import DualAscent, Relaxed
from arctime.optimise.convex.responses import Response, ShareResponse
from arctime.optimise.convex.watching import Watcher


class Hardener:
    """One pass from a relaxation to a walk of the leaves. It keeps its start's metersets."""

    def __init__(
        self, watcher: Watcher, relaxed: Relaxed[Response], frame: Frame, start: Motion
    ) -> None:
        """Begin with a mixture of one walk, and aim at the relaxation's fluence.

        Args:
            watcher: The goals. A dose-volume goal releases its worst voxels anew in each round.
            relaxed: The relaxation.
            frame: The plan's control points.
            start: That walk, with the metersets and times.
        """
        self._frame, self._start, self._budget = frame, start, watcher.lagrangian.budget
        self._mixture = LeafMixture(frame, start)
        self._aim = (relaxed.opened / relaxed.meterset.clip(1e-9)[:, None, None]).astype(np.float32)
        meterset = self._mixture.meterset
        meterset = meterset * min(1, frame.travel.most_meterset / max(meterset.sum(), 1e-300))
        self._response = ShareResponse(frame.travel, meterset, self._aim)
        self._goals = DualAscent(watcher, self._response, softened(relaxed), Hardening.pace)
        self._reached = self._aim

    def round(self, done: float) -> None:
        """Move the leaves towards the aim, the fluence towards the goals, and then the aim.

        Args:
            done: How far the pass has come, from 0 to 1.
        """
        reached = self._reached = self._mixture.approach(
            self._aim, Hardening.last_firmness * done**2
        )
        self._budget.spend(costs.mixture_round(self._mixture.size, Hardening.sweeps))
        self._response.centre = 2 * reached - self._aim
        self._goals.round()
        self._aim = self._aim + self._response.shares - reached

    @property
    def multipliers(self) -> np.ndarray:
        """Those of every row, which suit the mixture."""
        return self._goals.multipliers

    @property
    def fluence(self) -> np.ndarray:
        """That of the mixture, by the case's beamlets."""
        meterset = self._response.meterset
        return self._frame.travel.fluence(self._reached * meterset[:, None, None], meterset)

    def motion(self) -> Motion:
        """End the pass.

        Returns:
            The walk of each row that is most like the mixture.
        """
        frame, wanted = self._frame, self._mixture.by_segment()
        self._budget.spend(costs.first_leaf_paths(self._start.edges.size, frame.shape[2]))
        prices = self._goals.cost[frame.travel.angle]
        timing = self._start.meterset, self._start.time
        return walking_motion(frame, *timing, wanted, prices, self._response.opened, LIKE_A_MIXTURE)
