"""When a first-order method with Halpern's anchor should take a new anchor."""

import numpy as np


class RestartRule:
    def __init__(self, longest_run: float) -> None:
        """A run is ended once it is this share of all the iterations."""
        self._longest_run, self.total_age = longest_run, 0
        self.restart()

    def restart(self) -> None:
        """Begin a new run."""
        self.age = 0
        self._first_residual = self._last_residual = np.inf

    def count(self) -> bool:
        """Count an iteration.

        Returns:
            Whether its residual should be judged.
        """
        self.age, self.total_age = self.age + 1, self.total_age + 1
        return self.age % Restarts.check_every == 1

    def is_due(self, residual: float) -> bool:
        """Return whether the run should end.

        Args:
            residual: How far the latest iteration moved.
        """
        rising, self._last_residual = residual > self._last_residual, residual
        if self.age == 1:
            self._first_residual = residual
            return False
        fall = Restarts.necessary_fall if rising else Restarts.sufficient_fall
        too_long = self.age > self._longest_run * self.total_age + Restarts.least_run
        return bool(residual < fall * self._first_residual or too_long)


class Restarts:
    """Of both first-order methods."""

    check_every: int = 10
    """The residual is judged once in so many iterations, since it swings between them."""
    sufficient_fall: float = 0.2
    """A run ends once its residual has fallen to this share, since its anchor then holds it
    back."""
    necessary_fall: float = 0.8
    """A restart follows when the residual has fallen to the first share of where it began, or to
    the second and is rising again."""
    least_run: int = 20
    """The iterations that a run gets beyond its forced restart's share."""
