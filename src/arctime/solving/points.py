"""From an optimiser's outcome to a verified result."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from arctime.case.case import Case
from arctime.case.machine_notes import case_warnings
from arctime.nomenclature.dose_goals import unit_warnings
from arctime.optimise.budget import Budget, now
from arctime.optimise.diagnosis import conflict_in, obvious_infeasibility
from arctime.optimise.outcome import Outcome
from arctime.optimise.releasing import bound_as_written
from arctime.result import Plan, Result, judge
from arctime.solving.dose_volume import meeting_dose_volume_goals
from arctime.study.models import MODELS
from arctime.study.problem import Point, Problem
from arctime.study.scorecard import RankedGoal
from arctime.study.solver import Solver
from arctime.tables.frontier import Support, trace_frontier
from arctime.tables.verdicts import question
from arctime.threads import using_threads
from arctime.verifier.audit import verify
from arctime.verifier.metrics import dose_of, objective_values, score

log = logging.getLogger(__name__)
ADVICE = "try a larger solver.work, a longer time, or a tight constraint as an objective"
LEAST_FRONTIER_WORK = 4.0


class Proofs:
    """Of a protocol's missed goals."""

    each: float = 0.25
    together: float = 0.6
    """The most that one gets of a solve's budget, and that all of one plan get."""
    gap: float = 0.015
    """A proof ends once a few climbs gain less than this share."""


def verified(
    case: Case,
    problem: Problem,
    model: str,
    solver: Solver,
    optimise: Callable[[], Outcome],
    threads: int = 1,
) -> Result:
    """Run an optimiser, recompute its objective, and replay the result."""
    started = now()
    for warning in (
        *case_warnings(case, problem),
        *unit_warnings(goal for _, goal in problem.limits),
    ):
        log.warning("warning: %s", warning)
    # BLAS sums in an order that depends on its threads, and an operator's products do not.
    with (
        threadpool_limits(1 if problem.machine.continuous or case.traits.threaded else threads),
        using_threads(threads),
    ):
        outcome = obvious_infeasibility(case, problem, MODELS[model].certified) or optimise()
        plan = outcome.plan
        fluence = plan.fluence(case.shape) if isinstance(plan, Plan) else outcome.fluence
        result = Result(
            model,
            problem,
            solver,
            case.digest,
            "no_solution",
            fluence=np.zeros(case.shape) if fluence is None else fluence,
            plan=outcome.plan,
            certificate=outcome.certificate,
            branched=outcome.certificate is not None and outcome.bound > outcome.certificate.bound,
            note=outcome.note or conflict_in(problem, outcome.certificate),
            released=outcome.released,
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
    """Run a model's optimiser, with those of the `offered` arguments that it takes."""
    kind = MODELS[model]
    offered |= {"model": model, "threads": threads, "blocked": kind.beam_off_between_angles}
    optimise = partial(
        resolve_name(kind.optimiser or ""), **{name: offered[name] for name in kind.takes}
    )
    whole = partial(meeting_dose_volume_goals, optimise, model, case, problem, solver)
    return verified(case, problem, model, solver, whole, threads)


def proofs_for(
    case: Case, plan: Result, protocol: Sequence[RankedGoal], solver: Solver, threads: int = 1
) -> Iterator[tuple[str, Result]]:
    """A verified bound on each goal that a plan misses, with a name for it. Together they get a
    share of one solve's budget."""
    if plan.objective is None:
        return
    problem, dose = plan.problem, dose_of(case, plan)
    met = [one for one in protocol if score(case, problem, one.structure, one.goal, dose)[1]]
    asked = {
        f"{one.structure} {one.goal.written}": question(case, problem, one, met)
        for one in protocol
        if one not in met
    }
    questions = {name: one for name, one in asked.items() if one}
    size, by_clock = solver.budget("best", case, problem.machine.continuous)
    for name, one in questions.items():
        budget = Budget(size * min(Proofs.each, Proofs.together / len(questions)), by_clock)
        proof = verified(
            case,
            one,
            "best",
            solver,
            partial(bound_as_written, case, one, "best", Proofs.gap, budget),
            threads,
        )
        yield name, replace(proof, note=f"a bound alone, for the goal {name}")


def traced_frontier(
    case: Case, point: Point, solver: Solver, show: Callable[[Result], None]
) -> list[Support]:
    """Its two ends, and as many solves between them as its budget allows."""
    budget = Budget(*solver.frontier_budget(case))

    def solve(weights: list[float]) -> Result:
        problem = point.model_copy(update={"weights": tuple(weights)}).on(case)
        with budget.part(max(budget.size / 2, LEAST_FRONTIER_WORK)).enclosing():
            result = solved(case, problem, "imrt", solver)
        used = 100 * budget.used / budget.size
        log.info("%3.0f%% of the frontier's budget: solved weights %.4g, %.4g", used, *weights)
        show(result)
        return result

    return trace_frontier(case, solve, lambda: budget.left() > 0)
