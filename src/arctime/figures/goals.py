"""A protocol's goals against time: one patient's, and a cohort's."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arctime.figures.style import (
    NothingToDraw,
    Subject,
    Table,
    colour,
    numbers,
    panels,
    shared_legend,
)
from arctime.tables.answers import Goal, by_goal, protocol_plans
from arctime.tables.cohort import QUARTILES, Member, goal_spreads, summaries

REFERENCE = "Reference dose (another engine)"


def _frame(axes: Axes, times: list[float], unit: str) -> None:
    axes.set_xlabel(f"Treatment time ({unit})")
    # A panel has room for six labels, so the times are its ticks only if they lie that far apart.
    if np.all(5 * np.diff(sorted(times)) >= max(times) - min(times)):
        axes.set_xticks(times)
    axes.margins(x=0.12, y=0.15)


def _goal_panels(goals: list[Goal], times: list[float], unit: str) -> tuple[Figure, list[Axes]]:
    if not goals:
        raise NothingToDraw("There is no plan with goals to show; see summary.csv.")
    figure, grid = panels(len(goals), 2.1, 1.7, most_columns=max(3, math.ceil(len(goals) / 3)))
    for axes, goal in zip(grid, goals, strict=True):
        axes.axhline(goal["limit"], color="k", ls=":", label="Limit")
        axes.set(title=f"{goal['structure']}\n{goal['goal']}", ylabel=goal["unit"])
        _frame(axes, times, unit)
    return figure, grid


def draw_goals(subject: Subject) -> tuple[Figure, Table]:
    """Draw each goal's value against time.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    plans = protocol_plans(subject.rows)
    times, lines = [row.time or 0 for row in plans], by_goal(plans)
    figure, grid = _goal_panels(
        [over_time[0] for over_time in lines],
        times,
        "s" if plans and plans[0].time_seconds else "steps",
    )
    looks: dict[str, dict[str, Any]] = {
        "value": {"label": "Our plan", "marker": "o", "color": colour(0)},
        "rechecked_value": {"label": "Rechecked", "marker": "x", "ls": "", "color": colour(2)},
        "best_possible": {
            "label": "No plan does better",
            "marker": "_",
            "ls": "",
            "ms": 12,
            "color": colour(1),
        },
        "limit_without_loss": {
            "label": "None does better without a loss",
            "marker": "_",
            "ls": "",
            "ms": 12,
            "color": colour(3),
        },
    }
    for axes, over_time in zip(grid, lines, strict=True):
        for key, look in looks.items():
            if np.isfinite(values := numbers(goal.get(key) for goal in over_time)).any():
                axes.plot(times, values, **look)
    shared_legend(figure)
    keys = "structure", "goal", "limit", "verdict", "finding", *looks
    return figure, [
        {"time": time} | {key: goal.get(key) for key in keys}
        for over_time in lines
        for time, goal in zip(times, over_time, strict=True)
    ]


def _spread(axes: Axes, times: Any, quartiles: np.ndarray, label: str) -> None:
    low, median, high = quartiles.T
    axes.errorbar(
        times,
        median,
        [median - low, high - median],
        marker="o",
        capsize=3,
        color=colour(0),
        label=label,
    )


def draw_cohort(members: list[Member]) -> tuple[Figure, Table]:
    """Draw the share of goals that are met, and the distance from the longest time's quality.

    Args:
        members: The cohort's patients.

    Returns:
        The figure and its data.

    Raises:
        NothingToDraw: If no patient has a plan.
    """
    if not (lines := list(summaries(members))):
        raise NothingToDraw("No patient has a plan; see cohort.csv.")
    times, (figure, (met, quality)) = [line["time"] for line in lines], panels(2, 3.3, 2.6)
    goals = numbers(line["goals"] or None for line in lines)
    looks: list[tuple[str, str, dict[str, Any]]] = [
        (
            "not_impossible",
            "Not proven impossible",
            {"color": colour(1), "marker": "v", "ls": "--"},
        ),
        ("met", "Met", {"color": colour(0), "marker": "o"}),
        ("met_on_recheck", "Met on the recheck", {"color": colour(2), "marker": "x"}),
    ]
    for key, label, look in looks:
        met.plot(times, 100 * numbers(line[key] for line in lines) / goals, label=label, **look)
    if lines[-1]["reference_goals"]:
        met.axhline(
            100 * lines[-1]["reference_met"] / lines[-1]["reference_goals"],
            color="0.4",
            ls="-.",
            label=REFERENCE,
        )
    met.set_ylabel("Goals of all the patients (%)")
    _spread(
        quality, times, numbers(line["above_longest"] for line in lines), "Median and quartiles"
    )
    quality.set_ylabel("Objective over the longest time (%)")
    for axes in met, quality:
        _frame(axes, times, lines[0]["unit"])
    shared_legend(figure, 3)
    spreads = [
        {
            f"{key}_p{p}": value
            for key in ("gap", "above_longest")
            for p, value in zip(QUARTILES, line.pop(key), strict=True)
        }
        for line in lines
    ]
    return figure, [line | spread for line, spread in zip(lines, spreads, strict=True)]


def draw_cohort_goals(members: list[Member]) -> tuple[Figure, Table]:
    """Draw each goal's value in each patient, with the median and the quartiles.

    Args:
        members: The cohort's patients.

    Returns:
        The figure and its data.
    """
    lines, goals, table = list(summaries(members)), goal_spreads(members), []
    figure, grid = _goal_panels(
        [goal | {"structure": goal["asked_as"]} for goal in goals],
        [line["time"] for line in lines],
        lines[0]["unit"] if lines else "",
    )
    for axes, goal in zip(grid, goals, strict=True):
        quartiles = {
            time: np.percentile(of_patients, QUARTILES)
            for time, of_patients in goal["values"].items()
        }
        if times := sorted(time for time in quartiles if time):
            places = [(time, value) for time in times for value in goal["values"][time]]
            axes.plot(*np.transpose(places), ".", color="0.7", ms=2.5, label="A patient")
            _spread(
                axes, times, np.array([quartiles[time] for time in times]), "Median and quartiles"
            )
        if None in quartiles:
            axes.axhspan(*quartiles[None][::2], color=colour(4), alpha=0.15, lw=0)
            axes.axhline(quartiles[None][1], color=colour(4), ls="-.", label=REFERENCE)
        table += [
            {
                "structure": goal["asked_as"],
                "goal": goal["goal"],
                "time": time or "reference",
                "patients": len(goal["values"][time]),
            }
            | {f"p{p}": value for p, value in zip(QUARTILES, of_patients, strict=True)}
            for time, of_patients in quartiles.items()
        ]
    shared_legend(figure)
    return figure, table
