"""Improving a plan with small LPs and MIPs."""

from dataclasses import replace

import numpy as np

from arctime.bounds.goals import Goals
from arctime.bounds.mip_solver import add_goals, solve_for_dose, solve_program
from arctime.bounds.program import Program
from arctime.plan.ladder import LadderDelivery
from arctime.result import Plan
from arctime.schedule import trajectory
from arctime.study.solver import Solver

WINDOW_STEPS = 10
WINDOW_NODES = 10
OUTPUT_MARGIN = 1e-6
"""Covers the single precision of a large case's rows."""


def best_outputs(goals: Goals, plan: Plan, solver: Solver, blocked: bool, seconds: float) -> Plan:
    """With the apertures fixed, the dose rates are an LP."""
    case = goals.case
    apertures = (
        plan.apertures(case.n_columns).reshape(len(plan.output), -1).astype(goals.matrix.dtype)
    )
    by_angle = goals.matrix.reshape(case.shape[0], apertures.shape[1], -1)
    lines = np.array(
        [opened @ by_angle[a] for a, opened in zip(plan.angle_index, apertures, strict=True)], float
    )
    program = Program()
    moving = np.diff(plan.angle_index, prepend=plan.angle_index[0]) != 0
    output = program.variables(len(lines), upper=apertures.any(axis=1) & ~(moving & blocked))
    add_goals(program, goals, output, lines, OUTPUT_MARGIN)
    solution = solve_program(program, solver, seconds)
    return plan if solution.values is None else replace(plan, output=solution.values[output])


def best_window(
    goals: Goals, plan: Plan, first: int, solver: Solver, blocked: bool, seconds: float
) -> Plan:
    """Free the leaves of a window of steps, and let the gantry run an angle early or late there."""
    n_angles = goals.case.shape[0]
    free = np.zeros(len(plan.output), bool)
    free[first : first + WINDOW_STEPS] = True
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
        program, delivery.fluence, goals, solver, seconds, nodes=WINDOW_NODES, start=start
    )
    return plan if solution.values is None else delivery.plan(solution.values)
