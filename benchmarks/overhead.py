"""The time to plan 1,000 points, and what the workflow adds to each job."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arctime
from arctime.files import write_json
from harness import case_of, horseshoe, publish

JOBS = 20


def seconds_to_run(folder: Path, case: dict, *arguments: str) -> float:
    write_json(folder / "study.json", {"cases": {"case": case}})
    command = [
        sys.executable,
        "-m",
        "arctime",
        "run",
        "study.json",
        "--cores",
        "1",
        "--",
        *arguments,
    ]
    started = time.monotonic()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.monotonic() - started


if __name__ == "__main__":
    study = horseshoe(voxel_mm=8, angle_step_deg=30)
    keys = study.model_dump(mode="json", exclude_none=True)
    weights = [(1, index / JOBS) for index in range(JOBS + 1)]
    with tempfile.TemporaryDirectory() as name:
        sweep = keys | {
            "weights": weights[:JOBS],
            "time_steps": list(range(20, 70)),
            "models": ["imrt", "ppa", "best"],
        }
        planning = seconds_to_run(Path(name), sweep, "--dry-run")
        files = [f"cases/case/w1_{second:g}/imrt.h5" for _, second in weights]
        seconds_to_run(Path(name), keys | {"weights": weights}, files[0])
        in_workflow = seconds_to_run(Path(name), keys | {"weights": weights}, *files) / JOBS
    case, started = case_of(study), time.monotonic()
    for vector in weights[1:]:
        arctime.solve(case, "imrt", **study.point(vector, None).model_dump())
    direct = (time.monotonic() - started) / JOBS
    figures = {
        "dry run of 1,000 points (4,000 jobs)": planning,
        "a small LP as a job": in_workflow,
        "the same LP from Python": direct,
    }
    publish("overhead", [{"what": what, "seconds": seconds} for what, seconds in figures.items()])
