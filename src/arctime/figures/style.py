"""What all figures share: their subject, their look, and how they are saved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from arctime.case.case import Case
from arctime.files import atomic, write_csv
from arctime.result import Result
from arctime.study.figures import Figures
from arctime.study.models import MODELS
from arctime.tables.frontier import Support
from arctime.tables.rows import Row

Table = list[dict[str, Any]]

# Okabe and Ito's colours, which stay distinct with colour blindness.
PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#882255",
    "#999933",
    "#332288",
)
IDEAL_GAP = 0.01
IMRT_RANGE = "The IMRT optimum lies here"
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.parse_math": False,
}


class NothingToDraw(Exception):
    """The figure says this instead."""


@dataclass(frozen=True)
class Subject:
    case: Case
    plan: Result | None
    ideal: Result | None = None
    rows: list[Row] = field(default_factory=list)
    looks: Figures = field(default_factory=Figures)
    frontier: list[Support] = field(default_factory=list)
    paper: bool = False
    """Whether the curves keep to the models that the paper shows."""
    references: list[Row] = field(default_factory=list)
    out: Path = Path()
    """Where their files are."""

    @property
    def shown(self) -> Result:
        """The plan; in a study that asks for no plans, the ideal."""
        result = self.plan or (
            None if any(MODELS[row.model].gives_plan for row in self.rows) else self.ideal
        )
        if result is None:
            raise NothingToDraw("No plan was found at the shown point; see summary.csv.")
        return result

    @property
    def dose_unit(self) -> str:
        return " (Gy)" if self.case.dose_unit == "Gy/MU" else ""


def colour(index: int) -> str:
    """Return a colour of the palette.

    Args:
        index: Its number, which wraps round.
    """
    return PALETTE[index % len(PALETTE)]


def numbers(values: Any) -> np.ndarray:
    """Return values as an array.

    A missing one becomes NaN, which leaves a gap in a line.

    Args:
        values: Numbers, or None.
    """
    return np.array(list(values), float)


def weights_text(weights: Any) -> str:
    """Return weights for a title.

    Args:
        weights: One for each objective.
    """
    shown = [f"{weight:g}" for weight in weights]
    return f"({', '.join(shown if len(shown) <= 10 else [*shown[:3], '…'])})"


def time_text(seconds: float | None, steps: int | None) -> str:
    """Return a treatment time for a title.

    Args:
        seconds: The time, if it has seconds.
        steps: The time in steps.
    """
    return f"{seconds:g} s" if seconds else f"T = {steps}"


def is_ideal(gap: float | None) -> bool:
    """Return whether an IMRT solution is near enough to its bound to stand for the optimum.

    Args:
        gap: The solution's gap.
    """
    return gap is not None and gap <= IDEAL_GAP


def name_of(model: str, gap: float | None) -> str:
    """Return what figures call a model's solution.

    Args:
        model: The model's name.
        gap: The solution's gap.
    """
    return "IMRT solution" if model == "imrt" and not is_ideal(gap) else MODELS[model].label


def title_of(result: Result, with_weights: bool = True) -> str:
    """Return a title that names a result's model, time and weights.

    Args:
        result: A result for the case.
        with_weights: Whether the weights are the user's, and so worth showing.
    """
    problem = result.problem
    time = f", {time_text(problem.time_seconds, problem.time_steps)}" if problem.time_steps else ""
    name = name_of(result.model, result.gap).replace("bound", "fluence")
    is_shown = with_weights and not problem.order  # A protocol derives its weights with its order.
    return f"{name}{time}" + (f", weights {weights_text(problem.weights)}" if is_shown else "")


def panels(
    count: int, width: float, height: float, most_columns: int = 3, margin: float = 0.6
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of panels, and those panels.

    Args:
        count: How many there are.
        width: A panel's width in inches.
        height: Its height.
        most_columns: How many stand side by side, unless there are many.
        margin: The inches below them, for a legend.
    """
    columns = 2 if count == 4 else min(count, max(most_columns, math.isqrt(count)))
    lines = math.ceil(count / columns)
    figure = Figure((max(columns * width, 4.6), lines * height + margin), layout="constrained")
    return figure, [figure.add_subplot(lines, columns, index + 1) for index in range(count)]


def _legend_inches(labels: list[str], columns: int) -> float:
    lengths = np.array_split([len(label) for label in labels], columns)
    return sum(0.5 + 0.056 * column.max(initial=0) for column in lengths)


def shared_legend(figure: Figure, columns: int = 4, more: dict[str, Any] | None = None) -> None:
    """Put one legend below all the panels.

    Args:
        figure: The figure.
        columns: Its number of columns.
        more: Further handles, by their labels.
    """
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    entries.update(more or {})
    if not entries:
        return
    # Long names get fewer columns, and the figure grows by the lines that its margin lacks.
    width, height = figure.get_size_inches()
    fitting = [n for n in range(1, columns + 1) if _legend_inches(list(entries), n) < width]
    columns = max(fitting, default=1)
    figure.set_size_inches(width, height + 0.17 * max(math.ceil(len(entries) / columns) - 3, 0))
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def save(make: Callable[[], tuple[Figure, Table]], path: Path, dpi: int) -> Figure:
    """Write a figure as PNG and PDF, and its data as CSV.

    Args:
        make: Draws the figure, and returns it with its data.
        path: That of the PNG.
        dpi: The resolution of pictures.

    Returns:
        The figure.
    """
    with mpl.rc_context(STYLE):
        try:
            figure, table = make()
        except NothingToDraw as reason:
            figure, table = Figure((4.6, 1)), [{"note": str(reason)}]
            figure.text(0.5, 0.5, str(reason), ha="center", va="center")
        for suffix, metadata in (".png", {}), (".pdf", {"CreationDate": None}):
            with atomic(path.with_suffix(suffix)) as scratch:
                figure.savefig(scratch, dpi=dpi, metadata=metadata)
    write_csv(
        path.with_suffix(".csv"), list(dict.fromkeys(key for row in table for key in row)), table
    )
    return figure
