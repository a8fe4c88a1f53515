"""The lines between a study's times, drawn so that they claim only what is known."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from arctime.tables.rows import Row


def guaranteed_line(points: Iterable[Sequence[float | None]], is_bound: bool) -> list[list[float]]:
    """Join values against time by a line that holds between them too.

    A plan also fits any longer time, and a bound also holds for any shorter one. So between two
    times only the later bound is proven, and only the earlier plan is known. A chord would claim
    more.

    Args:
        points: Times and values, by rising time. Those with no finite value are passed over.
        is_bound: Whether the values are bounds, and not the objectives of plans.

    Returns:
        The corners of the line, with a rising time.
    """
    known = [[float(t or 0), float(v)] for t, v in points if v is not None and np.isfinite(v)]
    corners = known[:1]
    for (early, first), (late, second) in pairwise(known):
        step = (
            [np.nextafter(early, late), second] if is_bound else [np.nextafter(late, early), first]
        )
        corners += [[float(value) for value in step], [late, second]]
    return corners


def proven_band(line: Sequence[Row]) -> tuple[list[list[float]], list[list[float]]]:
    """Find the two staircases between which the optimum lies at every time.

    Args:
        line: The rows of `best` for one weight vector, by rising time.

    Returns:
        The corners of the bound, and those of the best plan that fits.
    """
    curve = next((row.bound_curve for row in line if row.bound_curve), None)
    # A bound under held goals says nothing of a shorter plan that holds fewer.
    bounds = [(row.time, row.lower_bound) for row in line if not row.holds_order]
    below = curve or guaranteed_line(bounds, is_bound=True)
    return below, guaranteed_line([(row.time, row.objective) for row in line], is_bound=False)
