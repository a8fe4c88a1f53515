"""A plan of either kind of motion, as the figures and the report show it."""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.case.route import leaf_edges_mm
from arctime.result import ContinuousPlan, Plan, Result


@dataclass(frozen=True)
class Timeline:
    """Each array but the last has the start and the end (N, 2, ...) of every step or segment."""

    time: np.ndarray
    """In seconds, or in steps where the machine has no speeds."""
    gantry_deg: np.ndarray
    """Continued past 360, so that lines do not jump."""
    left_mm: np.ndarray
    right_mm: np.ndarray
    output: np.ndarray
    """(N): the share of the full dose rate."""
    arc: np.ndarray
    """(N)."""
    leaf_edges_mm: np.ndarray
    """Of the leaf pairs that lie in the field."""


def _of_steps(case: Case, plan: Plan, step_s: float) -> Timeline:
    def held(values: np.ndarray) -> np.ndarray:
        return np.stack([values, values], axis=1)

    time = (np.arange(len(plan.output))[:, None] + [0, 1]) * step_s
    gantry = held(np.unwrap(case.gantry_deg, period=360)[plan.angle_index])
    left, right = (held(case.column_edges_mm[edge]) for edge in (plan.left, plan.right))
    return Timeline(
        time, gantry, left, right, plan.output, np.zeros(len(time), int), case.row_edges_mm
    )


def timeline_of(case: Case, result: Result) -> Timeline:
    """Return a result's plan as a list of moves in time.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
    """
    plan, step = result.plan, result.problem.step
    if not isinstance(plan, ContinuousPlan):
        assert plan is not None
        return _of_steps(case, plan, step.seconds or 1)
    ends = np.flatnonzero((np.diff(plan.arc) == 0) & (np.diff(plan.seconds) > 0))[:, None] + [0, 1]
    edges, rows = leaf_edges_mm(case.row_edges_mm, result.problem.machine), case.row_edges_mm
    pairs = np.flatnonzero((edges[1:] > rows[0] + 1e-6) & (edges[:-1] < rows[-1] - 1e-6))
    rate = np.diff(plan.meterset[ends])[:, 0] / np.diff(plan.seconds[ends])[:, 0]
    gantry = np.concatenate(
        [
            np.unwrap((plan.gantry_deg[plan.arc == arc] - 180) % 360 + 180, period=360)
            for arc in np.unique(plan.arc)
        ]
    )
    return Timeline(
        plan.seconds[ends],
        gantry[ends],
        plan.left_mm[:, pairs][ends],
        plan.right_mm[:, pairs][ends],
        rate * (step.seconds or 1) / (step.monitor_units or 1),
        plan.arc[ends[:, 0]],
        edges[pairs[0] : pairs[-1] + 2],
    )
