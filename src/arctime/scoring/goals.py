"""Each goal's value in a dose, and the verdict on a protocol's goals."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.result import Result
from arctime.scoring.verdicts import (
    answers,
    best_possible,
    covers,
    is_impossible,
    loss_question,
    question,
)
from arctime.study.goals import LossQuestion
from arctime.study.problem import Point, Problem
from arctime.study.scorecard import HARD, Entry, RankedGoal
from arctime.verifier.limits import limit_without_loss
from arctime.verifier.metrics import dose_of, score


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


def _tightest(goal: RankedGoal, limits: Iterable[float | None]) -> float | None:
    known = [limit for limit in limits if limit is not None]
    return max(known, key=lambda limit: goal.goal.value_sign * limit, default=None)


def _best_possible(
    case: Case,
    problem: Problem,
    goal: RankedGoal,
    met: Sequence[RankedGoal],
    proofs: Sequence[Result],
) -> float | None:
    asked = question(case, problem, goal, met)
    useful = [proof for proof in proofs if asked and answers(proof, asked)]
    return _tightest(goal, (best_possible(case, one, goal.structure, goal.goal) for one in useful))


def _limits_without_loss(
    case: Case, problem: Problem, asked: LossQuestion, dose: np.ndarray, proofs: Sequence[Result]
) -> Iterator[float | None]:
    """A proof may have been made for another plan, so its conditions are derived from this dose."""
    for proof in proofs:
        if proof.without_loss and covers(proof, problem):
            yield limit_without_loss(case, proof.problem, proof.lower_bound or 0.0, asked, dose)


def with_verdicts(
    case: Case,
    result: Result,
    entries: Sequence[Entry],
    goals: list[dict[str, Any]],
    proofs: Sequence[Result],
    prescription: Mapping[str, float] | None = None,
) -> list[dict[str, Any]]:
    """Return the goals' cells, with a verdict and a finding for those that have a priority.

    Where the hard ones cannot be met, no other can be met together with them.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        entries: The protocol's goals and the scorecard's.
        goals: What `scores` gave.
        proofs: The bounds on missed goals.
        prescription: Each target's dose.
    """
    problem, listed = result.problem, listed_goals(result.problem, entries)
    if result.objective is None:
        word = "impossible" if result.status == "infeasible" else "open"
        return [
            described(one, not one.rank) | {"verdict": word, "finding": word}
            for one in listed
            if isinstance(one, RankedGoal)
        ]
    ranked = [
        (one, cells)
        for one, cells in zip(listed, goals, strict=True)
        if isinstance(one, RankedGoal)
    ]
    met = [one for one, cells in ranked if cells["met"]]
    protocol = [one for one, _ in ranked]
    dose = dose_of(case, result) if len(met) < len(ranked) else np.empty(0)
    for one, cells in ranked:
        if cells["met"]:
            holds = cells.get("rechecked_met", True)
            cells |= {"verdict": "met", "finding": "met" if holds else "marginal"}
            continue
        best = _best_possible(case, problem, one, met, proofs)
        asked = loss_question(problem, one, protocol, prescription or {})
        # A plan that loses nothing keeps the goals that `best` assumes, so that limit holds too.
        limit = _tightest(one, [best, *_limits_without_loss(case, problem, asked, dose, proofs)])
        is_too_small = case.exempt(one.structure, one.goal) < 0
        verdict = "impossible" if is_too_small or is_impossible(one.goal, best, problem) else "open"
        is_traded = verdict == "open" and is_impossible(one.goal, limit, problem)
        cells |= {"verdict": verdict, "finding": "trade-off" if is_traded else verdict}
        cells |= {"best_possible": best, "limit_without_loss": limit}
    return goals
