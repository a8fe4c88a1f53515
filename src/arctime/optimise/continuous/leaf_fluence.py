"""The fluence of leaves that move linearly, and its derivatives.

Edges are (2, control points, groups): the left ones, then the right.
"""

from typing import NamedTuple

import numpy as np

from arctime.compiled import inlined, kernel

STILL = 1e-6


class Pieces(NamedTuple):
    """The parts of a plan's segments that lie in one sector each, in the order of delivery.

    Attributes:
        segment: Each one's segment.
        point: That segment's first control point.
        sector: Each one's sector.
        begins: The share of its segment at which it begins.
        ends: That at which it ends.
    """

    segment: np.ndarray
    point: np.ndarray
    sector: np.ndarray
    begins: np.ndarray
    ends: np.ndarray

    @property
    def share(self) -> np.ndarray:
        """How much of its segment each one is."""
        return self.ends - self.begins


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
    edges: np.ndarray, meterset: np.ndarray, pieces: Pieces, shape: tuple[int, int, int]
) -> np.ndarray:
    """Return the fluence through the open leaves, as (sectors, groups, columns).

    Args:
        edges: The leaves' places, within the field.
        meterset: That of each segment.
        pieces: The segments' parts in each sector.
        shape: That of the result.
    """
    n_sectors, n_groups, n_columns = shape
    fluence, steps = np.zeros(shape), np.zeros((n_sectors, n_groups, n_columns + 1))
    for piece, segment in enumerate(pieces.segment):
        s, p = pieces.sector[piece], pieces.point[piece]
        begins, ends = pieces.begins[piece], pieces.ends[piece]
        for side in range(2):
            amount = meterset[segment] * (ends - begins) * (2 * side - 1)
            for g in range(n_groups):
                start, move = edges[side, p, g], edges[side, p + 1, g] - edges[side, p, g]
                low = min(start + begins * move, start + ends * move)
                high = max(start + begins * move, start + ends * move)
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
    edges: np.ndarray, meterset: np.ndarray, pieces: Pieces, cost: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient of cost . swept_fluence, by the edges and by the metersets.

    Args:
        edges: The leaves' places, within the field.
        meterset: That of each segment.
        pieces: The segments' parts in each sector.
        cost: The prices, as (sectors, groups, columns).
    """
    n_sectors, n_groups, n_columns = cost.shape
    before = np.zeros((n_sectors, n_groups, n_columns + 1))
    for s in range(n_sectors):
        for g in range(n_groups):
            for column in range(n_columns):
                before[s, g, column + 1] = before[s, g, column] + cost[s, g, column]
    by_edge, by_meterset = np.zeros(edges.shape), np.zeros(len(meterset))
    for piece, segment in enumerate(pieces.segment):
        s, p = pieces.sector[piece], pieces.point[piece]
        begins, ends = pieces.begins[piece], pieces.ends[piece]
        for side in range(2):
            part = (2 * side - 1) * (ends - begins)
            for g in range(n_groups):
                start, move = edges[side, p, g], edges[side, p + 1, g] - edges[side, p, g]
                at_low, at_high = (begins, ends) if move >= 0 else (ends, begins)
                low, high = start + at_low * move, start + at_high * move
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
                by_meterset[segment] += part * value
                by_end = at_low * by_low + at_high * by_high
                by_edge[side, p, g] += part * meterset[segment] * (by_low + by_high - by_end)
                by_edge[side, p + 1, g] += part * meterset[segment] * by_end
    return by_edge, by_meterset
