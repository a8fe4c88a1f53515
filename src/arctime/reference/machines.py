"""Which machine a plan seems to be for, and the study keys that would cover it."""

import math
from typing import Any

import numpy as np
import yaml

from arctime.beam import Beam, Y
from arctime.reference.plan import ClinicPlan
from arctime.study.machine import MOST_ARCS
from arctime.study.presets import HALCYON, HALCYON_LAYERS_MM, PRESETS

SAME_MM = 0.02
MU_MARGIN = 1.2
"""Room for the factor by which a plan may yet be normalised."""


def leaves_can_shape(edges_mm: np.ndarray, beam: Beam) -> bool:
    """Return whether leaves with these boundaries have one wherever the beam's open leaves do.

    Args:
        edges_mm: Those boundaries.
        beam: The beam's control points.
    """
    edges_used, (low, high) = beam.aperture().edges_mm, beam.extent_mm()[Y]
    needed = edges_used[(low + SAME_MM < edges_used) & (edges_used < high - SAME_MM)]
    reach = edges_mm[0] - SAME_MM <= low and high <= edges_mm[-1] + SAME_MM
    return bool(reach and (np.abs(needed[:, None] - edges_mm).min(axis=1) <= SAME_MM).all())


def _has_leaves(plan: ClinicPlan, *edges_mm: np.ndarray) -> bool:
    layers = [layer.edges_mm for beam in plan.beams for layer in beam.layers]
    return bool(layers) and all(
        any(
            layer_edges.shape == one.shape and np.allclose(layer_edges, one, 0, SAME_MM)
            for one in edges_mm
        )
        for layer_edges in layers
    )


def preset_of(plan: ClinicPlan) -> str | None:
    """Return the preset that has the plan's leaves.

    Args:
        plan: The clinic's plan.
    """
    return next((n for n, one in PRESETS.items() if _has_leaves(plan, one.leaf_edges_mm)), None)


def machine_of(plan: ClinicPlan) -> str | None:
    """Return the machine that has the plan's leaves, among all whose speeds are known.

    Args:
        plan: The clinic's plan.
    """
    return HALCYON if _has_leaves(plan, *HALCYON_LAYERS_MM) else preset_of(plan)


def dose_rate_of(plan: ClinicPlan) -> float | None:
    """Return the highest dose rate that the plan's beams state, if any does.

    Args:
        plan: The clinic's plan.
    """
    return max((beam.dose_rate_mu_min or 0 for beam in plan.beams), default=0) or None


def _limits_exceeded(plan: ClinicPlan, usual: dict[str, Any]) -> dict[str, Any]:
    """Those keys of a preset that the plan does not keep to, with values that it does."""
    turns = np.concatenate([np.abs(np.diff(beam.gantry_deg)) for beam in plan.beams])
    units = np.concatenate([np.diff(beam.meterset) for beam in plan.beams])
    least, most = usual["mu_per_deg"]
    per_degree = units[turns > 0] / turns[turns > 0]
    keys: dict[str, Any] = {}
    if (units[turns == 0] > 0).any():
        keys["mu_per_deg"] = [0, 1_000_000]
    elif per_degree.min() < MU_MARGIN * least or MU_MARGIN * per_degree.max() > most:
        keys["mu_per_deg"] = [0, max(most, math.ceil(MU_MARGIN * per_degree.max()))]
    if (points := max(len(sweep.meterset) for sweep in plan.sweeps)) > usual["max_control_points"]:
        keys["max_control_points"] = points
    banks = (
        bank for beam in plan.beams for one in beam.layers for bank in (one.left_mm, one.right_mm)
    )
    if (span := max((np.ptp(bank, axis=1).max() for bank in banks), default=0)) > usual[
        "leaf_span_mm"
    ]:
        keys["leaf_span_mm"] = math.ceil(span)
    if (rate := dose_rate_of(plan)) not in (None, usual["dose_rate_mu_min"]):
        keys["dose_rate_mu_min"] = _plain(rate or 0)
    return keys


def _plain(value: float) -> float:
    rounded = round(float(value), 6)
    return int(rounded) if rounded.is_integer() else rounded


def study_keys(plan: ClinicPlan, isocenter_mm: tuple[float, ...] | None) -> str:
    """Return the `machine` and `beams` that would cover a plan, as YAML.

    Empty where no study's arcs can be the plan's.

    Args:
        plan: The clinic's plan.
        isocenter_mm: The isocentre, in patient axes.
    """
    sweeps = plan.sweeps
    shaping = (
        name
        for name, preset in PRESETS.items()
        if all(leaves_can_shape(preset.leaf_edges_mm, beam) for beam in plan.beams)
    )
    preset = preset_of(plan) or next(shaping, None)
    if (
        preset is None
        or plan.obstacles
        or len(sweeps) > MOST_ARCS
        or not all(sweep.sense for sweep in sweeps)
    ):
        return ""
    arcs = [
        {
            "start_deg": _plain(sweep.gantry_deg[0]) % 360,
            "direction": "clockwise" if sweep.sense > 0 else "counterclockwise",
            "arc_deg": _plain(np.ptp(sweep.gantry_deg)),
            "collimator_deg": _plain(sweep.collimator_deg),
        }
        for sweep in sweeps
    ]
    machine = {"preset": preset, "fractions": plan.fractions or 1, "arcs": arcs}
    extents = np.array([beam.extent_mm() for beam in plan.beams])
    field = zip(extents[..., 0].min(axis=0), extents[..., 1].max(axis=0), strict=True)
    beams = {"field_mm": [[math.floor(low), math.ceil(high)] for low, high in field]}
    placed = {"isocenter_mm": [_plain(mm) for mm in isocenter_mm]} if isocenter_mm else {}
    keys = {
        "machine": machine | _limits_exceeded(plan, PRESETS[preset].keys),
        "beams": beams | placed,
    }
    return yaml.safe_dump(keys, sort_keys=False, default_flow_style=None, width=120)
