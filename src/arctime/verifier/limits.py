"""From a bound to the limit of a missed goal's value. docs/proofs.md has the proofs.

A plan *loses nothing* against ours if it meets the hard goals; if, of the other goals of the same
or an earlier priority, it meets those that ours meets and misses none by more; if no target is
colder; and if the body's maximum is no higher. Those conditions are derived from our plan's dose.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import extremes
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.study.goals import LossQuestion, Objective
from arctime.study.problem import Problem
from arctime.verifier.metrics import doses_in, objective_value, score

COLD_SHARE = 0.98
"""A target's coldness is its mean shortfall below this share of its prescription."""


def measure_of(case: Case, name: str, goal: DoseGoal) -> Objective:
    """Return a convex function that is small wherever a goal's value is good.

    Args:
        case: The case, with its influence and structures.
        name: The goal's structure.
        goal: The goal.
    """
    keys: dict[str, Any] = {
        "metric": "mean_above" if goal.sign > 0 else "mean_below",
        "level": goal.level,
    }
    if goal.kind == "mean":
        keys = {"metric": "mean"} if goal.sign > 0 else keys | {"metric": "mean_under"}
    elif goal.kind != "v" and not case.exempt(name, goal):
        keys = (
            {"metric": "max"}
            if goal.sign > 0
            else keys | {"metric": "cold_tail", "fraction": 1 / case.size_of(name)}
        )
    return Objective(structure=name, **keys)


def room_of(case: Case, problem: Problem, name: str, goal: DoseGoal) -> float:
    """Return how far beyond a goal's level a voxel can lie, under a problem's constraints.

    Args:
        case: The case, with its influence and structures.
        problem: Those constraints.
        name: The goal's structure.
        goal: The goal.
    """
    return float(
        (goal.sign * (extremes(case, problem, goal.sign)[case.voxels(name)] - goal.level)).max()
    )


def value_limit(
    case: Case, problem: Problem, bound: float, name: str, goal: DoseGoal
) -> float | None:
    """Return the limit of a goal's value, where a bound on its measure gives one.

    Args:
        case: The case, with its influence and structures.
        problem: The constraints that the bound is under.
        bound: That bound.
        name: The goal's structure.
        goal: The goal.
    """
    metric = measure_of(case, name, goal).metric
    if bound <= 0:
        return None
    if metric in ("mean", "max"):
        return bound
    if metric in ("mean_under", "cold_tail"):
        return goal.level - bound
    count, room = case.size_of(name), room_of(case, problem, name, goal)
    if goal.kind == "v":
        beyond = min(bound / room, 1) if room > 0 else 0.0
        whole = count * case.voxel_cc if goal.in_cc else 100
        return whole * (beyond if goal.value_sign > 0 else 1 - beyond)
    share = case.exempt(name, goal) / count
    return (
        goal.level + goal.sign * (bound - share * room) / (1 - share)
        if bound > share * room
        else None
    )


def conditions_of(
    case: Case, problem: Problem, asked: LossQuestion, dose: np.ndarray
) -> list[tuple[str, DoseGoal]]:
    """Return the limits that a plan must keep, if it is to lose nothing against ours.

    Args:
        case: The case, with its influence and structures.
        problem: Any problem on the same scale of dose.
        asked: The goals.
        dose: Our plan's, in every voxel.
    """
    conditions = [(one.structure, goal) for one in asked.hard for goal in one.goals]
    for name, goal in ((one.structure, goal) for one in asked.others for goal in one.goals):
        value, met = score(case, problem, name, goal, dose)
        if case.exempt(name, goal) >= 0:
            reached = {"volume": value} if goal.kind == "v" else {"level": value}
            conditions.append((name, goal if met else replace(goal, **reached)))  # type: ignore[arg-type]
    return [*conditions, (EVERY_VOXEL, DoseGoal.plain("max", 1, float(dose.max())))]


def coldness_of(asked: LossQuestion) -> list[Objective]:
    """Return the measure of how cold each target is.

    Args:
        asked: The goals, with the prescription.
    """
    return [
        Objective(structure=name, metric="mean_below", level=round(COLD_SHARE * dose, 9))
        for name, dose in asked.prescription.items()
    ]


def _implies(condition: DoseGoal, assumed: DoseGoal) -> bool:
    """Tell whether one goal is another on the same structure, or differs only by being stricter."""
    key = "volume" if condition.kind == "v" else "level"
    like: dict[str, Any] = {key: condition.limit, "text": condition.text, "bare": condition.bare}
    is_alike = replace(assumed, **like) == condition
    return is_alike and condition.value_sign * (assumed.limit - condition.limit) >= 0


def limit_without_loss(
    case: Case, proven: Problem, bound: float, asked: LossQuestion, dose: np.ndarray
) -> float | None:
    """Return the limit of a missed goal's value, among the plans that lose nothing against ours.

    Args:
        case: The case, with its influence and structures.
        proven: A problem whose objective is the goal's measure, plus any multiples of the targets'
            coldness.
        bound: A bound on that problem.
        asked: The goals.
        dose: Our plan's, in every voxel.

    Returns:
        The limit, or None if the problem assumes what such a plan need not keep, or its bound says
        nothing.
    """
    name, goal = asked.missed.structure, asked.missed.goals[0]
    conditions = conditions_of(case, proven, asked, dose)
    measure, *colds = proven.objectives
    fits = (measure, proven.weights[0]) == (measure_of(case, name, goal), 1)
    if not fits or not set(colds) <= set(coldness_of(asked)):
        return None
    for structure, assumed in proven.holding.limits:
        is_idle = (assumed.kind, assumed.level) == ("min", 0)
        if not is_idle and not any(
            plain(on) == plain(structure) and _implies(one, assumed) for on, one in conditions
        ):
            return None
    ours = [objective_value(cold, *doses_in(case, cold.structure, dose)) for cold in colds]
    return value_limit(case, proven, bound - float(np.dot(proven.weights[1:], ours)), name, goal)
