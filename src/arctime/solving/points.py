"""From an optimiser's outcome to a verified result."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from arctime.case.case import Case
from arctime.case.machine_notes import case_warnings
from arctime.nomenclature.dose_goals import unit_warnings
from arctime.optimise.budget import now
from arctime.optimise.diagnosis import conflict_in, obvious_infeasibility
from arctime.optimise.outcome import Outcome
from arctime.result import Plan, Result, judge
from arctime.solving.dose_volume import meeting_dose_volume_goals
from arctime.solving.stepped_order import Solve, stepped_in_order
from arctime.study.models import MODELS
from arctime.study.problem import Problem
from arctime.study.solver import Solver
from arctime.threads import using_threads
from arctime.verifier.audit import verify
from arctime.verifier.metrics import dose_of, objective_values

log = logging.getLogger(__name__)
ADVICE = "try a larger solver.work, a longer time, or a tight constraint as an objective"


@contextmanager
def limited_threads(case: Case, problem: Problem, threads: int) -> Iterator[None]:
    """Let an optimiser use threads only where no result depends on their number.

    BLAS sums in an order that depends on its threads, and an operator's products do not.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        threads: How many threads it may use.
    """
    for_blas = 1 if problem.machine.continuous or case.traits.threaded else threads
    with threadpool_limits(for_blas), using_threads(threads):
        yield


def verified(
    case: Case,
    problem: Problem,
    model: str,
    solver: Solver,
    optimise: Callable[[], Outcome],
    threads: int = 1,
) -> Result:
    """Run an optimiser, recompute its objective, and replay the result.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        model: The model's name.
        solver: The solver's settings.
        optimise: Runs the optimiser.
        threads: How many threads it may use.

    Returns:
        The result, which is fit to be stored.

    Raises:
        VerificationError: If the verifier refuses it.
    """
    started = now()
    for warning in (
        *case_warnings(case, problem),
        *unit_warnings(goal for _, goal in problem.limits),
    ):
        log.warning("warning: %s", warning)
    with limited_threads(case, problem, threads):
        outcome = obvious_infeasibility(case, problem, MODELS[model].certified) or optimise()
        plan = outcome.plan
        fluence = plan.fluence(case.shape) if isinstance(plan, Plan) else outcome.fluence
        result = Result(
            model,
            problem.model_copy(update={"held": outcome.held}),
            solver,
            case.digest,
            "no_solution",
            fluence=np.zeros(case.shape) if fluence is None else fluence,
            plan=outcome.plan,
            certificate=outcome.certificate,
            branched=outcome.certificate is not None and outcome.bound > outcome.certificate.bound,
            note=outcome.note or conflict_in(problem, outcome.certificate),
            released=outcome.released,
            added_points=outcome.added_points,
            geometry_hash=case.geometry_digest,
            solve_seconds=now() - started,
            progress=np.array(outcome.progress).reshape(-1, 3),
        )
        objective = None
        if fluence is not None:
            objective = float(
                np.dot(problem.weights, objective_values(case, result, dose_of(case, result)))
            )
        status, bound = judge(objective, outcome.bound, solver.gap, problem)
        result = replace(result, status=status, objective=objective, lower_bound=bound)
        if status == "no_solution":
            result = replace(result, note="; ".join(filter(None, [result.note, ADVICE])))
        verify(case, result)
    return result


def solved(
    case: Case, problem: Problem, model: str, solver: Solver, threads: int = 1, **offered: Any
) -> Result:
    """Return the verified result of a model's optimiser.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        model: The model's name.
        solver: The solver's settings.
        threads: How many threads it may use.
        **offered: Further arguments, of which the optimiser gets those that it takes.
    """
    kind = MODELS[model]
    offered |= {"model": model, "threads": threads, "blocked": kind.beam_off_between_angles}
    optimise = partial(
        resolve_name(kind.optimiser or ""), **{name: offered[name] for name in kind.takes}
    )
    solve: Solve = partial(meeting_dose_volume_goals, optimise, model, case)
    if problem.order and model == "best" and not problem.machine.continuous:
        solve = partial(stepped_in_order, solve, case)
    return verified(case, problem, model, solver, partial(solve, problem, solver), threads)
