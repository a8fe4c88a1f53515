"""Pictures of anatomy and dose (Figures 2, 5 and 6)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from arctime.case.data import Case
from arctime.evaluation.metrics import dose_of
from arctime.figures.planes import LABELS, VIEWS, Cutter, Plane, cut, outline
from arctime.figures.style import (
    NothingToDraw,
    Subject,
    Table,
    colour,
    panels,
    shared_legend,
    title_of,
)
from arctime.result import Result
from arctime.study.machine import angle_gaps

ISODOSES = (0.3, 0.5, 0.7, 0.95)
RING_GAP, RING_HEIGHT = 1.08, 0.36


def _label(axes: Axes, view: str = "Axial") -> None:
    _, across, up, sense = VIEWS[view]
    axes.set(
        xlabel=LABELS[across], ylabel=LABELS[up] if sense > 0 else "Anterior (cm)", aspect="equal"
    )


def _pixels(plane: Plane, column: str, **labels: Any) -> Table:
    return [
        labels
        | {"x_cm": round(plane.x[i], 4), "y_cm": round(plane.y[j], 4), column: plane.values[j, i]}
        for j, i in np.argwhere(np.isfinite(plane.values))
    ]


def _is_body(case: Case, name: str) -> bool:
    return (
        len(case.structures[name])
        > 0.9 * max(map(len, case.structures.values()))
        > 0.45 * case.n_voxels
    )


def draw_phantom(subject: Subject) -> tuple[Figure, Table]:
    case, cutter = subject.case, Cutter(subject.case)
    figure, (axes,) = panels(1, 4.6, 3.8)
    whole = cutter.values(np.zeros(case.n_voxels))
    axes.imshow(whole.values, extent=whole.extent, origin="lower", cmap=ListedColormap(["0.93"]))
    table: Table = []
    keys = {}
    for number, name in sorted(
        enumerate(case.structures), key=lambda item: -len(case.structures[item[1]])
    ):
        mask, tint = cutter.mask(name), "0.85" if _is_body(case, name) else colour(number)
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
    _label(axes)
    shared_legend(figure, more=keys)
    return figure, table


def _prescription(result: Result) -> float | None:
    return max((limit.min for limit in result.problem.constraints if limit.min), default=None)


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
    levels = [
        level * unit for level in ISODOSES if level * unit < np.nanmax(dose.values, initial=0)
    ]
    if levels and min(dose.values.shape) > 1:
        lines = axes.contour(dose.x, dose.y, dose.values, levels, colors="k", linewidths=0.45)
        axes.clabel(lines, fontsize=5.5, fmt="%.3g")
    for number, name in enumerate(case.structures):
        if not _is_body(case, name):
            edges = list(outline(cutter.mask(name, view)))
            axes.add_collection(
                LineCollection(edges, colors="white", lw=2.2, capstyle="projecting")
            )
            axes.add_collection(
                LineCollection(edges, colors=colour(number), lw=1.1, capstyle="projecting")
            )
    axes.set(xlim=dose.extent[:2], ylim=dose.extent[2:])
    _label(axes, view)
    return wash


def _structure_keys(case: Case) -> dict[str, Any]:
    return {
        name: Line2D([], [], color=colour(n))
        for n, name in enumerate(case.structures)
        if not _is_body(case, name)
    }


def _ring(axes: Axes, case: Case, fluence: np.ndarray, dose: Plane, tallest: float) -> None:
    """The beam's head in miniature at each angle, with a bar for each beamlet."""
    j, i = np.nonzero(np.isfinite(dose.values))
    radius = RING_GAP * np.hypot(dose.x[i], dose.y[j]).max(initial=1)
    spacing = angle_gaps(case.gantry_deg).min(initial=20)
    edges = np.linspace(-0.42, 0.42, case.n_columns + 1) * radius * np.radians(spacing)
    bars, bases = [], []
    for angle, heights in zip(
        np.radians(case.gantry_deg), fluence / tallest * RING_HEIGHT * radius, strict=True
    ):
        frame = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        bases.append(np.array([(edges[0], radius), (edges[-1], radius)]) @ frame)
        for low, high, height in zip(edges, edges[1:], heights, strict=False):
            if height > 0:
                bars.append(
                    np.array(
                        [
                            (low, radius),
                            (high, radius),
                            (high, radius + height),
                            (low, radius + height),
                        ]
                    )
                    @ frame
                )
    axes.add_collection(LineCollection(bases, colors="0.55", lw=0.5))
    axes.add_collection(PolyCollection(bars, facecolors="0.1", edgecolors="0.1", lw=0.15))
    reach = radius * (1.02 + RING_HEIGHT)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))


def _dose_panels(subject: Subject, results: list[Result]) -> tuple[Figure, Table]:
    case, cutter = subject.case, Cutter(subject.case)
    figure, grid = panels(len(results), *((5.2, 4.2) if len(results) == 1 else (3.9, 3.5)))
    prescription = _prescription(results[0])
    doses = [cutter.values(dose_of(case, result) / (prescription or 1)) for result in results]
    fluences = [result.fluence.mean(axis=1) for result in results]
    top = max(max(np.nanmax(dose.values, initial=0) for dose in doses), 1e-9)
    table: Table = []
    for axes, result, dose, fluence in zip(grid, results, doses, fluences, strict=True):
        wash = _wash(axes, subject, cutter, dose, top, 1 if prescription else top, "Axial")
        _ring(axes, case, fluence, dose, max(fluence.max(), 1e-9))
        title = title_of(result).replace(", weights", "\nweights")
        axes.set_title(
            f"{title}; objective {result.objective:.2f}\nlongest bar: {fluence.max():.3g} steps"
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
        ax=grid,
        shrink=0.7,
        label=f"Dose / {prescription:g}" if prescription else f"Dose{subject.dose_unit}",
    )
    shared_legend(figure, 3 * len(results) + 1, _structure_keys(case))
    return figure, table


def draw_dose(subject: Subject) -> tuple[Figure, Table]:
    return _dose_panels(subject, [subject.shown])


def draw_comparison(subject: Subject) -> tuple[Figure, Table]:
    if subject.ideal is None:
        raise NothingToDraw("IMRT has no solution at the shown weights; see summary.csv.")
    return _dose_panels(subject, [subject.ideal, subject.shown])


def draw_slices(subject: Subject) -> tuple[Figure, Table]:
    result, cutter = subject.shown, Cutter(subject.case)
    dose = dose_of(subject.case, result)
    figure, grid = panels(len(VIEWS), 3.1, 2.5)
    table: Table = []
    top = max(float(dose.max()), 1e-9)
    for axes, view in zip(grid, VIEWS, strict=True):
        plane = cutter.values(dose, view)
        wash = _wash(axes, subject, cutter, plane, top, _prescription(result) or top, view)
        axes.set_title(view)
        table += _pixels(plane, "dose", view=view)
    figure.colorbar(wash, ax=grid, shrink=0.7, label=f"Dose{subject.dose_unit}")
    figure.suptitle(title_of(result))
    shared_legend(figure, 6, _structure_keys(subject.case))
    return figure, table
