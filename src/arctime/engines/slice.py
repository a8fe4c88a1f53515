"""A 6 MV pencil-beam model for slices, which are taken to extend unchanged along z.

Dose is inverse square x attenuation x build-up x a sum of three Gaussian blurs of the diverging
beamlet. The constants are a least-squares fit to a 10 x 10 cm field in water from pyRadPlan 0.5.0.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.special import ndtr

from arctime.case.case import Case, check_size
from arctime.errors import InputError
from arctime.patient.density import AIR_HU
from arctime.patient.grid import Image
from arctime.patient.patient import Patient
from arctime.patient.position import SOURCE_AXIS_MM
from arctime.study.beams import Beams

ATTENUATION_PER_MM = 0.00553
BUILD_UP_PER_MM = 0.316
CORE_SIGMA_MM = 2.28
PENUMBRA_SIGMA_MM, PENUMBRA_WEIGHT = 6.11, 0.0956
SCATTER_SIGMA_MM, SCATTER_PER_MM, SCATTER_OFFSET_MM = 22.7, 0.00299, 29.5
RAY_STEP_MM = 0.5
NEGLIGIBLE = 1e-6


def _depth_mm(
    ct: Image, axis: np.ndarray, across: np.ndarray, slope: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """Radiological depth of points, by summing density along a fan of rays from the source."""
    grid = ct.grid
    radius = np.hypot(*(np.abs(grid.axis(index)).max() for index in (0, 1)))
    if radius > 0.9 * SOURCE_AXIS_MM:
        raise InputError(
            "the phantom reaches the source, 1000 mm from the isocentre; are its sizes in mm?"
        )
    slope_step = grid.spacing_mm[0] / SOURCE_AXIS_MM
    slopes = np.arange(slope.min(), slope.max() + 2 * slope_step, slope_step)
    distances = np.arange(SOURCE_AXIS_MM - radius, SOURCE_AXIS_MM + radius, RAY_STEP_MM)
    points = (axis + slopes[:, None] * across)[:, None] * distances[:, None] - SOURCE_AXIS_MM * axis
    x, y = np.moveaxis((points - grid.origin_mm[:2]) / grid.spacing_mm[:2], -1, 0)
    density = ndimage.map_coordinates(1 - ct.values[0] / AIR_HU, [y, x], order=1)
    depth = (density.cumsum(axis=1) - density / 2) * RAY_STEP_MM * np.hypot(1, slopes)[:, None]
    places = (slope - slopes[0]) / slope_step, (distance - distances[0]) / RAY_STEP_MM
    return ndimage.map_coordinates(depth, places, order=1, mode="nearest")


def beam_dose(
    ct: Image, xy_mm: np.ndarray, gantry_deg: float, edges_mm: np.ndarray, leaf_width_mm: float
) -> np.ndarray:
    """Return one beam's dose, as (points, beamlets).

    Args:
        ct: The CT.
        xy_mm: The points.
        gantry_deg: The beam's angle.
        edges_mm: The beamlets' edges at the isocentre.
        leaf_width_mm: A row's size across it.
    """
    sin, cos = np.sin(np.radians(gantry_deg)), np.cos(np.radians(gantry_deg))
    axis, across = np.array([-sin, cos]), np.array([cos, sin])
    distance, offset = SOURCE_AXIS_MM + xy_mm @ axis, xy_mm @ across
    depth = _depth_mm(ct, axis, across, offset / distance, distance)[:, None]
    spread = distance[:, None] / SOURCE_AXIS_MM

    def blurred(sigma_mm: np.ndarray | float) -> np.ndarray:
        along = np.diff(ndtr((edges_mm * spread - offset[:, None]) / sigma_mm))
        return along * (2 * ndtr(leaf_width_mm / 2 * spread / sigma_mm) - 1)

    profile = (
        blurred(CORE_SIGMA_MM)
        + PENUMBRA_WEIGHT * blurred(PENUMBRA_SIGMA_MM * spread)
        + SCATTER_PER_MM * (depth + SCATTER_OFFSET_MM) * blurred(SCATTER_SIGMA_MM)
    )
    inverse_square = SOURCE_AXIS_MM**2 / (distance**2 + offset**2)[:, None]
    build_up = -np.expm1(-BUILD_UP_PER_MM * depth)
    return inverse_square * np.exp(-ATTENUATION_PER_MM * depth) * build_up * profile


def compute_case(
    patient: Patient, beams: Beams, gantry_deg: Sequence[float], arc_index: np.ndarray | None = None
) -> Case:
    """Return a slice's case, scaled so that an arc of open steps gives the target `open_arc_dose`.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        gantry_deg: The angles.
        arc_index: The number of each angle's arc, if there are several.

    Raises:
        InputError: If no beam reaches the target.
    """
    assert beams.columns and beams.beamlet_width_mm and beams.leaf_width_mm and beams.open_arc_dose
    xyz = patient.grid.centres(patient.inside)
    check_size(
        len(xyz), (len(gantry_deg), 1, beams.columns), len(xyz) * len(gantry_deg) * beams.columns
    )
    edges = (np.arange(beams.columns + 1) - beams.columns / 2) * beams.beamlet_width_mm
    blocks = []
    for angle in gantry_deg:
        block = beam_dose(patient.ct, xyz[:, :2], angle, edges, beams.leaf_width_mm)
        blocks.append(sparse.csc_array(np.where(block > NEGLIGIBLE, block, 0)))
    dose = sparse.hstack(blocks, format="csc")
    open_arc = dose.sum(axis=1)[patient.union(beams.target or ())[patient.inside]].mean()
    open_arc /= 1 if arc_index is None else arc_index.max() + 1
    if open_arc <= 0:
        raise InputError("no beam gives the target any dose")
    return Case(
        dose=dose * (beams.open_arc_dose / open_arc),
        gantry_deg=np.array(gantry_deg),
        n_rows=1,
        n_columns=beams.columns,
        structures=patient.structures,
        beamlet_width_mm=beams.beamlet_width_mm,
        leaf_width_mm=beams.leaf_width_mm,
        voxel_xyz_mm=xyz,
        ct=patient.ct,
        arc_index=arc_index,
    )
