"""What is the shortest time within x% of the IMRT ideal?"""

from collections.abc import Iterator, Sequence
from typing import Any

from arctime.study.models import MODELS
from arctime.tables.rows import Row, by_weights, select

COLUMNS = (
    "case",
    "weights",
    "within_percent",
    "imrt_objective",
    "time_unit",
    "achieved",
    "proven_too_short",
    "motion",
    "gantry_speed_deg_s",
    "leaf_speed_mm_s",
)


def shortest_times(rows: list[Row], percents: Sequence[float]) -> Iterator[dict[str, Any]]:
    """Yield, for each weight vector, the shortest time with a plan near the ideal and the longest
    without.

    The ideal lies between IMRT's bound and its solution; each answer uses the end that is safe.

    Args:
        rows: The rows of results.
        percents: How near.
    """
    for name in dict.fromkeys(row.case for row in rows):
        for group in by_weights(select(rows, case=name)).values():
            timed = [row for row in group if row.time]
            bounds = [
                row for row in timed if MODELS[row.model].bounds_every_plan and not row.holds_order
            ]
            for ideal in select(group, model="imrt"):
                for percent in percents if ideal.objective is not None and timed else ():
                    low, high = (
                        (v or 0) * (1 + percent / 100) for v in (ideal.lower_bound, ideal.objective)
                    )
                    achieved = [
                        r.time or 0 for r in timed if r.steps_used and (r.objective or 0) <= low
                    ]
                    short = [
                        r.time or 0
                        for r in bounds
                        if r.status == "infeasible" or (r.lower_bound or 0) > high
                    ]
                    yield timed[0].cells() | {
                        "weights": timed[0].weights_text,
                        "within_percent": percent,
                        "imrt_objective": ideal.objective,
                        "time_unit": "seconds" if timed[0].time_seconds else "steps",
                        "achieved": min(achieved, default=None),
                        "proven_too_short": max(short, default=None),
                    }
