"""The limited-memory BFGS method, which both the bound and the plan use.

A gradient says which way is downhill, but not how far to go. How the gradient changed over the
latest few steps tells the curvature along them, and a two-loop recursion turns that into a Newton
step without ever forming a matrix. Both users change their function slightly from round to round,
and keep the memory across rounds, which no library's routine allows.

Nocedal, "Updating quasi-Newton matrices with limited storage", Math. Comp. 35 (1980) 773.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import get_blas_funcs

from arctime.optimise.convex.tuning import Ascent, LineSearch

Function = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""Gives a value and its gradient."""


@dataclass
class Face:
    """The directions in which a point can move without leaving the limits that it lies on."""

    free: np.ndarray
    """For each entry 1 if it may move, and else 0."""
    normals: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """Sets of entries, each with a unit vector along which they must not move."""
    tied: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """Sets of entries, each with the only unit vector along which they may move."""

    def along(self, vector: np.ndarray) -> np.ndarray:
        """Project a vector onto the face.

        Args:
            vector: Any direction. It is not changed.

        Returns:
            The nearest direction that stays on the face.
        """
        vector = vector * self.free
        for entries, normal in self.normals:
            vector[entries] -= normal * (normal @ vector[entries])
        for entries, way in self.tied:
            vector[entries] = way * (way @ vector[entries])
        return vector


class Memory:
    """The latest steps, each with the change of the gradient over it."""

    def __init__(self, size: int, dtype: type, least_cosine: float) -> None:
        """Begin with no steps.

        Args:
            size: How many steps are kept.
            dtype: The precision in which they are kept.
            least_cosine: A step is passed over if its angle to its change has a lower cosine,
                since rounding would then decide its curvature.
        """
        self._pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=size)
        self._dtype, self._least_cosine = dtype, least_cosine
        self._add_multiple = get_blas_funcs("axpy", dtype=dtype)

    def __len__(self) -> int:
        return len(self._pairs)

    def clear(self) -> None:
        """Forget every step."""
        self._pairs.clear()

    def add(self, step: np.ndarray, change: np.ndarray) -> None:
        """Remember a step, in place of the oldest if the memory is full.

        Args:
            step: How far the point moved.
            change: How much the slope against the step grew on the way.
        """
        step = step.astype(self._dtype, copy=False)
        self._pairs.append((step, change.astype(self._dtype, copy=False), float(step @ step)))

    def reorder(self, source: np.ndarray) -> None:
        """Carry the steps over to another set of variables.

        Args:
            source: For each new variable its old place, or -1 if it had none.
        """
        pairs = list(self._pairs)
        self.clear()
        for step, change, _ in pairs:
            self.add(*(np.append(old, self._dtype(0))[source] for old in (step, change)))

    def direction(
        self,
        slope: np.ndarray,
        scale: float,
        face: Face | None = None,
        strides: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """Multiply a slope by the inverse of the remembered curvature.

        Args:
            slope: The direction of steepest gain.
            scale: The step's length for a unit of slope, if no step shows any curvature.
            face: The directions to keep to, if not all.
            strides: By how much each entry's step is longer than `scale`, before any curvature.

        Returns:
            The step, and the scale that the latest curvature calls for.
        """
        along = face.along if face else np.asarray
        direction = along(slope.astype(self._dtype))
        used: list[tuple[np.ndarray, np.ndarray, float, float]] = []
        for step, whole_change, squared_length in reversed(self._pairs):
            change = along(whole_change)
            curvature, squared_change = float(step @ change), float(change @ change)
            if curvature > self._least_cosine * (squared_change * squared_length) ** 0.5:
                if not used:
                    weighted = (
                        squared_change if strides is None else float(change @ (strides * change))
                    )
                    scale = curvature / weighted
                share = float(step @ direction) / curvature
                direction = self._add_multiple(change, direction, a=-share)
                used.append((step, change, curvature, share))
        direction *= scale if strides is None else scale * strides
        for step, change, curvature, share in reversed(used):
            correction = share - float(change @ direction) / curvature
            direction = self._add_multiple(step, direction, a=correction)
        return along(direction), scale


class Descent:
    """Minimises a smooth function of variables that each have a lower and an upper limit."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Set the limits.

        Args:
            lower: The least value of each variable.
            upper: The greatest.
        """
        self._lower, self._upper = lower, upper
        self._memory = Memory(Ascent.memory, np.float64, least_cosine=1e-8)

    def run(self, function: Function, point: np.ndarray, evaluations: int) -> np.ndarray:
        """Descend, with the memory of earlier runs.

        Args:
            function: What to minimise. It should differ little from that of the last run.
            point: Where to begin, within the limits.
            evaluations: About how often to call the function.

        Returns:
            The lowest point that was found.
        """
        value, gradient = function(point)
        while evaluations > 0:
            held = (point <= self._lower) & (gradient >= 0)
            held |= (point >= self._upper) & (gradient <= 0)
            slope = np.where(held, 0, -gradient)
            first_scale = LineSearch.first_step / max(np.abs(slope).max(), 1e-300)
            direction, _ = self._memory.direction(slope, first_scale)
            direction[held] = 0
            if not np.isfinite(direction).all():  # A compiled function must never be given that.
                self._memory.clear()
                break
            for backtracks in range(Ascent.most_backtracks):
                step = direction * LineSearch.backtracking**backtracks
                trial = np.clip(point + step, self._lower, self._upper)
                trial_value, trial_gradient = function(trial)
                evaluations -= 1
                if trial_value < value:
                    break
            else:
                if not self._memory:
                    break
                self._memory.clear()
                continue
            self._memory.add(trial - point, np.where(held, 0, trial_gradient - gradient))
            point, value, gradient = trial, trial_value, trial_gradient
        return point
