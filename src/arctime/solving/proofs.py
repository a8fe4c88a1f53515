"""Bounds on the goals of a protocol that a plan misses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.allowances import bound_within_allowances
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.releasing import bound_as_written
from arctime.result import Result, WithoutLoss
from arctime.scoring.standing import as_constraint
from arctime.scoring.verdicts import is_impossible, loss_question, question
from arctime.solving.points import limited_threads, verified
from arctime.study.goals import LossQuestion
from arctime.study.problem import Problem
from arctime.study.scorecard import RankedGoal
from arctime.study.solver import Solver
from arctime.verifier.limits import (
    coldness_of,
    conditions_of,
    limit_without_loss,
    measure_of,
    value_limit,
)
from arctime.verifier.metrics import dose_of, doses_in, objective_value, score


class Proofs:
    """How much work the proofs get."""

    best_possible: float = 0.1
    """The most that a bound on a goal alone gets, as a share of a solve's budget. Such a bound
    converges soon. Where there are n, each gets this over root n."""
    without_loss: float = 0.45
    """The same for a limit without loss, which must also find its weights."""
    first_weight: float = 30.0
    """What a Gy of a target's coldness is first taken to be worth, in Gy of the missed goal. It is
    high, since a low weight lets the proof ruin the target."""
    gap: float = 0.015
    """A proof ends once a few climbs gain less than this share, since a limit seldom lies that
    near to its goal."""


def _problem_without_loss(
    case: Case, plan: Result, asked: LossQuestion, dose: np.ndarray
) -> Problem:
    """A condition may be left out, which only weakens the proof. A target's dose-volume goals are,
    since they allow far more than its coldness does."""
    constraints = list(asked.hard)
    n_hard = len(plan.problem.limits)
    for name, goal in conditions_of(case, plan.problem, asked, dose)[n_hard:]:
        if not (goal.sign < 0 and case.exempt(name, goal) and name in asked.prescription):
            constraints.append(as_constraint(name, goal))
    colds = coldness_of(asked)
    objectives = measure_of(case, asked.missed.structure, asked.missed.goals[0]), *colds
    weights = 1.0, *[Proofs.first_weight] * len(colds)
    update = {"constraints": tuple(constraints), "objectives": objectives, "weights": weights}
    return plan.problem.model_copy(update=update | {"held": (), "order": ()})


def _proof_without_loss(
    case: Case, plan: Result, asked: LossQuestion, budget: Budget, threads: int
) -> Result | None:
    """Give a verified bound that proves a limit, if one is found."""
    dose, name, goal = dose_of(case, plan), asked.missed.structure, asked.missed.goals[0]
    problem = _problem_without_loss(case, plan, asked, dose)
    ours = [
        objective_value(one, *doses_in(case, one.structure, dose)) for one in problem.objectives
    ]
    # No bound can lie above our own plan's measure, so this tells whether one could show a loss.
    if not is_impossible(goal, value_limit(case, problem, ours[0], name, goal), problem):
        return None
    with limited_threads(case, problem, threads):
        if problem.machine.continuous:
            shares = np.divide(ours[1:], [cold.level or 1 for cold in problem.objectives[1:]])
            outcome = bound_within_allowances(case, problem, shares, budget)
        else:
            outcome = bound_as_written(case, problem, "best", Proofs.gap, budget)
    problem = problem.model_copy(update={"weights": outcome.weights or problem.weights})
    proof = verified(case, problem, "best", plan.solver, lambda: outcome, threads)
    limit = limit_without_loss(case, problem, proof.lower_bound or 0.0, asked, dose)
    return (
        None
        if limit is None
        else replace(proof, without_loss=WithoutLoss(asked, plan.fluence, limit))
    )


def proofs_for(
    case: Case,
    plan: Result,
    protocol: Sequence[RankedGoal],
    solver: Solver,
    threads: int = 1,
    prescription: Mapping[str, float] | None = None,
) -> Iterator[tuple[str, Result]]:
    """Yield a name and a verified bound for both limits of each goal that a plan misses.

    Those of one kind together get a share of one solve's budget.

    Args:
        case: The case, with its influence and structures.
        plan: The plan's result.
        protocol: The goals.
        solver: The solver's settings.
        threads: How many threads it may use.
        prescription: Each target's dose.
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

    def budget_of_one(share: float, n_proofs: int) -> Budget:
        return Budget(max(share / n_proofs**0.5 * size, Ascent.least_work), by_clock)

    for name, one in questions.items():
        budget = budget_of_one(Proofs.best_possible, len(questions))
        proof = verified(
            case,
            one,
            "best",
            solver,
            partial(bound_as_written, case, one, "best", Proofs.gap, budget),
            threads,
        )
        yield name, replace(proof, note=f"a bound alone, for the goal {name}")
    missed = [
        one for one in protocol if one not in met and case.exempt(one.structure, one.goal) >= 0
    ]
    for goal in missed:
        budget = budget_of_one(Proofs.without_loss, len(missed))
        to_keep = loss_question(problem, goal, protocol, prescription or {})
        if found := _proof_without_loss(case, plan, to_keep, budget, threads):
            name = f"{goal.structure} {goal.goal.written} without loss"
            yield name, replace(found, note=f"a bound alone, for the goal {name}")
