"""Laying a dose engine's scattered beamlets onto the leaves' grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from arctime.case.case import Case, check_size
from arctime.dose.matrix import index_type
from arctime.errors import InputError


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, int, int]
    column: np.ndarray
    """The case's column for each of the engine's beamlets."""
    center_mm: tuple[float, float]


def lay_out(angle: np.ndarray, position_mm: np.ndarray, width_mm: float) -> Layout:
    """Return the grid of leaf rows and columns that holds some beamlets.

    Args:
        angle: The number of each beamlet's angle.
        position_mm: Its place along and across the leaves' travel, at the isocentre.
        width_mm: The beamlets' width.

    Raises:
        InputError: If they lie on no such grid, or two lie in one place.
    """
    corner = position_mm.min(axis=0)
    place = (position_mm - corner) / width_mm
    if np.abs(place - np.rint(place)).max() > 1e-3:
        raise InputError(f"the beamlets do not lie on one grid of {width_mm:g} mm")
    m, r = np.rint(place).astype(int).T
    shape = int(angle.max()) + 1, int(r.max()) + 1, int(m.max()) + 1
    check_size(1, shape, 0)
    column = np.ravel_multi_index((angle, r, m), shape)
    if len(np.unique(column)) < len(column):
        raise InputError("two beamlets of one beam lie in the same place")
    center = (corner + position_mm.max(axis=0)) / 2
    return Layout(shape, column, (float(center[0]), float(center[1])))


def assemble(
    layout: Layout, blocks: Iterable[sparse.csc_array], entries: int, width_mm: float, **fields: Any
) -> Case:
    """Join blocks that hold the beamlets by rising column, with one block in memory at a time.

    Args:
        layout: Where the beamlets lie.
        blocks: Their columns of the matrix.
        entries: The number of entries in all the blocks.
        width_mm: The beamlets' width.
        **fields: The case's other fields.

    Returns:
        The case.
    """
    check_size(1, layout.shape, entries)
    index = index_type(entries)
    indices, filled = np.empty(entries, index), 0
    lengths: list[np.ndarray] = []
    for block in blocks:
        if not lengths:
            data, n_voxels = np.empty(entries, block.dtype), block.shape[0]
        data[filled : filled + block.nnz] = block.data
        indices[filled : filled + block.nnz] = block.indices
        lengths.append(np.diff(block.indptr))
        filled += block.nnz
    valid = np.zeros(layout.shape, bool)
    valid.flat[layout.column] = True
    indptr = np.zeros(valid.size + 1, index)
    indptr[1:][valid.ravel()] = np.concatenate(lengths)
    return Case(
        dose=sparse.csc_array(
            (data, indices, indptr.cumsum(dtype=index)), shape=(n_voxels, valid.size)
        ),
        n_rows=layout.shape[1],
        n_columns=layout.shape[2],
        beamlet_width_mm=width_mm,
        leaf_width_mm=width_mm,
        beamlet_valid=valid,
        field_center_mm=layout.center_mm,
        **fields,
    )
