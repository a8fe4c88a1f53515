"""Giving a search any better plan or bound that the same weights have elsewhere in the study."""

from dataclasses import replace

from arctime.case.case import Case
from arctime.result import Result, judge
from arctime.scoring.standing import Misses, held_by, reached_in, standing_of
from arctime.study.models import MODELS
from arctime.study.problem import Problem
from arctime.verifier.certificate import repriced
from arctime.verifier.metrics import dose_of


def time_text(result: Result) -> str:
    """Return a result's treatment time, with its unit.

    Args:
        result: A result that has a time.
    """
    problem = result.problem
    in_seconds = problem.machine.continuous and problem.time_seconds
    return f"{problem.time_seconds:g} s" if in_seconds else f"{problem.horizon} steps"


def _bound_of(result: Result) -> float:
    return float("inf") if result.status == "infeasible" else result.lower_bound or 0.0


def _best_plan(case: Case, searched: Result, others: list[Result]) -> Result:
    """A plan for a shorter time can be delivered in a longer one. The order comes first."""
    problem = searched.problem

    def rank(result: Result) -> tuple[list[Misses], float | None, bool]:
        standing = []
        if problem.order and searched.model == "best":
            standing = standing_of(problem, reached_in(case, problem, dose_of(case, result)))
        return standing, result.objective, result is not searched

    usable = [
        r
        for r in others
        if r.plan is not None
        and r.problem.duration <= problem.duration
        and searched.model in ("best", r.model)
    ]
    return min(usable, key=rank, default=searched)


def _posed_as(case: Case, result: Result, problem: Problem) -> Result:
    """Give a result whose bound is what its certificate proves under another plan's held goals."""
    if not result.problem.held or result.problem.held == problem.held:
        return result
    proof = repriced(case, problem, result.certificate, result.model) if problem.held else None
    bound = proof.bound if proof else 0.0
    return replace(result, certificate=proof, lower_bound=bound, branched=False)


def _provers(searched: Result, others: list[Result]) -> list[Result]:
    time = searched.problem.duration
    provers = [
        r
        for r in others
        if MODELS[r.model].bounds_every_plan
        and r.model != "best"
        and (not r.problem.time_steps or r.problem.duration == time)
    ]
    if searched.problem.machine.continuous:
        # What holds for a longer time holds for this one, by the same certificate.
        provers += [
            r
            for r in others
            if r.model == searched.model and r.problem.duration > time and r.certificate
        ]
    return provers


def with_borrowed(case: Case, searched: Result, others: list[Result]) -> Result:
    """Return a search's result with the best plan and the best bound that hold for it.

    Args:
        case: The case, with its influence and structures.
        searched: That result.
        others: All the results of the same weights, this one among them.

    Returns:
        `searched` itself, if it has both.
    """
    giver, problem = _best_plan(case, searched, others), searched.problem
    if giver is not searched and (problem.held or giver.problem.held):
        problem = problem.model_copy(update={"held": held_by(case, problem, dose_of(case, giver))})
    own = _posed_as(case, searched, problem)
    provers = [_posed_as(case, one, problem) for one in _provers(searched, others)]
    prover = max(provers, key=_bound_of, default=own)
    if _bound_of(prover) <= _bound_of(own) * (1 + 1e-6):
        prover = own
    if giver is searched and prover is searched:
        return searched
    notes = [searched.note] if searched.note else []
    if giver is not searched:
        notes.append(f"plan from {giver.model} at {time_text(giver)}")
    proof, claimed = own.certificate, _bound_of(prover)
    if prover is not own:
        is_same_model = prover.model == searched.model
        source = f"{prover.model} at {time_text(prover)}" if is_same_model else prover.model
        notes.append(f"bound from {source}")
        if prover.certificate and not prover.branched:
            proof = repriced(case, problem, prover.certificate, searched.model)
            claimed = max(claimed, proof.bound if proof else 0)
    status, bound = judge(giver.objective, claimed, searched.solver.gap, problem)
    return replace(
        searched,
        problem=problem,
        status=status,
        objective=giver.objective,
        lower_bound=bound,
        fluence=giver.fluence,
        plan=giver.plan,
        released=searched.released if giver is searched else None,
        certificate=proof,
        added_points=giver.added_points,
        branched=proof is None or bool(claimed > proof.bound * (1 + 1e-8)),
        note="; ".join(notes),
    )
