"""Slabs and spheres in lung with their Monte Carlo doses, to fit the lung correction to."""

from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from arctime.case.case import Case
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import Field
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from monte_carlo import Simulated, simulate

VOXEL_MM, HALF_MM = 2.5, np.array([110.0, 110.0, 70.0])
GRID = Grid(-HALF_MM, np.full(3, VOXEL_MM), tuple(int(n) for n in 2 * HALF_MM / VOXEL_MM + 1))
Z, Y, X = np.meshgrid(*(GRID.axis(axis) for axis in (2, 1, 0)), indexing="ij")
RADIUS = np.hypot(X, Y)
ONE_BEAM, ARC = np.zeros(1), np.arange(0.0, 360, 20)
WATER_SIDES_MM = 30, 60, 100


def slab(density: float, thickness_mm: float = 90) -> np.ndarray:
    return np.where(np.abs(Y) < thickness_mm / 2, density, 1.0)


def sphere(density: float, diameter_mm: float, lung_radius_mm: float = 70) -> np.ndarray:
    """A ball of water, in a rod of lung, in a cylinder of water."""
    lung = (lung_radius_mm > RADIUS) & (np.hypot(RADIUS, Z) > diameter_mm / 2)
    return np.where(lung, density, 1.0) * (RADIUS < 108)


def set_ups() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """Each one's name, densities, gantry angles and field side in mm."""
    for side in WATER_SIDES_MM:
        yield f"water, {side} mm", sphere(1, 0), ARC, side
    for density in 0.07, 0.12, 0.25, 0.5:
        for diameter, side in (12, 25), (25, 40), (50, 70):
            yield f"{diameter} mm sphere in {density}", sphere(density, diameter), ARC, side
        for side in 20, 50, 100:
            yield f"slab of {density}, {side} mm", slab(density), ONE_BEAM, side
    for side in 30, 80:
        yield f"airway, {side} mm", sphere(0.001, 0, 10), ARC, side


def case_with(density: np.ndarray, gantry_deg: np.ndarray, side_mm: float) -> Case:
    patient = Patient(Image(GRID, 0 * X), GRID, {"body": RADIUS < 108}, density)
    edges, zeros = np.linspace(-side_mm / 2, side_mm / 2, 6), np.zeros(len(gantry_deg), int)
    field = Field(gantry_deg, zeros, zeros, edges, edges, np.array([[edges[[0, -1]]] * 2]))
    return convolution_case(patient, field, np.zeros(3), load_beam_model("generic-6mv"), lung=None)


def simulated_phantoms(folder: Path) -> Iterator[tuple[str, Case, Simulated]]:
    """Each with all its beamlets open. A simulation is kept in the folder, and not repeated."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, *set_up in set_ups():
        case, kept = case_with(*set_up), folder / f"{name}.npz"
        if not kept.is_file():
            histories = 1_500_000 if set_up[-1] < 60 else 3_000_000
            np.savez(kept, **vars(simulate(case, 1.0 * case.valid, histories)))
        yield name, case, Simulated(**np.load(kept))


@cache
def gray_per_unit(folder: Path) -> float:
    """From pyradmc's scale to the generic beam's, by the high doses in the phantoms of water."""
    ours = theirs = 0.0
    for _, case, simulated in islice(simulated_phantoms(folder), len(WATER_SIDES_MM)):
        dose = case.dose_of(case.valid)
        high = dose > 0.8 * dose.max()
        ours, theirs = ours + dose[high].sum(), theirs + simulated.dose[high].sum()
    return ours / theirs
