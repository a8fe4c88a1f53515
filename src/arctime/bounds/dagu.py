"""The DAGU lower bound, equations 6 to 10."""

import heapq
import logging

import numpy as np

from arctime.bounds.budget import now
from arctime.bounds.goals import Goals
from arctime.bounds.mip_solver import solve_for_dose
from arctime.bounds.outcome import Outcome
from arctime.bounds.program import Program
from arctime.bounds.relaxations import Arc, add_fluence, add_spg, dwell_relaxation
from arctime.case.data import Case
from arctime.study.problem import Problem
from arctime.study.solver import Solver

log = logging.getLogger(__name__)

Ranges = tuple[Arc, Arc]
"""The range of the first angle used, and the range of the last."""


def solve_dagu(case: Case, problem: Problem, solver: Solver) -> Outcome:
    goals = Goals(case, problem)
    if solver.dagu_form == "split":
        return _solve_split(goals, solver)
    program, fluence = printed_dagu(case, problem)
    solution = solve_for_dose(program, fluence, goals, solver, solver.seconds, verbose=True)
    return Outcome(solution.bound, None if solution.values is None else solution.values[fluence])


def printed_dagu(case: Case, problem: Problem) -> tuple[Program, np.ndarray]:
    n_angles, horizon = case.shape[0], problem.horizon
    program = Program()
    fluence = add_fluence(program, case, integer=not problem.variable_rate)
    spg = program.variables(n_angles, upper=1 if problem.machine.gantry == "steady" else np.inf)
    used = program.variables(n_angles, upper=1, integer=True)
    up_to = program.variables((), upper=n_angles, integer=True)
    add_spg(program, fluence, spg)
    # Equation 7.
    steps = program.rows((), (1, spg), (1, up_to), (-1, used), upper=horizon)
    # Equation 8. It relies on whole fluences, so a variable rate charges the step itself.
    program.rows(n_angles, (1, used), (-1, spg if problem.variable_rate else fluence), upper=0)
    # Equation 9.
    program.rows(case.shape, (1, fluence), (-horizon, used[:, None, None]), upper=0)
    # Equation 10.
    program.rows(n_angles, (np.arange(1, n_angles + 1), used), (-1, up_to), upper=0)
    if problem.machine.start == "any":
        # The mirror of equation 10 gives back the angles before the first one used.
        skipped = program.variables((), upper=n_angles, integer=True)
        program.add(steps, -1, skipped)
        program.rows(n_angles, (1, skipped), (n_angles - np.arange(n_angles), used), upper=n_angles)
    return program, fluence


def _halves(ranges: Ranges) -> list[Ranges]:
    """Split the wider range, and drop the arcs that would end before they start."""
    wider = int(ranges[1][1] - ranges[1][0] >= ranges[0][1] - ranges[0][0])
    low, high = ranges[wider]
    parts = []
    for half in (low, (low + high) // 2), ((low + high) // 2 + 1, high):
        first, last = (ranges[0], half) if wider else (half, ranges[1])
        if first[0] <= last[1]:
            parts.append(((first[0], min(first[1], last[1])), (max(first[0], last[0]), last[1])))
    return parts


def _solve_split(goals: Goals, solver: Solver) -> Outcome:
    """Split on the last angle used, and on the first if the start is free.

    On one arc equations 8 to 10 fall away. Ranges of arcs are halved while their LP could hold the
    best solution, and single arcs are then solved as MIPs, lowest first.
    """
    deadline = now() + solver.seconds
    relaxation, last = dwell_relaxation(goals.case, goals.problem), goals.case.shape[0] - 1
    root = (0, last if goals.problem.machine.start == "any" else 0), (0, last)
    # Rounded, so that ties go to the narrower range and reach a MIP.
    queue: list[tuple[float, int, float, Ranges]] = [(0.0, 0, 0.0, root)]
    objective, best, finished = np.inf, None, np.inf
    while queue and now() < deadline:
        _, _, bound, ranges = heapq.heappop(queue)
        if bound >= objective * (1 - solver.gap):
            finished = min(finished, bound)
            continue
        (first_low, first_high), (last_low, last_high) = ranges
        remaining = deadline - now()
        if first_low == first_high and last_low == last_high:
            program = relaxation.restricted((first_low, last_high))
            share = remaining if remaining < solver.seconds / 3 or not queue else 0.7 * remaining
            solution = solve_for_dose(program, relaxation.fluence, goals, solver, share)
            finished = min(finished, max(bound, solution.bound))
            if solution.values is not None:
                fluence = solution.values[relaxation.fluence]
                if (value := goals.objective(goals.dose(fluence))) < objective:
                    objective, best = value, fluence
            log.info(
                "angles %d to %d: bound %.4f; best solution %.4f",
                first_low,
                last_high,
                max(bound, solution.bound),
                objective,
            )
            continue
        for first, final in _halves(ranges):
            program = relaxation.restricted((first[0], final[1]), (first[1], final[0]))
            solution = solve_for_dose(
                program, relaxation.fluence, goals, solver, remaining, relax=True
            )
            if np.isfinite(value := max(bound, solution.bound)):
                width = first[1] - first[0] + final[1] - final[0]
                heapq.heappush(queue, (float(f"{value:.3e}"), width, value, (first, final)))
    return Outcome(min([finished, objective, *(entry[2] for entry in queue)]), best)
