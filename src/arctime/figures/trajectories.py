"""Figure 1."""

import numpy as np
from matplotlib.figure import Figure

from arctime.figures.style import Table, colour, panels, shared_legend

# The paper's example, counted from 1 as it does: wait at angle 3, and be free after angle 5.
PARTLY_FREE = [[1], [2], [3], [3], [3], [4], [5], [5, 6], [5, 6, 7], [5, 6, 7]]
N_ANGLES = 7


def draw_trajectories() -> tuple[Figure, Table]:
    """Draw the kinds of gantry trajectory, as the paper's Figure 1 does.

    Returns:
        The figure and its data.
    """
    figure, (axes,) = panels(1, 4.6, 2.9)
    angles, steps = range(1, N_ANGLES + 1), range(1, len(PARTLY_FREE) + 1)
    kinds = {
        "Both ways, any start": ([(t, a) for t in steps for a in angles], "s", 13, "0.6"),
        "Steady, a = t": ([(a, a) for a in angles], "D", 7, colour(0)),
        "Partly free (PPA)": (
            [(t, a) for t in steps for a in PARTLY_FREE[t - 1]],
            "x",
            7,
            colour(1),
        ),
    }
    table: Table = []
    for name, (points, marker, size, tint) in kinds.items():
        axes.plot(*np.transpose(points), marker, ms=size, mfc="none", color=tint, label=name)
        table += [{"model": name, "time_step": t, "angle": a} for t, a in points]
    axes.set(
        xlabel="Time step", ylabel="Gantry angle index", xticks=steps, ylim=(0.4, N_ANGLES + 0.6)
    )
    shared_legend(figure)
    return figure, table
