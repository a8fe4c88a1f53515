"""Each point of a 3D study with default settings, from the source to a verified, rechecked result.

Each has a process and one thread to itself. Times leave out compilation.
"""

import argparse
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np

import arctime
from arctime.compiled import compile_seconds
from arctime.engines.outline import named_and_prepared
from arctime.scoring.recheck import Rechecker
from arctime.study.reading import load_study
from arctime.verifier.metrics import dose_of, metrics_of
from harness import Line, case_of, publish


def measure(study: Path, name: str, seconds: float | None, sampling: str) -> Line:
    beams = {"cases": {name: {"beams": {"sampling": sampling}}}}
    own, started = load_study(study, beams).cases[name], time.process_time()
    case, point = case_of(own), own.point(own.weights[0], seconds).model_dump()
    ready = time.process_time() - started
    solver = own.solver.model_dump(exclude_unset=True) | {"threads": 1}
    result = arctime.solve(case, "best" if seconds else "imrt", **point, solver=solver)
    moved = dict.fromkeys(["rechecked", "D95_or_mean_moved", "maximum_moved"])
    if result.plan is not None:
        cells = None if case.sampling else named_and_prepared(own, with_cells=True)[1].cells
        again = Rechecker(case, result.problem, cells).of(result)
        planned = metrics_of(case, dose_of(case, result))

        def change(structure: str, key: str) -> float:
            return abs(again.structures[structure][key] - planned[structure][key])

        moved = {
            "rechecked": again.objective,
            "D95_or_mean_moved": max(
                change(one, "D95" if one in own.targets else "Dmean") for one in case.structures
            ),
            "maximum_moved": max(change(one, "Dmax") for one in case.structures),
        }
    return {
        "case": name,
        "time_s": seconds or "IMRT",
        "voxels": case.n_voxels,
        "plan": result.objective,
        "bound": result.lower_bound,
        "gap_percent": float("inf") if result.gap is None else 100 * result.gap,
        **moved,
        "first_plan_s": ready
        + next((step[0] for step in result.progress if step[2] < np.inf), np.inf),
        "core_s": time.process_time() - started - compile_seconds(),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("cases", nargs="*", help="default: all those of the convolution engine")
    parser.add_argument("--sampling", choices=["adaptive", "lattice"], default="adaptive")
    args = parser.parse_args()
    tasks = [
        (args.study, name, seconds, args.sampling)
        for name, case in load_study(args.study).cases.items()
        if case.kind == "convolution" and name in (args.cases or [name])
        for seconds in ([None] if "imrt" in case.models else []) + case.times
    ]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        publish("-".join([args.study.stem, *args.cases]), pool.starmap(measure, tasks, chunksize=1))
