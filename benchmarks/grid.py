"""What the grid hides: a continuous TG-119 plan's dose on half the spacing and half the width."""

import argparse
from dataclasses import replace

import numpy as np
import pymedphys
from scipy import sparse

import arctime
from arctime.case.case import Case
from arctime.engines.pyradplan.engine import MU_PER_WEIGHT, beamlet_doses
from arctime.patient.patient import Patient
from arctime.patient.sources.tg119 import load_tg119
from arctime.result import Result
from arctime.study.beams import Beams
from arctime.verifier.control_points import replay_continuous
from arctime.verifier.metrics import dose_of
from harness import publish

VOXEL_MM, ANGLES_AT_ONCE = 5, 15
GAMMA_CRITERIA = (3, 3), (3, 2), (2, 2)
"""Percent of the maximum, and mm."""


def finer(case: Case) -> Case:
    """Of one arc, and with no dose."""
    angles = np.unwrap(case.gantry_deg, period=360)
    gantry_deg = np.interp(np.arange(2 * len(angles) - 1) / 2, range(len(angles)), angles) % 360
    fine = arctime.case_from_matrix(
        sparse.eye_array(1, 4 * len(gantry_deg) * case.n_rows * case.n_columns),
        {"point": [0]},
        gantry_deg,
        n_rows=2 * case.n_rows,
        beamlet_width_mm=case.beamlet_width_mm / 2,
        leaf_width_mm=case.leaf_width_mm / 2,
        dose_unit=case.dose_unit,
    )
    return replace(fine, field_center_mm=case.field_center_mm)


def recomputed(patient: Patient, case: Case, result: Result) -> np.ndarray:
    """Only the beamlets that get any fluence are computed, and the matrix is never whole."""
    fine, plan, problem = finer(case), result.plan, result.problem
    if not problem.machine.preset:
        left, right = (np.repeat(edge, 2, axis=1) for edge in (plan.left_mm, plan.right_mm))
        plan = replace(plan, left_mm=left, right_mm=right)
    weights = replay_continuous(fine, problem, plan) * problem.step.dose_scale / MU_PER_WEIGHT
    x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (fine.column_edges_mm, fine.row_edges_mm))
    places, lit = np.stack(np.meshgrid(x, y), axis=-1), weights > 1e-9 * weights.max()
    beams = Beams(beamlet_width_mm=fine.beamlet_width_mm, isocenter_mm=case.isocenter_mm)
    angles, dose = np.flatnonzero(lit.any(axis=(1, 2))), np.zeros(case.n_voxels)
    for some in np.split(angles, range(ANGLES_AT_ONCE, len(angles), ANGLES_AT_ONCE)):
        centres = [places[lit[angle]] for angle in some]
        chunk = beamlet_doses(patient, beams, fine.gantry_deg[some], centres, 0)
        dose += chunk.dose @ weights[some][lit[some]].astype(np.float32)
    return dose


def pass_rate(patient: Patient, doses: list[np.ndarray], percent: float, mm: float) -> float:
    """Global gamma, over the voxels above a tenth of the maximum."""
    grid, volumes = patient.grid, np.zeros((2, *patient.inside.shape))
    volumes[:, patient.inside] = doses
    axes = tuple(
        step * np.arange(count)
        for step, count in zip(grid.spacing_mm[::-1], grid.shape, strict=True)
    )
    gamma = pymedphys.gamma(
        axes, volumes[0], axes, volumes[1], percent, mm, lower_percent_dose_cutoff=10, max_gamma=1.1
    )
    return 100 * float(np.mean(gamma[~np.isnan(gamma)] <= 1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("plan")
    args = parser.parse_args()
    case, result = arctime.load_case(args.case), arctime.load_result(args.plan)
    patient = load_tg119(VOXEL_MM)
    doses = [dose_of(case, result), recomputed(patient, case, result)]
    target, core = case.voxels("OuterTarget"), case.voxels("Core")
    lines = [
        {
            "grid": name,
            "target_min": dose[target].min(),
            "target_D95": np.quantile(dose[target], 0.05, method="lower"),
            "target_max": dose[target].max(),
            "core_mean": dose[core].mean(),
        }
        | {
            f"gamma_{p}%_{mm}mm": pass_rate(patient, [doses[0], dose], p, mm)
            for p, mm in GAMMA_CRITERIA
        }
        for name, dose in zip(("as optimised", "finer"), doses, strict=True)
    ]
    publish("grid", lines)
