"""From time steps to control points, between which a machine interpolates linearly.

There is a point at the start, middle and end of each step. The leaves are where the step has them
at its middle, and halfway between two steps' positions at their border. So is the gantry, except
that it creeps through an angle where it dwells, so that an arc never stops turning. Each half step
covers at most half a step's travel, and every speed limit stays true.
"""

from itertools import pairwise

import numpy as np

from arctime.case.case import Case
from arctime.result import Plan, Result
from arctime.verifier.metrics import dose_of, objective_values

SAMPLES = 8
CREEP = 0.05
"""How far to either side of its angle a dwelling gantry goes, as a share of the spacing."""


def _gantry(angle_index: np.ndarray, times: np.ndarray) -> np.ndarray:
    knots: dict[float, float] = {}
    borders = [0, *(np.flatnonzero(np.diff(angle_index)) + 1).tolist(), len(angle_index)]
    for start, end in pairwise(borders):
        angle, first, last = angle_index[start], start == 0, end == len(angle_index)
        creep = CREEP if first or last or end - start > 1 else 0
        # When the gantry is at the angle itself.
        knots[start if first else end if last else (start + end) / 2] = angle
        if not first:
            way = angle - angle_index[start - 1]
            knots |= {start: angle - way / 2, start + 0.5: angle - way * creep}
        if not last:
            knots[end - 0.5] = angle + (angle_index[end] - angle) * creep
    return np.interp(times, *np.transpose(sorted(knots.items())))


def half_steps(plan: Plan) -> tuple[np.ndarray, ...]:
    """Return the angle, the left and right edges, and the steps delivered, at every half step.

    Args:
        plan: The plan's steps.
    """
    times = np.arange(2 * len(plan.output) + 1) / 2
    left, right = (
        np.column_stack([np.interp(times, times[1::2], row) for row in edge.T])
        for edge in (plan.left, plan.right)
    )
    delivered = np.append(0, np.repeat(plan.output / 2, 2).cumsum())
    return _gantry(plan.angle_index, times), left, right, delivered


def interpolated_fluence(plan: Plan, case: Case) -> tuple[np.ndarray, float]:
    """Return the fluence of continuous delivery, and the share of it that falls on no computed
    beamlet.

    Between two angles a beamlet's dose is taken as a linear mix of theirs, or as the one of them
    that was computed.

    Args:
        plan: The plan's steps.
        case: The case, with its influence and structures.
    """
    fluence, lost, columns = np.zeros(case.shape), 0.0, np.arange(case.n_columns)
    *places, delivered = half_steps(plan)
    for index, amount in enumerate(np.diff(delivered) / SAMPLES):
        for share in (np.arange(SAMPLES) + 0.5) / SAMPLES:
            angle, left, right = (v[index] + share * (v[index + 1] - v[index]) for v in places)
            opened = amount * (
                np.minimum(right[:, None], columns + 1) - np.maximum(left[:, None], columns)
            ).clip(0)
            near = [int(np.floor(angle)), int(np.ceil(angle))]
            weights = np.array([1 - angle % 1, angle % 1])[:, None, None] * case.valid[near]
            total = weights.sum(axis=0)
            np.add.at(fluence, near, opened * weights / np.where(total > 0, total, 1))
            lost += float(opened[total == 0].sum())
    return fluence, lost / max(float(fluence.sum()) + lost, 1e-300)


def interpolation_effect(case: Case, result: Result, plan: Plan | None) -> dict[str, float]:
    """Return how the dose of the control points differs from the dose of a plan's steps.

    Without such a `plan`, the file holds the result itself, and there is no difference.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        plan: The stepped plan that was interpolated, if one was.
    """
    planned = moved = dose_of(case, result)
    lost = 0.0
    if plan is not None:
        fluence, lost = interpolated_fluence(plan, case)
        moved = case.dose_of(fluence) * result.problem.step.dose_scale
    difference = np.abs(moved - planned) / max(planned.max(), 1e-300)
    floors = [
        (name, goal.level)
        for name, goal in result.problem.limits
        if (goal.kind, goal.sign) == ("min", -1)
    ]
    return {
        "largest_difference_percent_of_max": 100 * float(difference.max()),
        "mean_difference_percent_of_max": 100 * float(np.average(difference, weights=case.counts)),
        "planned_objective": result.objective or 0.0,
        "interpolated_objective": float(
            np.dot(result.problem.weights, objective_values(case, result, moved))
        ),
        "largest_shortfall_below_min": max(
            [0.0] + [level - float(moved[case.voxels(name)].min()) for name, level in floors]
        ),
        "uncomputed_fluence_percent": 100 * lost,
    }
