"""The convex bounds: IMRT (equation 1) and the SPG relaxation."""

from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.convex.first_order import FirstOrder
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.simplex import Simplex
from arctime.optimise.convex.tuning import Convex
from arctime.optimise.linear.dose_program import Held
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.outcome import Outcome
from arctime.optimise.terms import terms_of
from arctime.optimise.units import in_standard_units
from arctime.study.limits import has_many_beamlets
from arctime.study.problem import Problem
from arctime.study.solver import Solver


def _value(case: Case, problem: Problem, outcome: Outcome) -> float:
    return np.inf if outcome.fluence is None else _objective(case, problem, outcome.fluence)


def _better_of(case: Case, problem: Problem, *outcomes: Outcome) -> Outcome:
    """The highest bound with the best fluence."""
    best = min(outcomes, key=lambda outcome: _value(case, problem, outcome))
    return replace(max(outcomes, key=lambda outcome: outcome.bound), fluence=best.fluence)


@in_standard_units
def solve_convex(case: Case, problem: Problem, solver: Solver) -> Outcome:
    """Solve `imrt`, or `spg` if the problem has a time.

    Of equally good IMRT solutions, objectives without weight choose one.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.

    Returns:
        The bound with its certificate, and the best fluence.
    """
    budget = Budget(*solver.budget("spg", case))
    curved = any(goal.curved for goal in problem.objectives)
    if has_many_beamlets(case.valid.size) or not case.traits.stores_entries or curved:
        outcome, break_tie = solve_first_order(case, problem, solver, budget), _lean_to_unweighted
    else:
        simplex = Simplex(
            GoalMatrix(case, problem), solver, budget.part(Convex.simplex_share * budget.size)
        )
        outcome, break_tie = simplex.run(), _hold_weighted
        if not simplex.closed(max(solver.gap, Convex.narrow_gap)):
            other = solve_first_order(case, problem, solver, budget)
            outcome, break_tie = _better_of(case, problem, outcome, other), _lean_to_unweighted
    if outcome.fluence is None or problem.time_steps is not None or all(problem.weights):
        return outcome
    fluence = break_tie(case, problem, outcome, solver, budget)
    return outcome if fluence is None else replace(outcome, fluence=fluence)


def _every_objective(problem: Problem, weight: float) -> Problem:
    """With this weight wherever there was none."""
    return problem.model_copy(update={"weights": tuple(w or weight for w in problem.weights)})


def _hold_weighted(
    case: Case, problem: Problem, first: Outcome, solver: Solver, budget: Budget
) -> np.ndarray | None:
    """Minimise the objectives that have no weight, while the others keep their optimum."""
    terms = terms_of(case, problem)
    weighted = frozenset(n for n, term in enumerate(terms) if 0 < term.cap < np.inf)
    every = GoalMatrix(case, _every_objective(problem, max(problem.weights)))
    value = _value(case, problem, first)
    fluence = Simplex(every, solver, budget).holding(Held(weighted, value * (1 + 1e-8)))
    allowed = value * (1 + 1e-6) + 1e-8 * problem.light_objective
    return None if fluence is None or _objective(case, problem, fluence) > allowed else fluence


def _objective(case: Case, problem: Problem, fluence: np.ndarray) -> float:
    dose = case.dose_of(fluence) * problem.step.dose_scale
    return sum(term.value(term.excess(dose)) for term in terms_of(case, problem) if not term.hard)


def _lean_to_unweighted(
    case: Case, problem: Problem, first: Outcome, solver: Solver, budget: Budget
) -> np.ndarray | None:
    """Solve again with a slight weight on the objectives that have none, since a first-order
    method cannot hold an optimum exactly. The result stands if it is still about as good."""
    assert first.fluence is not None
    value = _objective(case, problem, first.fluence)
    others = _objective(case, _every_objective(problem, 1), first.fluence) - value
    allowed = max(value, first.bound * (1 + max(2 * solver.gap, Convex.wide_gap))) + 1e-9
    for share in Convex.tie_shares:
        if others <= 0 or budget.left() <= 0:
            break
        leaning = _every_objective(problem, share * (value / others or max(problem.weights)))
        fluence = solve_first_order(case, leaning, solver, budget).fluence
        if fluence is not None and _objective(case, problem, fluence) <= allowed:
            return fluence
    return None


def solve_first_order(
    case: Case, problem: Problem, solver: Solver, budget: Budget | None = None
) -> Outcome:
    """Solve `imrt` or `spg` by the ascent alone.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.
        budget: What the work is charged to.

    Returns:
        The bound with its certificate, and the best fluence.
    """
    budget = budget or Budget(*solver.budget("spg", case))
    return FirstOrder(Lagrangian(case, problem, budget)).run(solver.gap)
