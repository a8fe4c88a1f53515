"""Dose-volume goals, which are not convex, in terms that the optimisers can take.

Such a goal lets some of its voxels lie beyond its level. A plan *releases* that many and holds the
others to the level. A bound cannot know which, so it uses the goal's convex hull: the voxels that
lie beyond the level do so by no more in all than the other limits allow. docs/proofs.md has that
proof.

Deasy, "Multiple local minima in radiotherapy optimization problems with dose-volume constraints",
Med. Phys. 24 (1997) 1157, shows why these goals need a choice.
"""

from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import CLEARANCE, clearance_of, counts_voxels, extremes, staircase
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.convex.first_order import FirstOrder, ascent_in_any_order
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.tuning import Convex
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.terms import Allowance, Term, terms_of
from arctime.optimise.travel import Travel
from arctime.optimise.units import in_standard_units
from arctime.result import Released
from arctime.study.models import MODELS
from arctime.study.problem import Problem


class Releasing:
    """The constants of the choice, in standard units."""

    rounds: int = 12
    """Voxels are released over so many rounds, and then exchanged over as many more. The dose must
    answer each few before the next are chosen."""
    penalty: float = 10.0
    """What a dose beyond the level costs, on as many voxels as a goal exempts. It outweighs the
    objective, so that the dearest voxels stand out."""
    far_dose: float = 1e4
    """A released voxel's level is moved this far away, where no dose reaches it."""
    guessed_ceiling: float = 1.1
    """A plan whose goals have no ceiling starts as if it were this times their highest level,
    since a hull needs one."""


def _relaxed(case: Case, problem: Problem, number: int, term: Term, ceiling: float) -> Term:
    """At most `exempt` voxels lie beyond the level, each by no more than other limits allow."""
    furthest = extremes(case, problem, term.sign)[term.voxels]
    room = term.sign * (np.where(np.isinf(furthest), ceiling, furthest) - term.level)
    limited = np.isfinite(room)
    if case.counts[term.voxels[limited]].sum() <= term.exempt:
        return replace(term, cap=0, total=0)
    steps = staircase(case, problem, *problem.limits[number])
    allowed = float(np.minimum(steps, max(room[limited].max(), 0)).sum())
    counts = term.among(np.flatnonzero(limited)).counts
    return Allowance(term.voxels[limited], term.sign, term.level, counts=counts, allowed=allowed)


def relaxed_terms(case: Case, problem: Problem, ceiling: float = np.inf) -> list[Term]:
    """Write a problem's goals as convex terms, with each dose-volume goal's hull.

    Args:
        case: The case.
        problem: The goals.
        ceiling: A guess for the voxels that have none. With one, the terms give no bound.

    Returns:
        The terms.
    """
    terms = enumerate(terms_of(case, problem))
    return [_relaxed(case, problem, n, term, ceiling) if term.exempt else term for n, term in terms]


@in_standard_units
def bound_as_written(
    case: Case, problem: Problem, model: str, gap: float, budget: Budget
) -> Outcome:
    """Bound a problem with any goals, and make no plan.

    Args:
        case: The case.
        problem: The goals and the machine.
        model: The model whose plans the bound is for.
        gap: The share of the bound that is not worth working for.
        budget: What it may spend.

    Returns:
        The bound and its certificate.
    """
    lagrangian = Lagrangian(case, problem, budget, relaxed_terms(case, problem))
    if not (MODELS[model].gives_plan and problem.machine.continuous):
        return FirstOrder(lagrangian).run(gap, bound_only=True)
    prover: Prover = Prover(
        Watcher(lagrangian), Travel(case, problem), lambda: report(budget, prover.bound, np.inf)
    )
    prover.raise_bound(gap)
    return Outcome(prover.bound, certificate=prover.bounds.certificate())


def _listed(voxels: dict[int, np.ndarray]) -> Released:
    numbers = np.repeat(list(voxels), [len(chosen) for chosen in voxels.values()])
    return Released(numbers, np.concatenate([np.sort(chosen) for chosen in voxels.values()]))


@in_standard_units
def choose_released(case: Case, problem: Problem, budget: Budget) -> Outcome:
    """Choose the voxels to release, for an optimiser that knows only convex goals.

    It starts with every voxel held to the level, and releases the dearest a few at a time. Then it
    swaps those that no longer need it for others.

    Args:
        case: The case.
        problem: The goals and the time.
        budget: What it may spend.

    Returns:
        An outcome that holds only the choice.
    """
    terms = terms_of(case, problem)
    soft = [
        replace(term, cap=Releasing.penalty / term.exempt, exempt=0) if term.exempt else term
        for term in terms
    ]
    lagrangian = Lagrangian(case, problem, budget, soft)
    ascent, released = ascent_in_any_order(Watcher(lagrangian)), {}
    rounds = 2 * Releasing.rounds
    for done in range(1, rounds + 1):
        for _ in range(Convex.rounds_per_pass):
            ascent.round()
            if budget.left(done / rounds) <= 0:
                break
        dose, multipliers = lagrangian.exact_dose(ascent.fluence), ascent.multipliers
        lagrangian.exact_prices(multipliers)
        trust = min(1, (rounds + 1 - done) / Releasing.rounds)
        for number, term in enumerate(terms):
            if term.exempt:
                rows = np.flatnonzero(lagrangian.term == number)
                dearness = multipliers[rows] / max(multipliers[rows].max(), 1e-300)
                count = int(np.ceil(term.exempt * min(done / Releasing.rounds, 1)))
                chosen = term.worst(term.excess(dose) + trust * dearness, count)
                lagrangian.level[rows] = term.level
                lagrangian.level[rows[chosen]] += term.sign * Releasing.far_dose
                released[number] = term.voxels[chosen]
        ascent.rewatch()
    return Outcome(0.0, released=_listed(released))


def cleared_terms(case: Case, problem: Problem) -> list[Term]:
    """Return a problem's terms, with a clearance on those that count voxels.

    Args:
        case: The case.
        problem: The goals.
    """
    terms = terms_of(case, problem)
    for number, (name, goal) in enumerate(problem.limits):
        term = terms[number]
        if term.exempt >= term.size:
            terms[number] = replace(term, cap=0, total=0)
        elif counts_voxels(case, name, goal):
            clear = clearance_of(term.level, problem, CLEARANCE)
            terms[number] = replace(term, level=term.level - term.sign * clear)
    return terms


def released_by(terms: list[Term], dose: np.ndarray) -> Released:
    """Return the worst voxels of each dose-volume goal, as many as it exempts.

    Args:
        terms: The goals.
        dose: A plan's, in every voxel.
    """
    return _listed(
        {
            number: term.voxels[term.worst(term.excess(dose), term.exempt)]
            for number, term in enumerate(terms)
            if term.exempt
        }
    )
