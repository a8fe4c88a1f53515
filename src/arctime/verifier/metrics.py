"""Figures of merit of a dose, from their definitions."""

import numpy as np
from numpy.typing import ArrayLike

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


def doses_in(case: Case, structure: str, dose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the doses of a structure's points, and how many equal voxels each stands for.

    Args:
        case: The case, with its influence and structures.
        structure: The structure's name.
        dose: That of every voxel.
    """
    voxels = case.voxels(structure)
    return dose[voxels], case.counts[voxels]


def _or_ones(counts: np.ndarray | None, dose: np.ndarray) -> np.ndarray:
    return np.ones(len(dose), np.int64) if counts is None else counts


def sum_of_largest(values: np.ndarray, counts: np.ndarray, number: float) -> float:
    """Return the sum of the largest values, of which the last may count in part.

    Args:
        values: Numbers that are not negative.
        counts: How often each is repeated.
        number: How many to sum.
    """
    order = np.argsort(-values)
    taken = np.clip(number - (counts[order].cumsum() - counts[order]), 0, counts[order])
    return float(taken[taken > 0] @ values[order][taken > 0])


def objective_value(goal: Objective, dose: np.ndarray, counts: np.ndarray | None = None) -> float:
    """Return one objective's value.

    Args:
        goal: The objective.
        dose: That of its structure's points.
        counts: How many equal voxels each stands for, if not 1.
    """
    level, counts = goal.level or 0.0, _or_ones(counts, dose)
    if goal.form == "mean":
        dose, counts = np.average(dose, weights=counts, keepdims=True), np.ones(1)
    beyond = np.maximum(level - dose if goal.penalises_cold else dose - level, 0)
    if goal.form == "maximum":
        return float(beyond.max())
    if goal.power:
        top = max(float(beyond.max()), 1e-300)
        mean = float(np.average((beyond / top) ** goal.power, weights=counts))
        return top * mean ** (1 / goal.power)
    if goal.width:
        beyond = np.where(
            beyond < goal.width, beyond**2 / (2 * goal.width), beyond - goal.width / 2
        )
    if goal.fraction:
        number = max(goal.fraction * counts.sum(), 1.0)
        return sum_of_largest(beyond, counts, number) / number
    return float(np.average(beyond**2 if goal.form == "squared" else beyond, weights=counts))


def objective_values(case: Case, result: Result, dose: np.ndarray) -> list[float]:
    """Return each objective's value, without its weight.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        dose: That of every voxel.
    """
    return [
        objective_value(goal, *doses_in(case, goal.structure, dose))
        for goal in result.problem.objectives
    ]


def doses_to(dose: np.ndarray, counts: np.ndarray, percents: ArrayLike) -> np.ndarray:
    """Return the least dose in the hottest parts of a structure.

    Args:
        dose: That of its points.
        counts: How many equal voxels each stands for.
        percents: Those parts, as shares of its volume.
    """
    order, size = np.argsort(-dose), counts.sum()
    ranks = np.ceil(size * np.asarray(percents) / 100 - 1e-9).clip(1, size)
    return dose[order[np.searchsorted(counts[order].cumsum(), ranks)]]


def structure_metrics(
    dose: np.ndarray, counts: np.ndarray | None = None
) -> dict[str, float | None]:
    """Return the columns of metrics.csv.

    Homogeneity is ICRU 83's index, (D2 - D98) / D50.

    Args:
        dose: That of a structure's points.
        counts: How many equal voxels each stands for, if not 1.
    """
    counts = _or_ones(counts, dose)
    d2, d10, median, d95, d98 = doses_to(dose, counts, [2, 10, 50, 95, 98]).tolist()
    return {
        "Dmin": float(dose.min()),
        "D95": d95,
        "D10": d10,
        "Dmax": float(dose.max()),
        "Dmean": float(np.average(dose, weights=counts)),
        "homogeneity": (d2 - d98) / median if median > 0 else None,
    }


def metrics_of(case: Case, dose: np.ndarray) -> dict[str, dict[str, float | None]]:
    """Return the columns of metrics.csv for each structure.

    Args:
        case: The case, with its influence and structures.
        dose: That of every voxel.
    """
    return {name: structure_metrics(*doses_in(case, name, dose)) for name in case.structures}


def histogram(dose: np.ndarray, levels: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Return the percentage of a structure's volume that gets at least each level.

    Args:
        dose: That of its points.
        levels: Those doses.
        counts: How many equal voxels each point stands for, if not 1.
    """
    order = np.argsort(dose)
    below = np.append(0, _or_ones(counts, dose)[order].cumsum())
    return 100 * (1 - below[np.searchsorted(dose[order], levels)] / below[-1])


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


def goal_value(
    goal: DoseGoal, dose: np.ndarray, voxel_cc: float, counts: np.ndarray | None = None
) -> float:
    """Return a goal's value: a dose, or for a V goal a volume in the goal's unit.

    Args:
        goal: The goal.
        dose: That of a structure's points.
        voxel_cc: A voxel's volume.
        counts: How many such voxels each point stands for, if not 1.
    """
    counts = _or_ones(counts, dose)
    size = int(counts.sum())
    each = voxel_cc if goal.in_cc else 100 / size
    if goal.kind == "v":
        return each * int(counts[(dose >= goal.level) != goal.cold].sum())
    if goal.kind == "d":
        sign = -1 if goal.cold else 1
        return sign * float(doses_to(sign * dose, counts, 100 * goal.volume / (each * size)))
    if goal.kind == "mean":
        return float(np.average(dose, weights=counts))
    return float(dose.max() if goal.kind == "max" else dose.min())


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
    doses, counts = doses_in(case, name, dose)
    value = goal_value(goal, doses, case.voxel_cc_for(goal), counts)
    if goal.asks_beyond(int(counts.sum()), case.voxel_cc_for(goal)):
        return value, False
    if goal.kind == "v":
        return value, goal.value_sign * (value - goal.volume) <= 1e-9 * goal.volume
    tolerance = TOLERANCE * max(goal.level, problem.typical_dose)
    return value, goal.sign * (value - goal.level) <= tolerance
