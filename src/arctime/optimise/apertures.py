"""What one row of leaves can do, at any speed."""

import numpy as np

from arctime.compiled import kernel


def best_intervals(cost: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the cost of the cheapest aperture of each angle and row, which may be a closed one.

    Args:
        cost: The price of each beamlet.
        valid: Which beamlets were computed, as (angles, rows, columns).
    """
    running = np.zeros(cost.shape[:2])
    best = running.copy()
    for column in range(cost.shape[2]):
        running = np.where(valid[..., column], np.minimum(running, 0) + cost[..., column], 0)
        best = np.minimum(best, running)
    return best


@kernel
def _add_integral(prices: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Add the price of each row, from its left end up to each of some rising places."""
    n_rows, n_columns = prices.shape
    before, column = np.zeros(n_rows), 0
    for number, unclipped in enumerate(places):
        place = min(max(unclipped, 0.0), n_columns)
        while column < min(int(place), n_columns - 1):
            before += prices[:, column]
            column += 1
        for row in range(n_rows):
            out[number, row] += before[row] + (place - column) * prices[row, column]


@kernel
def cheapest_openings(
    of_dose: np.ndarray, of_sides: np.ndarray, gap: float, wider: float
) -> np.ndarray:
    """Return the price of each sector's cheapest aperture, for leaves that may stand anywhere.

    Args:
        of_dose: The price of each beamlet's fluence, as (sectors, rows, columns).
        of_sides: That of its opening under a limit on edges, or else an empty array.
        gap: The least distance between two leaves of a pair, in beamlets.
        wider: How far beyond each leaf's end the fluence reaches.
    """
    n_sectors, n_rows, n_columns = of_dose.shape
    borders = np.arange(n_columns + 1.0)
    kinks = np.concatenate((borders + wider, borders - gap - wider))
    if of_sides.size:
        kinks = np.concatenate((kinks, borders, borders - gap))
    places, prices = np.unique(kinks.clip(0, max(n_columns - gap, 0))), np.zeros(n_sectors)
    for sector in range(n_sectors):
        left, right = np.zeros((len(places), n_rows)), np.zeros((len(places), n_rows))
        _add_integral(of_dose[sector], places - wider, left)
        _add_integral(of_dose[sector], places + gap + wider, right)
        if of_sides.size:
            _add_integral(of_sides[sector], places, left)
            _add_integral(of_sides[sector], places + gap, right)
        highest, least = left[0].copy(), right[0] - left[0]
        for number in range(1, len(places)):
            for row in range(n_rows):
                highest[row] = max(highest[row], left[number, row])
                least[row] = min(least[row], right[number, row] - highest[row])
        prices[sector] = least.sum()
    return prices


def sum_of_positive_gradients(fluence: np.ndarray) -> np.ndarray:
    """Return the steps that each angle's fluence needs, by the paper's equation 6.

    The slowest leaf row sets the time.

    Args:
        fluence: The fluence of each beamlet.
    """
    return np.maximum(np.diff(fluence, prepend=0), 0).sum(axis=2).max(axis=1)


def spans_of(marked: np.ndarray) -> np.ndarray:
    """Find how far each row's marked beamlets reach.

    Args:
        marked: Any array whose last axis is the columns.

    Returns:
        The first marked column of each row and the one after its last, along a new last axis.
        They are equal where none is marked.
    """
    first, end = marked.argmax(axis=-1), marked.shape[-1] - marked[..., ::-1].argmax(axis=-1)
    return np.stack([first, np.where(marked.any(axis=-1), end, first)], axis=-1)
