"""A picture of what was read: the CT in three planes, with the body and each structure."""

from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from arctime.errors import InputError
from arctime.figures.planes import VIEWS, cut, label_view, outline
from arctime.figures.style import PALETTE, STYLE, colour, shared_legend
from arctime.files import atomic
from arctime.patient.patient import Patient

WINDOW_HU = -1000, 700
DASHES = "solid", "dashed", "dotted"


def draw_anatomy(patient: Patient, through_mm: tuple[float, ...], path: Path) -> None:
    """Write the picture. Outlines follow the voxels that are planned on.

    Args:
        patient: With its CT as it is modelled, which is air outside the body.
        through_mm: The point that the three planes pass through, in patient axes.
        path: A file whose suffix matplotlib can write, such as .png or .pdf.

    Raises:
        InputError: If the suffix is no picture's.
    """
    figure = Figure((12, 4.8), layout="constrained")
    if path.suffix.lower().lstrip(".") not in figure.canvas.get_supported_filetypes():
        raise InputError(f"{path}: --picture needs a name that ends in .png, .pdf or .svg")
    others = [name for name in patient.masks if name != patient.body]
    looks: dict[str, dict[str, Any]] = {
        name: {"color": colour(number), "ls": DASHES[number // len(PALETTE) % len(DASHES)]}
        for number, name in enumerate(others)
    }
    looks |= {patient.body: {"color": "#F0E442", "ls": "solid"}} if patient.body else {}
    box = patient.grid.corners(patient.inside)
    with mpl.rc_context(STYLE):
        seen = set()
        for axes, view in zip(figure.subplots(1, 3), VIEWS, strict=True):
            ct = cut(patient.ct.values, patient.ct.grid, through_mm, view)
            axes.imshow(ct.values, "gray", extent=ct.extent, origin="lower", clim=WINDOW_HU)
            for name, look in looks.items():
                edges = outline(cut(patient.masks[name], patient.grid, through_mm, view))
                seen |= {name} if len(edges) else set()
                axes.add_collection(LineCollection(list(edges), lw=0.9, **look), autolim=False)
            _, across, up, sense = VIEWS[view]
            x, y = (box - through_mm)[:, [across, up]].T / 10
            axes.set(xlim=x + np.array([-1, 1]), ylim=np.sort(sense * y) + np.array([-1, 1]))
            axes.set(title=view, facecolor="k")
            label_view(axes, view)
        # A leading space, since matplotlib hides a label that starts with an underscore.
        keys = {
            f" {name}{'' if name in seen else ' (in other planes)'}": Line2D([], [], **look)
            for name, look in looks.items()
        }
        shared_legend(figure, 6, keys)
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=150)
