"""The best deliverable plan so far."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arctime.optimise import costs
from arctime.optimise.continuous.edge_penalty import keeps_edge_limit
from arctime.optimise.continuous.finishing import control_points, finished, timed
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.tuning import Refining, Stages
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.result import ContinuousPlan

PLAN_SAFETY = 1e-6
"""A plan meets its constraints by this share, which covers the digits of an exported file."""


class Incumbent:
    """Turns refined motions into plans that keep every limit exactly, and keeps the best.

    Attributes:
        value: That plan's objective, which is infinite while there is none.
        plan: Its control points.
        fluence: Its fluence, by the case's beamlets.
    """

    def __init__(self, goals: Lagrangian, report: Callable[[], None]) -> None:
        """Begin with no plan.

        Args:
            goals: What a plan must meet.
            report: What to call whenever there is a better plan.
        """
        self._goals, self._report = goals, report
        self.value = np.inf
        self.plan: ContinuousPlan | None = None
        self.fluence: np.ndarray | None = None

    def _offer(self, refiner: Refiner) -> float:
        """Keep the plan if it is the best yet. Returns the dose by which it misses a constraint."""
        goals, frame = self._goals, refiner.frame
        goals.budget.spend(costs.rounding_a_plan(refiner.motion.edges.size))
        if (motion := finished(frame, refiner.motion)) is None:
            return 0.0
        dose = goals.exact_dose(fluence := frame.fluence(motion))
        least, most = goals.scales_allowed(dose)
        safety = PLAN_SAFETY + goals.products.error
        scale = min(max(1.0, least * (1 + safety)), most * (1 - safety))
        scaled = None
        if least <= scale < np.inf:
            scaled = timed(frame, replace(motion, meterset=scale * motion.meterset))
        if scaled is None:
            return goals.problem.typical_dose * min(max(least - 1, 1 - most, 0), 1)
        if (value := goals.objective(scale * dose)) < self.value:
            self.value, self.plan = value, control_points(frame, scaled)
            self.fluence = scale * fluence * goals.case.valid
            self._report()
        return 0.0

    def settle(self, refiner: Refiner, until: float = 1.0, insists: bool = True) -> None:
        """Refine a motion, with a growing margin on the constraints, until it meets them.

        Args:
            refiner: The motion.
            until: The share of the budget at which to give up, if there is another plan.
            insists: Whether to go on after that, while there is none.
        """
        budget, softness = self._goals.budget, Refining.last_softness
        rounds = Refining.rounds_per_stage if insists else Refining.rounds_per_hasty_stage
        for number in range(Refining.most_settling_rounds):
            before, missed = self.value, self._offer(refiner)
            if self.value < before:
                break
            is_smooth = keeps_edge_limit(refiner.frame, refiner.motion, Refining.machine_margin / 2)
            if self.plan is not None and ((is_smooth and not missed) or budget.left(until) < 0):
                break
            if not insists and budget.left(until) < 0:
                break
            if budget.left(Stages.overrun) < 0 and number >= Refining.least_settling_rounds:
                break
            refiner.margin += 0.5 * min(missed, softness)
            refiner.refine(rounds, softness, softness)
        refiner.margin = 0.0
