"""PortPy's VMAT beside `best`, on one matrix and one quadratic objective, each on one thread."""

import argparse
import json
import os
import subprocess
from pathlib import Path

import numpy as np
from scipy import sparse

import arctime
from arctime.case.case import Case
from arctime.study.reading import load_study
from arctime.verifier.metrics import objective_value
from harness import HERE, OUT, publish

STUDY = load_study(HERE / "clinical_coarse.yaml").cases["coarse"]
POINT = STUDY.point(STUDY.weights[0], 1).model_dump(exclude={"time_steps", "time_seconds"})
POINT["machine"]["transmission"] = 0
MU_PER_WEIGHT = 100
TYPES = {"squared_below": "quadratic-underdose", "squared_above": "quadratic-overdose"}


def by_portpy(case: Case, python: str, folder: Path) -> dict[str, np.ndarray]:
    """It gets only the voxels that have an objective, which spares it work."""
    names = {
        goal.structure: goal.structure.replace("OuterTarget", "PTV") for goal in STUDY.objectives
    }
    voxels = np.unique(np.concatenate([case.voxels(name) for name in names]))
    task = {
        "shape": case.shape,
        "width_mm": case.beamlet_width_mm,
        "gantry_deg": case.gantry_deg.tolist(),
        "fractions": STUDY.machine.fractions,
        "prescription": STUDY.objectives[0].level,
        "structures": {
            own: np.searchsorted(voxels, case.voxels(name)).tolist() for name, own in names.items()
        },
        "objectives": [
            {
                "type": TYPES[g.metric],
                "structure_name": names[g.structure],
                "dose_gy": g.level,
                "weight": w * STUDY.machine.fractions**2,  # Its doses are those of one fraction.
            }
            for g, w in zip(STUDY.objectives, STUDY.weights[0], strict=True)
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "task.json").write_text(json.dumps(task))
    sparse.save_npz(folder / "matrix.npz", MU_PER_WEIGHT * case.dose[voxels].astype(float))
    threads = dict.fromkeys(("OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
    with (folder / "portpy.log").open("w") as log:
        command = [python, HERE / "portpy_plan.py", folder]
        subprocess.run(command, stdout=log, env=os.environ | threads, check=True)
    return dict(np.load(folder / "plan.npz"))


def control_points(case: Case, fluence: np.ndarray, units: np.ndarray) -> list[np.ndarray]:
    """One for each aperture, as PortPy exports them. A shut pair waits on its way."""
    shares = fluence / np.maximum(units, 1e-9)[:, None, None]
    width, first = shares.sum(axis=2), (shares > 1e-6).argmax(axis=2)
    left = first + 1 - np.take_along_axis(shares, first[..., None], 2)[..., 0]
    angles = np.arange(len(units))
    for row, opened in enumerate((width > 1e-6).T):
        middles = (left + width / 2)[opened, row]
        waiting = np.interp(angles, angles[opened], middles) if opened.any() else 0
        left[:, row] = np.where(opened, left[:, row], waiting)
    left_mm, right_mm = (
        case.column_edges_mm[0] + case.beamlet_width_mm * edge.clip(0, case.n_columns)
        for edge in (left, left + width)
    )
    meterset = units.cumsum() - units / 2
    meterset[[0, -1]] = 0, units.sum()
    return [case.gantry_deg, meterset, left_mm, right_mm]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="that of clinical_coarse.yaml")
    parser.add_argument("python", help="of an environment with PortPy")
    args = parser.parse_args()
    case = arctime.load_case(args.case)
    theirs = by_portpy(case, args.python, OUT / "portpy")
    fluence, units = (MU_PER_WEIGHT * theirs[name] for name in ("fluence", "weights"))
    dose = case.dose_of(fluence) * STUDY.machine.fractions
    values = [objective_value(goal, dose[case.voxels(goal.structure)]) for goal in STUDY.objectives]
    stated = float(np.dot(STUDY.weights[0], values))
    points = control_points(case, fluence.reshape(case.shape), units)
    replayed = arctime.assess_control_points(case, *points, **POINT, solver={"work": 0.1})
    ours = arctime.solve(case, **POINT, time_seconds=replayed.problem.time_seconds)
    matched = next((step[0] for step in ours.progress if step[2] <= stated), np.inf)
    lines = [
        ("PortPy, with leaves that rest at each angle", stated, float(theirs["seconds"])),
        ("PortPy, replayed with moving leaves", replayed.objective, float(theirs["seconds"])),
        ("best, on first matching the former", stated, matched),
        ("best", ours.objective, ours.solve_seconds),
        ("its bound", ours.lower_bound, ours.solve_seconds),
    ]
    treatment = {"treatment_s": replayed.problem.time_seconds}
    publish("portpy", [treatment | {"plan": n, "objective": v, "core_s": s} for n, v, s in lines])
