"""The solid that a structure's closed contours describe."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from shapely import Geometry

from arctime.patient.grid import Grid

INSIDE_SHARE = 0.99
"""A loop with this much of its area in a larger one is a hole. With less, the two cross."""
SAME_LOOP_MM = 0.25
"""Loops that are this near on average are one loop, drawn twice."""
SAME_LINE_MM = 0.02
"""Files round their points by about this much."""
LONGEST_STRIDE_MM = 16.0
"""Contours further apart than this are never taken for a habit of skipping slices."""
SHORT_GAP_MM = 10.0
TAPER = 0.75
"""A piece with less than this share of its neighbour's area is where a lesion ends."""


def _polygon(loop: np.ndarray) -> Geometry:
    """What a loop winds about.

    A keyhole goes out to its hole and back, and the hole is wound the other way, or else wound
    about twice by a loop that doubles back along its own way in. Other overlaps are slips of the
    pen, and are filled.
    """
    polygon = shapely.Polygon(loop)
    if polygon.is_valid:
        return polygon
    line, retraced = shapely.LinearRing(loop), _doubles_back(loop)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.node(line))))
    turns = [_winding(loop, np.array(face.point_on_surface().coords[0])) for face in faces]
    kept = [face for face, n in zip(faces, turns, strict=True) if (n % 2 if retraced else n)]
    return _areas(shapely.union_all(kept))


def _doubles_back(loop: np.ndarray) -> bool:
    """Whether some edge runs back along another, as the way out of a keyhole does."""
    ends = np.stack([loop, np.roll(loop, -1, axis=0)], axis=1)
    ways = ends[:, 1] - ends[:, 0]
    lengths = np.linalg.norm(ways, axis=1)
    ends, ways = ends[lengths > 0], ways[lengths > 0] / lengths[lengths > 0, None]
    edge, other = shapely.STRtree(shapely.linestrings(ends)).query(
        shapely.points(ends.mean(axis=1)), "dwithin", SAME_LINE_MM
    )
    return bool(((ways[edge] * ways[other]).sum(axis=1) < -0.999).any())


def _winding(loop: np.ndarray, point: np.ndarray) -> int:
    """How many times a loop goes anticlockwise about a point."""
    rays = (loop - point) @ (1, 1j)
    return round(np.angle(np.roll(rays, -1) / rays).sum() / (2 * np.pi))


def _pieces(shape: Geometry) -> list[Geometry]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if part.area > 0]


def _areas(shape: Geometry) -> Geometry:
    return shapely.union_all(_pieces(shape))


def plane_shape(loops: list[np.ndarray], exclusive: bool = False) -> tuple[Geometry, bool]:
    """Return what one plane's loops enclose, and whether any of them crossed or were repeated.

    Args:
        loops: Their points.
        exclusive: Whether every overlap is cut out, as for DICOM's CLOSEDPLANAR_XOR.
    """
    polygons = sorted(filter(None, map(_polygon, loops)), key=lambda polygon: -polygon.area)
    if exclusive:
        shape = shapely.Polygon()
        for polygon in polygons:
            shape = _areas(shape.symmetric_difference(polygon))
        return shape, False
    kept: list[tuple[Geometry, int]] = []
    solids: dict[int, Geometry] = {}
    joined = False
    for polygon in polygons:
        shared = [other.intersection(polygon).area for other, _ in kept]
        if any(
            other.area + polygon.area - 2 * area < SAME_LOOP_MM * polygon.length
            and area > 0.8 * other.area
            for (other, _), area in zip(kept, shared, strict=True)
        ):
            joined = True
            continue
        around = [n for n, area in enumerate(shared) if area >= INSIDE_SHARE * polygon.area]
        joined |= any(1e-6 < area / polygon.area < INSIDE_SHARE for area in shared)
        depth = max((kept[n][1] + 1 for n in around), default=0)
        if depth % 2:
            solids |= {n: solids[n].difference(polygon) for n in around if n in solids}
        else:
            solids[len(kept)] = polygon
        kept.append((polygon, depth))
    return _areas(shapely.union_all(list(solids.values()))), joined


@dataclass(frozen=True)
class _Link:
    """Two pieces that overlap, with nothing of the structure between their slices."""

    low: int
    high: int


class ContourSolid:
    """Each voxel takes the shape on its nearest CT slice."""

    def __init__(
        self, planes: dict[int, Geometry], slice_z_mm: np.ndarray, one_piece: bool = False
    ) -> None:
        """`planes` are by slice number. With `one_piece`, every gap between them is filled."""
        self._z_mm = slice_z_mm
        pieces = [(number, piece) for number in sorted(planes) for piece in _pieces(planes[number])]
        self._slice = np.array([number for number, _ in pieces], int)
        self._piece = np.array([piece for _, piece in pieces], object)
        self._area = shapely.area(self._piece)
        shapely.prepare(self._piece)
        links = self._links()
        self._touching = [link for link in links if self._steps(link) == 1]
        # Only slices on which nothing of the structure is drawn can have been skipped.
        drawn = np.isin(np.arange(len(slice_z_mm)), self._slice)
        links = [k for k in links if not drawn[self._slice[k.low] + 1 : self._slice[k.high]].any()]
        gaps = [link for link in links if self._steps(link) > 1]
        stride_mm = self._stride_mm(links)
        self._filled = [gap for gap in gaps if one_piece or self._was_skipped(gap, stride_mm)]
        self.slices_filled = len(
            {
                n
                for gap in self._filled
                for n in range(self._slice[gap.low] + 1, self._slice[gap.high])
            }
        )
        self.gaps_left = len({int(self._slice[gap.low]) for gap in set(gaps) - set(self._filled)})

    def _steps(self, link: _Link) -> int:
        return int(self._slice[link.high] - self._slice[link.low])

    def _length_mm(self, link: _Link) -> float:
        return float(np.ptp(self._z_mm[self._slice[[link.low, link.high]]]))

    def _links(self) -> list[_Link]:
        """From each piece to those that it overlaps on the first later slice that has any."""
        boxes, links = shapely.STRtree(self._piece), []
        for low, piece in enumerate(self._piece):
            near = boxes.query(piece)
            for number in np.unique(self._slice[near][self._slice[near] > self._slice[low]]):
                there = near[self._slice[near] == number]
                if len(met := there[shapely.intersects(piece, self._piece[there])]):
                    links += [_Link(low, int(high)) for high in met]
                    break
        return links

    def _stride_mm(self, links: list[_Link]) -> float:
        """How far apart the structure's contours usually are, or 0 where it has no habit."""
        lengths = sorted({int(self._slice[k.low]): self._length_mm(k) for k in links}.values())
        usual = lengths[(len(lengths) - 1) // 2] if len(lengths) > 1 else 0.0
        return usual if usual <= LONGEST_STRIDE_MM else 0.0

    def _was_skipped(self, gap: _Link, stride_mm: float) -> bool:
        """Whether the slices of a gap were passed over, rather than lying between two lesions."""
        length = self._length_mm(gap)
        if length <= 1.6 * stride_mm:
            return True
        if self._steps(gap) > 2 and length > SHORT_GAP_MM:
            return False
        areas = self._area[[gap.low, gap.high]]
        alike = self._piece[gap.low].intersection(self._piece[gap.high]).area >= 0.4 * areas.max()
        before = [self._area[k.low] for k in self._touching if k.high == gap.low]
        after = [self._area[k.high] for k in self._touching if k.low == gap.high]
        tapering = areas[0] < TAPER * sum(before) and areas[1] < TAPER * sum(after)
        return bool(alike and not tapering)

    def _between(self, gap: _Link, number: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Inside the shape whose signed distance is a blend of the two ends'."""
        ends = self._piece[[gap.low, gap.high]]
        low, high = (shapely.contains_xy(end, x, y) for end in ends)
        share = (self._z_mm[number] - self._z_mm[self._slice[gap.low]]) / self._length_mm(gap)
        unsure = low != high
        points = shapely.points(x[unsure], y[unsure])
        to_low, to_high = (shapely.distance(end.boundary, points) for end in ends)
        low[unsure] = low[unsure] == ((1 - share) * to_low >= share * to_high)
        return low

    def _layer(self, number: int, x_mm: np.ndarray, y_mm: np.ndarray) -> np.ndarray:
        layer = np.zeros((len(y_mm), len(x_mm)), bool)

        def window(*pieces: int) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
            x0, y0, x1, y1 = shapely.total_bounds(self._piece[list(pieces)])
            rows, columns = (y0 <= y_mm) & (y_mm <= y1), (x0 <= x_mm) & (x_mm <= x1)
            x, y = np.meshgrid(x_mm[columns], y_mm[rows])
            # A centre on an edge that two structures share then belongs to just one of them.
            return np.ix_(rows, columns), x + 1e-6, y + 2e-6

        for piece in np.flatnonzero(self._slice == number):
            place, x, y = window(int(piece))
            layer[place] |= shapely.contains_xy(self._piece[piece], x, y)
        for gap in self._filled:
            if self._slice[gap.low] < number < self._slice[gap.high]:
                place, x, y = window(gap.low, gap.high)
                layer[place] |= self._between(gap, number, x, y)
        return layer

    def on(self, grid: Grid) -> np.ndarray:
        nearest = np.abs(grid.axis(2)[:, None] - self._z_mm).argmin(axis=1)
        numbers, place = np.unique(nearest, return_inverse=True)
        return np.array([self._layer(one, grid.axis(0), grid.axis(1)) for one in numbers])[place]

    def corners(self) -> np.ndarray:
        low_x, low_y, high_x, high_y = shapely.total_bounds(self._piece)
        z_mm = self._z_mm[self._slice]
        return np.array([[low_x, low_y, z_mm.min()], [high_x, high_y, z_mm.max()]])

    def parts(self) -> list[np.ndarray]:
        ends = np.array([(k.low, k.high) for k in self._touching + self._filled], int).reshape(
            -1, 2
        )
        graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=[len(self._piece)] * 2)
        count, part = sparse.csgraph.connected_components(graph, directed=False)
        xy, piece = shapely.get_coordinates(self._piece, return_index=True)
        points = np.c_[xy, self._z_mm[self._slice[piece]]]
        return [np.unique(points[part[piece] == number], axis=0) for number in range(count)]
