"""What defines a convolution operator, and the maps on which it blurs a fluence.

Each angle's fluence is blurred onto a regular *map* in the isocentre's plane, with a value for each
kernel at each node. A voxel reads the map bilinearly where its ray crosses it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from arctime.dose.convolution.beam_model import N_NARROW, BeamModel
from arctime.dose.convolution.lung import LungCorrection

DEPTH_BIN_MM, DEPTH_BINS = 0.5, 2000
MOST_REACH = 0.6
"""How far a voxel may lie from the gantry's axis, as a share of the source's distance."""
COARSE_MM = 12.5
"""The broad Gaussians are evaluated this far apart, and are linear in between."""
NEGLIGIBLE = 1e-5
"""A smaller share of a narrow Gaussian counts as 0."""


def in_tiles(xyz_mm: np.ndarray, voxel_mm: float) -> np.ndarray:
    """Return an order of voxels (n, 3) in which each few hundred read one small part of a map, and
    no two in a row read the same node.

    Args:
        xyz_mm: The voxels' places.
        voxel_mm: Their spacing.
    """
    x, y, z = np.rint((xyz_mm - xyz_mm.min(axis=0)) / voxel_mm).astype(np.int32).T
    return np.lexsort((z, z % 2, x, y, x // 8, y // 8, z // 16))


@dataclass(frozen=True)
class Axis:
    """Of the maps, along the leaves' travel or across it."""

    first_mm: float
    blurs: list[np.ndarray]
    """For each Gaussian, (nodes, beamlets): the fine nodes for a narrow one, or else the coarse."""
    refining: np.ndarray
    """(fine nodes, coarse nodes)."""


@dataclass(frozen=True, eq=False)
class Geometry:
    beam: BeamModel
    order: np.ndarray
    """The case's voxel at each place of `xyz_mm` and `depth`."""
    xyz_mm: np.ndarray
    """(3, voxels) in single precision, from the isocentre and in room axes."""
    gantry_deg: np.ndarray
    collimator_deg: np.ndarray
    row_edges_mm: np.ndarray
    column_edges_mm: np.ndarray
    depth: np.ndarray
    """(angles, voxels): the row of `weights`. That is the radiological depth's bin, plus the
    voxel's grade of lung times the number of bins."""
    pitch_mm: float
    """Of the maps."""
    lung: LungCorrection | None = None
    """A case from before the correction has none, and keeps its dose."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.gantry_deg), len(self.row_edges_mm) - 1, len(self.column_edges_mm) - 1

    @property
    def coarseness(self) -> int:
        return round(COARSE_MM / self.pitch_mm)

    @cached_property
    def turns(self) -> np.ndarray:
        """(angles, 4): the sine and cosine of the gantry's angle, and of the collimator's."""
        gantry, collimator = np.radians([self.gantry_deg, self.collimator_deg])
        return np.c_[np.sin(gantry), np.cos(gantry), np.sin(collimator), np.cos(collimator)]

    @cached_property
    def weights(self) -> np.ndarray:
        """Each kernel's weight, as (grades x bins, kernels)."""
        in_water = self.beam.weights_at((np.arange(DEPTH_BINS) + 0.5) * DEPTH_BIN_MM)
        if self.lung is None:
            return in_water
        return np.vstack(in_water @ self.lung.mixing(self.beam.sigmas_mm))

    @cached_property
    def off_axis(self) -> np.ndarray:
        return self.beam.fluence_on(self.row_edges_mm, self.column_edges_mm)

    def _axis(self, edges_mm: np.ndarray, reach_mm: float) -> Axis:
        coarse_mm = self.coarseness * self.pitch_mm
        half = int(reach_mm / coarse_mm) + 2
        coarse = coarse_mm * np.arange(-half, half + 1)
        fine = self.pitch_mm * np.arange(-half * self.coarseness, half * self.coarseness + 1)
        blurs = []
        for number, sigma in enumerate(self.beam.sigmas_mm):
            nodes, pitch = (fine, self.pitch_mm) if number < N_NARROW else (coarse, coarse_mm)
            # Reading between nodes blurs too.
            width = np.sqrt(max(sigma**2 - pitch**2 / 6, 0.25))
            blur = np.diff(ndtr((edges_mm - nodes[:, None]) / width))
            blurs.append(np.where(blur > NEGLIGIBLE, blur, 0))
        return Axis(fine[0], blurs, (1 - np.abs(fine[:, None] - coarse) / coarse_mm).clip(0))

    @cached_property
    def axes(self) -> tuple[Axis, Axis]:
        """Across the leaves' travel, and along it. The maps hold every voxel at every angle."""
        x, y, z = self.xyz_mm.astype(float)
        radius, distance = np.hypot(x, y), self.beam.source_axis_mm
        across = (radius * distance / np.sqrt(distance**2 - radius**2)).max()
        along = (np.abs(z) * distance / (distance - radius)).max()
        sin, cos = np.abs(self.turns[:, 2:].T)
        return (
            self._axis(self.row_edges_mm, (along * cos + across * sin).max()),
            self._axis(self.column_edges_mm, (across * cos + along * sin).max()),
        )
