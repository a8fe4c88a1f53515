"""What the benchmarks share: cases from studies, measured solves, and tables."""

import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from tabulate import tabulate

import arctime
from arctime.case.case import Case
from arctime.compiled import compile_seconds
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.engines.convolution.building import case_for
from arctime.engines.outline import computed_angles, named_and_prepared
from arctime.engines.slice import compute_case
from arctime.files import write_csv
from arctime.patient.sources.phantoms import draw_phantom, phantom_of
from arctime.protocol.fitting import point_on
from arctime.study.case_goals import CaseGoals
from arctime.study.problem import Point
from arctime.study.reading import load_study
from arctime.study.schema import CaseStudy

HERE = Path(__file__).parent
OUT = Path("results-benchmark")
# One point for each of the paper's weight vectors, with its time as a number of turns.
POINTS = (((1, 0), 2), ((0.5, 0.5), 1.5), ((0.1, 0.9), 1))
Line = dict[str, Any]


def horseshoe(**beams: float) -> CaseStudy:
    overrides = {"cases": {"horseshoe": {"beams": beams}}}
    return load_study(HERE.parent / "config" / "paper.yaml", overrides).cases["horseshoe"]


def case_of(study: CaseStudy) -> Case:
    if study.source.file:
        return arctime.load_case(study.source.file)
    if study.kind == "convolution":
        study, patient = named_and_prepared(study, with_cells=study.is_adaptive)
        return case_for(study, patient, load_beam_model(study.full_beams.model))
    patient = draw_phantom(phantom_of(study.source), study.full_beams.voxel_mm)
    return compute_case(patient, study.full_beams, computed_angles(study))


def point_of(study: CaseStudy, case: Case, seconds: float) -> Point:
    """A study's first weights at one time, or the objective that its protocol gives."""
    goals = study.model_dump(include=set(CaseGoals.model_fields))
    return point_on(case, {"goals": goals, "weights": [], **study.delivery(seconds)})


def measure_best(
    name: str, study: CaseStudy, weights: tuple[float, ...], steps: int, seed: int = 0
) -> Line:
    """`best` with default settings. The time includes verification, and not compilation."""
    case, point = case_of(study), study.point(weights, steps).model_dump()
    started = time.process_time()
    result = arctime.solve(case, **point, solver={"seed": seed})
    return {
        "case": name,
        "weights": " ".join(f"{weight:g}" for weight in weights),
        "steps": steps,
        "seed": seed,
        "plan": result.objective,
        "bound": result.lower_bound,
        "certified": result.certificate.bound,
        "gap_percent": float("inf") if result.gap is None else 100 * result.gap,
        "core_s": time.process_time() - started - compile_seconds(),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        "progress": result.progress,
    }


def each_in_a_process(task: Callable[..., Line], arguments: Iterable[tuple]) -> list[Line]:
    """A fresh process for each task, so that its peak memory is its own."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(mp_context=context, max_tasks_per_child=1) as pool:
        return list(pool.map(task, *zip(*arguments, strict=True)))


def publish(name: str, lines: list[Line]) -> None:
    columns = [column for column in lines[0] if column != "progress"]
    write_csv(OUT / f"{name}.csv", columns, lines)
    cells = [[line[column] for column in columns] for line in lines]
    print(tabulate(cells, columns, tablefmt="github", floatfmt=".2f"), end="\n\n")
