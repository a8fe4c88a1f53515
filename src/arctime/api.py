"""Solving and plotting one point from Python."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from arctime.arguments import checked
from arctime.case.case import Case
from arctime.errors import InputError, naming, suggest
from arctime.figures.draw import draw
from arctime.figures.kinds import plan_kinds
from arctime.figures.style import Subject
from arctime.files import PathLike
from arctime.optimise.stepped.mip.schedule import schedule_from
from arctime.result import Result
from arctime.solving.points import solved
from arctime.study.base import validated
from arctime.study.models import MODELS, SOLVABLE
from arctime.study.problem import Point, Problem, check_models
from arctime.study.schedule import Schedule
from arctime.study.solver import Solver
from arctime.verifier.audit import verify

Keys = Mapping[str, Any]


@checked
def solve(
    case: Case,
    model: str = "best",
    *,
    objectives: Sequence[Keys],
    weights: Sequence[float],
    constraints: Sequence[Keys] = (),
    order: Sequence[Keys] = (),
    time_steps: float | None = None,
    time_seconds: float | None = None,
    machine: Keys | None = None,
    solver: Keys | None = None,
    schedule: Keys | None = None,
) -> Result:
    """Solve one point, and verify the result.

    The keyword arguments are the study file's keys, which config/README.md describes.

    Args:
        case: The case, with its influence and structures.
        model: The name of the model, such as `best`, `imrt` or `dagu`.
        objectives: What to minimise, each with its `structure` and `metric`.
        weights: One for each objective.
        constraints: What must hold, each with its `structure` and its limits.
        order: Goals that `best` gives up for no objective, each with its `structure`, its `goal`
            and its `priority`.
        time_steps: The treatment time in steps. Every model but `imrt` needs this or
            `time_seconds`.
        time_seconds: The same in seconds, for a machine with physical limits.
        machine: The machine's limits, or its `preset`.
        solver: The budget, the seed, and the gap at which to stop.
        schedule: The gantry's schedule, for `ppa`.

    Returns:
        The plan or fluence with its proven bound. A point with no solution is a result too, whose
        `status` says why.

    Raises:
        InputError: If an argument is wrong or does not fit the case. The message names its key.
        SolverError: If a MIP solver fails.
        VerificationError: If the verifier refuses the result, which would be a fault of arctime's.
    """
    if model not in SOLVABLE:
        raise InputError(f"unknown model '{model}'; {suggest(model, SOLVABLE)}")
    times = {"time_steps": time_steps, "time_seconds": time_seconds} if MODELS[model].timed else {}
    if times and (time_steps is None) == (time_seconds is None):
        raise InputError(f"model '{model}' needs time_steps or time_seconds, and not both")
    goals = {"objectives": objectives, "weights": weights, "constraints": constraints}
    point = validated(Point, {**goals, **times, "order": order, "machine": machine})
    with naming("solver"):
        settings = validated(Solver, {} if solver is None else solver)
    with naming("schedule"):
        given = validated(Schedule, {} if schedule is None else schedule)
    try:
        check_models([model], point.machine, point.objectives)
    except ValueError as error:
        raise InputError(str(error)) from None
    if case.along(point.machine.arc) is not case:
        raise InputError(
            "machine: its arc is not the case's; cut the case first with case.along(Arc(...))"
        )
    return _solve(case, point.on(case), model, settings, given)


def _solve(case: Case, problem: Problem, model: str, solver: Solver, schedule: Schedule) -> Result:
    threads = solver.threads_for(model, case.valid.size, problem.machine.continuous)
    if case.traits.threaded:
        threads = solver.threads or os.cpu_count() or 1
    from_dagu = None
    if model == "ppa" and schedule.from_dagu:
        from_dagu = schedule_from(_solve(case, problem, "dagu", solver, schedule))
    settings = solver.for_model(model)
    return solved(case, problem, model, settings, threads, schedule=schedule, from_dagu=from_dagu)


@checked
def plot(case: Case, result: Result, folder: PathLike) -> list[Path]:
    """Draw a result's figures as PNG and PDF, with their data as CSV.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        folder: The folder to write to.

    Returns:
        The paths of the PNGs.

    Raises:
        InputError: If the result holds no solution.
        VerificationError: If it does not verify on this case.
    """
    verify(case, result)
    if result.objective is None:
        raise InputError(f"the result holds no solution: it is {result.status}")
    physical = result.problem.step.seconds is not None
    kinds = plan_kinds(
        case.voxel_xyz_mm is not None, case.n_rows, physical, result.plan is not None
    )
    for kind in kinds:
        draw(kind, Subject(case, result), Path(folder))
    return [Path(folder, f"{kind}.png") for kind in kinds]
