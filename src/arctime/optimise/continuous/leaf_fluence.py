"""The fluence of leaves that move linearly, and its derivatives.

Edges are (2, control points, groups): the left ones, then the right.
"""

import numpy as np

from arctime.compiled import inlined, kernel

STILL = 1e-6


@inlined
def _beyond(low: float, high: float, column: int) -> float:
    """The mean share of a beamlet that lies left of an edge which moves from `low` to `high`."""
    if high - low < STILL:
        return min(max(low - column, 0.0), 1.0)
    start, end = min(max(low - column, 0.0), 1.0), min(max(high - column, 0.0), 1.0)
    past = max(high - max(low, column + 1.0), 0.0)
    return ((end - start) * (end + start) / 2 + past) / (high - low)


@kernel
def swept_fluence(
    edges: np.ndarray,
    meterset: np.ndarray,
    point: np.ndarray,
    sector: np.ndarray,
    shape: tuple[int, int, int],
) -> np.ndarray:
    """Return the fluence through the open leaves, as (sectors, groups, columns).

    Args:
        edges: The leaves' places, within the field.
        meterset: That of each segment.
        point: Each segment's first control point.
        sector: Each segment's sector.
        shape: That of the result.
    """
    n_sectors, n_groups, n_columns = shape
    fluence, steps = np.zeros(shape), np.zeros((n_sectors, n_groups, n_columns + 1))
    for segment in range(len(point)):
        s, p = sector[segment], point[segment]
        for side in range(2):
            amount = meterset[segment] * (2 * side - 1)
            for g in range(n_groups):
                low = min(edges[side, p, g], edges[side, p + 1, g])
                high = max(edges[side, p, g], edges[side, p + 1, g])
                steps[s, g, int(low)] += amount
                for column in range(int(low), min(int(high) + 1, n_columns)):
                    fluence[s, g, column] += amount * _beyond(low, high, column)
    for s in range(n_sectors):
        for g in range(n_groups):
            whole = 0.0
            for column in range(n_columns - 1, -1, -1):
                whole += steps[s, g, column + 1]
                fluence[s, g, column] += whole
    return fluence


@kernel
def swept_gradient(
    edges: np.ndarray, meterset: np.ndarray, point: np.ndarray, sector: np.ndarray, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient of cost . swept_fluence, by the edges and by the metersets.

    Args:
        edges: The leaves' places, within the field.
        meterset: That of each segment.
        point: Each segment's first control point.
        sector: Each segment's sector.
        cost: The prices, as (sectors, groups, columns).
    """
    n_sectors, n_groups, n_columns = cost.shape
    before = np.zeros((n_sectors, n_groups, n_columns + 1))
    for s in range(n_sectors):
        for g in range(n_groups):
            for column in range(n_columns):
                before[s, g, column + 1] = before[s, g, column] + cost[s, g, column]
    by_edge, by_meterset = np.zeros(edges.shape), np.zeros(len(point))
    for segment in range(len(point)):
        s, p = sector[segment], point[segment]
        for side in range(2):
            sign = 2 * side - 1
            for g in range(n_groups):
                rising = edges[side, p, g] <= edges[side, p + 1, g]
                near, far = (p, p + 1) if rising else (p + 1, p)
                low, high = edges[side, near, g], edges[side, far, g]
                first = min(int(low), n_columns - 1)
                value, by_low, by_high = before[s, g, first], 0.0, 0.0
                for column in range(first, min(int(high) + 1, n_columns)):
                    price = cost[s, g, column]
                    value += price * _beyond(low, high, column)
                    # The shares of the segment at which the edge enters and leaves the beamlet.
                    enters, leaves = 0.0, 1.0 * (column == first)
                    if high - low >= STILL:
                        enters = min(max((column - low) / (high - low), 0.0), 1.0)
                        leaves = min(max((column + 1 - low) / (high - low), 0.0), 1.0)
                    late = (leaves * leaves - enters * enters) / 2
                    by_high += price * late
                    by_low += price * (leaves - enters - late)
                by_meterset[segment] += sign * value
                by_edge[side, near, g] += sign * meterset[segment] * by_low
                by_edge[side, far, g] += sign * meterset[segment] * by_high
    return by_edge, by_meterset
