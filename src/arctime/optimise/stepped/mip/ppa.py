"""The exact MIP models: PPA on any set of trajectories, and both-ways.

PPA gives each time step a set of possible angles, and each angle a set of possible previous ones.
Within those, a MIP chooses the apertures under the leaves' speed. Small sets make it solvable.

Craft and Bortfeld, "On the tradeoff between treatment time and plan quality in rotational arc
radiation delivery", arXiv:0910.4934 (2009).
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.linear.dose_program import solve_for_dose
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.mip_solver import Effort
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.stepped.mip import dwell, trajectory
from arctime.optimise.stepped.mip.first_solutions import ppa_start
from arctime.optimise.stepped.mip.ladder import LadderDelivery
from arctime.optimise.stepped.mip.printed import PrintedDelivery
from arctime.optimise.stepped.mip.schedule import DaguSchedule
from arctime.optimise.stepped.mip.trajectory import Trajectories
from arctime.optimise.units import in_standard_units
from arctime.study.limits import check_exact_size, exact_size_fits
from arctime.study.problem import Problem
from arctime.study.schedule import Schedule
from arctime.study.solver import Solver

log = logging.getLogger(__name__)


def solve_exact(
    goals: GoalMatrix,
    trajectories: Trajectories,
    solver: Solver,
    budget: Budget,
    near: np.ndarray | None = None,
) -> Outcome:
    """Solve equations 2, 4 and 5 on some trajectories.

    Args:
        goals: The goals and their present rows.
        trajectories: The ways that the gantry may take.
        solver: The solver's settings.
        budget: What the work is charged to.
        near: The schedule of the short search from which the ladder form starts.

    Returns:
        The solver's bound, and the best plan if one was found.

    Raises:
        InputError: If the MIP would not fit in memory.
    """
    case, problem = goals.case, goals.problem
    check_exact_size(trajectories.n_nodes, case.shape, solver.ppa_form)
    form = LadderDelivery if solver.ppa_form == "ladder" else PrintedDelivery
    delivery, start = form(case, problem, trajectories), None
    if form is LadderDelivery and near is not None and trajectories.allows(near):
        start = ppa_start(goals, solver, budget, near)
    effort = Effort(verbose=True)
    if start is not None:
        report(budget, 0, goals.value_of(start))
        effort = Effort(delivery.values(start), search=False, verbose=True)
    rest = budget.part(max(budget.left(), budget.size / (2 if budget.by_clock else 4)))
    solution = solve_for_dose(delivery.program, delivery.fluence, goals, solver, rest, effort)
    plans = [start, None if solution.values is None else delivery.plan(solution.values)]
    plan = min((plan for plan in plans if plan is not None), key=goals.value_of, default=None)
    return Outcome(
        solution.bound,
        plan=plan if plan is not None and np.isfinite(goals.value_of(plan)) else None,
    )


def _bands(
    goals: GoalMatrix, schedule: np.ndarray, least: int
) -> Iterator[tuple[int, Trajectories]]:
    n_angles, problem = goals.case.shape[0], goals.problem
    width = least
    while True:
        steps = schedule[:, None].tolist()
        yield (
            width,
            trajectory.band(steps, width, n_angles, problem)
            if width
            else trajectory.fixed(schedule, problem),
        )
        if width >= max(n_angles, len(schedule)):
            return
        width = max(1, 2 * width)


def solve_widening(
    goals: GoalMatrix, schedule: np.ndarray, solver: Solver, budget: Budget, band: int = 0
) -> Outcome:
    """Solve PPA on a schedule.

    Where that has no plan, solve it in a band that doubles until one does.

    Args:
        goals: The goals and their present rows.
        schedule: The angle of each time step.
        solver: The solver's settings.
        budget: What the work is charged to.
        band: The first band's width, in angles.

    Returns:
        The outcome of the last band.
    """
    outcome = None
    for width, trajectories in _bands(goals, schedule, band):
        remaining = budget.left(2)
        fits = exact_size_fits(trajectories.n_nodes, goals.case.shape, solver.ppa_form)
        if outcome is not None and (remaining <= 0 or not fits):
            break
        log.info("PPA in a band of %d angles about the schedule", width)
        found = solve_exact(
            goals, trajectories, solver, budget.part(min(budget.size, remaining)), schedule
        )
        note = (
            f"no plan on the schedule, so its band was widened to {width}" if width > band else ""
        )
        outcome = Outcome(found.bound, plan=found.plan, note=note)
        if outcome.plan is not None:
            break
    assert outcome is not None
    return outcome


@in_standard_units
def solve_delivery(
    case: Case,
    problem: Problem,
    solver: Solver,
    model: str,
    schedule: Schedule,
    from_dagu: DaguSchedule | None = None,
) -> Outcome:
    """Solve `ppa`, `ppa-uniform`, `steady` or `both-ways`, which differ only in their trajectories.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.
        model: The model's name.
        schedule: The study's key of that name.
        from_dagu: DAGU's schedule, if `ppa` follows it.

    Returns:
        The solver's bound, and the best plan if one was found.
    """
    goals, n_angles = GoalMatrix(case, problem), case.shape[0]
    budget = Budget(*solver.budget(model, case))
    if model == "ppa" and from_dagu is not None:
        if from_dagu.angle_index is None:
            return Outcome(np.inf, note=from_dagu.note)
        outcome = solve_widening(goals, from_dagu.angle_index, solver, budget, schedule.band)
        return replace(outcome, note="; ".join(filter(None, [from_dagu.note, outcome.note])))
    near = (dwell.steady if model == "steady" else dwell.even)(n_angles, problem)
    if model == "ppa":
        trajectories = trajectory.given(schedule, n_angles, problem)
        near = trajectories.middle_way()
    elif model == "both-ways":
        trajectories = trajectory.everything(n_angles, problem)
    else:
        trajectories = trajectory.fixed(near, problem)
    return solve_exact(goals, trajectories, solver, budget, near)
