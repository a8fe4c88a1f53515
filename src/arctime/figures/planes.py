"""Flat cuts through a case, for pictures."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from arctime.case.case import Case
from arctime.engines.convolution.elsewhere import on_lattice
from arctime.patient.grid import Grid, grid_of

SCATTERED_PIXELS = 80
MOST_PICTURED_VOXELS = 700_000
# The axis that is cut, the horizontal and vertical ones, and whether up is against DICOM's sense.
VIEWS = {"Axial": (2, 0, 1, -1), "Coronal": (1, 0, 2, 1), "Sagittal": (0, 1, 2, 1)}
LABELS = ("Left (cm)", "Posterior (cm)", "Superior (cm)")


@dataclass(frozen=True)
class Plane:
    """The cut nearest to the isocentre, in cm from it."""

    x: np.ndarray
    y: np.ndarray
    pixel_cm: tuple[float, float]
    values: np.ndarray

    @property
    def extent(self) -> tuple[float, float, float, float]:
        dx, dy = self.pixel_cm
        return self.x[0] - dx / 2, self.x[-1] + dx / 2, self.y[0] - dy / 2, self.y[-1] + dy / 2


def cut(
    volume: np.ndarray, grid: Grid, isocenter_mm: tuple[float, ...], view: str = "Axial"
) -> Plane:
    """Return the plane of a volume that is nearest to the isocentre.

    Args:
        volume: Its values, as (z, y, x).
        grid: The voxels' grid.
        isocenter_mm: The isocentre, in patient axes.
        view: One of `VIEWS`.
    """
    through, across, up, sense = VIEWS[view]
    index = int(np.abs(grid.axis(through) - isocenter_mm[through]).argmin())
    x, y = ((grid.axis(axis) - isocenter_mm[axis]) / 10 for axis in (across, up))
    pixel = float(grid.spacing_mm[across]) / 10, float(grid.spacing_mm[up]) / 10
    return Plane(x, sense * y[::sense], pixel, volume.take(index, axis=2 - through)[::sense])


class Cutter:
    """Cuts values given for each voxel of a case. Voxels off any grid go to the nearest pixel.

    Attributes:
        case: The case whose voxels those are. For points with volumes it is one on a lattice.
    """

    def __init__(self, case: Case) -> None:
        case = on_lattice(case, MOST_PICTURED_VOXELS)
        assert case.voxel_xyz_mm is not None
        self.case, self._xyz = case, case.voxel_xyz_mm
        extent = np.ptp(self._xyz, axis=0)
        pixel = extent.max() / min(SCATTERED_PIXELS, np.sqrt(case.n_voxels) / 2)
        size = tuple(int(n) + 1 for n in np.rint(extent / max(pixel, 1e-9)))
        self._grid = grid_of(self._xyz) or Grid(self._xyz.min(axis=0), np.full(3, pixel), size)

    def values(self, values: np.ndarray, view: str = "Axial") -> Plane:
        """Return a plane through the isocentre, with NaN outside the case.

        Args:
            values: One for each voxel.
            view: One of `VIEWS`.
        """
        return cut(
            self._grid.fill(self._xyz, values, np.nan), self._grid, self.case.isocenter_mm, view
        )

    def stack(self, values: np.ndarray) -> np.ndarray:
        """Return every axial cut as (slices, y, x), laid out as by `values`.

        0 outside the case.

        Args:
            values: One for each voxel.
        """
        return self._grid.fill(self._xyz, values, 0)[:, ::-1]

    @property
    def heights_mm(self) -> np.ndarray:
        return self._grid.axis(2)

    def mask(self, structure: str, view: str = "Axial") -> Plane:
        """Return a plane that is 1 within a structure.

        Args:
            structure: The structure's name.
            view: One of `VIEWS`.
        """
        inside = np.zeros(self.case.n_voxels)
        inside[self.case.structures[structure]] = 1
        return self.values(inside, view)


def outline(mask: Plane) -> np.ndarray:
    """Return the edges (N, 2, 2) between pixels inside a mask and those outside.

    Args:
        mask: A plane that is 1 inside.
    """
    inside = np.pad(mask.values == 1, 1)
    (dx, dy), (x0, _, y0, _) = mask.pixel_cm, mask.extent
    upright = np.argwhere(inside[1:-1, 1:] != inside[1:-1, :-1])[:, None, ::-1] + [(0, 0), (0, 1)]
    level = np.argwhere(inside[1:, 1:-1] != inside[:-1, 1:-1])[:, None, ::-1] + [(0, 0), (1, 0)]
    return np.concatenate([upright, level]) * (dx, dy) + (x0, y0)


def label_view(axes: Axes, view: str = "Axial") -> None:
    """Name the axes of one of `VIEWS`, and give them one scale.

    Args:
        axes: Where to draw.
        view: One of `VIEWS`.
    """
    _, across, up, sense = VIEWS[view]
    axes.set(
        xlabel=LABELS[across], ylabel=LABELS[up] if sense > 0 else "Anterior (cm)", aspect="equal"
    )
