"""The influence as an explicit sparse matrix, stored by beamlet."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from arctime.dose.influence import Influence, Products
from arctime.errors import InputError
from arctime.files import member
from arctime.study.limits import check_limit

BLOCK_ENTRIES = 8_000_000
"""So many are in double precision at a time."""


class Matrix(Influence):
    def __init__(self, matrix: sparse.csc_array) -> None:
        self._matrix, self.shape, self.entries = matrix, matrix.shape, matrix.nnz
        self.entry_bytes = entry_bytes(matrix.nnz, matrix.dtype == np.float32)
        check_limit("matrix entries", matrix.nnz)
        if (np.diff(matrix.indptr) < 0).any():
            raise InputError("dose/indptr decreases")
        if matrix.nnz == 0:
            raise InputError("dose/data is empty")
        if matrix.indices.min() < 0 or matrix.indices.max() >= self.shape[0]:
            raise InputError(f"dose/indices has indices outside 0 to {self.shape[0] - 1}")
        least, self._peak = matrix.data.min(), matrix.data.max()
        if not np.isfinite(least + self._peak):
            raise InputError("dose/data holds NaN or infinity")
        if least < 0:
            raise InputError(f"dose/data holds a negative dose ({least:g})")

    def _blocks(self, beamlets: np.ndarray) -> list[np.ndarray]:
        return np.array_split(beamlets, self.entries // BLOCK_ENTRIES + 1)

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        return sum(
            self._matrix[:, block] @ fluence[block]
            for block in self._blocks(np.flatnonzero(fluence))
        )

    def prices(self, weights: np.ndarray) -> np.ndarray:
        blocks = self._blocks(np.arange(self.shape[1]))
        return np.vstack([self._matrix[:, block].T @ weights for block in blocks])

    def rows(self, voxels: np.ndarray, places: np.ndarray, dtype: type) -> np.ndarray:
        from arctime.dose.sketch import gathered  # Here, so that the verifier loads no compiler.

        return gathered(self._matrix, voxels, places, dtype)

    def products(
        self, scale: float, valid: np.ndarray, voxels: np.ndarray, unit: np.ndarray
    ) -> Products:
        from arctime.dose.sketch import Sketched

        return Sketched(self._matrix, scale, valid, voxels, unit)

    def strengths(self) -> np.ndarray:
        lit, totals = np.diff(self._matrix.indptr) > 0, np.zeros(self.shape[1])
        totals[lit] = np.add.reduceat(self._matrix.data, self._matrix.indptr[:-1][lit])
        return totals

    def peak(self) -> float:
        return float(self._peak)

    def hashed(self) -> Iterator[np.ndarray]:
        yield np.ascontiguousarray(self._matrix.indptr, "<i8")
        yield np.ascontiguousarray(self._matrix.indices, "<i4")
        yield np.ascontiguousarray(self._matrix.data)

    def write(self, group: h5py.Group) -> None:
        for name in "data", "indices", "indptr":
            group[name] = getattr(self._matrix, name)


def index_type(entries: int) -> type[np.int32 | np.int64]:
    """Return the narrowest indices that serve a matrix of so many entries.

    Args:
        entries: The matrix's number of entries.
    """
    return np.int32 if entries < 2**31 else np.int64


def entry_bytes(entries: int, single_precision: bool) -> int:
    """Return the size of an entry with its index.

    Args:
        entries: The matrix's number of entries.
        single_precision: Whether the values have 32 bits.
    """
    return np.dtype(index_type(entries)).itemsize + (4 if single_precision else 8)


def matrix_of(dose: Any) -> sparse.csc_array:
    """Return a matrix in the form that a case holds.

    Args:
        dose: A dense or sparse one.

    Raises:
        InputError: If it is no matrix of numbers.
    """
    try:
        matrix = sparse.csc_array(dose)
    except (TypeError, ValueError, IndexError):
        matrix = None
    if matrix is None or matrix.dtype.kind not in "biuf":
        raise InputError("dose: expected a matrix of numbers, of voxels by beamlets")
    return matrix if matrix.dtype == np.float32 else matrix.astype(float)


def read_matrix(file: h5py.File, shape: tuple[int, int]) -> sparse.csc_array:
    """Return the matrix that a case file holds.

    Args:
        file: The open file.
        shape: Its voxels and beamlets.

    Raises:
        InputError: If its arrays do not fit together.
    """
    data, indices, indptr = (member(file, f"dose/{n}") for n in ("data", "indices", "indptr"))
    if indices.dtype.kind not in "iu" or indptr.dtype.kind not in "iu":
        raise InputError("dose/indices and dose/indptr must hold integers")
    if indptr.shape != (shape[1] + 1,):
        raise InputError(f"dose/indptr has shape {indptr.shape}, not ({shape[1] + 1},)")
    if not data.shape == indices.shape == (indptr[-1],) or indptr[0] != 0:
        raise InputError("dose/data, dose/indices and the ends of dose/indptr differ in length")
    index = index_type(data.size)
    values = data.astype(np.float32 if data.dtype.itemsize == 4 else float)[()]
    arrays = values, indices.astype(index)[()], indptr.astype(index)[()]
    return sparse.csc_array(arrays, shape=shape)
