"""Fitting a beam model to measurements.

The model is a known beam times smooth factors. Where the measurements say little, as of a field
wider than any measured, the factors stay level and the known beam fills in.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from arctime.commission.measurements import Curve, Measurements
from arctime.commission.water import blurred_field, calibrated, dose_along, output_factors
from arctime.dose.convolution.beam_model import (
    LEAST_BROAD_MM,
    N_KERNELS,
    BeamModel,
    load_beam_model,
)

RADII_MM = np.array([0, 10, 20, 35, 50, 70, 90, 115, 140, 165, 190, 210, 230, 250, 270, 300.0])
MOST_POINTS = 70
"""Of one curve."""
BUILT_UP_MM, SMALL_FIELD_MM = 15.0, 25.0
LOW_TRUST = 0.15
"""Of shallower points and smaller fields, which depend on the detector."""
SLIP_MM = 0.6
"""In a penumbra, being this far off counts as much as 1% does elsewhere."""
OUTPUT_TRUST = 4.0
STIFFNESS = {
    "bend": 0.02,
    "kernels' bend": 0.05,
    "kernels' slope": 0.01,
    "shape": 0.01,
    "fluence": 0.15,
}
"""What a change from the known beam costs, beside the points' relative errors."""
SIGMA_RANGE_MM = [1.2, 5.5, LEAST_BROAD_MM, 30], [5, 11, 50, 200]


def _thinned(curve: Curve) -> Curve:
    kept = np.unique(
        np.linspace(0, 1, MOST_POINTS) ** (1 if curve.kind == "profile" else 1.6)
        * (len(curve.values) - 1)
        // 1
    ).astype(int)
    return replace(
        curve, xy_mm=curve.xy_mm[kept], depth_mm=curve.depth_mm[kept], values=curve.values[kept]
    )


def trust_in(curve: Curve) -> np.ndarray:
    """Return what each point's error is multiplied by.

    Args:
        curve: A measured curve.
    """
    values = curve.values
    if curve.kind == "profile":
        slope = np.abs(np.gradient(values) / np.gradient(curve.places_mm).clip(1e-3))
        trust = 0.01 / np.hypot(0.01 * values.max(), SLIP_MM * slope)
    else:
        trust = 1 / values.clip(0.1 * values.max())
    doubtful = (curve.depth_mm < BUILT_UP_MM) | (min(curve.field_mm) < SMALL_FIELD_MM)
    return trust * np.where(doubtful, LOW_TRUST, 1)


def to_scale(doses: np.ndarray, curve: Curve, trust: np.ndarray) -> np.ndarray:
    """Return the model's doses, scaled to fit a curve, since curves are relative.

    Args:
        doses: The model's, at the curve's points.
        curve: A measured curve.
        trust: Each point's weight.
    """
    weighted = doses * trust**2
    return doses * (weighted @ curve.values) / (weighted @ doses)


class _Fit:
    """Its parameters are the logarithms of the sigmas, and of factors on fluence and weights."""

    def __init__(self, found: Measurements, known: BeamModel, freedom: float) -> None:
        self._found, self._known, self._freedom = found, known, freedom
        self._curves = [_thinned(curve) for curve in found.curves]
        self._trust = [trust_in(curve) for curve in self._curves]
        self._shape = np.log(known.sigmas_mm)
        self._n_radii = 0 if found.fluence is not None else len(RADII_MM) - 1
        self._n_lateral = len(self._shape) + self._n_radii
        self._blurred = lru_cache(2)(self._blur)

    def model(self, x: np.ndarray) -> BeamModel:
        known, keys = self._known, {"sigmas_mm": np.exp(x[:N_KERNELS])}
        if self._n_radii:
            factor = np.exp(np.append(0, x[N_KERNELS : self._n_lateral]))
            keys |= {
                "radii_mm": RADII_MM,
                "fluence": factor * np.interp(RADII_MM, known.radii_mm, known.fluence),
            }
        if len(factors := x[self._n_lateral :]):
            keys["weights"] = known.weights * np.exp(factors.reshape(-1, N_KERNELS))
        return known.model_copy(update=keys)

    def _blur(self, lateral: tuple[float, ...]) -> list[np.ndarray]:
        beam = self.model(np.array(lateral))
        return [blurred_field(beam, curve) for curve in self._curves]

    def _changes(self, x: np.ndarray) -> list[np.ndarray]:
        factors = x[self._n_lateral :].reshape(-1, N_KERNELS)
        of_kernels = factors[:, 1:] - factors[:, :1]
        # In this measure of depth the knots are about evenly spaced.
        steps = np.diff(np.log(np.array(self._known.depths_mm) + 4))
        slope = np.diff(factors[:, 0]) / np.diff(self._known.depths_mm) / 0.02
        fluence = np.r_[0, x[N_KERNELS : self._n_lateral]]
        changes = {
            "bend": np.diff(slope) * (np.array(self._known.depths_mm[1:-1]) / 40).clip(0.1, 4),
            "kernels' bend": np.diff(np.diff(of_kernels, axis=0) / steps[:, None], axis=0)
            / self._freedom,
            "kernels' slope": np.r_[np.diff(of_kernels, axis=0) / steps[:, None], of_kernels / 4]
            / self._freedom,
            "shape": (x[:N_KERNELS] - self._shape) / self._freedom,
            "fluence": np.r_[np.diff(fluence, 2), np.diff(fluence) / 5],
        }
        return [STIFFNESS[name] * one.ravel() for name, one in changes.items()] + [factors[-5, :1]]

    def errors(self, x: np.ndarray) -> np.ndarray:
        beam, errors = self.model(x), self._changes(x)
        for curve, trust, blurred in zip(
            self._curves, self._trust, self._blurred(tuple(x[: self._n_lateral])), strict=True
        ):
            errors.append(
                trust * (to_scale(dose_along(beam, curve, blurred), curve, trust) - curve.values)
            )
        if measured := self._found.output_factors:
            small = np.min([*measured], axis=1) < SMALL_FIELD_MM
            apart = output_factors(beam, self._found) / [*measured.values()] - 1
            errors.append(OUTPUT_TRUST * np.where(small, LOW_TRUST, 1) * apart)
        return np.concatenate(errors)

    def solved(self, penumbra_is_known: bool) -> BeamModel:
        rest = np.zeros(self._n_radii + np.size(self._known.weights))
        low, high = (
            np.r_[np.log(SIGMA_RANGE_MM[0]), rest - 9],
            np.r_[np.log(SIGMA_RANGE_MM[1]), rest + 9],
        )
        if not penumbra_is_known:
            low[0], high[0] = self._shape[0] - 1e-6, self._shape[0] + 1e-6
        start = np.r_[self._shape, rest].clip(low + 1e-9, high - 1e-9)
        # Its loss lets a stray point pull no harder than an error of 2% does.
        x = least_squares(
            self.errors,
            start,
            bounds=(low, high),
            loss="soft_l1",
            f_scale=0.02,
            max_nfev=12,
            ftol=1e-3,
        ).x
        beam = self.model(x)
        return BeamModel(
            **{key: one.tolist() if isinstance(one, np.ndarray) else one for key, one in beam}
        )


def is_unflattened(found: Measurements) -> bool:
    """Return whether the beam has no filter, as stated or else by how it falls off in its field.

    Args:
        found: The measurements, with their warnings.
    """
    if "fff" in found.settings:
        return bool(found.settings["fff"])
    if found.fluence is not None:
        return bool(np.interp(60, *found.fluence.T) < 0.95)
    for curve in sorted(found.curves, key=lambda one: (-min(one.field_mm), one.depth_mm[0])):
        if curve.kind == "profile" and min(curve.field_mm) >= 100:
            reach = 0.35 * min(*curve.field_mm, 200)
            sides = np.interp([-reach, reach], curve.places_mm, curve.values).mean()
            return bool(sides / np.interp(0, curve.places_mm, curve.values) < 1 - 0.001 * reach)
    return False


def fit_beam(
    found: Measurements, known: BeamModel | None = None, freedom: float = 1.0
) -> BeamModel:
    """Return the beam model that best fits the measurements.

    Args:
        found: The measurements, with their warnings.
        known: The beam to start from, if not a generic one.
        freedom: A larger value loosens the tie to that beam.
    """
    flattened = not is_unflattened(found)
    known = known or load_beam_model("generic-6mv" if flattened else "generic-6mv-fff")
    keys: dict[str, Any] = {
        "source_axis_mm": found.source_axis_mm,
        "energy_mv": found.settings.get("photon_energy"),
        "flattened": flattened,
        "warnings": tuple(found.warnings),
    }
    if found.fluence is not None:
        keys |= dict(zip(("radii_mm", "fluence"), found.fluence.T.tolist(), strict=True))
    profiled = any(curve.kind == "profile" for curve in found.curves)
    if not profiled and "fwhm_gauss" in found.settings:
        source_mm = float(np.clip(found.settings["fwhm_gauss"] / 2.355, 1.25, 4.9))
        keys["sigmas_mm"] = source_mm, *known.sigmas_mm[1:]
    return calibrated(
        _Fit(found, known.model_copy(update=keys), freedom).solved(profiled), found.calibration
    )
