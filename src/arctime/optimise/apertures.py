"""What one row of leaves can do, at any speed."""

import numpy as np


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
