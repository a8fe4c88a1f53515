"""Improving a plan with small LPs and MIPs."""

from dataclasses import replace

import numpy as np

from arctime.optimise.budget import Budget
from arctime.optimise.linear.dose_program import best_weights, solve_for_dose
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.mip_solver import Effort
from arctime.optimise.linear.program import Program
from arctime.optimise.stepped.mip import trajectory
from arctime.optimise.stepped.mip.ladder import LadderDelivery
from arctime.optimise.stepped.tuning import Polish
from arctime.result import Plan
from arctime.study.solver import Solver


def best_outputs(
    goals: GoalMatrix, plan: Plan, solver: Solver, blocked: bool, budget: Budget
) -> Plan:
    """Return a plan with the dose rates that best suit its apertures, which is an LP.

    Args:
        goals: The goals and their present rows.
        plan: The plan's steps.
        solver: The solver's settings.
        blocked: Whether the beam is off while the gantry moves.
        budget: What the work is charged to.
    """
    apertures = plan.apertures(goals.case.n_columns)
    moving = np.diff(plan.angle_index, prepend=plan.angle_index[0]) != 0
    program = Program()
    program.variables(len(apertures), upper=apertures.any(axis=(1, 2)) & ~(moving & blocked))
    output = best_weights(program, goals, plan.angle_index, apertures, solver, budget)
    return plan if output is None else replace(plan, output=output)


def best_window(
    goals: GoalMatrix, plan: Plan, first: int, solver: Solver, blocked: bool, budget: Budget
) -> Plan:
    """Free the leaves of a window of steps, and let the gantry run an angle early or late there.

    Args:
        goals: The goals and their present rows.
        plan: The plan's steps.
        first: The window's first step.
        solver: The solver's settings.
        blocked: Whether the beam is off while the gantry moves.
        budget: What the work is charged to.

    Returns:
        The plan that the MIP found, or else the same one.
    """
    n_angles = goals.case.shape[0]
    free = np.zeros(len(plan.output), bool)
    free[first : first + Polish.window_steps] = True
    sets = [
        range(max(angle - loose, 0), min(angle + loose + 1, n_angles))
        for angle, loose in zip(plan.angle_index.tolist(), free.tolist(), strict=True)
    ]
    delivery = LadderDelivery(
        goals.case, goals.problem, trajectory.from_sets(sets, goals.problem), blocked
    )
    program, start = delivery.program, delivery.values(plan)
    held = delivery.rungs[~free[delivery.step]]
    program.lower[held] = program.upper[held] = start[held]
    solution = solve_for_dose(
        program, delivery.fluence, goals, solver, budget, Effort(start, Polish.window_nodes)
    )
    return plan if solution.values is None else delivery.plan(solution.values)
