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


def answer_of(goal: Goal) -> str:
    """Return one cell of the table.

    Args:
        goal: The goal's cells.
    """
    words = [figure_of(goal["value"]), goal.get("verdict") or ("met" if goal["met"] else "missed")]
    if not goal["met"] and goal.get("variation_met"):
        words.append("(acceptable)")
    if goal["met"] and not goal.get("rechecked_met", True):
        words.append(f"(rechecked {figure_of(goal['rechecked_value'])})")
    return " ".join(filter(None, words))


def proven_limits(plans: list[Row]) -> Iterator[str]:
    """Yield a sentence for each goal whose value has a proven limit.

    Args:
        plans: The rows of results.
    """
    for row in plans:
        for goal in row.ranked_goals:
            if goal.get("best_possible") is not None:
                side, unit = "under" if goal["sign"] > 0 else "over", goal["unit"]
                yield (
                    f"{label_of(goal)}: no plan of {row.time_text} that meets the hard goals and "
                    f"the met ones of earlier priority gets {side} "
                    f"{figure_of(goal['best_possible'], goal['sign'])} {unit}; ours gets "
                    f"{figure_of(goal['value'])}."
                )
