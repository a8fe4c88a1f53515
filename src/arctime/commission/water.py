"""A beam model's dose in water, in closed form."""

import numpy as np
from scipy.special import ndtr

from arctime.commission.measurements import REFERENCE_SIDE_MM, Curve, Measurements, on_axis
from arctime.dose.convolution.beam_model import BeamModel

CELL_MM = 10.0
"""The fluence is level over cells of about this size."""


def _distances_mm(beam: BeamModel, curve: Curve) -> np.ndarray:
    if curve.surface_mm is None:
        return np.full(len(curve.depth_mm), beam.source_axis_mm)
    return curve.surface_mm + curve.depth_mm


def blurred_field(beam: BeamModel, curve: Curve) -> np.ndarray:
    """Return each kernel's blur of the field as (points, kernels), or one row if all lie on the
    axis.

    Args:
        beam: The beam model.
        curve: A measured curve.
    """
    seen = curve.xy_mm * (beam.source_axis_mm / _distances_mm(beam, curve))[:, None]
    seen = seen if seen.any() else seen[:1]
    columns, rows = (
        np.linspace(-side / 2, side / 2, int(side / CELL_MM) + 2) for side in curve.field_mm
    )
    sigmas = np.array(beam.sigmas_mm)[:, None, None]
    across, down = (
        np.diff(ndtr((edges - seen[:, [k]]) / sigmas)) for k, edges in enumerate((columns, rows))
    )
    return np.asarray(((down @ beam.fluence_on(rows, columns)) * across).sum(axis=2).T)


def dose_along(beam: BeamModel, curve: Curve, blurred: np.ndarray | None = None) -> np.ndarray:
    """Return the dose at a curve's points, in Gy/MU.

    Args:
        beam: The beam model.
        curve: A measured curve.
        blurred: What `blurred_field` gave, if that is at hand.
    """
    distance = _distances_mm(beam, curve)
    slant = 1 + (curve.xy_mm**2).sum(axis=1) / distance**2
    weights = beam.weights_at(curve.depth_mm * np.sqrt(slant))
    blurred = blurred_field(beam, curve) if blurred is None else blurred
    return (weights * blurred).sum(axis=1) * (beam.source_axis_mm / distance) ** 2 / slant


def output_factors(beam: BeamModel, found: Measurements) -> np.ndarray:
    """Return the model's output at the measured fields, on the scale of the measured reference
    field.

    Args:
        beam: The beam model.
        found: The measurements, with their warnings.
    """
    (surface, depth), reference = found.output_place_mm, (REFERENCE_SIDE_MM,) * 2
    curves = (
        on_axis(sides, np.array([depth]), surface, np.ones(1))
        for sides in (*found.output_factors, reference)
    )
    *doses, unit = (dose_along(beam, curve)[0] for curve in curves)
    return np.array(doses) / unit * found.output_factors.get(reference, 1.0)


def calibrated(beam: BeamModel, calibration: tuple[float, float | None, float] | None) -> BeamModel:
    """Return the beam, scaled to the stated output.

    Args:
        beam: The beam model.
        calibration: The distance to the surface, the depth (None for the maximum), and the Gy/MU
            there.
    """
    surface, depth, gy_per_mu = calibration or (beam.source_axis_mm, None, 0.01)
    depths = np.arange(1.0, 60, 0.5) if depth is None else np.array([depth])
    return beam.scaled(
        gy_per_mu / dose_along(beam, on_axis(REFERENCE_SIDE_MM, depths, surface, depths)).max()
    )
