"""The cheapest way for each group of leaves through the segments, on whole beamlets.

A dynamic program keeps, for each pair of leaf places, the cheapest way to have come there. It is
exact for one group, and is what chooses the side of an organ on which a row opens.
"""

import numpy as np

from arctime.compiled import kernel


@kernel
def cheapest_walks(
    cost: np.ndarray, shut: np.ndarray, span: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Return each group's cheapest edges, as (2, segments, groups).

    Args:
        cost: The prices, as (segments, groups, columns).
        shut: The price of being shut at each edge of the columns.
        span: The columns within which each aperture must keep.
        reach: The most that an edge may move into each segment.
    """
    n_segments, n_groups, n_columns = cost.shape
    size = n_columns + 1
    edges = np.zeros((2, n_segments, n_groups))
    value, moved = (
        np.empty((n_segments, size, size), np.float32),
        np.empty((size, size), np.float32),
    )
    before = np.zeros(size, np.float32)
    for g in range(n_groups):
        for j in range(n_segments):
            here, most = value[j], min(reach[j], size)
            here[:] = np.inf if j else 0
            moved[:] = np.inf
            for left in range(size if j else 0):
                for source in range(max(left - most, 0), min(left + most + 1, size)):
                    for right in range(size):
                        moved[left, right] = min(moved[left, right], value[j - 1, source, right])
                for shift in range(-most, most + 1):
                    for right in range(max(left, -shift), min(size, size - shift)):
                        here[left, right] = min(here[left, right], moved[left, right + shift])
            for column in range(n_columns):
                before[column + 1] = before[column] + cost[j, g, column]
            for left in range(size):
                here[left, :left] = np.inf
                here[left, left] += shut[j, g, left]
                for right in range(left + 1, size):
                    within = span[j, g, 0] <= left and right <= span[j, g, 1]
                    here[left, right] += before[right] - before[left] if within else np.inf
        left, right, most = n_columns // 2, n_columns // 2, size
        for j in range(n_segments - 1, -1, -1):
            least, old_left, old_right = np.inf, left, right
            for i in range(max(old_left - most, 0), min(old_left + most + 1, size)):
                for k in range(max(old_right - most, i), min(old_right + most + 1, size)):
                    # Of equal ways, the one that moves least.
                    total = value[j, i, k] + 1e-6 * (abs(i - old_left) + abs(k - old_right))
                    if total < least:
                        least, left, right = total, i, k
            edges[0, j, g], edges[1, j, g], most = left, right, min(reach[j], size)
    return edges
