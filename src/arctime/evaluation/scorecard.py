"""Each goal's value in a dose, and which times meet all the goals."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from arctime.case.data import Case
from arctime.evaluation.metrics import dose_to
from arctime.evaluation.table import Row, select
from arctime.files import PathLike, write_csv
from arctime.study.dose_goals import DoseGoal
from arctime.study.models import MODELS
from arctime.study.problem import Point
from arctime.study.scorecard import Entry

TOLERANCE = 1e-6
"""A share of a dose level or an objective, or of the problem's typical one if that is larger."""
COLUMNS = ("case", "model", "weights", "time_seconds", "structure", "goal", "value", "met")


def goal_value(goal: DoseGoal, dose: np.ndarray, voxel_cc: float) -> float:
    """A dose; for a V goal, a volume in the goal's unit."""
    each = voxel_cc if goal.in_cc else 100 / len(dose)
    if goal.kind == "v":
        return each * int(np.count_nonzero(dose >= goal.level))
    if goal.kind == "d":
        return dose_to(dose, min(100 * goal.volume / (each * len(dose)), 100))
    return float({"mean": dose.mean(), "max": dose.max(), "min": dose.min()}[goal.kind])


def score(
    case: Case, problem: Point, name: str, goal: DoseGoal, dose: np.ndarray
) -> tuple[float, bool]:
    """The goal's value, and whether that meets it: a dose within the tolerance, and a count of
    voxels exactly."""
    value = goal_value(goal, dose[case.voxels(name)], case.voxel_cc_for(goal))
    if goal.kind == "v":
        return value, goal.sign * (value - goal.volume) <= 1e-9 * goal.volume
    tolerance = TOLERANCE * max(goal.level, problem.typical_dose)
    return value, goal.sign * (value - goal.level) <= tolerance


def scores(
    case: Case, problem: Point, entries: Iterable[Entry], dose: np.ndarray
) -> Iterator[dict[str, Any]]:
    reported = [(entry.structure, entry.goal) for entry in entries]
    for number, (name, goal) in enumerate([*problem.limits, *reported]):
        value, met = score(case, problem, name, goal, dose)
        imposed = number < len(problem.limits)
        yield {"structure": name, "goal": goal.text, "value": value, "met": met, "imposed": imposed}


def write_scorecard(rows: list[Row], path: PathLike) -> None:
    lines = (
        row.cells() | goal | {key: str(goal[key]).lower() for key in ("met", "imposed")}
        for row in rows
        for goal in row.goals
    )
    write_csv(path, (*COLUMNS, "imposed", "time_steps"), lines)


def verdict(rows: list[Row]) -> str:
    """Of one case: the shortest time that meets every goal, and the longest proven unable to.

    Only constraints can be proven out of reach, since the other goals are not optimised for.
    """
    proofs = [
        row for row in rows if row.status == "infeasible" and MODELS[row.model].bounds_every_plan
    ]
    if never := select(proofs, model="imrt"):
        return ": ".join(filter(None, ["No treatment time is enough", never[0].note])) + "."
    plans = [row for row in select(rows) if row.steps_used and row.goals]
    sentences = []
    if meeting := [row for row in plans if all(goal["met"] for goal in row.goals)]:
        sentences.append(
            f"The shortest time with a plan that meets every goal is {meeting[0].time_text}."
        )
    elif plans:
        nearest = max(reversed(plans), key=lambda row: sum(goal["met"] for goal in row.goals))
        missed = ", ".join(
            f"{goal['structure']} {goal['goal']} ({goal['value']:.4g})"
            for goal in nearest.goals
            if not goal["met"]
        )
        sentences.append(
            f"No plan meets every goal. The nearest, at {nearest.time_text}, misses {missed}."
        )
    if proofs:
        longest = select(proofs)[-1]
        sentences.append(f"The longest time that is proven too short is {longest.time_text}.")
    elif plans:
        sentences.append("None of the study's times is proven too short.")
    return " ".join(sentences)
