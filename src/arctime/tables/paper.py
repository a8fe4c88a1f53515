"""Each number that the paper states, and each thing that it describes, beside ours."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arctime.result import Plan, Result, load_result
from arctime.tables.rows import Row, select

COLUMNS = (
    "quantity",
    "paper_percent",
    "ppa_percent",
    "best_percent",
    "basis",
    "agrees",
    "agrees_from",
    "agrees_to",
)
TARGET_ONLY, EVEN, CORD_FIRST = [1.0, 0.0], [0.5, 0.5], [0.1, 0.9]


@dataclass(frozen=True)
class Claim:
    quantity: str
    stated: str
    agreeing: tuple[float, float]
    """The percentages that we count as agreeing with what is stated."""
    measure: Callable[[str], float]
    """Our share for a model. Raises LookupError where the study has no such solution."""
    fitted: bool = False
    """Whether the free numbers of config/paper.yaml were chosen with this one in view."""


def _value(
    rows: list[Row], model: str, weights: list[float], time: int | None, part: int | None = None
) -> float:
    row = select(rows, model=model, weights=weights, time_steps=time)[0]
    if row.objective is None:
        raise LookupError(row.status)
    return row.objective if part is None else row.objective_values[part]


def _over_ideal(
    rows: list[Row], model: str, weights: list[float], time: int, part: int | None = None
) -> float:
    return _value(rows, model, weights, time, part) / _value(rows, "imrt", weights, None, part) - 1


def _worst_gap(rows: list[Row], model: str, cord_counts: bool) -> float:
    """PPA over DAGU's proven bound, or `best` over its own."""
    ratios = []
    for bound in select(rows, model="dagu" if model == "ppa" else model):
        if bound.lower_bound and (bound.weights[-1] > 0 or not cord_counts):
            ratios.append(_value(rows, model, bound.weights, bound.time_steps) / bound.lower_bound)
    return sorted(ratios)[-1] - 1


def _plans(rows: list[Row], out: Path | None, **wanted: Any) -> list[Result]:
    found = [
        load_result(out / row.file) for row in select(rows, **wanted) if out and row.steps_used
    ]
    if not found:
        raise LookupError("no plan")
    return found


def _shut_on_arrival(results: list[Result]) -> float:
    """Of the steps that bring the gantry to a new angle, the share whose leaves are shut."""
    shut = [
        (plan.left == plan.right).all(axis=1)[1:][np.diff(plan.angle_index) != 0]
        for result in results
        if isinstance(plan := result.plan, Plan)
    ]
    return float(np.concatenate(shut).mean())


def _fluence_share(result: Result, start: float, end: float) -> float:
    """Between two shares of the way along the case's angles."""
    by_angle = result.fluence.sum(axis=(1, 2))
    along = np.arange(len(by_angle)) / len(by_angle)
    return float(by_angle[(start <= along) & (along < end)].sum() / by_angle.sum())


def _stated_numbers(shoe: list[Row], pancreas: list[Row]) -> list[Claim]:
    return [
        Claim(
            "Target maximum over IMRT's, weights (1, 0), T = 180",
            "4",
            (0, 4),
            lambda m: _over_ideal(shoe, m, TARGET_ONLY, 180, 0),
        ),
        Claim(
            "Cord mean over IMRT's, weights (0.1, 0.9), T = 180",
            "80",
            (65, 95),
            lambda m: _over_ideal(shoe, m, CORD_FIRST, 180, 1),
            fitted=True,
        ),
        Claim(
            "Largest gap between plan and bound",
            "within 10",
            (0, 10),
            lambda m: _worst_gap(shoe, m, False),
        ),
        Claim(
            "Largest gap where the cord has weight",
            "within 7",
            (0, 7),
            lambda m: _worst_gap(shoe, m, True),
        ),
        Claim(
            "Objective over IMRT's, weights (0.1, 0.9), T = 180",
            "over 40",
            (40, 50),
            lambda m: _over_ideal(shoe, m, CORD_FIRST, 180),
            fitted=True,
        ),
        Claim(
            "Even schedule over this model, weights (0.5, 0.5), T = 180",
            "5.5",
            (3, 8),
            lambda m: _value(shoe, "ppa-uniform", EVEN, 180) / _value(shoe, m, EVEN, 180) - 1,
        ),
        Claim(
            "Pancreas objective over IMRT's, T = 180",
            "0.3",
            (0, 1.5),
            lambda m: _over_ideal(pancreas, m, pancreas[0].weights, 180),
            fitted=True,
        ),
        Claim(
            "Pancreas objective over IMRT's, T = 90",
            "5",
            (3, 8),
            lambda m: _over_ideal(pancreas, m, pancreas[0].weights, 90),
            fitted=True,
        ),
    ]


def _descriptions(shoe: list[Row], pancreas: list[Row], out: Path | None) -> list[Claim]:
    concave = [row for row in shoe if row.weights[-1] > 0]

    def figure_5(model: str) -> Result:
        return _plans(shoe, out, model=model, weights=EVEN, time_steps=180)[0]

    def dark_angles(model: str) -> float:
        fluence = _plans(pancreas, out, model=model, time_steps=180)[0].fluence
        return float(1 - fluence.any(axis=(1, 2)).mean())

    return [
        Claim(
            "Horseshoe: moves to the next angle with the leaves shut, where the cord has weight",
            "does not close",
            (0, 5),
            lambda m: _shut_on_arrival(_plans(concave, out, model=m)),
        ),
        Claim(
            "Pancreas: angles with the leaves shut, T = 180",
            "much of the arc",
            (40, 100),
            dark_angles,
        ),
        Claim(
            "Figure 5: share of the fluence in the first quarter turn",
            "a small amount",
            (0, 15),
            lambda m: _fluence_share(figure_5(m), 0, 1 / 4),
        ),
        Claim(
            "Figure 5: share of the fluence in the next 135 degrees",
            "highly modulated beams",
            (50, 100),
            lambda m: _fluence_share(figure_5(m), 1 / 4, 5 / 8),
        ),
    ]


def _percent(claim: Claim, model: str) -> float | None:
    try:
        return round(100 * claim.measure(model), 1)
    except (LookupError, ZeroDivisionError):
        return None


def compare_with_paper(rows: list[Row], out: Path | None = None) -> list[dict[str, Any]]:
    """Return each percentage for the paper's method and for `best`; empty where a plan is missing.

    The descriptions are checked on the plans themselves, which are read from the folder `out`.

    Args:
        rows: The rows of results.
        out: The output folder.
    """
    shoe, pancreas = select(rows, case="horseshoe"), select(rows, case="pancreas")
    lines = []
    for claim in _stated_numbers(shoe, pancreas) + _descriptions(shoe, pancreas, out):
        ppa, (low, high) = _percent(claim, "ppa"), claim.agreeing
        agrees = None if ppa is None else "yes" if low <= ppa <= high else "no"
        basis = "fitted" if claim.fitted else "predicted"
        cells = claim.quantity, claim.stated, ppa, _percent(claim, "best"), basis, agrees, low, high
        lines.append(dict(zip(COLUMNS, cells, strict=True)))
    return lines
