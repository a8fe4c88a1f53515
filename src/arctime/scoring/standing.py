"""How a dose stands in the order of a protocol's goals.

Of two doses, the better is the one that does better on the first priority at which they differ.
Within a priority, what counts is first how many goals are met, then how many of the others meet
their variation, and then the sum of the shortfalls, each as a share of its limit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from arctime.case.case import Case
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.study.goals import Constraint
from arctime.study.problem import Problem
from arctime.verifier.metrics import score

PLAIN_KEYS = {("max", 1): "max", ("min", -1): "min", ("mean", 1): "max_mean"}


class Misses(NamedTuple):
    """What a dose lacks at one priority. Less is better."""

    goals: int
    variations: int
    """How many of those goals have no variation that is met."""
    shortfall: float


@dataclass(frozen=True)
class Reached:
    """What a dose reaches of one ordered goal."""

    value: float
    is_met: bool
    is_acceptable: bool
    """Whether it meets the goal or its variation."""
    shortfall: float


def whole_limit(goal: DoseGoal, problem: Problem) -> float:
    """Return what a goal's shortfall is a share of.

    That is its limit. For a limit of 0 it is 1% or 1 cc, or a hundredth of the typical dose.

    Args:
        goal: The goal.
        problem: The problem that it belongs to.
    """
    return goal.limit or (1.0 if goal.kind == "v" else problem.typical_dose / 100)


def reached_in(case: Case, problem: Problem, dose: np.ndarray) -> list[Reached]:
    """Return what a dose reaches of each goal of a problem's order.

    Args:
        case: The case, with its influence and structures.
        problem: The problem.
        dose: That of every voxel.
    """
    reached = []
    for one in problem.order:
        value, is_met = score(case, problem, one.structure, one.goal, dose)
        is_acceptable = is_met or bool(
            one.variation and score(case, problem, one.structure, one.variation, dose)[1]
        )
        shortfall = 0.0 if is_met else abs(value - one.goal.limit) / whole_limit(one.goal, problem)
        reached.append(Reached(value, is_met, is_acceptable, shortfall))
    return reached


def standing_of(problem: Problem, reached: list[Reached]) -> list[Misses]:
    """Return what a dose lacks at each priority, from the first. A lower list is better.

    Args:
        problem: The problem, with its order.
        reached: What the dose reaches of each goal.
    """
    priorities: dict[int, list[Reached]] = {}
    for goal, one in zip(problem.order, reached, strict=True):
        priorities.setdefault(goal.priority, []).append(one)
    return [
        Misses(
            sum(not one.is_met for one in level),
            sum(not one.is_acceptable for one in level),
            round(sum(one.shortfall for one in level), 9),
        )
        for _, level in sorted(priorities.items())
    ]


def with_limit(goal: DoseGoal, limit: float) -> DoseGoal:
    """Return a goal with another limit on its value. Its text stays as it was.

    Args:
        goal: The goal.
        limit: That limit, which is a volume for a V goal and else a dose.
    """
    return replace(goal, volume=limit) if goal.kind == "v" else replace(goal, level=limit)


def as_constraint(name: str, goal: DoseGoal) -> Constraint:
    """Write a goal as a constraint. That is stored as text, so its limit is rounded to be milder.

    Args:
        name: The goal's structure.
        goal: The goal, whose own text is not used.

    Returns:
        The constraint. Where the rounded goal cannot be written, it is one that every dose meets.
    """
    milder = with_limit(goal, goal.limit * (1 + 1e-5 * goal.value_sign))
    key = PLAIN_KEYS.get((goal.kind, goal.sign))
    try:
        limit = {key: milder.level} if key else {"goal": milder.spelled_out}
        return Constraint.model_validate({"structure": name, **limit})
    except ValueError:
        return Constraint(structure=name, min=0)


def held_by(case: Case, problem: Problem, dose: np.ndarray) -> tuple[Constraint, ...]:
    """Return what a plan must keep, if it is to do no worse than this dose on any ordered goal.

    Args:
        case: The case, with its influence and structures.
        problem: The problem, with its order.
        dose: That of every voxel.

    Returns:
        For each goal of the order, the goal itself where it is met, and else the value reached.
    """
    held = []
    for one, reached in zip(problem.order, reached_in(case, problem, dose), strict=True):
        if reached.is_met:
            held.append(Constraint(structure=one.structure, goal=one.goal))
        elif case.exempt(one.structure, one.goal) < 0:
            held.append(Constraint(structure=one.structure, min=0))
        else:
            held.append(as_constraint(one.structure, with_limit(one.goal, reached.value)))
    return tuple(held)
