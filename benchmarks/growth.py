"""How time and memory grow with the points: the operator, and 240 of the solver's steps."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np

from arctime.compiled import compile_seconds
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.travel import Travel
from arctime.study.reading import load_study
from harness import Line, case_of, each_in_a_process, publish

VOXELS_MM = 2.5, 1.6, 0.85
CLIMBS = 2


def measure(path: Path, name: str, voxel_mm: float) -> Line:
    study = load_study(
        path, {"cases": {name: {"beams": {"voxel_mm": voxel_mm, "sampling": "adaptive"}}}}
    ).cases[name]
    times = [time.process_time()]
    case = case_of(study)
    times.append(time.process_time() - compile_seconds())
    problem = study.point(study.weights[0], study.times[-1]).on(case)
    travel = Travel(case, problem)
    prover = Prover(Watcher(Lagrangian(case, problem, Budget.unlimited())), travel, lambda: None)
    course, relaxed = np.array([travel.longest(travel.spare >= 0)]), None
    for _ in range(CLIMBS):
        relaxed = prover.relax(course, relaxed).relaxed
    return {
        "voxel_mm": voxel_mm,
        "voxels": case.n_voxels,
        "ready_s": times[1] - times[0],
        "steps_s": time.process_time() - compile_seconds() - times[1],
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("case")
    args = parser.parse_args()
    publish(
        "growth", [each_in_a_process(measure, [(args.study, args.case, mm)])[0] for mm in VOXELS_MM]
    )
