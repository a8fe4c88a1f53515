"""Each goal's value in a dose, and the verdict on a protocol's goals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.result import Result
from arctime.scoring.verdicts import answers, best_possible, is_impossible, question
from arctime.study.problem import Point, Problem
from arctime.study.scorecard import HARD, Entry, RankedGoal
from arctime.verifier.metrics import score


def listed_goals(problem: Point, entries: Sequence[Entry]) -> list[Entry]:
    """Return the constraints, which beside a protocol are its hard goals, and then the other
    entries.

    Args:
        problem: The goals, the machine and the time.
        entries: The protocol's goals and the scorecard's.
    """
    ranked = [one for one in entries if isinstance(one, RankedGoal)]
    hard = {(one.structure, one.goal): one for one in ranked if not one.rank}
    kind, keys = (RankedGoal, {"priority": HARD}) if ranked else (Entry, {})
    limits = [
        hard.get((name, goal)) or kind.model_construct(None, structure=name, goal=goal, **keys)
        for name, goal in problem.limits
    ]
    return limits + [one for one in entries if getattr(one, "priority", None) != HARD]


def described(entry: Entry, imposed: bool) -> dict[str, Any]:
    """Return a goal's cells, before any dose is known.

    Args:
        entry: The goal.
        imposed: Whether it is a constraint.
    """
    goal = entry.goal
    cells: dict[str, Any] = {
        "structure": entry.structure,
        "goal": goal.written,
        "value": None,
        "met": False,
        "imposed": imposed,
    }
    cells |= {
        "limit": goal.limit,
        "unit": goal.unit,
        "sign": goal.value_sign,
        "asked_as": entry.asked_as,
    }
    return cells | ({"priority": entry.priority} if isinstance(entry, RankedGoal) else {})


def scores(
    case: Case, problem: Point, entries: Sequence[Entry], dose: np.ndarray
) -> Iterator[dict[str, Any]]:
    """Yield the cells of each listed goal, with its value in a dose.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        entries: The protocol's goals and the scorecard's.
        dose: The dose of every voxel.
    """
    for number, entry in enumerate(listed_goals(problem, entries)):
        cells = described(entry, imposed=number < len(problem.limits))
        cells["value"], cells["met"] = score(case, problem, entry.structure, entry.goal, dose)
        if milder := entry.variation:
            cells |= {
                "variation": milder.written,
                "variation_met": score(case, problem, entry.structure, milder, dose)[1],
            }
        yield cells


def _verdict(
    case: Case,
    problem: Problem,
    goal: RankedGoal,
    met: Sequence[RankedGoal],
    proofs: Sequence[Result],
) -> dict[str, Any]:
    if case.exempt(goal.structure, goal.goal) < 0:  # The structure is smaller than its volume.
        return {"verdict": "impossible", "best_possible": None}
    asked = question(case, problem, goal, met)
    found = (
        best_possible(case, proof, goal.structure, goal.goal)
        for proof in proofs
        if asked and answers(proof, asked)
    )
    limit = max(
        (one for one in found if one is not None),
        key=lambda one: goal.goal.value_sign * one,
        default=None,
    )
    return {
        "verdict": "impossible" if is_impossible(goal.goal, limit, problem) else "open",
        "best_possible": limit,
    }


def with_verdicts(
    case: Case,
    result: Result,
    entries: Sequence[Entry],
    goals: list[dict[str, Any]],
    proofs: Sequence[Result],
) -> list[dict[str, Any]]:
    """Return the goals' cells, with a verdict for those that have a priority.

    Where the hard ones cannot be met, no other can be met together with them.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        entries: The protocol's goals and the scorecard's.
        goals: What `scores` gave.
        proofs: The bounds on missed goals.
    """
    problem, listed = result.problem, listed_goals(result.problem, entries)
    if result.objective is None:
        word = "impossible" if result.status == "infeasible" else "open"
        return [
            described(one, not one.rank) | {"verdict": word}
            for one in listed
            if isinstance(one, RankedGoal)
        ]
    ranked = [
        (one, cells)
        for one, cells in zip(listed, goals, strict=True)
        if isinstance(one, RankedGoal)
    ]
    met = [one for one, cells in ranked if cells["met"]]
    for one, cells in ranked:
        cells |= {"verdict": "met"} if cells["met"] else _verdict(case, problem, one, met, proofs)
    return goals
