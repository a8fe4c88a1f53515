"""The DAGU lower bound, equations 6 to 10.

DAGU lets the leaves move at any speed. A fluence then needs its sum of positive gradients at each
angle, and a step for each angle that is crossed with the beam shut. No real plan is quicker.

Craft and Bortfeld, "On the tradeoff between treatment time and plan quality in rotational arc
radiation delivery", arXiv:0910.4934 (2009).
"""

import heapq

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.linear.dose_program import solve_for_dose
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.mip_solver import Effort
from arctime.optimise.linear.program import Program
from arctime.optimise.linear.relaxations import Arc, add_fluence, add_spg, dwell_relaxation
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.stepped.mip.first_solutions import dagu_start
from arctime.optimise.units import in_standard_units
from arctime.study.limits import check_exact_size
from arctime.study.problem import Problem
from arctime.study.solver import OVERRUN_WORK, Solver

Ranges = tuple[Arc, Arc]
"""The range of the first angle used, and the range of the last."""


@in_standard_units
def solve_dagu(case: Case, problem: Problem, solver: Solver) -> Outcome:
    """Solve DAGU, in the form that the solver's settings name.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.

    Returns:
        The solver's bound, and its fluence if it found one.

    Raises:
        InputError: If the MIP would not fit in memory.
    """
    check_exact_size(problem.horizon, case.shape, "ladder")
    goals, budget = GoalMatrix(case, problem), Budget(*solver.budget("dagu", case))
    if solver.dagu_form == "split":
        return _solve_split(goals, solver, budget, dagu_start(goals, solver, budget))
    program, fluence = printed_dagu(case, problem)
    solution = solve_for_dose(program, fluence, goals, solver, budget, Effort(verbose=True))
    return Outcome(solution.bound, None if solution.values is None else solution.values[fluence])


def printed_dagu(case: Case, problem: Problem) -> tuple[Program, np.ndarray]:
    """Return equations 6 to 10 as the paper prints them, and the variables of the fluence.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
    """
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


def _solve_split(
    goals: GoalMatrix, solver: Solver, budget: Budget, best: np.ndarray | None
) -> Outcome:
    """Split on the last angle used, and on the first if the start is free.

    On one arc equations 8 to 10 fall away. Ranges of arcs are halved while their LP could hold the
    best solution, and single arcs are then solved as MIPs, lowest first.
    """
    relaxation, last = dwell_relaxation(goals.case, goals.problem), goals.case.shape[0] - 1
    root = (0, last if goals.problem.machine.start == "any" else 0), (0, last)
    # Rounded, so that ties go to the narrower range and reach a MIP.
    queue: list[tuple[float, int, float, Ranges]] = [(0.0, 0, 0.0, root)]
    objective, finished = np.inf if best is None else goals.objective(goals.dose(best)), np.inf

    def least_bound() -> float:
        return min([finished, objective, *(entry[2] for entry in queue)])

    def may_go_on() -> bool:
        unsolved = best is None or least_bound() == 0
        return budget.left() > (-OVERRUN_WORK if unsolved and not budget.by_clock else 0)

    while queue and may_go_on():
        report(budget, least_bound(), objective)
        _, _, bound, ranges = heapq.heappop(queue)
        if bound >= objective * (1 - solver.gap):
            finished = min(finished, bound)
            continue
        (first_low, first_high), (last_low, last_high) = ranges
        remaining = max(budget.left(), 0)
        if first_low == first_high and last_low == last_high:
            arc = first_low, last_high
            share = remaining if remaining < budget.size / 3 or not queue else 0.7 * remaining
            start = None if best is None else relaxation.values(best, arc)
            solution = solve_for_dose(
                relaxation.restricted(arc),
                relaxation.fluence,
                goals,
                solver,
                budget.part(share),
                Effort(start, search=best is None),
            )
            finished = min(finished, max(bound, solution.bound))
            if solution.values is not None:
                fluence = solution.values[relaxation.fluence]
                if (value := goals.objective(goals.dose(fluence))) < objective:
                    objective, best = value, fluence
            continue
        for first, final in _halves(ranges):
            program = relaxation.restricted((first[0], final[1]), (first[1], final[0]))
            solution = solve_for_dose(
                program, relaxation.fluence, goals, solver, budget.part(remaining), relax=True
            )
            if np.isfinite(value := max(bound, solution.bound)):
                width = first[1] - first[0] + final[1] - final[0]
                heapq.heappush(queue, (float(f"{value:.3e}"), width, value, (first, final)))
    return Outcome(least_bound(), best)
