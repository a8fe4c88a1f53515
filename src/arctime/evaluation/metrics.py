"""Figures of merit of a dose, from their definitions."""

import numpy as np

from arctime.case.data import Case
from arctime.result import Result
from arctime.study.goals import Objective


def dose_of(case: Case, result: Result) -> np.ndarray:
    """Over all fractions."""
    return case.dose_of(result.fluence) * result.problem.step.dose_scale


def _mean_of_largest(values: np.ndarray, fraction: float) -> float:
    count = max(fraction * len(values), 1.0)
    whole = min(int(count), len(values))
    ordered = np.append(np.sort(values)[::-1], 0)
    return float((ordered[:whole].sum() + (count - whole) * ordered[whole]) / count)


def objective_value(goal: Objective, dose: np.ndarray) -> float:
    """One objective, of the doses of its structure's voxels."""
    if goal.metric == "max":
        return float(dose.max())
    level = goal.level or 0.0
    beyond = np.maximum(level - dose if goal.penalises_cold else dose - level, 0)
    return _mean_of_largest(beyond, goal.fraction) if goal.fraction else float(beyond.mean())


def objective_values(case: Case, result: Result, dose: np.ndarray) -> list[float]:
    return [
        objective_value(goal, dose[case.voxels(goal.structure)])
        for goal in result.problem.objectives
    ]


def dose_to(dose: np.ndarray, percent: float) -> float:
    """The least dose in the hottest `percent` of the voxels."""
    return float(np.sort(dose)[-max(1, int(np.ceil(len(dose) * percent / 100 - 1e-9)))])


def structure_metrics(dose: np.ndarray) -> dict[str, float | None]:
    """Homogeneity is ICRU 83's index, (D2 - D98) / D50."""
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
    """The percentage of the voxels that get at least each level."""
    return 100 * (1 - np.searchsorted(np.sort(dose), levels) / len(dose))


def monitor_units(result: Result) -> float | None:
    """In one fraction."""
    per_step = result.problem.step.monitor_units
    return (
        None
        if per_step is None or result.plan is None
        else per_step * float(result.plan.output.sum())
    )
