"""A plan's dose on a case: from its matrix, and from the same engine beyond that."""

import numpy as np

from arctime.beam import Beam
from arctime.case.case import Case
from arctime.engines.pyradplan.recomputing import Recomputer
from arctime.errors import InputError
from arctime.reference.convolving import convolved
from arctime.reference.dose_file import PlanDose
from arctime.reference.exposure import Exposure, exposure_of
from arctime.reference.placing import SAME_DEG, arcs_holding, shares_isocenter
from arctime.reference.plan import ClinicPlan
from arctime.study.machine import Machine, round_to_grid

TRACE = 1e-9
"""A beamlet with less than this share of a plan's MU is open only by rounding."""
MOST_LEFT_OUT = 0.02
"""The share of the open fluence that may fall on no computed beamlet, in a case without a CT."""
MOST_OFF_PATIENT_MM = 100.0
FINE_MM = 5.0
"""Beamlets this narrow blur a dose less than the beam's own penumbra does."""


def _take_known(case: Case, exposure: Exposure, fluence: np.ndarray) -> np.ndarray:
    """Add to `fluence` what falls on the case's own beamlets, and return which those are."""
    collimators = 0 if case.collimator_deg is None else case.collimator_deg
    known = np.zeros(exposure.opened.shape, bool)
    rows, columns = np.indices(known.shape[1:]) + exposure.corner[::-1, None, None]
    inside = (rows >= 0) & (rows < case.n_rows) & (columns >= 0) & (columns < case.n_columns)
    for number, angle_deg in enumerate(exposure.gantry_deg):
        apart = np.broadcast_arrays(
            case.gantry_deg - angle_deg, collimators - exposure.collimator_deg
        )
        same = (np.abs((np.array(apart) + 180) % 360 - 180) < SAME_DEG).all(axis=0)
        for angle in np.flatnonzero(same):
            new = inside & ~known[number]
            new[new] = case.valid[angle, rows[new], columns[new]]
            fluence[angle, rows[new], columns[new]] += (exposure.opened + exposure.leaked)[
                number, new
            ]
            known[number] |= new
    return known


def _check_on_patient(case: Case, isocenter_mm: tuple[float, ...]) -> None:
    assert case.voxel_xyz_mm is not None
    if (
        away := np.linalg.norm(case.voxel_xyz_mm - isocenter_mm, axis=1).min()
    ) > MOST_OFF_PATIENT_MM:
        raise InputError(f"its isocentre lies {away:.0f} mm outside the patient; give isocenter_mm")


def _by_engine(
    case: Case, plan: ClinicPlan, rest: list[tuple[Exposure, np.ndarray]], warnings: list[str]
) -> np.ndarray:
    assert plan.isocenter_mm is not None
    _check_on_patient(case, plan.isocenter_mm)
    engine, dose = Recomputer(case), np.zeros(case.n_voxels)
    for exposure, unknown in rest:
        fluence = (exposure.opened + exposure.leaked) * unknown
        beams = exposure.gantry_deg, exposure.collimator_deg, plan.isocenter_mm
        dose += engine.dose_of(fluence, exposure.corner, *beams)
    warnings += engine.warnings
    return dose


def _left_out(rest: list[tuple[Exposure, np.ndarray]], whole: float) -> str:
    share = sum(exposure.opened[unknown].sum() for exposure, unknown in rest) / whole
    cause = "lies outside the case's beamlets, and the case has no CT to compute more from"
    if share > MOST_LEFT_OUT:
        raise InputError(f"{share:.0%} of its fluence {cause}")
    what = f"{share:.2%} of its fluence" if share >= 5e-5 else "some of its leakage"
    return f"{what} is left out: it {cause}"


def _is_finer(case: Case, sweep: Beam) -> bool:
    """Whether open leaves within one row of beamlets stand apart."""
    aperture = sweep.aperture()
    rows = (aperture.edges_mm[1:-1] - case.row_edges_mm[0]) / case.leaf_width_mm
    opened = sweep.open_pairs(aperture)
    differ = np.abs(np.diff([aperture.left_mm, aperture.right_mm])).max(axis=0) > 1
    return bool(
        (differ & opened[:, 1:] & opened[:, :-1] & (np.abs(rows - np.rint(rows)) > 0.01)).any()
    )


def _dose(case: Case, machine: Machine, plan: ClinicPlan, warnings: list[str]) -> np.ndarray:
    fluence, rest, opened = np.zeros(case.shape), [], 0.0
    for sweep, arc in zip(plan.sweeps, arcs_holding(case, machine, plan), strict=True):
        exposure = exposure_of(case, sweep, arc[1] if arc else None, machine.transmission or 0)
        unknown = exposure.opened + exposure.leaked > TRACE * plan.monitor_units
        if shares_isocenter(case, plan):
            unknown &= ~_take_known(case, exposure, fluence)
        if unknown.any():
            rest.append((exposure, unknown))
        opened += exposure.opened.sum()
    if not opened:
        raise InputError("its leaves and jaws never open")
    if case.leaf_width_mm > FINE_MM and any(_is_finer(case, sweep) for sweep in plan.sweeps):
        warnings.append(
            f"its apertures are finer than the {case.leaf_width_mm:g} mm beamlets, which blur its "
            f"dose; beams.beamlet_width_mm: {FINE_MM:g} is fairer to it"
        )
    dose = case.dose_of(fluence)
    if rest and Recomputer.can_extend(case):
        dose += _by_engine(case, plan, rest, warnings)
    elif rest:
        warnings.append(_left_out(rest, opened))
    step = round_to_grid(
        machine, case.gantry_deg, case.beamlet_width_mm, case.dose_unit, case.arc_index
    )
    assert step.monitor_units and plan.fractions
    return dose * step.dose_scale / step.monitor_units * plan.fractions / machine.fractions


def dose_of_plan(case: Case, machine: Machine, plan: ClinicPlan) -> PlanDose:
    """Return the dose of a plan that has been placed on the case, or why it has none.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        plan: The clinic's plan.
    """
    warnings: list[str] = []
    try:
        if case.traits.has_beam_model:
            _check_on_patient(case, plan.isocenter_mm or ())
            dose = convolved(case, machine, plan, warnings) * (plan.fractions or 1)
        else:
            dose = _dose(case, machine, plan, warnings)
        return PlanDose(dose, tuple(dict.fromkeys(warnings)))
    except InputError as error:
        return PlanDose(None, (f"it has no dose: {error}",))
