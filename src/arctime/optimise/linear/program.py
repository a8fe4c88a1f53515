"""Linear programs, built from arrays of variable numbers."""

import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

ABSENT = -1
Shape = int | tuple[int, ...]


class Program:
    """Minimise cost . v, with lower <= v <= upper and row_lower <= matrix v <= row_upper."""

    def __init__(self) -> None:
        self.lower, self.upper, self.cost = np.empty(0), np.empty(0), np.empty(0)
        self.integer = np.empty(0, bool)
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self.cost_scale = 1.0
        """The solver sees the costs times this, so that none is lost in its tolerances."""
        self._entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]

    def copy(self) -> "Program":
        """Return a program that can be changed apart from this one."""
        twin = Program()
        twin.__dict__ = {name: copy.copy(value) for name, value in vars(self).items()}
        return twin

    def variables(
        self,
        shape: Shape,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: bool = False,
    ) -> np.ndarray:
        """Add an array of variables.

        Args:
            shape: That of the array.
            lower: The least value of each.
            upper: The greatest.
            cost: The cost of each.
            integer: Whether they must be whole.

        Returns:
            Their numbers.
        """
        numbers = len(self.cost) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._extend(shape, lower=lower, upper=upper, cost=cost, integer=integer)
        return numbers

    def rows(
        self,
        shape: Shape,
        *terms: tuple[ArrayLike, np.ndarray],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> np.ndarray:
        """Add an array of rows, each the sum of terms (coefficient, variables).

        The leading axes of a term's variables broadcast to `shape`; any more are summed over.

        Args:
            shape: That of the array.
            *terms: Pairs of a coefficient and variables.
            lower: The least value of each.
            upper: The greatest.

        Returns:
            Their numbers.
        """
        numbers = len(self.row_lower) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._extend(shape, row_lower=lower, row_upper=upper)
        for coefficient, variables in terms:
            summed = (1,) * (np.ndim(variables) - numbers.ndim)
            self.add(numbers.reshape(numbers.shape + summed), coefficient, variables)
        return numbers

    def add(self, rows: np.ndarray, coefficient: ArrayLike, variables: np.ndarray) -> None:
        """Add entries to rows.

        The three arrays broadcast together.

        Args:
            rows: The rows' numbers.
            coefficient: The entries.
            variables: The variables' numbers.
        """
        value, row, column = np.broadcast_arrays(np.asarray(coefficient, float), rows, variables)
        kept = (column != ABSENT) & (value != 0)
        self._entries.append((value[kept], row[kept], column[kept]))

    def _extend(self, shape: Shape, **arrays: Any) -> None:
        for name, values in arrays.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, shape)))

    def matrix(self) -> sparse.csr_array:
        """Return all the rows as a sparse matrix."""
        value, row, column = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((value, (row, column)), (len(self.row_lower), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix
