"""What one row of leaves can do, at any speed."""

import numpy as np


def best_intervals(cost: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The cost of the cheapest aperture of each angle and row, which may be a closed one."""
    running = np.zeros(cost.shape[:2])
    best = running.copy()
    for column in range(cost.shape[2]):
        running = np.where(valid[..., column], np.minimum(running, 0) + cost[..., column], 0)
        best = np.minimum(best, running)
    return best


def sum_of_positive_gradients(fluence: np.ndarray) -> np.ndarray:
    """Equation 6 at each angle. The slowest leaf row sets the time."""
    return np.maximum(np.diff(fluence, prepend=0), 0).sum(axis=2).max(axis=1)
