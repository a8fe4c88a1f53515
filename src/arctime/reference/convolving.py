"""A plan's dose by the convolution engine, at its own control points, couch and isocentres."""

from dataclasses import replace

import numpy as np

from arctime.beam import ABSENT_MM, Beam, X, Y
from arctime.case.case import Case
from arctime.dose.convolution.beam_model import BeamModel, load_beam_model
from arctime.engines.convolution.elsewhere import Traced, geometry_of
from arctime.errors import InputError
from arctime.reference.exposure import exposed
from arctime.reference.plan import ClinicPlan
from arctime.study.machine import Machine
from arctime.study.presets import LEAF_REACH_MM

MOST_TURN_DEG, LEAST_TURN_DEG = 2.5, 1.0
"""A longer segment is cut up, and shorter ones share an angle."""
MOST_ROW_MM = 5.0


def _beam_for(model: BeamModel, sweep: Beam, warnings: list[str]) -> BeamModel:
    if model.energy_mv and sweep.energy_mv not in (None, model.energy_mv):
        warnings.append(
            f"it has an energy of {sweep.energy_mv:g} MV, but its dose is that of the case's "
            f"{model.energy_mv:g} MV"
        )
    if sweep.flattened == model.flattened:
        return model
    name = "generic-6mv" if sweep.flattened else "generic-6mv-fff"
    warnings.append(
        f"its beam is {'flattened' if sweep.flattened else 'unflattened'} and the case's is not, "
        f"so it gets the profile of {name}; beams.model can name its own beam"
    )
    other = load_beam_model(name)
    return model.model_copy(update={"radii_mm": other.radii_mm, "fluence": other.fluence})


def _in_pieces(sweep: Beam) -> tuple[Beam, np.ndarray, np.ndarray]:
    """The beam in short segments, the number of each one's angle, and those angles."""
    counts = np.ceil(np.abs(np.diff(sweep.gantry_deg)) / MOST_TURN_DEG).clip(1).astype(int)
    ends = np.append(0, counts.cumsum())
    beam = sweep.at(np.interp(range(ends[-1] + 1), ends, range(len(ends))))
    middles, given = (
        (beam.gantry_deg[1:] + beam.gantry_deg[:-1]) / 2,
        np.diff(beam.meterset) + 1e-12,
    )
    sectors = np.unique((middles - middles[0]) // LEAST_TURN_DEG, return_inverse=True)[1]
    return beam, sectors, np.bincount(sectors, given * middles) / np.bincount(sectors, given)


def _edges(sweep: Beam, pitch_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """Of the rows and the columns, between the jaws. An absent jaw stands where the leaves open."""
    jaws = np.c_[sweep.jaws_mm[..., 0].min(axis=0), sweep.jaws_mm[..., 1].max(axis=0)]
    field = np.where(np.abs(jaws) < ABSENT_MM, jaws, sweep.extent_mm()).clip(
        -LEAF_REACH_MM, LEAF_REACH_MM
    )
    rows, columns = (
        np.r_[np.arange(-LEAF_REACH_MM, LEAF_REACH_MM, step), more, field[axis]].clip(*field[axis])
        for axis, step, more in ((Y, MOST_ROW_MM, sweep.aperture().edges_mm), (X, pitch_mm, []))
    )
    return np.unique(rows.round(2)), np.unique(columns.round(2))


def _fluence(beam: Beam, sectors: np.ndarray, machine: Machine, *edges: np.ndarray) -> np.ndarray:
    """Only a single layer of leaves leaks, or acts wider than it stands."""
    if len(beam.layers) != 1:
        return exposed(beam, sectors, sectors.max() + 1, *edges)[0]
    (leaves,), wider = beam.layers, (machine.dosimetric_leaf_gap_mm or 0) / 2
    acting = replace(leaves, left_mm=leaves.left_mm - wider, right_mm=leaves.right_mm + wider)
    opened, shaded = exposed(replace(beam, layers=(acting,)), sectors, sectors.max() + 1, *edges)
    return opened + (machine.transmission or 0) * shaded


def convolved(case: Case, machine: Machine, plan: ClinicPlan, warnings: list[str]) -> np.ndarray:
    """Return a plan's dose in one fraction.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        plan: The clinic's plan.
        warnings: The warnings so far, which any new ones join.

    Raises:
        InputError: If the case holds no densities, or the plan never opens.
    """
    assert case.voxel_xyz_mm is not None
    operator, dose = geometry_of(case), np.zeros(case.n_voxels)
    first = next((one.isocenter_mm for one in plan.beams if one.isocenter_mm), (0, 0, 0))
    for sweep in plan.sweeps:
        rows, columns = _edges(sweep, operator.pitch_mm)
        if min(len(rows), len(columns)) < 2:
            continue
        beam, (pieces, sectors, angles) = (
            _beam_for(operator.beam, sweep, warnings),
            _in_pieces(sweep),
        )
        fluence = _fluence(pieces, sectors, machine.under(case.traits), rows, columns)
        isocenter = np.subtract(sweep.isocenter_mm or first, first) + plan.isocenter_mm
        geometry = replace(
            operator,
            beam=beam,
            gantry_deg=angles,
            collimator_deg=np.full(len(angles), float(sweep.collimator_deg)),
            row_edges_mm=rows,
            column_edges_mm=columns,
        )
        dose += Traced(case, case.voxel_xyz_mm, geometry, isocenter, sweep.couch_deg).dose(fluence)
    if not dose.any():
        raise InputError("its leaves and jaws never open")
    return dose
