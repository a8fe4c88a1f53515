"""Each kind of figure by name."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from arctime.figures import curves, delivery, dose, goals, histograms
from arctime.figures.style import Subject, Table, save

KINDS: dict[str, Callable[[Subject], tuple[Figure, Table]]] = {
    "phantom": dose.draw_phantom,
    "dose": dose.draw_dose,
    "comparison": dose.draw_comparison,
    "slices": dose.draw_slices,
    "dvh": histograms.draw_histograms,
    "goals": goals.draw_goals,
    "tradeoff": curves.draw_tradeoff,
    "bounds": curves.draw_bounds,
    "best": curves.draw_best,
    "rotation": curves.draw_rotation,
    "motion": delivery.draw_motion,
    "apertures": delivery.draw_apertures,
    "rates": delivery.draw_rates,
}


def draw(kind: str, subject: Subject, folder: Path) -> Figure:
    """Draw a figure, and save it with its data.

    Args:
        kind: The figure's name.
        subject: The case, its rows and the results to show.
        folder: The folder to write to.

    Returns:
        The figure.
    """
    return save(lambda: KINDS[kind](subject), folder / f"{kind}.png", subject.looks.dpi)
