"""The operator in single precision, as fast as the processor allows.

All matrices are square planes of one side, so that an index is a sum. A *box* is (first row, end
row, first column, end column), in whole groups of 4 rows and 16 columns. A map keeps its four
kernels side by side, so that one load fetches a node.
"""

from typing import Any

import numpy as np
from numpy import float32

from arctime.compiled import inlined, kernel_across_files
from arctime.dose.convolution.vectors import (
    evens,
    high_half,
    joined,
    load4,
    load8,
    load16,
    low_half,
    minus,
    odds,
    plus,
    repeat4,
    repeat8,
    repeat16,
    store,
    times,
)

CHUNK = 512
"""So many voxels' places are found at a time, and stay in the nearest cache."""
FLUENCE, BETWEEN, COARSE, FINE = 0, 1, 2, 3
N_PLANES = FINE + 4
"""Of scratch."""
REFINING = 4
"""The blur that follows those of the four kernels. Each has four factors: of the rows, of the
columns, and their transposes."""
Box = tuple[int, int, int, int]
_unsigned: Any = np.uint64
"""An index of this type needs no check for being negative."""


@inlined
def _multiply(
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    box: Box,
    inner: tuple[int, int],
    band: np.ndarray,
    band_of_rows: bool,
    adding: bool,
) -> None:
    """out = left right, within a box. `band` has the range of one factor's entries that are not 0,
    for each group of its rows or columns."""
    side = out.shape[1]
    for i in range(box[0], box[1], 4):
        for j in range(box[2], box[3], 16):
            group, at = (i // 4 if band_of_rows else j // 16), i * side + j
            a = b = c = d = repeat16(float32(0))
            if adding:
                a, b = load16(out, at), load16(out, at + side)
                c, d = load16(out, at + 2 * side), load16(out, at + 3 * side)
            row, one = np.uint64(i), np.uint64(1)
            first, end = max(band[group, 0], inner[0]), min(band[group, 1], inner[1])
            for k in range(np.uint64(first), np.uint64(end)):
                entries = load16(right, np.int64(k) * side + j)
                a = plus(a, times(repeat16(left[row, k]), entries))
                b = plus(b, times(repeat16(left[row + one, k]), entries))
                c = plus(c, times(repeat16(left[row + one + one, k]), entries))
                d = plus(d, times(repeat16(left[row + one + one + one, k]), entries))
            store(out, at, a)
            store(out, at + side, b)
            store(out, at + 2 * side, c)
            store(out, at + 3 * side, d)


@inlined
def _blur(
    blurs: tuple[np.ndarray, np.ndarray],
    number: int,
    planes: np.ndarray,
    source: int,
    of: Box,
    target: int,
    onto: Box,
    transposed: bool,
    adding: bool,
) -> None:
    """From one plane onto another. The side that has fewer rows after it goes first."""
    factors, bands = blurs
    rows, columns = 4 * number + 2 * transposed, 4 * number + 2 * transposed + 1
    start, between, end = planes[source], planes[BETWEEN], planes[target]
    down, across = (of[0], of[1]), (of[2], of[3])
    if onto[1] - onto[0] < of[1] - of[0]:
        box = onto[0], onto[1], of[2], of[3]
        _multiply(factors[rows], start, between, box, down, bands[rows], True, False)
        _multiply(between, factors[columns], end, onto, across, bands[columns], False, adding)
    else:
        box = of[0], of[1], onto[2], onto[3]
        _multiply(start, factors[columns], between, box, across, bands[columns], False, False)
        _multiply(factors[rows], between, end, onto, down, bands[rows], True, adding)


@inlined
def _box(boxes: np.ndarray, level: int) -> Box:
    return boxes[level, 0], boxes[level, 1], boxes[level, 2], boxes[level, 3]


@inlined
def _locate(
    xyz: np.ndarray,
    first: int,
    count: int,
    beam: np.ndarray,
    box: Box,
    found: np.ndarray,
    node: np.ndarray,
) -> None:
    """Each voxel's node in the map, its shares of the way to the next, and its inverse square."""
    sin, cos, head_sin, head_cos, source = beam[0], beam[1], beam[2], beam[3], beam[4]
    first_row, first_column, per_mm = beam[5] + float32(box[0]), beam[6] + float32(box[2]), beam[7]
    xs, ys, zs, width = xyz[0, first:], xyz[1, first:], xyz[2, first:], np.int32(box[3] - box[2])
    down, across, inverse_square = found[0], found[1], found[2]
    for i in range(count):
        side, ahead = xs[i] * cos + ys[i] * sin, source - xs[i] * sin + ys[i] * cos
        distance = ahead * ahead + side * side + zs[i] * zs[i]
        both = source / (ahead * distance)
        scale = both * distance * per_mm
        row = (zs[i] * head_cos - side * head_sin) * scale - first_row
        column = (side * head_cos + zs[i] * head_sin) * scale - first_column
        above, before = np.int32(row), np.int32(column)
        node[i] = np.int32(np.int32(above * width) + before) << np.int32(2)
        down[i], across[i] = row - float32(above), column - float32(before)
        inverse_square[i] = both * ahead * source


@kernel_across_files
def find_extents(xyz: np.ndarray, beams: np.ndarray, out: np.ndarray) -> None:
    """Find the least and the greatest row and column of each angle's map that voxels fall on.

    Args:
        xyz: The voxels' places, as (3, voxels).
        beams: Each angle's turn and its map's frame.
        out: Gets the result, as (angles, 4).
    """
    for angle in range(len(beams)):
        sin, cos, head_sin, head_cos, source, first_row, first_column, per_mm = beams[angle]
        top = left = np.int32(2**30)
        bottom = right = np.int32(0)
        xs, ys, zs = xyz[0], xyz[1], xyz[2]
        for i in range(len(xs)):
            side, scale = (
                xs[i] * cos + ys[i] * sin,
                source * per_mm / (source - xs[i] * sin + ys[i] * cos),
            )
            row = np.int32((zs[i] * head_cos - side * head_sin) * scale - first_row)
            column = np.int32((side * head_cos + zs[i] * head_sin) * scale - first_column)
            top, bottom, left, right = (
                min(top, row),
                max(bottom, row),
                min(left, column),
                max(right, column),
            )
        out[angle, 0], out[angle, 1], out[angle, 2], out[angle, 3] = top, bottom, left, right


@inlined
def _read(
    nodes: np.ndarray, below: np.ndarray, at: int, down: float, weights: np.ndarray, depth: int
) -> Any:
    """Each kernel's dose at the nodes left and right of a voxel."""
    top, weight = load8(nodes, at), load4(weights, 4 * np.int64(depth))
    return times(
        plus(top, times(repeat8(down), minus(load8(below, at), top))), joined(weight, weight)
    )


@inlined
def _in_pairs(one: Any, other: Any) -> Any:
    return plus(evens(one, other), odds(one, other))


@kernel_across_files
def add_doses(
    angles: np.ndarray,
    fluence: np.ndarray,
    dose: np.ndarray,
    xyz: np.ndarray,
    depth: np.ndarray,
    boxes: np.ndarray,
    beams: np.ndarray,
    weights: np.ndarray,
    off_axis: np.ndarray,
    blurs: tuple[np.ndarray, np.ndarray],
    planes: np.ndarray,
    nodes: np.ndarray,
    found: np.ndarray,
    node: np.ndarray,
) -> None:
    """Add the dose of some angles.

    Args:
        angles: Their numbers.
        fluence: The fluence of each beamlet.
        dose: What it is added to, with three spare entries.
        xyz: The voxels' places, as (3, voxels).
        depth: Each voxel's row of `weights` at each angle.
        boxes: The part of each angle's fluence, coarse map and fine map that is needed.
        beams: Each angle's turn and its map's frame.
        weights: The kernels' weights, by grade of lung and depth.
        off_axis: The open beam's fluence at each beamlet.
        blurs: The blurring matrices, and the bands in which they are not 0.
        planes: Scratch for the blurs.
        nodes: Scratch for the map.
        found: Scratch for a chunk of voxels' places in their cells.
        node: Scratch for those cells.
    """
    for angle in angles:
        field, coarse, fine = _box(boxes[angle], 0), _box(boxes[angle], 1), _box(boxes[angle], 2)
        planes[FLUENCE, : field[1], : field[3]] = 0
        lit = False
        for r in range(fluence.shape[1]):
            for m in range(fluence.shape[2]):
                planes[FLUENCE, r, m] = fluence[angle, r, m] * off_axis[angle, r, m]
                lit |= fluence[angle, r, m] != 0
        if not lit:
            continue
        for k in range(2):
            _blur(blurs, k, planes, FLUENCE, field, FINE + k, fine, False, False)
            _blur(blurs, 2 + k, planes, FLUENCE, field, COARSE, coarse, False, False)
            _blur(blurs, REFINING, planes, COARSE, coarse, FINE + 2 + k, fine, False, False)
        width = fine[3] - fine[2]
        for row in range(fine[0], fine[1]):
            line = nodes[4 * width * (row - fine[0]) :]
            a, b = planes[FINE, row, fine[2] :], planes[FINE + 1, row, fine[2] :]
            c, d = planes[FINE + 2, row, fine[2] :], planes[FINE + 3, row, fine[2] :]
            for j in range(width):
                line[4 * j], line[4 * j + 1], line[4 * j + 2], line[4 * j + 3] = (
                    a[j],
                    b[j],
                    c[j],
                    d[j],
                )
        for first in range(0, xyz.shape[1], CHUNK):
            count, bins, out = min(CHUNK, xyz.shape[1] - first), depth[angle, first:], dose[first:]
            _locate(xyz, first, count, beams[angle], fine, found, node)
            below, down, last = nodes[4 * width :], found[0], _unsigned(count - 1)
            # The last group of four may run past the voxels, into spare room at the end of `dose`.
            node[count : count + 3] = 0
            for group in range((count + 3) // 4):
                i, j = _unsigned(4 * group), _unsigned(4 * group + 1)
                k, m = _unsigned(4 * group + 2), _unsigned(4 * group + 3)
                first_two = _in_pairs(
                    _read(nodes, below, node[i], down[i], weights, bins[i]),
                    _read(nodes, below, node[j], down[j], weights, bins[min(j, last)]),
                )
                last_two = _in_pairs(
                    _read(nodes, below, node[k], down[k], weights, bins[min(k, last)]),
                    _read(nodes, below, node[m], down[m], weights, bins[min(m, last)]),
                )
                sums = _in_pairs(first_two, last_two)
                left = low_half(sums, sums)
                value = plus(
                    left, times(load4(found, CHUNK + i), minus(high_half(sums, sums), left))
                )
                store(out, i, plus(load4(out, i), times(value, load4(found, 2 * CHUNK + i))))


@inlined
def _add(nodes: np.ndarray, at: int, amount: np.ndarray) -> None:
    store(nodes, at, plus(load8(nodes, at), amount))


@kernel_across_files
def find_prices(
    angles: np.ndarray,
    prices: np.ndarray,
    values: np.ndarray,
    voxels: np.ndarray,
    xyz: np.ndarray,
    depth: np.ndarray,
    boxes: np.ndarray,
    beams: np.ndarray,
    weights: np.ndarray,
    off_axis: np.ndarray,
    blurs: tuple[np.ndarray, np.ndarray],
    planes: np.ndarray,
    nodes: np.ndarray,
    found: np.ndarray,
    node: np.ndarray,
) -> None:
    """Apply the transpose of `add_doses` at some angles.

    Args:
        angles: Their numbers.
        prices: Gets each beamlet's price.
        values: The weights of the voxels.
        voxels: Their places in `depth`.
        xyz: The voxels' places, as (3, voxels).
        depth: Each voxel's row of `weights` at each angle.
        boxes: The part of each angle's fluence, coarse map and fine map that is needed.
        beams: Each angle's turn and its map's frame.
        weights: The kernels' weights, by grade of lung and depth.
        off_axis: The open beam's fluence at each beamlet.
        blurs: The blurring matrices, and the bands in which they are not 0.
        planes: Scratch for the blurs.
        nodes: Scratch for the map.
        found: Scratch for a chunk of voxels' places in their cells.
        node: Scratch for those cells.
    """
    for angle in angles:
        field, coarse, fine = _box(boxes[angle], 0), _box(boxes[angle], 1), _box(boxes[angle], 2)
        width, bins = fine[3] - fine[2], depth[angle]
        below = nodes[4 * width :]
        nodes[: 4 * width * (fine[1] - fine[0])] = 0
        for first in range(0, len(values), CHUNK):
            count, given, which = min(CHUNK, len(values) - first), values[first:], voxels[first:]
            _locate(xyz, first, count, beams[angle], fine, found, node)
            for i in range(count):
                whole = found[2, i] * given[i]
                found[1, i], found[2, i] = whole * found[1, i], whole - whole * found[1, i]
            for i in range(count):
                weight = load4(weights, 4 * np.int64(bins[which[i]]))
                both = joined(
                    times(repeat4(found[2, i]), weight), times(repeat4(found[1, i]), weight)
                )
                lower = times(both, repeat8(found[0, i]))
                _add(nodes, node[i], minus(both, lower))
                _add(below, node[i], lower)
        for row in range(fine[0], fine[1]):
            line = nodes[4 * width * (row - fine[0]) :]
            a, b = planes[FINE, row, fine[2] :], planes[FINE + 1, row, fine[2] :]
            c, d = planes[FINE + 2, row, fine[2] :], planes[FINE + 3, row, fine[2] :]
            for j in range(width):
                a[j], b[j], c[j], d[j] = (
                    line[4 * j],
                    line[4 * j + 1],
                    line[4 * j + 2],
                    line[4 * j + 3],
                )
        for k in range(2):
            _blur(blurs, k, planes, FINE + k, fine, FLUENCE, field, True, k == 1)
            _blur(blurs, REFINING, planes, FINE + 2 + k, fine, COARSE, coarse, True, False)
            _blur(blurs, 2 + k, planes, COARSE, coarse, FLUENCE, field, True, True)
        for r in range(prices.shape[1]):
            for m in range(prices.shape[2]):
                prices[angle, r, m] = planes[FLUENCE, r, m] * off_axis[angle, r, m]
