"""A protocol's goals against time, in a clinic's terms."""

from collections.abc import Iterator
from typing import Any

from arctime.tables.rows import Row, select

Goal = dict[str, Any]


def protocol_plans(rows: list[Row]) -> list[Row]:
    """Of one case, by rising time: those that give verdicts, for the first weight vector."""
    judged = [row for row in select(rows, model="best") if row.ranked_goals]
    return [row for row in judged if row.weights == judged[0].weights]


def by_goal(plans: list[Row]) -> list[tuple[Goal, ...]]:
    """Each goal at each time."""
    return list(zip(*(row.ranked_goals for row in plans), strict=True))


def label_of(goal: Goal) -> str:
    return f"{goal['structure']} {goal['goal']}"


def figure_of(value: float | None, down: int = 0) -> str:
    """To a tenth. With `down` 1 or -1 it is rounded down or up, so that a limit stays proven."""
    if value is None:
        return ""
    return f"{down * (down * value * 10 // 1) / 10 if down else value:.1f}"


def answer_of(goal: Goal) -> str:
    """One cell of the table."""
    words = [figure_of(goal["value"]), goal.get("verdict") or ("met" if goal["met"] else "missed")]
    if not goal["met"] and goal.get("variation_met"):
        words.append("(acceptable)")
    if goal["met"] and not goal.get("rechecked_met", True):
        words.append(f"(rechecked {figure_of(goal['rechecked_value'])})")
    return " ".join(filter(None, words))


def proven_limits(plans: list[Row]) -> Iterator[str]:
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
