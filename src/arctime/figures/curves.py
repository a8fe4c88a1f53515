"""Trade-off curves (Figure 3), and bounds against time (Figure 4)."""

from collections.abc import Callable, Collection
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from arctime.figures.style import (
    IMRT_RANGE,
    Subject,
    Table,
    colour,
    is_ideal,
    name_of,
    numbers,
    panels,
    shared_legend,
    time_text,
    weights_text,
)
from arctime.study.models import MODELS
from arctime.tables.bands import proven_band
from arctime.tables.frontier import Support, proven_edge
from arctime.tables.rows import Row, by_weights, select, stepped_speeds

LINES: dict[str, dict[str, Any]] = {
    name: {"color": colour(kind.colour), **kind.line} for name, kind in MODELS.items() if kind.line
}
MOST_NAMED_TIMES = 6
REFERENCE_MARKERS = "DPXh"
TRADEOFF_LINES: tuple[dict[str, Any], ...] = (
    {"marker": "o"},
    {"marker": "s", "ls": "--", "mfc": "none", "lw": 0.8},
)


def _table(rows: list[Row]) -> Table:
    columns = (
        "model",
        "weights",
        "time_steps",
        "time_seconds",
        "status",
        "objective",
        "lower_bound",
    )
    return [
        {key: row.cells()[key] for key in columns}
        | dict(zip(row.objective_labels, row.objective_values, strict=False))
        for row in rows
    ]


def _draw_proven(axes: Axes, line: list[Row], band: dict[str, Any]) -> None:
    """The bound of `best`, and the band from it up to the best plan that fits each time."""
    below, above = (np.reshape(edge, (-1, 2)).T for edge in proven_band(line))
    if below.size:
        axes.plot(*below, color=colour(0), lw=0.8, label="Proven bound")
    for rows, look in (
        (select(line, holds_order=False), {"color": colour(0)}),
        (select(line, holds_order=True), {"color": colour(3), "label": "Bound under held goals"}),
    ):
        if rows:
            times, bounds = numbers(r.time for r in rows), numbers(r.lower_bound for r in rows)
            axes.plot(times, bounds, "_", **look)  # type: ignore[arg-type]
    if below.size and above.size:
        at = np.union1d(below[0], above[0])
        low, high = (np.interp(at, x, y, left=np.nan, right=np.nan) for x, y in (below, above))
        axes.fill_between(at, low, high, lw=0, label="The optimum lies here", **band)


def _bounds_panel(axes: Axes, rows: list[Row]) -> None:
    unsolved = 0
    for model, style in LINES.items():
        if not (line := select(rows, model=model)):
            continue
        times, bounds = numbers(r.time for r in line), numbers(r.lower_bound for r in line)
        values = numbers(r.objective for r in line) if MODELS[model].gives_plan else bounds
        # Between two times only the later one's bound is proven.
        steps: dict[str, Any] = {} if MODELS[model].gives_plan else {"drawstyle": "steps-pre"}
        axes.plot(times, values, label=MODELS[model].label, **style, **steps)
        if model == "best":
            band: dict[str, Any] = {"color": colour(0), "alpha": 0.22}
            _draw_proven(axes, line, band)
            if np.isfinite(values).sum() == 1:  # One time has no width to fill.
                axes.vlines(times, bounds, values, lw=8, **band)
        for status, marker, label in (
            ("infeasible", "x", "Infeasible"),
            ("no_solution", "|", "None found"),
        ):
            if gaps := [
                r.time or 0
                for r, v in zip(line, values, strict=True)
                if r.status == status and np.isnan(v)
            ]:
                place = [1 - 0.04 * unsolved] * len(gaps)
                look = {
                    "color": style["color"],
                    "ms": 6,
                    "clip_on": False,
                    "transform": axes.get_xaxis_transform(),
                }
                axes.plot(gaps, place, marker, label=f"{label}: {MODELS[model].label}", **look)
                axes.update_datalim([(time, 0) for time in gaps], updatey=False)
                unsolved += 1
    for ideal in select(rows, model="imrt"):
        if ideal.objective is None:
            continue
        if is_ideal(ideal.gap):
            axes.axhline(ideal.objective, color="k", ls=":", label=MODELS["imrt"].label)
        else:
            axes.axhspan(
                ideal.lower_bound or 0, ideal.objective, color="0.88", zorder=0, label=IMRT_RANGE
            )
    axes.margins(y=0.06 + 0.04 * unsolved)
    if len(times_used := sorted({row.time for row in rows if row.time})) <= MOST_NAMED_TIMES:
        axes.set_xticks(times_used)
    seconds = any(row.time_seconds for row in rows)
    lines = ("Treatment time (s)", stepped_speeds(rows)) if seconds else ("Treatment time (steps)",)
    axes.set_xlabel("\n".join(filter(None, lines)))


def _mark_references(axes: Axes, rows: list[Row], place: Callable[[Row], Any]) -> None:
    """Hollow where a plan misses a constraint, since its objective then gains by that."""
    titles = list(dict.fromkeys(row.reference_title for row in rows))
    for row in rows:
        number, missed = titles.index(row.reference_title), row.status != "feasible"
        tint, label = (
            colour(1 + number),
            row.reference_title + (", misses a constraint" if missed else ""),
        )
        look: dict[str, Any] = {"mfc": "none"} if missed else {}
        marker = REFERENCE_MARKERS[number % len(REFERENCE_MARKERS)]
        # A leading space, since matplotlib hides a label that starts with an underscore.
        axes.plot(*place(row), marker, color=tint, ms=6, zorder=4, label=f" {label}", **look)


def _dosed(subject: Subject, **wanted: Any) -> list[Row]:
    return [row for row in select(subject.references, **wanted) if row.dose_file]


def _against_time(subject: Subject, models: Collection[str]) -> tuple[Figure, Table]:
    """These models beside IMRT, in a panel for each weight vector."""
    drawn = [row for row in subject.rows if row.model in (*models, "imrt")] or subject.rows
    groups = by_weights(drawn)
    figure, grid = panels(len(groups), 2.5, 2.6, margin=0.5)
    for number, (axes, (weights, rows)) in enumerate(zip(grid, groups.items(), strict=True)):
        _bounds_panel(axes, rows)
        _mark_references(
            axes, _dosed(subject, weights=list(weights)), lambda r: (r.time, r.objective)
        )
        letter = f"({chr(ord('a') + number)}) " if 1 < len(grid) <= 26 else ""
        is_derived = rows[0].weights_text == "protocol"
        title = "The protocol's objective" if is_derived else f"weights {weights_text(weights)}"
        axes.set(title=letter + title, ylabel=f"Objective{subject.dose_unit}")
    shared_legend(figure, 2 if len(grid) < 3 else 4)
    return figure, _table(drawn + _dosed(subject))


def _papers_models(subject: Subject) -> list[str]:
    """Empty unless this is the paper's study, and it has the paper's method."""
    return ["ppa", "dagu"] if subject.paper and select(subject.rows, model="ppa") else []


def draw_bounds(subject: Subject) -> tuple[Figure, Table]:
    """Draw plans and bounds against time.

    Step-and-shoot would set the scale, so it has a figure of its own.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    timed = {row.model for row in subject.rows if row.time}
    rotating = {model for model in timed if not MODELS[model].beam_off_between_angles}
    return _against_time(subject, _papers_models(subject) or rotating or timed)


def draw_best(subject: Subject) -> tuple[Figure, Table]:
    """Draw the best plan and its bound against time.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    return _against_time(subject, ["best"])


def draw_rotation(subject: Subject) -> tuple[Figure, Table]:
    """Draw a rotating plan and a step-and-shoot one against time.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    plans = [m for m in LINES if MODELS[m].gives_plan and select(subject.rows, model=m)]
    static = [model for model in plans if MODELS[model].beam_off_between_angles]
    return _against_time(subject, [model for model in plans if model not in static][:1] + static)


def _draw_ideal(axes: Axes, points: np.ndarray, frontier: list[Support], label: str) -> None:
    """IMRT's points, which are joined only by a traced frontier: a chord would lie above it."""
    axes.plot(*points, "k*", ms=7, label=label, zorder=1.5)
    if len(edge := proven_edge(frontier)):
        # The frontier's ends lie far from any useful plan, so the view keeps to the other points.
        low, high = axes.dataLim.get_points()
        if np.isfinite([low, high]).all() and (high > low).all():
            under = [np.interp(low[1], edge[::-1, 1], edge[::-1, 0]), np.interp(high[0], *edge.T)]
            axes.update_datalim(
                [np.minimum(low, under), (np.interp(high[1], *edge[::-1, ::-1].T), high[1])]
            )
            axes.autoscale_view()
            axes.autoscale(False)
        axes.plot(*edge.T, "k:", label="IMRT frontier", zorder=1.5)


def _traded_models(subject: Subject) -> dict[str, dict[str, Any]]:
    """Those that the trade-off shows, each with its line."""
    present = {row.model for row in subject.rows}
    models = (
        _papers_models(subject)[:1]
        or [model for model in ("best", "ppa") if model in present]
        or [model for model in LINES if model in present][:1]
    )
    return dict(zip(models, TRADEOFF_LINES, strict=False))


def _traded(line: list[Row], other: int) -> np.ndarray:
    """The first objective and another, by the first one's share of the weights."""
    ordered = sorted(line, key=lambda row: row.weights[0] / sum(row.weights))
    return numbers(
        [row.objective_values[k] if row.objective_values else None for row in ordered]
        for k in (0, other)
    )


def _tradeoff_panel(axes: Axes, subject: Subject, other: int, tints: dict[float, Any]) -> None:
    rows, labels = subject.rows, subject.rows[0].objective_labels
    for time, tint in tints.items():
        for number, (model, look) in enumerate(_traded_models(subject).items()):
            line = select(rows, model=model, time=time)
            named = number == 0 and len(tints) <= MOST_NAMED_TIMES
            label = time_text(line[0].time_seconds, line[0].time_steps) if named else None
            axes.plot(*_traded(line, other), color=tint, label=label, **look)
    _mark_references(axes, _dosed(subject), lambda row: _traded([row], other))
    if ideals := select(rows, model="imrt"):
        label = max(name_of("imrt", row.gap) for row in ideals)
        _draw_ideal(axes, _traded(ideals, other), subject.frontier, label)
    axes.set(xlabel=labels[0] + subject.dose_unit, ylabel=labels[other] + subject.dose_unit)


def _time_tints(figure: Figure, grid: Any, rows: list[Row]) -> dict[float, Any]:
    """A colour for each time: from the palette, or if they are many from a scale that is drawn."""
    times = sorted({row.time for row in rows if row.time})
    if len(times) <= MOST_NAMED_TIMES:
        return {time: colour(number) for number, time in enumerate(times)}
    scale = mpl.cm.ScalarMappable(mpl.colors.Normalize(times[0], times[-1]), "viridis")
    unit = "s" if rows[-1].time_seconds else "steps"
    figure.colorbar(scale, ax=grid, label=f"Treatment time ({unit})")
    return {time: scale.to_rgba(np.array(time)) for time in times}


def draw_tradeoff(subject: Subject) -> tuple[Figure, Table]:
    """Draw the first objective against each other one.

    With only one, it is drawn against time.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    rows, labels = subject.rows, subject.rows[0].objective_labels
    if len(labels) == 1:
        return draw_bounds(subject)
    figure, grid = panels(len(labels) - 1, *((4.6, 3.3) if len(labels) == 2 else (2.5, 2.4)))
    models, tints = _traded_models(subject), _time_tints(figure, grid, rows)
    for other, axes in enumerate(grid, 1):
        _tradeoff_panel(axes, subject, other, tints)
    drawn = [row for row in rows if row.model in (*models, "imrt")]
    keys = {MODELS[m].label: Line2D([], [], color="0.4", **look) for m, look in models.items()}
    if missing := sum(row.objective is None for row in drawn):
        keys[f"Gaps: {missing} without a solution"] = Line2D([], [], color="0.4", marker="x", ls="")
    shared_legend(figure, 3, keys)
    frontier = [
        {"model": "imrt frontier"} | dict(zip(labels, corner, strict=True))
        for corner in proven_edge(subject.frontier).tolist()
    ]
    return figure, _table(drawn + _dosed(subject)) + frontier
