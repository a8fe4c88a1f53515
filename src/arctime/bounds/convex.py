"""The convex bounds: IMRT (equation 1) and the SPG relaxation."""

import logging

import numpy as np

from arctime.bounds.budget import Budget
from arctime.bounds.cheapest import best_intervals
from arctime.bounds.goals import Goals
from arctime.bounds.mip_solver import solve_for_dose
from arctime.bounds.outcome import Outcome
from arctime.bounds.program import Program
from arctime.bounds.relaxations import add_fluence, spg_relaxation, sum_of_positive_gradients
from arctime.bounds.splitting import Splitting
from arctime.case.data import Case
from arctime.study.limits import is_large
from arctime.study.problem import Problem
from arctime.study.solver import Solver

log = logging.getLogger(__name__)

FIRST_ORDER_GAP = 2e-3
"""The first-order path stops here, unless `solver.gap` is wider."""
MARGIN = 1e-3
"""Its iterates meet constraints only in the limit, so it aims this far inside them."""


def convex_program(case: Case, problem: Problem) -> tuple[Program, np.ndarray]:
    """The SPG relaxation; for a problem with no time, equation 1 alone."""
    if problem.time_steps is None:
        program = Program()
        return program, add_fluence(program, case)
    relaxation = spg_relaxation(case, problem)
    return relaxation.program, relaxation.fluence


def solve_convex(case: Case, problem: Problem, solver: Solver) -> Outcome:
    if is_large(case.valid.size):
        return solve_first_order(case, problem, solver)
    program, fluence = convex_program(case, problem)
    solution = solve_for_dose(program, fluence, Goals(case, problem), solver, solver.seconds)
    return Outcome(solution.bound, None if solution.values is None else solution.values[fluence])


def _proof(goals: Goals, multipliers: np.ndarray, exact: bool = False) -> tuple[float, np.ndarray]:
    """The bound that multipliers give, and the multipliers as they were used."""
    prices = goals.exact_prices if exact else goals.prices
    cost, constant = prices(multipliers)
    if goals.problem.time_steps is not None:
        step = best_intervals(cost, goals.case.valid).sum(axis=1).min()
        return constant + goals.problem.horizon * float(step), multipliers
    # With no time limit no beamlet may have a negative cost: shrink the rows that reward dose.
    lower = goals.per_row("sign") < 0
    reward = -prices(multipliers * lower)[0]
    shrink = np.min((cost + reward)[reward > 0] / reward[reward > 0], initial=1) * (1 - 1e-9)
    multipliers = np.where(lower, max(shrink, 0), 1) * multipliers
    return prices(multipliers)[1], multipliers


def _feasible_scales(goals: Goals, fluence: np.ndarray, dose: np.ndarray) -> list[float]:
    """The ends of the range of factors that make a fluence feasible, and 1 if it lies between."""
    low, high = 0.0, 2.0
    for term in goals.terms:
        if term.hard and term.level + (term.sign > 0):
            worst = max(term.level + term.sign * float(term.excess(dose).max()), 1e-300)
            factor = term.level / worst
            low, high = (low, min(high, factor)) if term.sign > 0 else (max(low, factor), high)
    if goals.problem.time_steps is not None and fluence.any():
        high = min(high, goals.problem.horizon / sum_of_positive_gradients(fluence).sum())
    return [low, min(max(1, low), high)] if low <= high else []


def solve_first_order(case: Case, problem: Problem, solver: Solver) -> Outcome:
    """The threaded path for large cases. Its bound comes with a certificate."""
    budget = Budget(*solver.budget("spg", case.valid.size))
    goals = Goals(case, problem)
    program, variables = convex_program(case, problem)
    splitting = Splitting(program, variables, goals, MARGIN)
    bound, proof, objective, best, progress = 0.0, np.zeros(len(goals)), np.inf, None, []
    while not progress or (
        budget.left() > 0 and objective > bound * (1 + max(solver.gap, FIRST_ORDER_GAP)) + 1e-9
    ):
        splitting.iterate(100)
        multipliers = goals.admissible(splitting.multipliers)
        ray, direction = _proof(goals, multipliers * goals.per_row("hard"), exact=len(progress) > 2)
        if len(progress) > 2 and ray > 1e-6 * max(1, abs(goals.prices(direction)[1])):
            return Outcome(np.inf, certificate=goals.certificate(direction[None], np.inf))
        value, multipliers = _proof(goals, multipliers)
        if value > bound:
            bound, proof = value, multipliers
        fluence = splitting.fluence
        dose = goals.dose(fluence)
        for scale in _feasible_scales(goals, fluence, dose):
            if (value := goals.objective(scale * dose)) < objective:
                objective, best = value, scale * fluence
        progress.append((budget.elapsed_s, bound, objective))
        log.info("bound %.4f, solution %.4f, %d voxel rows", bound, objective, len(goals))
        if len(progress) % 2 == 0 and goals.grow(dose, near=0.003):
            splitting.restrict(program)
    bound, proof = _proof(goals, goals.admissible(proof), exact=True)
    bound = max(bound, 0.0) * (1 - 1e-9)
    return Outcome(
        bound, best, certificate=goals.certificate(proof[None], bound), progress=progress
    )
