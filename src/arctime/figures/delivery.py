"""Pictures of what the machine does."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from arctime.case.machine_notes import speeds_text
from arctime.figures.style import Subject, Table, colour, panels, shared_legend, title_of
from arctime.figures.timeline import Timeline, timeline_of
from arctime.result import Plan

MOST_APERTURES = 24
MOST_ROWS_SHOWN = 3
OPEN_COLOUR = "#F5E6A8"


def _steps_table(line: Timeline, steps: np.ndarray) -> Table:
    """At the start of each step or segment."""
    return [
        {
            "step": step,
            "gantry_deg": round(line.gantry_deg[step, 0] % 360, 6),
            "output": line.output[step],
            "row": row,
            "left_mm": line.left_mm[step, 0, row],
            "right_mm": line.right_mm[step, 0, row],
            "time": line.time[step, 0],
        }
        for step in steps
        for row in range(line.left_mm.shape[2])
    ]


def _mark_angles(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9]))
    axis.set_major_formatter(lambda value, _: f"{value % 360:g}")


def draw_motion(subject: Subject) -> tuple[Figure, Table]:
    """Draw the gantry, the output and the leaves against time.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    case, problem = subject.case, subject.shown.problem
    line = timeline_of(case, subject.shown)
    n_rows, time = line.left_mm.shape[2], line.time.ravel()
    places = np.linspace(-0.5, n_rows - 0.5, min(n_rows, MOST_ROWS_SHOWN) + 2)[1:-1]
    rows = np.unique(places.round().astype(int))
    count = 1 + len(rows) + problem.variable_rate
    figure = Figure((6.5, 0.7 + 1.35 * count), layout="constrained")
    grid = figure.subplots(count, sharex=True)
    grid[0].plot(time, line.gantry_deg.ravel(), color="k", lw=1)
    grid[0].set(title=title_of(subject.shown), ylabel="Gantry (°, IEC)", xlim=(0, time[-1]))
    _mark_angles(grid[0].yaxis)
    edges, pad = case.column_edges_mm, 0.1 * case.beamlet_width_mm
    for axes, row in zip(grid[1:], rows, strict=False):
        left, right = line.left_mm[..., row].ravel(), line.right_mm[..., row].ravel()
        axes.fill_between(time, left, right, color=OPEN_COLOUR, lw=0, label="Open")
        axes.plot(time, left, color=colour(0), lw=1.2, label="Left leaf")
        axes.plot(time, right, color=colour(1), lw=0.9, label="Right leaf")
        middle = line.leaf_edges_mm[row : row + 2].mean()
        axes.set(
            ylabel="Leaves (mm)" if n_rows == 1 else f"At Y = {middle:g} (mm)",
            ylim=(edges[0] - pad, edges[-1] + pad),
        )
    if problem.variable_rate:
        grid[-1].plot(time, np.repeat(line.output, 2), color=colour(2), lw=1)
        grid[-1].set(ylabel="Output", ylim=(-0.05, 1.05))
    speeds = speeds_text(case, problem)
    grid[-1].set_xlabel(
        f"Time ({'s' if problem.step.seconds else 'steps'})" + (f", in {speeds}" if speeds else "")
    )
    shared_legend(figure)
    return figure, _steps_table(line, np.arange(len(line.output)))


def draw_apertures(subject: Subject) -> tuple[Figure, Table]:
    """Draw the leaves' openings at evenly spaced moments.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    line, columns = timeline_of(subject.case, subject.shown), subject.case.column_edges_mm
    steps = np.unique(np.linspace(0, len(line.output) - 1, MOST_APERTURES).round().astype(int))
    figure, grid = panels(len(steps), 1.2, 1.2, most_columns=6)
    rows = line.leaf_edges_mm
    for axes, step in zip(grid, steps, strict=True):
        left, right = line.left_mm[step, 0], line.right_mm[step, 0]
        axes.barh(rows[:-1], right - left, np.diff(rows), left, align="edge", color=OPEN_COLOUR)
        axes.hlines(rows, *columns[[0, -1]], color="0.6", lw=0.3)
        axes.set(facecolor="0.35", xlim=columns[[0, -1]], ylim=rows[[0, -1]], aspect="equal")
        axes.set_title(
            f"{step}: {line.gantry_deg[step, 0] % 360:.4g}°, {line.output[step]:.0%}", size=7
        )
        axes.label_outer()
    what = "Control point" if subject.shown.problem.machine.continuous else "Step"
    figure.suptitle(f"{title_of(subject.shown)}. {what}: gantry angle, output")
    figure.supxlabel("IEC X at the isocentre (mm)", size=8)
    figure.supylabel("IEC Y (mm)", size=8)
    return figure, _steps_table(line, steps)


def _stepped_rates(subject: Subject, plan: Plan) -> dict[str, np.ndarray]:
    """Means over the steps at each angle, whose sector the gantry crosses in that time."""
    travel = np.unwrap(subject.case.gantry_deg, period=360)
    angles, dwell = np.unique(plan.angle_index, return_counts=True)
    sector = np.abs(np.gradient(travel))[angles] if len(travel) > 1 else np.zeros(1)
    return {
        "gantry_deg": travel[angles],
        "steps": dwell,
        "gantry_speed_deg_s": sector / (dwell * (subject.shown.problem.step.seconds or 1)),
        "dose_rate": np.bincount(plan.angle_index, plan.output)[angles] / dwell,
    }


def _continuous_rates(line: Timeline) -> dict[str, np.ndarray]:
    seconds = np.diff(line.time)[:, 0]
    return {
        "gantry_deg": line.gantry_deg.mean(axis=1),
        "seconds": seconds,
        "gantry_speed_deg_s": np.abs(np.diff(line.gantry_deg))[:, 0] / seconds,
        "dose_rate": line.output,
        "arc": line.arc,
    }


def draw_rates(subject: Subject) -> tuple[Figure, Table]:
    """Draw the gantry's speed and the dose rate along the arc.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    result, full_rate = subject.shown, subject.shown.problem.machine.dose_rate_mu_min
    if isinstance(result.plan, Plan):
        rates = _stepped_rates(subject, result.plan)
    else:
        rates = _continuous_rates(timeline_of(subject.case, result))
    rates["dose_rate"] = rates["dose_rate"] * (full_rate or 100)
    arcs = rates.get("arc", np.zeros(len(rates["gantry_deg"]), int))
    figure = Figure((6.5, 3.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for axes, values, label in (
        (top, rates["gantry_speed_deg_s"], "Gantry speed (°/s)"),
        (bottom, rates["dose_rate"], f"Dose rate ({'MU/min' if full_rate else '%'})"),
    ):
        for arc in np.unique(arcs):
            name = f"Arc {arc + 1}" if arcs.any() else None
            place = rates["gantry_deg"][arcs == arc], values[arcs == arc]
            axes.plot(
                *place, ".-", drawstyle="steps-mid", color=colour(arc), lw=0.9, ms=2, label=name
            )
        axes.set(ylabel=label, ylim=(0, 1.08 * max(values.max(), 1e-9)))
    top.set_title(title_of(result))
    bottom.set_xlabel("Gantry angle (°, IEC)")
    _mark_angles(bottom.xaxis)
    shared_legend(figure)
    rates["gantry_deg"] = rates["gantry_deg"] % 360
    return figure, [
        dict(zip(rates, line, strict=True)) for line in zip(*rates.values(), strict=True)
    ]
