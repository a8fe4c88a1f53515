"""How well a fitted beam agrees with its measurements, in numbers and as a figure."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from tabulate import tabulate

from arctime.commission.fitting import to_scale, trust_in
from arctime.commission.measurements import Curve, Measurements
from arctime.commission.water import dose_along, output_factors
from arctime.dose.convolution.beam_model import BeamModel
from arctime.figures.style import Table, colour, panels, save

TOLERANCE, NEAR_MM = 0.02, 2.0
JUDGED_SIDES_MM, JUDGED_DEPTHS_MM = (30, 300), (20, 250)
"""Depth doses and output factors are judged within these."""


@dataclass(frozen=True)
class Comparison:
    name: str
    kind: str
    places_mm: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    errors: np.ndarray
    """Of the judged points, as shares of what is allowed."""

    @property
    def worst(self) -> float:
        return float(self.errors.max(initial=0))


def _within(values: Any, ends: tuple[float, float]) -> np.ndarray:
    return np.asarray((ends[0] <= values) & (values <= ends[1]))


def _compared(beam: BeamModel, curve: Curve) -> Comparison:
    doses, places = dose_along(beam, curve), curve.places_mm
    scale = to_scale(doses, curve, trust_in(curve)).max() / doses.max()
    measured, fitted = curve.values / curve.values.max(), scale * doses / curve.values.max()
    if curve.kind == "profile":
        share = np.linspace(0, 1, 2000)[:, None]
        xy = curve.xy_mm[0] + share * (curve.xy_mm[-1] - curve.xy_mm[0])
        dense = replace(curve, xy_mm=xy, depth_mm=np.full(len(xy), curve.depth_mm[0]))
        apart = scale * dose_along(beam, dense) / curve.values.max() - measured[:, None]
        errors = np.hypot(apart / TOLERANCE, (dense.places_mm - places[:, None]) / NEAR_MM).min(
            axis=1
        )
    else:
        judged = _within(places, JUDGED_DEPTHS_MM) & _within(min(curve.field_mm), JUDGED_SIDES_MM)
        errors = np.abs(fitted[judged] / measured[judged] - 1) / TOLERANCE
    return Comparison(curve.name, curve.kind, places, measured, fitted, errors)


def comparisons(beam: BeamModel, found: Measurements) -> list[Comparison]:
    """Return each measured curve beside the model's.

    Args:
        beam: The beam model.
        found: The measurements, with their warnings.
    """
    compared = [_compared(beam, curve) for curve in found.curves]
    if factors := found.output_factors:
        order = np.argsort(sides := np.sqrt(np.prod([*factors], axis=1)))
        measured, fitted = np.array([*factors.values()]), output_factors(beam, found)
        errors = np.abs(fitted / measured - 1)[_within(sides, JUDGED_SIDES_MM)] / TOLERANCE
        compared.append(
            Comparison(
                "output factors",
                "output factor",
                sides[order],
                measured[order],
                fitted[order],
                errors,
            )
        )
    return compared


def _by_kind(compared: list[Comparison]) -> dict[str, list[Comparison]]:
    return {one.kind: [other for other in compared if other.kind == one.kind] for one in compared}


def agreement(compared: list[Comparison]) -> str:
    """Return a table of how many points of each kind are within tolerance.

    Args:
        compared: What `comparisons` gave.
    """
    lines = []
    for kind, of_kind in _by_kind(compared).items():
        errors, worst = (
            np.concatenate([one.errors for one in of_kind]),
            max(one.worst for one in of_kind),
        )
        within = f"{np.mean(errors <= 1):.1%}" if len(errors) else ""
        shown = (
            ("2%/2 mm", within, f"gamma {worst:.2f}")
            if kind == "profile"
            else ("2%", within, f"{TOLERANCE * worst:.1%}")
        )
        lines.append([kind, len(errors), *shown])
    return tabulate(
        lines,
        ["measured", "points judged", "tolerance", "within it", "worst"],
        disable_numparse=True,
    )


def misfits(compared: list[Comparison]) -> list[str]:
    """Return a warning for each curve that the model misses.

    Args:
        compared: What `comparisons` gave.
    """
    return [
        f"the model misses the {one.name} by {one.worst:.1f} times the tolerance"
        for one in compared
        if one.worst > 1
    ]


def draw_fit(compared: list[Comparison], path: Path) -> None:
    """Draw the measured and the fitted curves.

    Args:
        compared: What `comparisons` gave.
        path: The file's path.
    """

    def make() -> tuple[Figure, Table]:
        kinds = _by_kind(compared)
        figure, grid = panels(len(kinds), 4.2, 3.2, margin=0.3)
        across = {"profile": "From the axis (mm)", "output factor": "Field side (mm)"}
        for axes, (kind, of_kind) in zip(grid, kinds.items(), strict=True):
            for number, one in enumerate(of_kind):
                every = max(len(one.places_mm) // 60, 1)
                axes.plot(
                    one.places_mm[::every], one.measured[::every], ".", ms=2.5, color=colour(number)
                )
                axes.plot(one.places_mm, one.fitted, lw=0.7, color=colour(number))
            axes.set(
                xlabel=across.get(kind, "Depth (mm)"),
                ylabel="Relative dose",
                title=f"{kind[0].upper()}{kind[1:]}s",
            )
        figure.suptitle("Measured (points) and fitted (lines)")
        return figure, [
            {"curve": one.name, "place_mm": place, "measured": measured, "fitted": fitted}
            for one in compared
            for place, measured, fitted in zip(one.places_mm, one.measured, one.fitted, strict=True)
        ]

    save(make, path, 170)
