"""What a bound proves of a goal that a plan misses. docs/proofs.md has the proofs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import extremes
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.result import Result
from arctime.study.goals import Constraint, Objective
from arctime.study.problem import Problem
from arctime.study.scorecard import RankedGoal
from arctime.verifier.metrics import TOLERANCE


def _measure(case: Case, name: str, goal: DoseGoal) -> Objective:
    """A convex function that is small wherever the goal's value is good."""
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
            else keys | {"metric": "cold_tail", "fraction": 1 / len(case.voxels(name))}
        )
    return Objective(structure=name, **keys)


def _room(case: Case, problem: Problem, name: str, goal: DoseGoal) -> float:
    """How far beyond the level a voxel can lie under the problem's constraints."""
    return float(
        (goal.sign * (extremes(case, problem, goal.sign)[case.voxels(name)] - goal.level)).max()
    )


def question(
    case: Case, problem: Problem, missed: RankedGoal, met: Sequence[RankedGoal]
) -> Problem | None:
    """Return the problem of a missed goal's measure, under the constraints and the met goals of
    earlier priority.

    None where no bound on it could say anything: with no ceiling, the voxels that a goal exempts
    could hold any dose.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        missed: That goal.
        met: Those that the plan meets.
    """
    if case.exempt(missed.structure, missed.goal) < 0:
        return None
    earlier = [
        Constraint(structure=one.structure, goal=one.goal)
        for one in met
        if 0 < one.rank < missed.rank
    ]
    measure = _measure(case, missed.structure, missed.goal)
    asked = problem.model_copy(
        update={
            "constraints": (*problem.constraints, *earlier),
            "objectives": (measure,),
            "weights": (1.0,),
        }
    )
    unbounded = measure.metric == "mean_above" and np.isinf(
        _room(case, asked, missed.structure, missed.goal)
    )
    return None if unbounded else asked


def answers(proof: Result, asked: Problem) -> bool:
    """Return whether a result's bound holds for this question: it may assume less, and allow more
    time.

    Args:
        proof: That result.
        asked: The question.
    """
    proven = proof.problem
    same = (proven.objectives, proven.weights, proven.machine) == (
        asked.objectives,
        asked.weights,
        asked.machine,
    )
    return same and proven.duration >= asked.duration and set(proven.limits) <= set(asked.limits)


def best_possible(case: Case, proof: Result, name: str, goal: DoseGoal) -> float | None:
    """Return the proven limit of the goal's value, where the bound on its measure gives one.

    Args:
        case: The case, with its influence and structures.
        proof: A result for the case.
        name: The goal's structure.
        goal: The goal.
    """
    bound, metric = proof.lower_bound, proof.problem.objectives[0].metric
    if not bound:
        return None
    if metric in ("mean", "max"):
        return bound
    if metric in ("mean_under", "cold_tail"):
        return goal.level - bound
    count, room = len(case.voxels(name)), _room(case, proof.problem, name, goal)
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


def is_impossible(goal: DoseGoal, limit: float | None, problem: Problem) -> bool:
    """Return whether a goal's proven limit misses it, by well more than the tolerance with which it
    counts as met.

    Args:
        goal: The goal.
        limit: That limit, if there is one.
        problem: The goals, the machine and the time.
    """
    slack = 100 * TOLERANCE * max(goal.limit, problem.typical_dose)
    return limit is not None and goal.value_sign * (limit - goal.limit) > slack
