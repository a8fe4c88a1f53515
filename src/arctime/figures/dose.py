"""Pictures of anatomy and dose (Figures 2, 5 and 6)."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from arctime.figures.fluence import draw_ring, draw_strip, label_classes
from arctime.figures.planes import VIEWS, Cutter, Plane, cut, label_view, outline
from arctime.figures.structures import ISODOSES, colours_of, is_body, prescription_of, shown_colours
from arctime.figures.style import NothingToDraw, Subject, Table, panels, shared_legend, title_of
from arctime.result import Result
from arctime.verifier.metrics import dose_of

ISODOSE_LINES = "dotted", "dashdot", "dashed", "solid"
TITLE_WIDTH = 64


def _pixels(plane: Plane, column: str, **labels: Any) -> Table:
    return [
        labels
        | {"x_cm": round(plane.x[i], 4), "y_cm": round(plane.y[j], 4), column: plane.values[j, i]}
        for j, i in np.argwhere(np.isfinite(plane.values))
    ]


def draw_phantom(subject: Subject) -> tuple[Figure, Table]:
    """Draw the anatomy through the isocentre.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    case, cutter = subject.case, Cutter(subject.case)
    figure, (axes,) = panels(1, 4.6, 3.8)
    whole = cutter.values(np.zeros(cutter.case.n_voxels))
    axes.imshow(whole.values, extent=whole.extent, origin="lower", cmap=ListedColormap(["0.93"]))
    table: Table = []
    keys = {}
    result = subject.plan or subject.ideal
    tints = shown_colours(case, result.problem, subject.rows) if result else colours_of(case)
    for name in sorted(tints, key=lambda name: -case.size_of(name)):
        mask, tint = cutter.mask(name), "0.85" if is_body(case, name) else tints[name]
        filled = np.ma.masked_where(mask.values != 1, mask.values)
        axes.pcolormesh(
            np.linspace(mask.extent[0], mask.extent[1], len(mask.x) + 1),
            np.linspace(mask.extent[2], mask.extent[3], len(mask.y) + 1),
            filled,
            cmap=ListedColormap([tint]),
            edgecolor="white",
            lw=0.2,
        )
        keys[name] = Patch(color=tint)
        table += [pixel for pixel in _pixels(mask, "inside", structure=name) if pixel.pop("inside")]
    label_view(axes)
    shared_legend(figure, more=keys)
    return figure, table


def _outlined(subject: Subject) -> dict[str, str]:
    shown = shown_colours(subject.case, subject.shown.problem, subject.rows)
    return {name: tint for name, tint in shown.items() if not is_body(subject.case, name)}


def _wash(
    axes: Axes, subject: Subject, cutter: Cutter, dose: Plane, top: float, unit: float, view: str
) -> Any:
    """Dose over the CT where it is a volume, with isodose lines and the structures' outlines."""
    case, on_ct = subject.case, subject.case.ct is not None and subject.case.n_rows > 1
    if on_ct and case.ct is not None:
        ct = cut(case.ct.values, case.ct.grid, case.isocenter_mm, view)
        visible = np.ma.masked_less(ct.values, -990)
        axes.imshow(visible, extent=ct.extent, origin="lower", cmap="gray", vmin=-500, vmax=500)
    values = np.where(dose.values < 0.05 * top, np.nan, dose.values) if on_ct else dose.values
    wash = axes.imshow(
        values,
        extent=dose.extent,
        origin="lower",
        cmap=subject.looks.colormap,
        vmin=0,
        vmax=top,
        alpha=0.7 if on_ct else 1,
    )
    for share, line in zip(ISODOSES, ISODOSE_LINES, strict=True):
        if share * unit < np.nanmax(dose.values, initial=0) and min(dose.values.shape) > 1:
            look: dict[str, Any] = {"colors": "k", "linewidths": 0.5, "linestyles": line}
            axes.contour(dose.x, dose.y, dose.values, [share * unit], **look)
    for name, tint in _outlined(subject).items():
        mask = cutter.mask(name, view)
        if case.n_rows == 1:
            for color, width in ("white", 2.2), (tint, 1.1):
                edges = LineCollection(
                    list(outline(mask)), colors=color, lw=width, capstyle="projecting"
                )
                axes.add_collection(edges)
        elif (mask.values == 1).any() and min(mask.values.shape) > 1:
            for color, width in ("white", 1.2), (tint, 0.7):
                axes.contour(
                    mask.x, mask.y, mask.values == 1, [0.5], colors=color, linewidths=width
                )
    axes.set(xlim=dose.extent[:2], ylim=dose.extent[2:])
    label_view(axes, view)
    return wash


def _keys(subject: Subject) -> dict[str, Any]:
    """Isodoses are named here, since labels on the lines collide where the dose falls steeply."""
    structures = {name: Line2D([], [], color=tint) for name, tint in _outlined(subject).items()}
    prescription = prescription_of(subject.shown.problem)
    whole = f"{prescription:g}" if prescription else "the maximum"
    return structures | {
        f"{share:.0%} of {whole}": Line2D([], [], color="k", lw=0.6, ls=line)
        for share, line in zip(ISODOSES, ISODOSE_LINES, strict=True)
    }


def _dose_panels(subject: Subject, results: list[Result]) -> tuple[Figure, Table]:
    case, cutter = subject.case, Cutter(subject.case)
    figure = Figure((6.6, 7.4) if len(results) == 1 else (10.4, 6.6), layout="constrained")
    grid, strips = figure.subplots(2, len(results), squeeze=False, height_ratios=(6, 1))
    prescription = prescription_of(results[0].problem)
    doses = [
        cutter.values(dose_of(cutter.case, result) / (prescription or 1)) for result in results
    ]
    fluences = [result.fluence.mean(axis=1) for result in results]
    top = max(max(np.nanmax(dose.values, initial=0) for dose in doses), 1e-9)
    tallest = max(float(np.max(fluences)), 0.01)
    table: Table = []
    for axes, strip, result, dose, fluence in zip(
        grid, strips, results, doses, fluences, strict=True
    ):
        wash = _wash(axes, subject, cutter, dose, top, 1 if prescription else top, "Axial")
        j, i = np.nonzero(np.isfinite(dose.values))
        draw_ring(axes, case, fluence, np.hypot(dose.x[i], dose.y[j]).max(initial=1), tallest)
        shades = draw_strip(strip, case, fluence, tallest, subject.shown.problem.machine.continuous)
        axes.set_title(
            textwrap.fill(f"{title_of(result)}; objective {result.objective:.2f}", TITLE_WIDTH)
            + "\nBars: each beamlet's fluence, with circles at the steps marked"
        )
        table += _pixels(dose, "dose", model=result.model)
        table += [
            {
                "model": result.model,
                "gantry_deg": case.gantry_deg[a],
                "beamlet": m,
                "fluence": fluence[a, m],
            }
            for a, m in np.ndindex(fluence.shape)
        ]
    figure.colorbar(
        wash,
        ax=list(grid),
        shrink=0.7,
        label=f"Dose / {prescription:g}" if prescription else f"Dose{subject.dose_unit}",
    )
    label_classes(figure.colorbar(shades, ax=list(strips), aspect=5, label="Steps, up to"))
    shared_legend(figure, 4 * len(results) + 1, _keys(subject))
    return figure, table


def draw_dose(subject: Subject) -> tuple[Figure, Table]:
    """Draw the shown plan's dose and fluence.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    return _dose_panels(subject, [subject.shown])


def draw_comparison(subject: Subject) -> tuple[Figure, Table]:
    """Draw the IMRT ideal beside the shown plan.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.

    Raises:
        NothingToDraw: If IMRT has no solution.
    """
    if subject.ideal is None:
        raise NothingToDraw("IMRT has no solution at the shown weights; see summary.csv.")
    return _dose_panels(subject, [subject.ideal, subject.shown])


def draw_slices(subject: Subject) -> tuple[Figure, Table]:
    """Draw the shown plan's dose in three planes.

    Args:
        subject: The case, its rows and the results to show.

    Returns:
        The figure and its data.
    """
    result, cutter = subject.shown, Cutter(subject.case)
    dose = dose_of(cutter.case, result)
    figure, grid = panels(len(VIEWS), 3.1, 2.5)
    table: Table = []
    top = max(float(dose.max()), 1e-9)
    for axes, view in zip(grid, VIEWS, strict=True):
        plane = cutter.values(dose, view)
        wash = _wash(
            axes, subject, cutter, plane, top, prescription_of(result.problem) or top, view
        )
        axes.set_title(view)
        table += _pixels(plane, "dose", view=view)
    figure.colorbar(wash, ax=grid, shrink=0.7, label=f"Dose{subject.dose_unit}")
    figure.suptitle(title_of(result))
    shared_legend(figure, 6, _keys(subject))
    return figure, table
