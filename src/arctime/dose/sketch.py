"""The dose matrix as a sparse core plus a tail of low rank, for iterations that need it often.

Most entries are scatter: small, and smooth. Iterations use the approximation, and now and then
correct it by its error at their latest point. Whatever is reported uses the full matrix.

Halko, Martinsson and Tropp, "Finding structure with randomness", SIAM Review 53 (2011) 217.
"""

from functools import partial

import numpy as np
from scipy import sparse

from arctime.compiled import kernel
from arctime.dose.influence import Part, Products

WORK_PER_ENTRY = 1.0e-9


@kernel
def _core(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, wanted: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The large entries of the wanted voxels, by voxel."""
    starts = np.zeros(len(wanted) + 1, np.int64)
    for beamlet in range(len(indptr) - 1):
        for entry in range(indptr[beamlet], indptr[beamlet + 1]):
            if data[entry] > least[beamlet] and wanted[indices[entry]]:
                starts[indices[entry] + 1] += 1
    starts = np.cumsum(starts)
    place = starts[:-1].copy()
    values, beamlets = np.empty(starts[-1], np.float32), np.empty(starts[-1], np.uint32)
    for beamlet in range(len(indptr) - 1):
        for entry in range(indptr[beamlet], indptr[beamlet + 1]):
            voxel = indices[entry]
            if data[entry] > least[beamlet] and wanted[voxel]:
                values[place[voxel]], beamlets[place[voxel]] = data[entry], beamlet
                place[voxel] += 1
    return values, beamlets, starts


@kernel
def _tail_times(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    wanted: np.ndarray,
    most: np.ndarray,
    probes: np.ndarray,
) -> np.ndarray:
    """The small entries of the wanted voxels, times fluences (beamlets, rank)."""
    rank = probes.shape[1]  # As a constant, it would be unrolled instead of vectorised.
    out, probe = np.zeros(len(wanted) * rank, np.float32), np.empty(rank, np.float32)
    for beamlet in range(len(indptr) - 1):
        probe[:] = probes[beamlet]
        for entry in range(np.uint64(indptr[beamlet]), np.uint64(indptr[beamlet + 1])):
            voxel = np.uint64(indices[entry])
            if data[entry] <= most[beamlet] and wanted[voxel]:
                value, row = np.float32(data[entry]), voxel * np.uint64(rank)
                for k in range(np.uint64(rank)):
                    out[row + k] += value * probe[k]
    return out.reshape(-1, rank)


@kernel
def _times_tail(
    data: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    wanted: np.ndarray,
    most: np.ndarray,
    basis: np.ndarray,
) -> np.ndarray:
    """The transpose of `_tail_times`, with a flat `basis` (voxels x rank)."""
    rank = len(basis) // len(wanted)
    out, total = np.empty((len(indptr) - 1, rank), np.float32), np.empty(rank, np.float32)
    for beamlet in range(len(indptr) - 1):
        total[:] = 0
        for entry in range(np.uint64(indptr[beamlet]), np.uint64(indptr[beamlet + 1])):
            voxel = np.uint64(indices[entry])
            if data[entry] <= most[beamlet] and wanted[voxel]:
                value, row = np.float32(data[entry]), voxel * np.uint64(rank)
                for k in range(np.uint64(rank)):
                    total[k] += value * basis[row + k]
        out[beamlet] = total
    return out


@partial(kernel, fastmath=False)
def _rows_times(
    values: np.ndarray, columns: np.ndarray, starts: np.ndarray, rows: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """In four running sums. Left to vectorise it, the compiler gathers at half the speed."""
    out = np.empty(len(rows), x.dtype)
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    for place, row in enumerate(rows):
        entry, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        a = b = c = d = x.dtype.type(0)
        while entry + four <= end:
            a += values[entry] * x[np.uint32(columns[entry])]
            b += values[entry + one] * x[np.uint32(columns[entry + one])]
            c += values[entry + two] * x[np.uint32(columns[entry + two])]
            d += values[entry + three] * x[np.uint32(columns[entry + three])]
            entry += four
        for rest in range(entry, end):
            a += values[rest] * x[np.uint32(columns[rest])]
        out[place] = a + b + c + d
    return out


@kernel
def _times_rows(
    values: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for place, row in enumerate(rows):
        weight = weights[place]
        if weight != 0:
            entries, where = (
                values[starts[row] : starts[row + 1]],
                columns[starts[row] : starts[row + 1]],
            )
            for entry in range(len(entries)):
                out[np.uint32(where[entry])] += weight * entries[entry]


def gathered(
    matrix: sparse.csc_array, voxels: np.ndarray, places: np.ndarray, dtype: type
) -> np.ndarray:
    """Return sums of voxels' rows, as (beamlets, places).

    Args:
        matrix: The dose matrix.
        voxels: Their indices.
        places: The sum that each of them joins.
        dtype: The precision of the result.
    """
    column = np.full(matrix.shape[0], -1, np.int32)
    column[voxels] = places
    out: np.ndarray = np.zeros((matrix.shape[1], places.max() + 1), dtype)
    _gather(matrix.data, matrix.indices, matrix.indptr, column, out)
    return out


class Sketched(Products):
    """The full matrix for exact products, and its sketch for quick ones."""

    approximates, error = True, 0.0

    def __init__(
        self,
        matrix: sparse.csc_array,
        scale: float,
        valid: np.ndarray,
        voxels: np.ndarray,
        unit: np.ndarray,
    ) -> None:
        self._scale, self._full = scale, (matrix.data, matrix.indices, matrix.indptr)
        self._valid, self._beamlets = valid.ravel(), np.arange(valid.size)
        self.pass_work = 1e-4 + WORK_PER_ENTRY * matrix.nnz
        self.set_up_work = 10 * self.pass_work
        wanted, whole = np.zeros(matrix.shape[0], bool), matrix.nnz <= Sketch.most_whole_entries
        wanted[voxels] = True
        starts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
        peak = float(np.median(np.maximum.reduceat(matrix.data, starts)))
        least = (0.0 if whole else Sketch.core_share * peak) / unit.ravel()
        values, self._columns, self._starts = _core(*self._full, wanted, least)
        self._values = (values * scale * self._valid[self._columns]).astype(np.float32)
        self._by_voxel = np.zeros((len(wanted), 0 if whole else Sketch.rank), np.float32)
        self._by_beamlet = np.zeros((valid.size, 0 if whole else Sketch.rank), np.float32)
        if not whole and len(voxels):
            self._sketch(wanted, least)

    def _sketch(self, wanted: np.ndarray, most: np.ndarray) -> None:
        """The tail's range, found from random fluences."""
        probes = np.random.default_rng(0).standard_normal(self._by_beamlet.shape, np.float32)
        probes[:, 0] = 1
        basis = np.linalg.qr(_tail_times(*self._full, wanted, most, probes))[0]
        self._by_voxel[:, : basis.shape[1]] = basis
        self._by_beamlet = _times_tail(*self._full, wanted, most, self._by_voxel.ravel())
        self._by_beamlet *= (self._scale * self._valid[:, None]).astype(np.float32)

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray:
        dose = np.zeros(len(self._by_voxel))
        _times_rows(*self._full, self._beamlets, fluence.ravel() * self._valid, dose)
        return dose * self._scale

    def exact_prices(self, weights: np.ndarray) -> np.ndarray:
        return _rows_times(*self._full, self._beamlets, weights) * self._scale * self._valid

    def on(self, voxels: np.ndarray) -> "Approximation":
        core = self._values, self._columns, self._starts
        return Approximation(core, voxels, self._by_voxel[voxels], self._by_beamlet)


class Approximation(Part):
    """Some voxels' rows of the matrix."""

    def __init__(
        self,
        core: tuple[np.ndarray, np.ndarray, np.ndarray],
        voxels: np.ndarray,
        by_voxel: np.ndarray,
        by_beamlet: np.ndarray,
    ) -> None:
        self._core, self._voxels = core, voxels
        self._by_voxel, self._by_beamlet = by_voxel, by_beamlet
        entries = int(np.diff(core[2])[voxels].sum())
        self.work = (
            2e-5 + 0.6 * WORK_PER_ENTRY * entries + 2e-10 * (by_voxel.size + by_beamlet.size)
        )

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        fluence = fluence.astype(np.float32).ravel()
        tail = self._by_voxel @ (fluence @ self._by_beamlet)
        return _rows_times(*self._core, self._voxels, fluence) + tail

    def prices(self, weights: np.ndarray) -> np.ndarray:
        weights = weights.astype(np.float32)
        prices = self._by_beamlet @ (weights @ self._by_voxel)
        _times_rows(*self._core, self._voxels, weights, prices)
        return prices


class Sketch:
    """The influence matrix as a sparse core and a tail of low rank."""

    core_share: float = 0.02
    """Entries above this share of a typical beamlet's peak are kept as they are, since they
    shape the field's edges."""
    rank: int = 32
    """The small entries are scatter, which is smooth, so this rank holds them well."""
    most_whole_entries: int = 2_000_000
    """A matrix up to this size is all core, since its products are quick as they are."""


@kernel
def _gather(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, column: np.ndarray, out: np.ndarray
) -> None:
    """Add each voxel's entries to its column of `out` (beamlets, voxels), where it has one."""
    for beamlet in range(len(indptr) - 1):
        for entry in range(indptr[beamlet], indptr[beamlet + 1]):
            place = column[indices[entry]]
            if place >= 0:
                out[beamlet, place] += data[entry]


@kernel
def _transposed_product(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    out = np.zeros(len(indptr) - 1)
    for beamlet in range(len(out)):
        total = 0.0
        for entry in range(indptr[beamlet], indptr[beamlet + 1]):
            total += data[entry] * weight[indices[entry]]
        out[beamlet] = total
    return out


def transposed_product(matrix: sparse.csc_array, weight: np.ndarray) -> np.ndarray:
    """Return each beamlet's dose summed over the voxels, in double precision.

    Args:
        matrix: The dose matrix.
        weight: Each voxel's weight in that sum.
    """
    return _transposed_product(matrix.data, matrix.indices, matrix.indptr, weight)
