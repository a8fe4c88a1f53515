"""Regular voxel grids, and images on them."""

from dataclasses import dataclass

import h5py
import numpy as np

from arctime.errors import InputError
from arctime.study.limits import check_limit

Box = tuple[slice, ...]
"""A part of a volume, along z, y and x."""


def box_about(mask: np.ndarray, margin: np.ndarray) -> Box:
    """Find the box that holds a mask.

    Args:
        mask: A volume that is true somewhere.
        margin: The voxels to spare along z, y and x, as far as the volume reaches.

    Returns:
        That box.
    """
    used = [np.flatnonzero(mask.any(axis=axes)) for axes in ((1, 2), (0, 2), (0, 1))]
    return tuple(
        slice(max(at[0] - more, 0), at[-1] + more + 1)
        for at, more in zip(used, margin, strict=True)
    )


@dataclass(frozen=True)
class Lattice:
    """Where a patient's voxels lie."""

    voxel_mm: float
    cropped: bool = False
    """To the body and the structures. pyRadPlan's dose would change with that."""
    with_cells: bool = False
    """Whether the patient also gets its structures on fine cells, for points with volumes."""

    @classmethod
    def of(cls, voxel_mm: "float | Lattice") -> "Lattice":
        """Return a lattice as it is, or the plain one of a spacing.

        Args:
            voxel_mm: The voxels' side, or their lattice.
        """
        return voxel_mm if isinstance(voxel_mm, Lattice) else cls(voxel_mm)

    def within(self, ct: "Grid", points_mm: np.ndarray) -> "Grid":
        """Return the lattice's grid over the part of a CT that holds some points.

        Args:
            ct: The CT's grid.
            points_mm: Those points, as (n, 3).
        """
        if not self.cropped:
            return ct.with_spacing(self.voxel_mm)
        origin, spacing = ct.origin_mm, np.full(3, float(self.voxel_mm))
        far = ct.origin_mm + ct.spacing_mm * (np.array(ct.size) - 1)
        margin = ct.spacing_mm + spacing
        low = np.floor((points_mm.min(axis=0) - margin - origin) / spacing).clip(0)
        high = np.floor((np.minimum(points_mm.max(axis=0) + margin, far) - origin) / spacing + 1e-6)
        size = np.maximum(high - low + 1, 1)
        check_limit("voxels in a box about the body", size.prod())
        return Grid(origin + spacing * low, spacing, tuple(map(int, size)))


@dataclass(frozen=True)
class Grid:
    """Voxel centres in DICOM patient axes. Fields are ordered (x, y, z); arrays, (z, y, x)."""

    origin_mm: np.ndarray
    spacing_mm: np.ndarray
    size: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size[::-1]

    def axis(self, index: int) -> np.ndarray:
        """Return the voxels' places along an axis.

        Args:
            index: 0 for x, 1 for y, and 2 for z.
        """
        return self.origin_mm[index] + self.spacing_mm[index] * np.arange(self.size[index])

    def centres(self, mask: np.ndarray) -> np.ndarray:
        """Return the places of a mask's voxels, as (n, 3).

        Args:
            mask: A volume that is true inside.
        """
        return self.origin_mm + self.spacing_mm * np.argwhere(mask)[:, ::-1]

    def corners(self, mask: np.ndarray) -> np.ndarray:
        """Return the least and the most of each coordinate of a mask's voxels.

        Args:
            mask: A volume that is true inside.
        """
        used = [np.flatnonzero(mask.any(axis=axes)) for axes in ((0, 1), (0, 2), (1, 2))]
        return self.origin_mm + self.spacing_mm * np.transpose([one[[0, -1]] for one in used])

    def box_of(self, xyz_mm: np.ndarray, margin_mm: np.ndarray) -> Box:
        """Return the part of the grid that holds some points.

        Args:
            xyz_mm: The points, as (n, 3).
            margin_mm: The room to spare along x, y and z, as far as the grid reaches.
        """
        ends = self.nearest(
            np.array([xyz_mm.min(axis=0) - margin_mm, xyz_mm.max(axis=0) + margin_mm])
        )
        return tuple(slice(int(low), int(high) + 1) for low, high in ends)

    def part(self, box: Box) -> "Grid":
        """Return the grid of a box.

        Args:
            box: What `box_of` gave.
        """
        first, size = np.array([(one.start, one.stop - one.start) for one in box[::-1]]).T
        return Grid(self.origin_mm + self.spacing_mm * first, self.spacing_mm, tuple(size.tolist()))

    def with_spacing(self, spacing_mm: float) -> "Grid":
        """Return a grid of cubes over the same extent.

        Args:
            spacing_mm: Their side.
        """
        extent = self.spacing_mm * (np.array(self.size) - 1)
        size = np.floor(extent / spacing_mm + 1e-6) + 1
        check_limit("voxels", size.prod())
        return Grid(self.origin_mm, np.full(3, spacing_mm), tuple(int(n) for n in size))

    def sample(self, volume: np.ndarray, onto: "Grid") -> np.ndarray:
        """Return the values of `volume` nearest to the centres of another grid.

        Args:
            volume: Values on this grid.
            onto: The other grid.
        """
        nearest = []
        for index in (2, 1, 0):
            position = (onto.axis(index) - self.origin_mm[index]) / self.spacing_mm[index]
            nearest.append(np.clip(np.floor(position + 0.5).astype(int), 0, self.size[index] - 1))
        return volume[np.ix_(*nearest)]

    def nearest(self, xyz_mm: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the index into a volume of each point's nearest voxel.

        Args:
            xyz_mm: The points, as (n, 3).
        """
        index = np.rint((xyz_mm - self.origin_mm) / self.spacing_mm).astype(int)
        return tuple(index.clip(0, np.array(self.size) - 1).T[::-1])

    @property
    def voxel_cm3(self) -> float:
        return float(self.spacing_mm.prod()) / 1000

    def fill(self, xyz_mm: np.ndarray, values: np.ndarray, outside: float) -> np.ndarray:
        """Return a volume holding `values` at the voxels `xyz_mm`.

        Args:
            xyz_mm: The points, as (n, 3).
            values: One for each point.
            outside: The value of every other voxel.
        """
        volume = np.full(self.shape, outside, dtype=float)
        volume[self.nearest(xyz_mm)] = values
        return volume


def grid_of(xyz_mm: np.ndarray) -> Grid | None:
    """Return the smallest regular grid through the points, if they lie on one.

    Args:
        xyz_mm: The points, as (n, 3).
    """
    origin, extent = xyz_mm.min(axis=0), np.ptp(xyz_mm, axis=0)
    steps = [np.diff(np.unique(axis.round(3))) for axis in xyz_mm.T]
    least = np.array([step.min() if step.size else np.inf for step in steps])
    size = np.rint(extent / least) + 1
    flat = least.min() if np.isfinite(least.min()) else 1.0
    spacing = np.where(size > 1, extent / np.maximum(size - 1, 1), flat)
    position = (xyz_mm - origin) / spacing
    try:
        check_limit("voxels", size.prod() / 10)
    except InputError:
        return None
    regular = np.abs(position - np.rint(position)).max() < 0.05
    return Grid(origin, spacing, tuple(int(n) for n in size)) if regular else None


@dataclass(frozen=True)
class Image:
    grid: Grid
    values: np.ndarray

    def flipped(self, signs: tuple[int, ...]) -> "Image":
        """Return the same image in axes that are multiplied by these signs.

        Args:
            signs: 1 or -1 for each of x, y and z.
        """
        grid = self.grid
        far = grid.origin_mm + grid.spacing_mm * (np.array(grid.size) - 1)
        origin = np.where(np.array(signs) < 0, -far, grid.origin_mm)
        values = self.values[:: signs[2], :: signs[1], :: signs[0]]
        return Image(Grid(origin, grid.spacing_mm, grid.size), values)

    def write(self, group: h5py.Group, name: str) -> None:
        """Store the image with its grid.

        Args:
            group: Where it is stored.
            name: The dataset's name.
        """
        dataset = group.create_dataset(name, data=self.values, compression="gzip")
        dataset.attrs.update(origin_mm=self.grid.origin_mm, spacing_mm=self.grid.spacing_mm)

    @staticmethod
    def read(dataset: h5py.Dataset) -> "Image":
        """Return a stored image.

        Args:
            dataset: Its dataset.
        """
        grid = Grid(dataset.attrs["origin_mm"], dataset.attrs["spacing_mm"], dataset.shape[::-1])
        return Image(grid, dataset[()])
