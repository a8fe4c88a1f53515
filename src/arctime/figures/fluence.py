"""A plan's fluence at each angle: as bars around the patient, and as a strip."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.image import AxesImage
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from arctime.case.case import Case
from arctime.patient.position import FLIPS
from arctime.study.machine import angle_gaps

RING_GAP, RING_HEIGHT = 1.06, 0.5
"""As multiples of the patient's radius."""
SHUT = 1e-3
"""Less fluence than this, in steps, is drawn as none."""
PARTS_OF_A_STEP = 0.05, 0.2, 0.5
"""Moving leaves give most beamlets less than a step, and leakage reaches them all."""


def _round_steps(tallest: float) -> list[float]:
    """Of 1, 2, 5, 10 and so on, up to six below the tallest bar."""
    steps = [digit * 10.0**power for power in range(-3, 5) for digit in (1, 2, 5)]
    least = 1 if tallest > 1 + SHUT else tallest / 20
    return [step for step in steps if least <= step <= tallest + SHUT][:6]


def draw_ring(axes: Axes, case: Case, fluence: np.ndarray, reach: float, tallest: float) -> None:
    """Draw the beam's head in miniature at each angle, around the patient.

    A bar's length is the square root of its fluence, so that one step shows beside twenty.

    Args:
        axes: Where to draw.
        case: The case, with its influence and structures.
        fluence: The fluence of each beamlet.
        reach: The patient's radius.
        tallest: The fluence of the longest bar.
    """
    radius = RING_GAP * reach

    def top(steps: np.ndarray | float) -> np.ndarray:
        return radius + RING_HEIGHT * reach * np.sqrt(np.maximum(steps, 0) / tallest)

    spacing = angle_gaps(case.gantry_deg, case.arc_index).min(initial=20)
    edges = np.linspace(-0.44, 0.44, case.n_columns + 1) * radius * np.radians(spacing)
    bars, bases = [], []
    for angle, row in zip(np.radians(case.gantry_deg), fluence, strict=True):
        frame = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        frame = frame * FLIPS[case.position][:2]
        bases.append(np.array([(edges[0], radius), (edges[-1], radius)]) @ frame)
        for column in np.flatnonzero(row > SHUT):
            low, high, end = edges[column], edges[column + 1], top(row[column])
            bars.append(np.array([(low, radius), (high, radius), (high, end), (low, end)]) @ frame)
    marked = -np.inf
    for steps in _round_steps(tallest):
        if (guide := float(top(steps))) - marked > 0.09 * reach:
            marked = guide
            axes.add_patch(Circle((0, 0), guide, fill=False, color="0.8", lw=0.4, zorder=0.5))
            look = {"boxstyle": "round,pad=0.08", "fc": "white", "ec": "none", "alpha": 0.85}
            place = guide * np.sqrt(0.5), -guide * np.sqrt(0.5)
            axes.text(
                *place, f"{steps:g}", size=6, color="#B03000", ha="center", va="center", bbox=look
            )
    axes.add_collection(LineCollection(bases, colors="0.55", lw=0.5))
    axes.add_collection(PolyCollection(bars, facecolors="0.1", edgecolors="0.1", lw=0.15))
    outer = 1.02 * float(top(tallest))
    axes.set(xlim=(-outer, outer), ylim=(-outer, outer))


def draw_strip(
    axes: Axes, case: Case, fluence: np.ndarray, tallest: float, continuous: bool
) -> AxesImage:
    """Draw beamlets against angles, in the order of travel.

    White is shut.

    Args:
        axes: Where to draw.
        case: The case, with its influence and structures.
        fluence: The fluence of each beamlet.
        tallest: The fluence of the longest bar.
        continuous: Whether the motion is continuous.

    Returns:
        The image, for a colour bar.
    """
    parts = PARTS_OF_A_STEP if continuous else ()
    steps = [step for step in (*parts, *_round_steps(tallest)) if step < tallest - SHUT]
    steps = sorted({*steps, *([3.0] if 3 < tallest < 20 else []), float(f"{1.005 * tallest:.2g}")})
    shades = ListedColormap(colormaps["viridis_r"](np.linspace(0.02, 1, len(steps))))
    # A class ends at its number, so whole steps fall in the class that they name.
    norm = BoundaryNorm([SHUT, *(np.array(steps) * (1 + SHUT))], len(steps), clip=True)
    shown = np.ma.masked_less_equal(fluence.T, SHUT)
    image = axes.imshow(
        shown, cmap=shades, norm=norm, origin="lower", aspect="auto", interpolation="none"
    )
    ticks = np.unique(np.linspace(0, len(fluence), 7).astype(int).clip(max=len(fluence) - 1))
    axes.set_xticks(ticks, [f"{angle:.0f}" for angle in case.gantry_deg[ticks]])
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set(xlabel="Gantry angle (°), in the order of travel", ylabel="Beamlet")
    axes.spines[:].set_visible(True)
    return image


def label_classes(bar: Colorbar) -> None:
    """Name each class of a strip in its middle, by the number that it ends at.

    Args:
        bar: The strip's colour bar.
    """
    assert isinstance(bar.norm, BoundaryNorm)
    edges = np.asarray(bar.norm.boundaries)
    bar.set_ticks(
        list((edges[1:] + edges[:-1]) / 2),
        labels=[f"{end:.2g}" if end < 10 else f"{end:.0f}" for end in edges[1:]],
        size=6,
    )
    bar.minorticks_off()
