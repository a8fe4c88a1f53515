"""Bounds on the goals of a protocol that a plan misses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.releasing import bound_as_written
from arctime.result import Result
from arctime.scoring.verdicts import question
from arctime.solving.points import verified
from arctime.study.scorecard import RankedGoal
from arctime.study.solver import Solver
from arctime.verifier.metrics import dose_of, score


class Proofs:
    """How much work the proofs get."""

    each: float = 0.25
    """The most that one gets, as a share of a solve's budget."""
    together: float = 0.6
    """The most that all of one plan's get."""
    gap: float = 0.015
    """A proof ends once a few climbs gain less than this share."""


def proofs_for(
    case: Case, plan: Result, protocol: Sequence[RankedGoal], solver: Solver, threads: int = 1
) -> Iterator[tuple[str, Result]]:
    """Yield a name and a verified bound for each goal that a plan misses.

    Together they get a share of one solve's budget.

    Args:
        case: The case, with its influence and structures.
        plan: The plan's result.
        protocol: The goals.
        solver: The solver's settings.
        threads: How many threads it may use.
    """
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
