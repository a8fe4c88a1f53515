"""The edge ratio of a plan: the leaves' exposed sides over the open area, each summed over its MU.

A side is exposed wherever one leaf pair is open and its neighbour is not. A machine gives less
dose there than a planning system computes, because of the leaves' tongue and groove. So the ratio
says how much of a plan's dose is in doubt. A sphere of diameter d, shaped conformally, has 2.5 / d.

Younge and others, "Penalization of aperture complexity in inversely planned volumetric modulated
arc therapy", Med. Phys. 39 (2012) 7160.
"""

import numpy as np


def _mean_distance(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Give how far apart two leaves are on average in each segment, as both move linearly."""
    start, end = (one - other)[:-1], (one - other)[1:]
    together = np.abs(start) + np.abs(end)
    return np.where(start * end < 0, (start**2 + end**2) / together.clip(1e-300), together) / 2


def sides_and_area(
    left_mm: np.ndarray, right_mm: np.ndarray, heights_mm: np.ndarray, meterset: np.ndarray
) -> tuple[float, float]:
    """Integrate the length of the exposed sides, and the open area, over the meterset.

    Args:
        left_mm: The left leaves' ends, as (control points, leaf pairs).
        right_mm: The right leaves' ends.
        heights_mm: How much of each pair lies between the Y jaws, in the same shape. A pair with
            none counts as shut.
        meterset: The cumulative meterset at each control point.

    Returns:
        The sides in mm, and the area in mm², each times the meterset.
    """
    heights, widths = (heights_mm[1:] + heights_mm[:-1]) / 2, _mean_distance(right_mm, left_mm)
    in_view = heights > 1e-6
    left, right, next_left, next_right = (
        bank[:, pairs] for pairs in (np.s_[:-1], np.s_[1:]) for bank in (left_mm, right_mm)
    )
    # This is twice the length along which two neighbouring openings overlap.
    shared = _mean_distance(left, next_right) + _mean_distance(right, next_left)
    shared -= _mean_distance(left, next_left) + _mean_distance(right, next_right)
    sides = 2 * (widths * in_view).sum(axis=1)
    sides -= (shared * (in_view[:, 1:] & in_view[:, :-1])).sum(axis=1)
    given = np.diff(meterset)
    return float(given @ sides), float(given @ (widths * heights).sum(axis=1))
