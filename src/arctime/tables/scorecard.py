"""Each goal's value in a dose, and which times meet all the goals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.files import PathLike, write_csv
from arctime.result import Result
from arctime.study.models import MODELS
from arctime.study.problem import Point, Problem
from arctime.study.scorecard import HARD, Entry, RankedGoal
from arctime.tables.rows import Row, select
from arctime.tables.verdicts import answers, best_possible, is_impossible, question
from arctime.verifier.metrics import score

COLUMNS = (
    "case",
    "model",
    "weights",
    "time_seconds",
    "structure",
    "goal",
    "value",
    "met",
    "imposed",
    "time_steps",
    "rechecked_value",
    "rechecked_met",
    "limit",
    "unit",
    "priority",
    "verdict",
    "best_possible",
    "variation",
    "variation_met",
)


def listed_goals(problem: Point, entries: Sequence[Entry]) -> list[Entry]:
    """The constraints, which beside a protocol are its hard goals, and then the other entries."""
    ranked = [one for one in entries if isinstance(one, RankedGoal)]
    hard = {(one.structure, one.goal): one for one in ranked if not one.rank}
    kind, keys = (RankedGoal, {"priority": HARD}) if ranked else (Entry, {})
    limits = [
        hard.get((name, goal)) or kind.model_construct(None, structure=name, goal=goal, **keys)
        for name, goal in problem.limits
    ]
    return limits + [one for one in entries if getattr(one, "priority", None) != HARD]


def described(entry: Entry, imposed: bool) -> dict[str, Any]:
    """A goal's cells, before any dose is known."""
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
    """Of the goals that have a priority. Where the hard ones cannot be met, no other can be met
    together with them."""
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


def write_scorecard(rows: list[Row], path: PathLike) -> None:
    lines = (
        row.cells()
        | {key: str(one).lower() if isinstance(one, bool) else one for key, one in goal.items()}
        for row in rows
        for goal in row.goals
    )
    write_csv(path, COLUMNS, lines)


def verdict(rows: list[Row]) -> str:
    """Of one case: the shortest time that meets every goal, and the longest proven unable to.

    Only constraints and a protocol's goals can be proven out of reach.
    """
    proofs = [
        row for row in rows if row.status == "infeasible" and MODELS[row.model].bounds_every_plan
    ]
    beyond_reach = [
        row for row in rows if any(goal.get("verdict") == "impossible" for goal in row.goals)
    ]
    if never := select(proofs, model="imrt"):
        return ": ".join(filter(None, ["No treatment time is enough", never[0].note])) + "."
    plans = [row for row in select(rows) if row.steps_used and row.goals]
    sentences = []
    if meeting := [row for row in plans if all(goal["met"] for goal in row.goals)]:
        listed = any("priority" in goal or not goal["imposed"] for goal in meeting[0].goals)
        what = "every goal" if listed else "the constraints"
        sentences.append(
            f"The shortest time with a plan that meets {what} is {meeting[0].time_text}."
        )
    elif plans:
        nearest = max(reversed(plans), key=lambda row: sum(goal["met"] for goal in row.goals))
        missed = ", ".join(
            f"{goal['structure']} {goal['goal']} ({goal['value']:.4g})"
            for goal in nearest.goals
            if not goal["met"]
        )
        sentences.append(
            f"None of these plans meets every goal. The nearest, at {nearest.time_text}, "
            f"misses {missed}."
        )
    if proofs or beyond_reach:
        longest = select(proofs + beyond_reach)[-1]
        sentences.append(f"The longest time that is proven too short is {longest.time_text}.")
    elif plans:
        sentences.append("None of the study's times is proven too short.")
    return " ".join(sentences)
