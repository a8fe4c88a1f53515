"""scorecard.csv, and the sentence that says which times meet all the goals."""

from typing import Any

from arctime.files import PathLike, write_csv
from arctime.study.models import MODELS
from arctime.tables.rows import Row, select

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
    "finding",
    "limit_without_loss",
)
ON_THE_RECHECK = ", but not on the recheck"


def write_scorecard(rows: list[Row], path: PathLike) -> None:
    """Write scorecard.csv, with a line for each goal of each row.

    Args:
        rows: The rows of results.
        path: The file's path.
    """
    lines = (
        row.cells()
        | {key: str(one).lower() if isinstance(one, bool) else one for key, one in goal.items()}
        for row in rows
        for goal in row.goals
    )
    write_csv(path, COLUMNS, lines)


def _holds(goal: dict[str, Any]) -> bool:
    return bool(goal["met"] and goal.get("finding") != "marginal")


def verdict(rows: list[Row]) -> str:
    """Return, for one case, the shortest time that meets every goal and the longest proven unable
    to.

    Only constraints and a protocol's goals can be proven out of reach.

    Args:
        rows: The rows of results.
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
    if meeting := [row for row in plans if all(map(_holds, row.goals))]:
        listed = any("priority" in goal or not goal["imposed"] for goal in meeting[0].goals)
        what = "every goal" if listed else "the constraints"
        sentences.append(
            f"The shortest time with a plan that meets {what} is {meeting[0].time_text}."
        )
    elif plans:
        nearest = max(reversed(plans), key=lambda row: sum(map(_holds, row.goals)))
        missed = ", ".join(
            f"{goal['structure']} {goal['goal']} "
            f"({goal['value']:.4g}{ON_THE_RECHECK * goal['met']})"
            for goal in nearest.goals
            if not _holds(goal)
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
