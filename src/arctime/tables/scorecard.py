"""Each goal's value in a dose, and which times meet all the goals."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.files import PathLike, write_csv
from arctime.study.models import MODELS
from arctime.study.problem import Point
from arctime.study.scorecard import Entry
from arctime.tables.rows import Row, select
from arctime.verifier.metrics import score

COLUMNS = ("case", "model", "weights", "time_seconds", "structure", "goal", "value", "met")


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
