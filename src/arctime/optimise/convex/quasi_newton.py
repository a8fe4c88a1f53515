"""L-BFGS directions within one face of the multipliers that the goals allow."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import saxpy

single = np.float32
LEAST_CURVATURE = 1e-3
"""As a cosine. A step with less is passed over."""


@dataclass
class Face:
    """The directions in which multipliers may move without leaving what their terms allow."""

    free: np.ndarray
    level: list[np.ndarray] = field(default_factory=list)
    """Rows whose sum must stay."""
    tied: list[np.ndarray] = field(default_factory=list)
    """Rows that share their term's largest multiplier, and move as one."""

    def along(self, vector: np.ndarray) -> np.ndarray:
        vector = vector * self.free
        for rows in self.level:
            vector[rows] -= vector[rows].mean()
        for rows in self.tied:
            vector[rows] = vector[rows].mean()
        return vector


class Memory:
    """The latest steps of an ascent, and by how much each lowered the gradient."""

    def __init__(self, size: int) -> None:
        self._size, self._pairs = size, list[tuple[np.ndarray, np.ndarray, float]]()

    def add(self, step: np.ndarray, change: np.ndarray) -> None:
        step, change = step.astype(single), change.astype(single)
        self._pairs = [*self._pairs, (step, change, float(step @ step))][-self._size :]

    def reorder(self, source: np.ndarray) -> None:
        """Each entry comes from its `source`, or is 0 where that is -1."""
        pairs, self._pairs = self._pairs, []
        for step, change, _ in pairs:
            self.add(*(np.append(one, single(0))[source] for one in (step, change)))

    def direction(self, slope: np.ndarray, face: Face, scale: float) -> tuple[np.ndarray, float]:
        """With the step length that the latest curvature calls for, or else `scale`."""
        face = Face(face.free.astype(single), face.level, face.tied)
        direction = face.along(slope.astype(single))
        used: list[tuple[np.ndarray, np.ndarray, float, float]] = []
        for step, whole, length in reversed(self._pairs):
            change = face.along(whole)
            curvature, size = float(step @ change), float(change @ change)
            if curvature > LEAST_CURVATURE * (size * length) ** 0.5:
                scale = scale if used else curvature / size
                share = float(step @ direction) / curvature
                direction = saxpy(change, direction, a=-share)
                used.append((step, change, curvature, share))
        direction *= scale
        for step, change, curvature, share in reversed(used):
            direction = saxpy(step, direction, a=share - float(change @ direction) / curvature)
        return face.along(direction), scale
