"""Limited-memory BFGS within bounds, which keeps its memory while the function slowly changes."""

from collections import deque
from collections.abc import Callable

import numpy as np

from arctime.optimise.continuous.tuning import Refining

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Descent:
    def __init__(self, lower: np.ndarray, upper: np.ndarray, first_step: float) -> None:
        """With no memory, a step moves no variable by more than `first_step`."""
        self._lower, self._upper, self._first_step = lower, upper, first_step
        self._pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=Refining.memory)

    def _direction(self, gradient: np.ndarray) -> np.ndarray:
        if not self._pairs:
            return -gradient * self._first_step / max(np.abs(gradient).max(), 1e-300)
        direction, shares = -gradient, []
        for step, change, curvature in reversed(self._pairs):
            shares.append(step @ direction / curvature)
            direction -= shares[-1] * change
        _, change, curvature = self._pairs[-1]
        direction *= curvature / (change @ change)
        for (step, change, curvature), share in zip(self._pairs, reversed(shares), strict=True):
            direction += (share - change @ direction / curvature) * step
        return direction

    def run(self, function: Function, x: np.ndarray, evaluations: int) -> np.ndarray:
        value, gradient = function(x)
        while evaluations > 0:
            held = ((x <= self._lower) & (gradient >= 0)) | ((x >= self._upper) & (gradient <= 0))
            direction = self._direction(np.where(held, 0, gradient))
            direction[held] = 0
            for backtracks in range(Refining.most_backtracks):
                trial = np.clip(
                    x + direction * Refining.backtracking**backtracks, self._lower, self._upper
                )
                trial_value, trial_gradient = function(trial)
                evaluations -= 1
                if trial_value < value + Refining.sufficient_decrease * min(
                    gradient @ (trial - x), 0
                ):
                    break
            else:
                if not self._pairs:
                    break
                self._pairs.clear()
                continue
            step, change = trial - x, np.where(held, 0, trial_gradient - gradient)
            if (curvature := step @ change) > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
                self._pairs.append((step, change, curvature))
            x, value, gradient = trial, trial_value, trial_gradient
        return x
