"""Dose-volume histograms."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from arctime.figures.structures import shown_colours
from arctime.figures.style import Subject, Table, name_of, panels, shared_legend, title_of
from arctime.reference.dose_file import load_dose
from arctime.verifier.metrics import dose_of, histogram

REFERENCE_LINES = "--", "-."
"""Further reference plans are in the figure's table, and in the report."""


def _doses(subject: Subject) -> Iterator[tuple[str, str, str | None, Any]]:
    """Each one's model, its name in the legend, its line and its dose."""
    shown, ideal = subject.shown, subject.ideal
    yield shown.model, "", "-", dose_of(subject.case, shown)
    if ideal and ideal is not shown:
        yield ideal.model, name_of("imrt", ideal.gap), ":", dose_of(subject.case, ideal)
    lines = iter(REFERENCE_LINES)
    for file, row in {row.dose_file: row for row in subject.references if row.dose_file}.items():
        dose = load_dose(subject.out / file).values
        yield row.model, f" {row.reference_title}", next(lines, None), dose


def draw_histograms(subject: Subject) -> tuple[Figure, Table]:
    """Draw the dose-volume histograms of the shown plan, the ideal and any reference plans.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    figure, (axes,) = panels(1, 5.2, 3.0)
    doses = list(_doses(subject))
    top = max(dose.max() for model, _, line, dose in doses if line != ":")
    levels = np.linspace(0, 1.03 * max(top, 1e-9), 400)
    table: Table = []
    keys: dict[str, Any] = {}
    tints = shown_colours(subject.case, subject.shown.problem, subject.rows)
    for model, label, line, dose in doses:
        for name, voxels in subject.case.structures.items():
            volume = histogram(dose[voxels], levels, subject.case.counts[voxels])
            if line and name in tints:
                keys.setdefault(name, axes.plot(levels, volume, line, color=tints[name])[0])
            table += [
                {"model": model, "structure": name, "dose": d, "volume_percent": v}
                for d, v in zip(levels, volume, strict=True)
            ]
        if label and line:
            keys[label] = Line2D([], [], color="0.3", ls=line)
    axes.set(
        title=title_of(subject.shown),
        xlabel=f"Dose{subject.dose_unit}",
        ylabel="Volume (%)",
        xlim=(0, levels[-1]),
        ylim=(0, 102),
    )
    shared_legend(figure, more=keys)
    return figure, table
