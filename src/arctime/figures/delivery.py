"""Pictures of what the machine does."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from arctime.figures.style import Subject, Table, colour, panels, shared_legend, title_of
from arctime.result import Plan

MOST_APERTURES = 24
MOST_ROWS_SHOWN = 3


def _plan(subject: Subject) -> Plan:
    plan = subject.shown.plan
    assert plan is not None
    return plan


def _steps_table(subject: Subject, steps: np.ndarray) -> Table:
    case, plan, edges = subject.case, _plan(subject), subject.case.column_edges_mm
    return [
        {
            "step": step,
            "gantry_deg": case.gantry_deg[plan.angle_index[step]],
            "output": plan.output[step],
            "row": row,
            "left_mm": edges[plan.left[step, row]],
            "right_mm": edges[plan.right[step, row]],
        }
        for step in steps
        for row in range(case.n_rows)
    ]


def _travel_deg(subject: Subject) -> np.ndarray:
    """The case's angles, continued past 360 so that lines do not jump."""
    return np.unwrap(subject.case.gantry_deg, period=360)


def _mark_angles(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(5, steps=[1, 1.5, 3, 4.5, 9]))
    axis.set_major_formatter(lambda value, _: f"{value % 360:g}")


def draw_motion(subject: Subject) -> tuple[Figure, Table]:
    case, plan, problem = subject.case, _plan(subject), subject.shown.problem
    rows = np.unique(
        np.linspace(-0.5, case.n_rows - 0.5, min(case.n_rows, MOST_ROWS_SHOWN) + 2)[1:-1]
        .round()
        .astype(int)
    )
    count = 1 + len(rows) + problem.variable_rate
    figure = Figure((6.5, 0.7 + 1.35 * count), layout="constrained")
    grid = figure.subplots(count, sharex=True)
    time = np.arange(len(plan.output) + 1) * (problem.step.seconds or 1)
    grid[0].stairs(_travel_deg(subject)[plan.angle_index], time, baseline=None, color="k")
    grid[0].set(title=title_of(subject.shown), ylabel="Gantry (°, IEC)", xlim=(0, time[-1]))
    _mark_angles(grid[0].yaxis)
    edges = case.column_edges_mm
    for axes, row in zip(grid[1:], rows, strict=False):
        left, right = edges[plan.left[:, row]], edges[plan.right[:, row]]
        axes.stairs(right, time, baseline=left, fill=True, color="#F5E6A8", label="Open")
        axes.stairs(left, time, baseline=None, color=colour(0), lw=1.2, label="Left leaf")
        axes.stairs(right, time, baseline=None, color=colour(1), lw=0.9, label="Right leaf")
        pad = 0.1 * case.beamlet_width_mm
        axes.set(
            ylabel="Leaves (mm)" if case.n_rows == 1 else f"Row {row} (mm)",
            ylim=(edges[0] - pad, edges[-1] + pad),
        )
    if problem.variable_rate:
        grid[-1].stairs(plan.output, time, baseline=None, color=colour(2))
        grid[-1].set(ylabel="Output", ylim=(-0.05, 1.05))
    grid[-1].set_xlabel(f"Time ({'s' if problem.step.seconds else 'steps'})")
    shared_legend(figure)
    return figure, _steps_table(subject, np.arange(len(plan.output)))


def draw_apertures(subject: Subject) -> tuple[Figure, Table]:
    case, plan = subject.case, _plan(subject)
    steps = np.unique(np.linspace(0, len(plan.output) - 1, MOST_APERTURES).round().astype(int))
    figure, grid = panels(len(steps), 1.2, 1.2, most_columns=6)
    opened, shades = plan.apertures(case.n_columns), ListedColormap(["0.35", "#F5E6A8"])
    for axes, step in zip(grid, steps, strict=True):
        axes.pcolormesh(
            case.column_edges_mm, case.row_edges_mm, opened[step], cmap=shades, vmin=0, vmax=1
        )
        axes.hlines(case.row_edges_mm, *case.column_edges_mm[[0, -1]], color="0.6", lw=0.3)
        axes.set_title(
            f"{step}: {case.gantry_deg[plan.angle_index[step]]:g}°, {plan.output[step]:.0%}", size=7
        )
        axes.set_aspect("equal")
        axes.label_outer()
    figure.suptitle(f"{title_of(subject.shown)}. Step: gantry angle, output")
    figure.supxlabel("IEC X at the isocentre (mm)", size=8)
    figure.supylabel("IEC Y (mm)", size=8)
    return figure, _steps_table(subject, steps)


def draw_rates(subject: Subject) -> tuple[Figure, Table]:
    """Means over the steps at each angle, whose sector the gantry crosses in that time."""
    plan, problem, travel = _plan(subject), subject.shown.problem, _travel_deg(subject)
    angles, dwell = np.unique(plan.angle_index, return_counts=True)
    sector = np.abs(np.gradient(travel))[angles] if len(travel) > 1 else np.zeros(1)
    speed = sector / (dwell * (problem.step.seconds or 1))
    full_rate = problem.machine.dose_rate_mu_min
    rate = np.bincount(plan.angle_index, plan.output)[angles] / dwell * (full_rate or 100)
    figure = Figure((6.5, 3.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for axes, values, label, tint in (
        (top, speed, "Gantry speed (°/s)", colour(0)),
        (bottom, rate, f"Dose rate ({'MU/min' if full_rate else '%'})", colour(2)),
    ):
        axes.plot(travel[angles], values, ".-", drawstyle="steps-mid", color=tint)
        axes.set(ylabel=label, ylim=(0, 1.08 * max(values.max(), 1e-9)))
    top.set_title(title_of(subject.shown))
    bottom.set_xlabel("Gantry angle (°, IEC)")
    _mark_angles(bottom.xaxis)
    return figure, [
        {"gantry_deg": a % 360, "steps": n, "gantry_speed_deg_s": s, "dose_rate": r}
        for a, n, s, r in zip(travel[angles], dwell, speed, rate, strict=True)
    ]
