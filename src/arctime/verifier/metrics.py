"""Figures of merit of a dose, from their definitions."""

import numpy as np

from arctime.case.case import Case
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.result import ContinuousPlan, Plan, Result
from arctime.study.goals import Objective
from arctime.study.problem import Point


def dose_of(case: Case, result: Result) -> np.ndarray:
    """Return a result's dose in every voxel, over all fractions.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
    """
    return case.dose_of(result.fluence) * result.problem.step.dose_scale


def _mean_of_largest(values: np.ndarray, fraction: float) -> float:
    count = max(fraction * len(values), 1.0)
    whole = min(int(count), len(values))
    ordered = np.append(np.sort(values)[::-1], 0)
    return float((ordered[:whole].sum() + (count - whole) * ordered[whole]) / count)


def objective_value(goal: Objective, dose: np.ndarray) -> float:
    """Return one objective's value.

    Args:
        goal: The objective.
        dose: That of its structure's voxels.
    """
    level = goal.level or 0.0
    if goal.form == "mean":
        dose = dose.mean(keepdims=True)
    beyond = np.maximum(level - dose if goal.penalises_cold else dose - level, 0)
    if goal.form == "maximum":
        return float(beyond.max())
    if goal.power:
        top = max(float(beyond.max()), 1e-300)
        return top * float(np.mean((beyond / top) ** goal.power)) ** (1 / goal.power)
    if goal.form == "squared":
        return float(np.mean(beyond**2))
    return _mean_of_largest(beyond, goal.fraction) if goal.fraction else float(beyond.mean())


def objective_values(case: Case, result: Result, dose: np.ndarray) -> list[float]:
    """Return each objective's value, without its weight.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        dose: That of every voxel.
    """
    return [
        objective_value(goal, dose[case.voxels(goal.structure)])
        for goal in result.problem.objectives
    ]


def dose_to(dose: np.ndarray, percent: float) -> float:
    """Return the least dose in the hottest `percent` of the voxels.

    Args:
        dose: That of a structure's voxels.
        percent: The share of them.
    """
    return float(np.sort(dose)[-max(1, int(np.ceil(len(dose) * percent / 100 - 1e-9)))])


def structure_metrics(dose: np.ndarray) -> dict[str, float | None]:
    """Return the columns of metrics.csv.

    Homogeneity is ICRU 83's index, (D2 - D98) / D50.

    Args:
        dose: That of a structure's voxels.
    """
    median = dose_to(dose, 50)
    return {
        "Dmin": float(dose.min()),
        "D95": dose_to(dose, 95),
        "D10": dose_to(dose, 10),
        "Dmax": float(dose.max()),
        "Dmean": float(dose.mean()),
        "homogeneity": (dose_to(dose, 2) - dose_to(dose, 98)) / median if median > 0 else None,
    }


def histogram(dose: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the percentage of the voxels that get at least each level.

    Args:
        dose: That of a structure's voxels.
        levels: Those doses.
    """
    return 100 * (1 - np.searchsorted(np.sort(dose), levels) / len(dose))


def monitor_units(result: Result) -> float | None:
    """Return a plan's MU in one fraction, if it has any.

    Args:
        result: A result for the case.
    """
    plan, per_step = result.plan, result.problem.step.monitor_units
    if per_step is None or plan is None:
        return None
    return (
        per_step * float(plan.output.sum()) if isinstance(plan, Plan) else float(plan.meterset[-1])
    )


def segment_count(plan: Plan | ContinuousPlan) -> int:
    """Return a plan's steps, or its moves from one control point to the next.

    Args:
        plan: The plan.
    """
    return len(plan.output) if isinstance(plan, Plan) else int(np.sum(np.diff(plan.arc) == 0))


def delivery_seconds(result: Result) -> float | None:
    """Return how long a plan takes, if it has seconds.

    Args:
        result: A result for the case.
    """
    plan, step_s = result.plan, result.problem.step.seconds
    if step_s is None or plan is None:
        return None
    return step_s * len(plan.output) if isinstance(plan, Plan) else float(plan.seconds[-1])


TOLERANCE = 1e-6
"""A share of a dose level or an objective, or of the problem's typical one if that is larger."""


def goal_value(goal: DoseGoal, dose: np.ndarray, voxel_cc: float) -> float:
    """Return a goal's value: a dose, or for a V goal a volume in the goal's unit.

    Args:
        goal: The goal.
        dose: That of a structure's voxels.
        voxel_cc: A voxel's volume.
    """
    each = voxel_cc if goal.in_cc else 100 / len(dose)
    if goal.kind == "v":
        return each * int(np.count_nonzero((dose >= goal.level) != goal.cold))
    if goal.kind == "d" and goal.cold:
        return -dose_to(-dose, min(100 * goal.volume / (each * len(dose)), 100))
    if goal.kind == "d":
        return dose_to(dose, min(100 * goal.volume / (each * len(dose)), 100))
    return float({"mean": dose.mean(), "max": dose.max(), "min": dose.min()}[goal.kind])


def score(
    case: Case, problem: Point, name: str, goal: DoseGoal, dose: np.ndarray
) -> tuple[float, bool]:
    """Return the goal's value, and whether that meets it: a dose within the tolerance, and a count
    of voxels exactly.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        name: The goal's structure.
        goal: The goal.
        dose: That of every voxel.
    """
    value = goal_value(goal, dose[case.voxels(name)], case.voxel_cc_for(goal))
    if goal.asks_beyond(len(case.voxels(name)), case.voxel_cc_for(goal)):
        return value, False
    if goal.kind == "v":
        return value, goal.value_sign * (value - goal.volume) <= 1e-9 * goal.volume
    tolerance = TOLERANCE * max(goal.level, problem.typical_dose)
    return value, goal.sign * (value - goal.level) <= tolerance
