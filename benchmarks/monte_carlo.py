"""A fluence sent through a case's densities by the Monte Carlo code pyradmc.

Every voxel is water of its own density, so both sides give dose to water. The source has a 6 MV
spectrum and no head scatter, so it stands for `generic-6mv`, and its dose far outside the field
is too low.
"""

from dataclasses import dataclass

import numpy as np
import pyradmc
from pyradmc.geometry.source import Source
from pyradmc.geometry.spectrum import ali_rogers_mv
from scipy import ndimage

from arctime.case.case import Case
from arctime.patient.grid import grid_of
from arctime.patient.position import in_room

SPOT_MM = 1.8
"""The blur that gives the simulated penumbra in water the width of the generic beam's."""
BATCH = 500_000
"""The photons of one batch. The batches' spread gives the statistical uncertainty."""
AIR_DENSITY = 0.0012
# The default model of multiple scattering first builds tables for many minutes.
TRANSPORT = {"msc_model": "gaussian", "step_energy_fraction": 0.05}


class FluenceSource(Source):
    """Photons from the source through each beamlet, in proportion to its fluence and area."""

    def __init__(self, case: Case, fluence: np.ndarray) -> None:
        self._case, self._spectrum = case, ali_rogers_mv("varian-6mv")
        areas_mm2 = np.outer(np.diff(case.row_edges_mm), np.diff(case.column_edges_mm))
        self._cumulative = np.cumsum(fluence.reshape(case.shape) * areas_mm2)
        self.total_mm2 = float(self._cumulative[-1])

    @property
    def max_energy(self) -> float:
        return self._spectrum.max_energy

    def emit(self, state: object) -> None:
        raise NotImplementedError("photons are drawn in batches")

    def sample_batch(self, seed: int, offset: int, count: int) -> dict[str, np.ndarray]:
        case, random = self._case, np.random.default_rng([seed, offset])
        beamlet = np.searchsorted(self._cumulative, random.random(count) * self.total_mm2)
        angle, row, column = np.unravel_index(beamlet, case.shape)
        y, x = (
            random.uniform(edges[index], edges[index + 1]) + random.normal(0, SPOT_MM, count)
            for edges, index in ((case.row_edges_mm, row), (case.column_edges_mm, column))
        )
        gantry = np.radians(case.gantry_deg)[angle]
        head = 0 if case.collimator_deg is None else np.radians(case.collimator_deg)[angle]
        side, up = x * np.cos(head) - y * np.sin(head), x * np.sin(head) + y * np.cos(head)
        source = case.source_axis_mm * np.c_[np.sin(gantry), -np.cos(gantry), np.zeros(count)]
        way = np.c_[side * np.cos(gantry), side * np.sin(gantry), up] - source
        way = in_room(way / np.linalg.norm(way, axis=1, keepdims=True), case.position)
        start_cm = (in_room(source, case.position) + case.isocenter_mm) / 10
        shares = np.append(0, np.cumsum(self._spectrum.bin_probabilities))
        energy = np.interp(random.random(count), shares, self._spectrum.edges)
        columns = energy, *start_cm.T, *way.T, np.ones(count)
        names = "energy", "x", "y", "z", "ux", "uy", "uz", "weight"
        photons = {name: one.astype(np.float32) for name, one in zip(names, columns, strict=True)}
        return photons | {"particle_type": np.ones(count, np.int32)}


@dataclass(frozen=True)
class Simulated:
    batches: np.ndarray
    """The dose of each voxel in each batch, on pyradmc's own scale for the fluence."""
    density: np.ndarray
    """That of each voxel."""

    @property
    def dose(self) -> np.ndarray:
        return self.batches.mean(axis=0)

    def mean_in(self, voxels: np.ndarray) -> tuple[float, float]:
        """Return the mean dose of some voxels, and its standard error as a share."""
        means = self.batches[:, voxels].mean(axis=1)
        return float(means.mean()), float(means.std(ddof=1) / means.mean() / len(means) ** 0.5)


def simulate(case: Case, fluence: np.ndarray, histories: int) -> Simulated:
    """Transport photons on the case's own voxels, with two more around them."""
    voxels = grid_of(case.voxel_xyz_mm)
    spacing, origin = voxels.spacing_mm, voxels.origin_mm - 2 * voxels.spacing_mm
    index = tuple(np.rint((case.voxel_xyz_mm - origin) / spacing).astype(int).T)
    shape = tuple(size + 4 for size in voxels.size)
    places = np.indices(shape).reshape(3, -1).T * spacing + origin
    on_ct = ((places - case.ct.grid.origin_mm) / case.ct.grid.spacing_mm).T[::-1]
    density = ndimage.map_coordinates(case.density.astype(float), on_ct, order=1)
    density = density.reshape(shape).clip(AIR_DENSITY)
    corner_cm = tuple((origin - spacing / 2) / 10)
    grid = pyradmc.VoxelGrid(
        shape, tuple(spacing / 10), density, np.zeros(shape, np.int32), corner_cm
    )
    sections = pyradmc.AnalyticCrossSections(grid.max_density_by_material())
    engine = pyradmc.WarpEngine(grid=grid, cross_sections=sections, device="cpu")
    source = FluenceSource(case, fluence)
    batches = [
        engine.run(source, BATCH, 2, seed, **TRANSPORT).dose[index].astype(np.float32)
        for seed in range(1, max(histories // BATCH, 2) + 1)
    ]
    return Simulated(np.array(batches) * source.total_mm2, density[index])
