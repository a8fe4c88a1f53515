"""Quick products with a convolution operator, for the optimisers."""

import numpy as np

from arctime.dose.convolution import kernels
from arctime.dose.convolution.geometry import Geometry
from arctime.dose.influence import Part, Products
from arctime.threads import GROUPS, in_groups

WORK_PER_READ, WORK_PER_NODE = 2.2e-9, 2.5e-9
"""For each voxel at each angle, and for each node of each angle's map."""


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that begin on a cache line."""
    raw = np.zeros(int(np.prod(shape)) + 16, np.float32)
    return raw[-raw.ctypes.data % 64 // 4 :][: np.prod(shape)].reshape(shape)


def _in_groups_of(size: int, first: np.ndarray, last: np.ndarray) -> list[np.ndarray]:
    return [first // size * size, (last // size + 1) * size]


def _box(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From the first and last of each (2, angles), to (angles, 4)."""
    return np.transpose(_in_groups_of(4, *rows) + _in_groups_of(16, *columns))


def _band(factor: np.ndarray, size: int) -> np.ndarray:
    """For each group of so many rows, the range of columns that are not all 0."""
    used = np.asarray(factor.reshape(-1, size, factor.shape[1]).any(axis=1))
    first, end = used.argmax(axis=1), used.shape[1] - used[:, ::-1].argmax(axis=1)
    return np.c_[first, np.where(used.any(axis=1), end, 0)]


class QuickProducts(Products):
    """The operator in single precision, with the scratch that each group of angles needs."""

    approximates, error = False, 1e-5

    def __init__(self, geometry: Geometry, scale: float, valid: np.ndarray) -> None:
        self.geometry, (rows, columns) = geometry, geometry.axes
        count = 4 * (kernels.REFINING + 1)
        pairs = zip([*rows.blurs, rows.refining], [*columns.blurs, columns.refining], strict=True)
        # An odd number of cache lines, so that a column's entries spread over the cache.
        side = 16 * (
            (max(len(rows.refining), len(columns.refining), *geometry.shape[1:]) + 16) // 16 | 1
        )
        factors, bands = _aligned(count, side, side), np.zeros((count, side // 4, 2), int)
        for number, (down, across) in enumerate(pairs):
            for slot, factor in enumerate([down, across.T, down.T, across], 4 * number):
                factors[slot, : len(factor), : factor.shape[1]] = factor
                band = _band(factors[slot].T, 16) if slot % 2 else _band(factors[slot], 4)
                bands[slot, : len(band)] = band
        per_mm = 1 / geometry.pitch_mm
        frame = (
            geometry.beam.source_axis_mm,
            rows.first_mm * per_mm,
            columns.first_mm * per_mm,
            per_mm,
        )
        self.beams = np.c_[geometry.turns, np.tile(frame, (len(geometry.turns), 1))].astype(
            np.float32
        )
        weights = _aligned(geometry.weights.size)
        weights[:] = (scale * geometry.weights).ravel()
        self.shared = (
            self.beams,
            weights,
            (geometry.off_axis * valid).astype(np.float32),
            (factors, bands),
        )
        self.scratch = [
            (
                _aligned(kernels.N_PLANES, side, side),
                _aligned(4 * side * side),
                _aligned(3, kernels.CHUNK),
                np.zeros(kernels.CHUNK, np.int32),
            )
            for _ in range(GROUPS)
        ]
        self._whole = Voxels(self, geometry.xyz_mm, geometry.depth, geometry.order)
        self._place = geometry.order.argsort()
        self.pass_work = self.set_up_work = self._whole.work

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray:
        return self._whole.dose(fluence).astype(float)

    def exact_prices(self, weights: np.ndarray) -> np.ndarray:
        return self._whole.prices(weights).astype(float)

    def on(self, voxels: np.ndarray) -> "Voxels":
        geometry = self.geometry
        if len(voxels) == geometry.depth.shape[1]:
            return self._whole
        order = self._place[voxels].argsort()
        places = self._place[voxels[order]]
        return Voxels(
            self, geometry.xyz_mm.take(places, axis=1), geometry.depth.take(places, axis=1), order
        )


class Voxels(Part):
    """Some voxels, with as much of each map as they fall on."""

    def __init__(
        self, products: QuickProducts, xyz_mm: np.ndarray, depth: np.ndarray, order: np.ndarray
    ) -> None:
        self._order = order
        self._shared, self._scratch, self._xyz, self._depth = (
            products.shared,
            products.scratch,
            xyz_mm,
            depth,
        )
        self._shape, coarseness = products.geometry.shape, products.geometry.coarseness
        extents = np.ones((len(depth), 4), int)
        if depth.size:
            kernels.find_extents(xyz_mm, products.beams, extents)
        # A node further each way, in case a place is rounded otherwise the next time.
        rows, columns = (extents + np.array([-1, 2, -1, 2])).T.reshape(2, 2, -1)
        whole = (np.outer([0, count - 1], np.ones(len(depth), int)) for count in self._shape[1:])
        coarse = (ends // coarseness + [[0], [1]] for ends in (rows, columns))
        fine = _box(rows, columns)
        self._boxes = np.ascontiguousarray(np.stack([_box(*whole), _box(*coarse), fine], axis=1))
        nodes = int((fine[:, 1] - fine[:, 0]) @ (fine[:, 3] - fine[:, 2]))
        self.work = 1e-4 + WORK_PER_READ * depth.size + WORK_PER_NODE * nodes
        self._angles = [np.arange(group, len(depth), GROUPS) for group in range(GROUPS)]

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        fluence = np.ascontiguousarray(fluence, np.float32).reshape(self._shape)
        doses = np.zeros((GROUPS, len(self._order) + 3), np.float32)
        operands = self._xyz, self._depth, self._boxes, *self._shared
        in_groups(
            lambda n: kernels.add_doses(
                self._angles[n], fluence, doses[n], *operands, *self._scratch[n]
            )
        )
        dose = np.empty(len(self._order), np.float32)
        dose[self._order] = doses.sum(axis=0)[:-3]
        return dose

    def prices(self, weights: np.ndarray) -> np.ndarray:
        weights = weights[self._order]
        voxels, prices = (
            np.flatnonzero(weights).astype(np.uint32),
            np.empty(self._shape, np.float32),
        )
        given = weights[voxels].astype(np.float32), voxels, self._xyz.take(voxels, axis=1)
        operands = *given, self._depth, self._boxes, *self._shared
        in_groups(
            lambda n: kernels.find_prices(self._angles[n], prices, *operands, *self._scratch[n])
        )
        return prices.ravel()
