"""Each number that the paper states, beside ours."""

from collections.abc import Callable
from typing import Any

from arctime.evaluation.table import Row, select

COLUMNS = ("quantity", "paper_percent", "ppa_percent", "best_percent")
TARGET_ONLY, EVEN, CORD_FIRST = [1.0, 0.0], [0.5, 0.5], [0.1, 0.9]


def _value(
    rows: list[Row], model: str, weights: list[float], time: int | None, part: int | None = None
) -> float:
    """Raises LookupError where the study has no such solution."""
    row = select(rows, model=model, weights=weights, time_steps=time)[0]
    if row.objective is None:
        raise LookupError(row.status)
    return row.objective if part is None else row.objective_values[part]


def _over_ideal(
    rows: list[Row], model: str, weights: list[float], time: int, part: int | None = None
) -> float:
    return _value(rows, model, weights, time, part) / _value(rows, "imrt", weights, None, part)


def _worst_gap(rows: list[Row], model: str, cord_counts: bool) -> float:
    """PPA over DAGU's proven bound, or `best` over its own."""
    ratios = []
    for bound in select(rows, model="dagu" if model == "ppa" else model):
        if bound.lower_bound and (bound.weights[-1] > 0 or not cord_counts):
            ratios.append(_value(rows, model, bound.weights, bound.time_steps) / bound.lower_bound)
    return sorted(ratios)[-1]


def compare_with_paper(rows: list[Row]) -> list[dict[str, Any]]:
    """Each percentage for the paper's method and for `best`; empty where a plan is missing."""
    shoe, pancreas = select(rows, case="horseshoe"), select(rows, case="pancreas")
    claims: list[tuple[str, str, Callable[[str], float]]] = [
        (
            "Target maximum over IMRT's, weights (1, 0), T = 180",
            "4",
            lambda m: _over_ideal(shoe, m, TARGET_ONLY, 180, 0),
        ),
        (
            "Cord mean over IMRT's, weights (0.1, 0.9), T = 180",
            "80",
            lambda m: _over_ideal(shoe, m, CORD_FIRST, 180, 1),
        ),
        ("Largest gap between plan and bound", "within 10", lambda m: _worst_gap(shoe, m, False)),
        ("Largest gap where the cord has weight", "within 7", lambda m: _worst_gap(shoe, m, True)),
        (
            "Objective over IMRT's, weights (0.1, 0.9), T = 180",
            "over 40",
            lambda m: _over_ideal(shoe, m, CORD_FIRST, 180),
        ),
        (
            "Even schedule over this model, weights (0.5, 0.5), T = 180",
            "5.5",
            lambda m: _value(shoe, "ppa-uniform", EVEN, 180) / _value(shoe, m, EVEN, 180),
        ),
        (
            "Pancreas objective over IMRT's, T = 180",
            "0.3",
            lambda m: _over_ideal(pancreas, m, pancreas[0].weights, 180),
        ),
        (
            "Pancreas objective over IMRT's, T = 90",
            "5",
            lambda m: _over_ideal(pancreas, m, pancreas[0].weights, 90),
        ),
    ]

    def percent(ratio: Callable[[str], float], model: str) -> float | None:
        try:
            return round(100 * (ratio(model) - 1), 1)
        except (LookupError, ZeroDivisionError):
            return None

    return [
        dict(
            zip(
                COLUMNS,
                (quantity, stated, percent(ratio, "ppa"), percent(ratio, "best")),
                strict=True,
            )
        )
        for quantity, stated, ratio in claims
    ]
