"""Equation 1's goals on top of a program, with voxels added until all of them hold."""

from dataclasses import dataclass, replace

import numpy as np

from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix, WatchedVoxels
from arctime.optimise.linear.mip_solver import USUAL_EFFORT, Effort, Solution, solve_program
from arctime.optimise.linear.program import Program
from arctime.result import weighted_sum
from arctime.study.solver import OVERRUN_WORK, Solver

SINGLE_PRECISION = 2e-6
"""A margin on constraints that covers the rounding of a large case's rows."""


LEAST_WEIGHT = 0.01
"""Costs are scaled up until the lightest objective has this weight."""


@dataclass(frozen=True)
class Held:
    """Objectives whose sum is not minimised, but kept to a value."""

    terms: frozenset[int]
    most: float


def add_goals(
    program: Program,
    goals: GoalMatrix,
    variables: np.ndarray,
    influence: np.ndarray,
    margin: float = 0.0,
    held: Held | None = None,
) -> np.ndarray:
    """Add equation 1's objective and constraints to a program.

    Args:
        program: The linear program.
        goals: The goals and their present rows.
        variables: Those whose product with `influence` is the dose.
        influence: Each variable's dose to the goals' columns.
        margin: The share by which the constraints are tightened.
        held: Objectives whose sum must stay within a limit.

    Returns:
        The program's row for each of the goals' rows.
    """
    rows = np.zeros(len(goals), int)
    program.cost_scale = max(1.0, LEAST_WEIGHT / min(filter(None, goals.problem.weights)))
    ceiling = program.rows((), upper=held.most) if held else None
    for number, term in enumerate(goals.terms):
        column = goals.column[goals.term == number]
        if not len(column):
            continue
        parts = [(term.sign * influence[:, column].T, variables[None, :])]
        if not term.hard:
            parts.append((np.array(-1.0), program.variables(1, cost=term.total)))
            if term.cap < term.total:
                parts.append((np.array(-1.0), program.variables(len(column), cost=term.cap)))
        room = term.level * (term.sign - margin * term.hard)
        rows[goals.term == number] = program.rows(len(column), *parts, upper=room)
        if held and ceiling is not None and number in held.terms:
            for _, priced in parts[1:]:
                program.add(ceiling, program.cost[priced], priced)
                program.cost[priced] = 0
    return rows


def best_weights(
    program: Program,
    goals: GoalMatrix,
    angles: np.ndarray,
    maps: np.ndarray,
    solver: Solver,
    budget: Budget,
) -> np.ndarray | None:
    """Solve equation 1 over a program whose variables are the weights of fluence maps.

    Voxels join until the weights meet the constraints on all of them.

    Args:
        program: The linear program.
        goals: The goals and their present rows.
        angles: The angle of each map.
        maps: The maps, as (variables, rows, columns).
        solver: The solver's settings.
        budget: What the work is charged to.

    Returns:
        The weights, or None if none were found.
    """
    flat = maps.reshape(len(maps), -1).astype(goals.matrix.dtype)
    for _ in range(WatchedVoxels.most_repairs):
        by_angle = goals.matrix.reshape(goals.case.shape[0], flat.shape[1], -1)
        influence = np.array(
            [one @ by_angle[a] for a, one in zip(angles, flat, strict=True)], float
        )
        full = program.copy()
        add_goals(full, goals, np.arange(len(maps)), influence, SINGLE_PRECISION)
        values = solve_program(full, solver, budget, USUAL_EFFORT).values
        if values is None:
            return None
        weights = values[: len(maps)]
        dose = goals.dose(weighted_sum(weights, angles, maps, goals.case.shape))
        if goals.satisfied(dose):
            return weights
        goals.grow(dose, near=WatchedVoxels.near)
    return None


def _goal_values(goals: GoalMatrix, dose: np.ndarray) -> np.ndarray:
    """The best values of the variables that `add_goals` adds, at the dose of each column."""
    values: list[float] = []
    for number, term in enumerate(goals.terms):
        excess = term.sign * (dose[goals.column[goals.term == number]] - term.level)
        if len(excess) and not term.hard:
            values.append(term.threshold(excess))
            if term.cap < term.total:
                values.extend(np.maximum(excess - values[-1], 0))
    return np.array(values)


def solve_for_dose(
    program: Program,
    fluence: np.ndarray,
    goals: GoalMatrix,
    solver: Solver,
    budget: Budget,
    effort: Effort = USUAL_EFFORT,
    *,
    relax: bool = False,
    held: Held | None = None,
) -> Solution:
    """Solve equation 1 over a program's `fluence` variables, adding voxels until all hold.

    Args:
        program: The linear program.
        fluence: The numbers of those variables.
        goals: The goals and their present rows.
        solver: The solver's settings.
        budget: What the work is charged to.
        effort: How hard the solver tries, and where it starts.
        relax: Whether integers may take any value.
        held: Objectives whose sum must stay within a limit.

    Returns:
        The bound, and the variables' values if they meet the constraints.
    """
    variables, bound = fluence.ravel(), 0.0
    integer = bool(program.integer.any()) and not relax
    overrun = OVERRUN_WORK if effort.search and not budget.by_clock else budget.size / 2
    # The relaxation finds most of the missing voxels at little cost.
    for relaxed in [True, False] if integer else [True]:
        while True:
            full = program.copy()
            usable = program.upper[variables] > 0
            add_goals(full, goals, variables[usable], goals.matrix[usable], held=held)
            attempt = effort
            if (start := effort.start) is not None and not relaxed:
                rest = _goal_values(goals, start[variables] @ goals.matrix)
                attempt = replace(effort, start=np.append(start, rest))
            # A solution that broke a missing row at the deadline gets a short second chance.
            remaining = budget.part(max(budget.left(), budget.size / 10))
            solution = solve_program(full, solver, remaining, attempt, relaxed)
            bound = max(bound, solution.bound)
            if solution.values is None:
                return Solution(None, bound)
            dose = goals.dose(solution.values[variables])
            late = budget.left() < 0
            if not goals.grow(dose, WatchedVoxels.near_in_mip) or (late and goals.satisfied(dose)):
                break
            if budget.left() < -overrun:
                return Solution(None, bound)
    return Solution(solution.values if goals.satisfied(dose) else None, bound)
