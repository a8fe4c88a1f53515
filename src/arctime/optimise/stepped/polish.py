"""Improving a stepped plan's dose rates, by a linear program."""

from dataclasses import replace

import numpy as np

from arctime.optimise.budget import Budget
from arctime.optimise.linear.dose_program import best_weights
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.program import Program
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
