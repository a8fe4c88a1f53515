"""Dose-volume goals, which are not convex, for optimisers that know only convex ones.

The plan comes from a convex problem in which some voxels are released from each such goal, and the
others must meet it. The bound comes from a relaxation of the goals as they were written.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import CLEARANCE, counts_voxels, extremes, staircase, without_released
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.block_prover import BlockProver
from arctime.optimise.continuous.course_prover import CourseProver
from arctime.optimise.convex.ascent import serves
from arctime.optimise.convex.first_order import FirstOrder, relaxation_of
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report, reported_up_to
from arctime.optimise.terms import Allowance, Term, terms_of
from arctime.optimise.travel import AnyOrder, Travel
from arctime.optimise.units import in_standard_units
from arctime.result import Certificate, Released
from arctime.study.models import MODELS
from arctime.study.problem import Problem
from arctime.study.solver import Solver

FAR = 1e4
"""A released voxel's level is moved this far away."""
NONE = np.empty(0, int)
Prove = Callable[[Case, Problem, Certificate | None], Certificate | None]


def _relaxed(case: Case, problem: Problem, number: int, term: Term) -> Term:
    """At most `exempt` voxels lie beyond the level, each by no more than other limits allow."""
    room = term.sign * (extremes(case, problem, term.sign)[term.voxels] - term.level)
    limited = np.isfinite(room)
    if limited.sum() <= term.exempt:
        return replace(term, cap=0, total=0)
    steps = staircase(case, problem, *problem.limits[number])
    allowed = float(np.minimum(steps, max(room[limited].max(), 0)).sum())
    return Allowance(term.voxels[limited], term.sign, term.level, allowed=allowed)


@in_standard_units
def bound_as_written(
    case: Case, problem: Problem, model: str, gap: float, budget: Budget
) -> Outcome:
    """A bound and its certificate, with no solution."""
    terms = [
        _relaxed(case, problem, n, t) if t.exempt else t
        for n, t in enumerate(terms_of(case, problem))
    ]
    lagrangian = Lagrangian(case, problem, budget, terms)
    if not (MODELS[model].gives_plan and problem.machine.continuous):
        return FirstOrder(lagrangian).run(gap, bound_only=True)
    travel, kind = Travel(case, problem), BlockProver if serves(case, problem) else CourseProver
    prover: CourseProver = kind(lagrangian, travel, lambda: report(budget, prover.bound, np.inf))
    if isinstance(prover, BlockProver):
        prover.raise_bound(max(gap, 1e-3))
    else:
        prover.solve(travel.longest(travel.spare >= -1e-9), budget.used + budget.size / 5, 1e-2)
        prover.tighten(1.0, 1e-3, budget.size / 8)
    return Outcome(prover.bound, certificate=prover.certificate())


def _exempts_little(case: Case, problem: Problem) -> bool:
    """Whether every such goal is in effect a maximum, as D0.03cc is."""
    return case.engine == "convolution" and all(
        not case.exempt(name, goal)
        or (goal.sign > 0 and case.exempt(name, goal) * case.voxel_cc <= DoseVolume.little_cc)
        for name, goal in problem.limits
    )


def _without_unlimited(case: Case, problem: Problem, proof: Certificate) -> Certificate:
    """A multiplier on a voxel that could be exempt and have any dose would prove nothing."""
    kept, ceilings = np.ones(len(proof.term), bool), extremes(case, problem, 1)
    for number, (name, goal) in enumerate(problem.limits):
        if case.exempt(name, goal):
            kept &= (proof.term != number) | np.isfinite(ceilings[proof.voxel])
    return replace(
        proof,
        term=proof.term[kept],
        voxel=proof.voxel[kept],
        multipliers=proof.multipliers[:, kept],
    )


@in_standard_units
def _choose(case: Case, problem: Problem, budget: Budget) -> Outcome:
    """Start with every voxel held to the level, and release the dearest a few at a time. Then
    swap those that no longer need it for others."""
    terms = terms_of(case, problem)
    soft = [replace(t, cap=DoseVolume.penalty / t.exempt) if t.exempt else t for t in terms]
    lagrangian = Lagrangian(case, problem, budget, soft)
    method, released = relaxation_of(lagrangian, AnyOrder(case, problem)), {}
    rounds = DoseVolume.releasing_rounds + DoseVolume.swapping_rounds
    for done in range(1, rounds + 1):
        until = budget.left(done / rounds) + budget.used
        for _ in range(4):
            method.iterate(DoseVolume.iterations_per_round // 4)
            if budget.used >= until:
                break
        dose, multipliers = lagrangian.exact_dose(method.fluence), method.state.multipliers
        lagrangian.exact_prices(multipliers)
        for number, term in enumerate(terms):
            if term.exempt:
                rows = np.flatnonzero(lagrangian.term == number)
                dearness = multipliers[rows] / max(multipliers[rows].max(), 1e-300)
                score = term.excess(dose) + dearness * min(
                    1, (rounds + 1 - done) / DoseVolume.swapping_rounds
                )
                count = int(np.ceil(term.exempt * min(done / DoseVolume.releasing_rounds, 1)))
                chosen = np.argsort(-score, kind="stable")[:count]
                lagrangian.level[rows] = term.level
                lagrangian.level[rows[chosen]] += term.sign * FAR
                released[number] = np.sort(term.voxels[chosen])
        method.rewatch(drop=False)
    numbers = np.repeat(list(released), [len(voxels) for voxels in released.values()])
    return Outcome(0.0, released=Released(numbers, np.concatenate(list(released.values()))))


def _as_written(
    strict: Outcome, case: Case, problem: Problem, model: str, prove: Prove, budget: Budget
) -> Outcome:
    """A solution that used no exemption, with a bound on those that may."""
    assert strict.certificate is not None
    proof = prove(case, problem, _without_unlimited(case, problem, strict.certificate))
    assert proof is not None
    if proof.bound < (1 - DoseVolume.little_loss) * strict.bound:
        other = bound_as_written(case, problem, model, 0, budget).certificate
        proof = other if other and other.bound > proof.bound else proof
    progress = [(when, min(low, proof.bound), value) for when, low, value in strict.progress]
    return replace(strict, bound=proof.bound, certificate=proof, progress=progress)


def meeting_dose_volume_goals(
    optimise: Callable[[Case, Problem, Solver], Outcome],
    prove: Prove,
    model: str,
    case: Case,
    problem: Problem,
    solver: Solver,
) -> Outcome:
    """Just `optimise`, unless a goal counts voxels.

    Those are kept clear of its level, so the optimiser's own bound is for a stricter problem.
    `prove` makes a certificate of the true one from the optimiser's.
    """
    if not any(counts_voxels(case, name, goal) for name, goal in problem.limits):
        return optimise(case, problem, solver)
    size, by_clock = solver.budget(model, case.valid.size, problem.machine.continuous, case.reads)

    def budget(share: float) -> Budget:
        return Budget(max(share * size, DoseVolume.least_work), by_clock)

    def solve(released: Released, settings: Solver) -> Outcome:
        choice = case, problem, released.term, released.voxel
        found, kept = (
            optimise(*without_released(*choice, CLEARANCE), settings),
            without_released(*choice),
        )
        own = (
            found.certificate
            or bound_as_written(
                *kept, model, solver.gap, budget(DoseVolume.bound_share)
            ).certificate
        )
        proof = prove(*kept, own)
        return replace(found, bound=proof.bound if proof else 0.0, certificate=proof)

    certified = MODELS[model].certified
    if not any(case.exempt(name, goal) for name, goal in problem.limits):
        found = solve(Released(NONE, NONE), solver)
        return found if certified else replace(found, certificate=None)
    if _exempts_little(case, problem):
        with reported_up_to(0):
            strict = optimise(*without_released(case, problem, NONE, NONE, CLEARANCE), solver)
        if strict.fluence is not None and strict.certificate:
            return _as_written(strict, case, problem, model, prove, budget(DoseVolume.bound_share))
    proof = bound_as_written(case, problem, model, solver.gap, budget(DoseVolume.bound_share))
    certificate = proof.certificate if certified else None
    if np.isinf(proof.bound):
        return Outcome(np.inf, certificate=certificate)
    released = _choose(case, problem, budget(DoseVolume.choice_share)).released
    assert released is not None
    rest = (1 - DoseVolume.bound_share - DoseVolume.choice_share) * size
    with reported_up_to(proof.bound):
        found = solve(released, solver.limited_to(rest, by_clock))
    unmet = "the goals cannot be met with the voxels that were released"
    return replace(
        found,
        bound=proof.bound,
        certificate=certificate,
        released=replace(released, bound=found.bound, certificate=found.certificate),
        note=unmet if np.isinf(found.bound) else found.note,
        progress=[(when, proof.bound, value) for when, _, value in found.progress],
    )


class DoseVolume:
    """Choosing the voxels that a dose-volume goal releases."""

    bound_share: float = 0.2
    choice_share: float = 0.15
    """Of the model's budget. The plan gets the rest."""
    least_work: float = 0.3
    """For either of those."""
    releasing_rounds: int = 12
    swapping_rounds: int = 12
    iterations_per_round: int = 80
    """Voxels are released over the first rounds, and exchanged over the others."""
    little_cc: float = 0.2
    little_loss: float = 0.005
    """Goals that exempt under this volume are first held on every voxel. If that bound loses this
    share for the goals as written, they get one of their own."""
    penalty: float = 10.0
    """What a dose beyond the level costs, on as many voxels as a goal exempts."""
