"""A protocol's goals against time, in a clinic's terms."""

from collections.abc import Iterator
from typing import Any

from arctime.tables.rows import Row, select

Goal = dict[str, Any]


def protocol_plans(rows: list[Row]) -> list[Row]:
    """Return one case's rows that give verdicts, for the first weight vector and by rising time.

    Args:
        rows: The rows of results.
    """
    judged = [row for row in select(rows, model="best") if row.ranked_goals]
    return [row for row in judged if row.weights == judged[0].weights]


def by_goal(plans: list[Row]) -> list[tuple[Goal, ...]]:
    """Return each goal at each time.

    Args:
        plans: What `protocol_plans` gave.
    """
    return list(zip(*(row.ranked_goals for row in plans), strict=True))


def label_of(goal: Goal) -> str:
    """Return a goal's structure and text.

    Args:
        goal: The goal's cells.
    """
    return f"{goal['structure']} {goal['goal']}"


def figure_of(value: float | None, down: int = 0) -> str:
    """Return a value to a tenth, or empty text for None.

    Args:
        value: That value.
        down: 1 or -1 to round it down or up, so that a limit stays proven.
    """
    if value is None:
        return ""
    return f"{down * (down * value * 10 // 1) / 10 if down else value:.1f}"


def finding_of(goal: Goal) -> str:
    """Return what was found of a goal. One of a dose that no proof covers is met or missed.

    Args:
        goal: The goal's cells.
    """
    return goal.get("finding") or goal.get("verdict") or ("met" if goal["met"] else "missed")


def answer_of(goal: Goal) -> str:
    """Return one cell of the table.

    Args:
        goal: The goal's cells.
    """
    words = [
        "" if goal["value"] is None else f"{figure_of(goal['value'])} {goal['unit']}",
        finding_of(goal),
    ]
    if not goal["met"] and goal.get("variation_met"):
        words.append("(acceptable)")
    if goal["met"] and not goal.get("rechecked_met", True):
        words.append(f"(rechecked {figure_of(goal['rechecked_value'])})")
    return " ".join(filter(None, words))


def _limit_sentence(goal: Goal, time: str) -> str:
    def amount(value: float | None, down: int = 0) -> str:
        return f"{figure_of(value, down)} {goal['unit']}"

    side, sign = "under" if goal["sign"] > 0 else "over", goal["sign"]
    best, limit = goal.get("best_possible"), goal.get("limit_without_loss")
    parts = [
        f"{label_of(goal)}: ours gives {amount(goal['value'])}, for a goal of {goal['limit']:g}."
    ]
    if limit is not None and limit != best:
        ranks = "1" if goal["priority"] == 1 else f"{goal['priority']} or earlier"
        parts.append(
            f"No plan of {time} gives {side} {amount(limit, sign)} unless a target gets colder, "
            f"the hot spot hotter, or another goal of priority {ranks} is lost or missed by more."
        )
    if best is not None and (limit in (None, best) or goal["verdict"] == "impossible"):
        parts.append(
            f"No plan of {time} that meets the hard goals and the met ones of earlier priority "
            f"gives {side} {amount(best, sign)}."
        )
    return " ".join(parts)


def proven_limits(plans: list[Row]) -> Iterator[str]:
    """Yield a few sentences for each missed goal whose value has a proven limit.

    Args:
        plans: The rows of results.
    """
    for row in plans:
        for goal in row.ranked_goals:
            if any(goal.get(key) is not None for key in ("best_possible", "limit_without_loss")):
                yield _limit_sentence(goal, row.time_text)
