"""Dose-volume goals, which are not convex, for optimisers that know only convex ones.

Some voxels are released from each such goal, and the others must meet it. An operator's planner
chooses them as it goes, and the other optimisers get a convex problem with a choice made for them.
The bound comes from a relaxation of the goals as they were written.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import (
    CLEARANCE,
    clearance_of,
    counts_voxels,
    extremes,
    staircase,
    without_released,
)
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.block_prover import BlockProver
from arctime.optimise.continuous.course_prover import CourseProver
from arctime.optimise.continuous.large import LargePlanner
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
NOTHING = Released(np.empty(0, int), np.empty(0, int))
Prove = Callable[[Case, Problem, Certificate | None], Certificate | None]


def _relaxed(case: Case, problem: Problem, number: int, term: Term, ceiling: float) -> Term:
    """At most `exempt` voxels lie beyond the level, each by no more than other limits allow."""
    furthest = extremes(case, problem, term.sign)[term.voxels]
    room = term.sign * (np.where(np.isinf(furthest), ceiling, furthest) - term.level)
    limited = np.isfinite(room)
    if limited.sum() <= term.exempt:
        return replace(term, cap=0, total=0)
    steps = staircase(case, problem, *problem.limits[number])
    allowed = float(np.minimum(steps, max(room[limited].max(), 0)).sum())
    return Allowance(term.voxels[limited], term.sign, term.level, allowed=allowed)


def _relaxed_terms(case: Case, problem: Problem, ceiling: float = np.inf) -> list[Term]:
    """With a `ceiling` for the voxels that have none, they give no bound."""
    terms = enumerate(terms_of(case, problem))
    return [_relaxed(case, problem, n, term, ceiling) if term.exempt else term for n, term in terms]


@in_standard_units
def bound_as_written(
    case: Case, problem: Problem, model: str, gap: float, budget: Budget
) -> Outcome:
    """A bound and its certificate, with no solution."""
    lagrangian = Lagrangian(case, problem, budget, _relaxed_terms(case, problem))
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


def _unlimited(case: Case, problem: Problem) -> dict[int, np.ndarray]:
    """By the number of their goal, the voxels that could be exempt and then have any dose."""
    lacking = np.flatnonzero(np.isinf(extremes(case, problem, 1)))
    return {
        number: voxels
        for number, (name, goal) in enumerate(problem.limits)
        if goal.sign > 0
        and case.exempt(name, goal)
        and len(voxels := np.intersect1d(case.voxels(name), lacking))
    }


def _without_unlimited(case: Case, problem: Problem, proof: Certificate) -> Certificate:
    """A multiplier on such a voxel would prove nothing."""
    kept = np.ones(len(proof.term), bool)
    for number, voxels in _unlimited(case, problem).items():
        kept &= (proof.term != number) | ~np.isin(proof.voxel, voxels)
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
                released[number] = term.voxels[chosen]
        method.rewatch(drop=False)
    return Outcome(0.0, released=_listed(released))


def _cleared(case: Case, problem: Problem) -> list[Term]:
    """The problem's terms, with a clearance on those that count voxels."""
    terms = terms_of(case, problem)
    for number, (name, goal) in enumerate(problem.limits):
        term = terms[number]
        if term.exempt >= len(term.voxels):
            terms[number] = replace(term, cap=0, total=0)
        elif counts_voxels(case, name, goal):
            clear = clearance_of(term.level, problem, CLEARANCE)
            terms[number] = replace(term, level=term.level - term.sign * clear)
    return terms


@in_standard_units
def _plan_as_written(case: Case, problem: Problem, solver: Solver) -> Outcome:
    """It starts from the relaxation, which has a guess for any ceiling that the goals leave out."""
    highest = max(problem.typical_dose, *(goal.level for _, goal in problem.limits))
    relaxed = _relaxed_terms(case, problem, DoseVolume.guessed_ceiling * highest)
    planner, terms = LargePlanner(case, problem, solver, relaxed), _cleared(case, problem)
    planner.goals = Lagrangian(case, problem, planner.budget, terms)
    if (found := planner.outcome()).fluence is None:
        return found
    dose = planner.goals.exact_dose(found.fluence)
    worst = {
        number: term.voxels[np.argsort(-term.excess(dose), kind="stable")[: term.exempt]]
        for number, term in enumerate(terms)
        if term.exempt
    }
    return replace(found, released=_listed(worst))


def _listed(voxels: dict[int, np.ndarray]) -> Released:
    numbers = np.repeat(list(voxels), [len(own) for own in voxels.values()])
    return Released(numbers, np.concatenate([np.sort(own) for own in voxels.values()]))


@dataclass(frozen=True)
class _Task:
    """One solve under dose-volume goals. Each method is a route to its outcome."""

    optimise: Callable[[Case, Problem, Solver], Outcome]
    prove: Prove
    model: str
    case: Case
    problem: Problem
    solver: Solver

    def _budget(self, share: float) -> Budget:
        case, continuous = self.case, self.problem.machine.continuous
        size, by_clock = self.solver.budget(self.model, case.valid.size, continuous, case.reads)
        return Budget(max(share * size, DoseVolume.least_work), by_clock)

    def _solver(self, share: float) -> Solver:
        budget = self._budget(share)
        return self.solver.limited_to(budget.size, budget.by_clock)

    def _bound(self, case: Case, problem: Problem, gap: float = 0.0) -> Outcome:
        budget = self._budget(DoseVolume.bound_share)
        return bound_as_written(case, problem, self.model, max(gap, self.solver.gap), budget)

    def _proven_for(self, released: Released, own: Certificate | None) -> Released:
        kept = without_released(self.case, self.problem, released.term, released.voxel)
        proof = self.prove(*kept, own or self._bound(*kept, DoseVolume.second_gap).certificate)
        return replace(released, bound=proof.bound if proof else 0.0, certificate=proof)

    def _holding_all_but(self, released: Released, solver: Solver) -> Outcome:
        """Its bound is for a stricter problem, since voxels are kept clear of the levels."""
        choice = self.case, self.problem, released.term, released.voxel
        return self.optimise(*without_released(*choice, CLEARANCE), solver)

    def _under(self, proof: Outcome, found: Outcome) -> Outcome:
        return replace(
            found,
            bound=proof.bound,
            certificate=proof.certificate if MODELS[self.model].certified else None,
            progress=[(when, min(low, proof.bound), high) for when, low, high in found.progress],
        )

    def with_none_exempt(self) -> Outcome:
        found = self._holding_all_but(NOTHING, self.solver)
        proven = self._proven_for(NOTHING, found.certificate)
        return self._under(Outcome(proven.bound, certificate=proven.certificate), found)

    def strictly(self) -> Outcome | None:
        """A solution that uses no exemption, with a bound on those that may."""
        case, problem = self.case, self.problem
        with reported_up_to(0):
            strict = self._holding_all_but(NOTHING, self.solver)
        if strict.fluence is None or not strict.certificate:
            return None
        proof = self.prove(case, problem, _without_unlimited(case, problem, strict.certificate))
        assert proof is not None
        if proof.bound < (1 - DoseVolume.little_loss) * strict.bound:
            other = self._bound(case, problem).certificate
            proof = other if other and other.bound > proof.bound else proof
        return self._under(Outcome(proof.bound, certificate=proof), strict)

    def releasing_as_it_goes(self) -> Outcome:
        case, problem, share = self.case, self.problem, 1 - DoseVolume.bound_share
        if _unlimited(case, problem):
            if np.isinf((proof := self._bound(case, problem)).bound):
                return proof
            with reported_up_to(proof.bound):
                found = _plan_as_written(
                    case, problem, self._solver(share - DoseVolume.bound_share)
                )
            found = self._under(proof, found)
        else:
            found = _plan_as_written(case, problem, self._solver(share))
        if not found.released:
            return found
        with reported_up_to(found.bound):
            return replace(found, released=self._proven_for(found.released, None))

    def releasing_first(self) -> Outcome:
        if np.isinf((proof := self._bound(self.case, self.problem)).bound):
            return self._under(proof, proof)
        released = _choose(self.case, self.problem, self._budget(DoseVolume.choice_share)).released
        assert released is not None
        rest = self._solver(1 - DoseVolume.bound_share - DoseVolume.choice_share)
        with reported_up_to(proof.bound):
            found = self._holding_all_but(released, rest)
            released = self._proven_for(released, found.certificate)
        unmet = "the goals cannot be met with the voxels that were released"
        return replace(
            self._under(proof, found),
            released=released,
            note=unmet if np.isinf(released.bound) else found.note,
            progress=[(when, proof.bound, value) for when, _, value in found.progress],
        )


def meeting_dose_volume_goals(
    optimise: Callable[[Case, Problem, Solver], Outcome],
    prove: Prove,
    model: str,
    case: Case,
    problem: Problem,
    solver: Solver,
) -> Outcome:
    """Just `optimise`, unless a goal counts voxels. `prove` says what a certificate that was found
    for a stricter problem proves of the true one."""
    if not any(counts_voxels(case, name, goal) for name, goal in problem.limits):
        return optimise(case, problem, solver)
    task = _Task(optimise, prove, model, case, problem, solver)
    if not any(case.exempt(name, goal) for name, goal in problem.limits):
        return task.with_none_exempt()
    if _exempts_little(case, problem) and (strict := task.strictly()):
        return strict
    if model == "best" and problem.machine.continuous and serves(case, problem):
        return task.releasing_as_it_goes()
    return task.releasing_first()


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
    second_gap: float = 3e-3
    """The bound for the released voxels ends once it gains under this share."""
    guessed_ceiling: float = 1.1
    """Of the highest level, for starting a plan whose goals have none."""
    penalty: float = 10.0
    """What a dose beyond the level costs, on as many voxels as a goal exempts."""
