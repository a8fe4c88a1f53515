"""First solutions for the paper's MIPs, from a short search.

A MIP solver takes far longer to find one as good. Bounds remain the solver's own.
"""

import numpy as np

from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.stepped.arc_prover import ArcProver
from arctime.optimise.stepped.search import Search
from arctime.optimise.stepped.tuning import MipStart
from arctime.result import Plan
from arctime.study.limits import is_tiny
from arctime.study.solver import Solver


def _searched(
    goals: GoalMatrix, solver: Solver, budget: Budget, schedule: np.ndarray | None = None
) -> Plan | None:
    case, horizon = goals.case, goals.problem.horizon
    if is_tiny(case.valid.size, horizon):
        return None
    share = MipStart.clock_share if budget.by_clock else MipStart.counted_share
    work = min(share * budget.size, MipStart.most_work_per_leaf_step * 2 * case.n_rows * horizon)
    prover = ArcProver(goals, budget.part(work))
    if schedule is None:
        prover.tighten(MipStart.relaxation_share, lambda: None)
    else:
        prover.solve((int(schedule.min()), int(schedule.max())))
    if not prover.relaxed:
        return None
    search = Search(prover, solver.seed, schedule=schedule)
    search.watch_near_voxels()
    search.run(1.0, lambda: search.value * (1 - solver.gap) <= prover.target)
    return search.plan


def ppa_start(
    goals: GoalMatrix, solver: Solver, budget: Budget, schedule: np.ndarray
) -> Plan | None:
    """Return a plan whose gantry keeps to a schedule, if one is found.

    Args:
        goals: The goals and their present rows.
        solver: The solver's settings.
        budget: What the work is charged to.
        schedule: The angle of each time step.
    """
    return _searched(GoalMatrix(goals.case, goals.problem), solver, budget, schedule)


def dagu_start(goals: GoalMatrix, solver: Solver, budget: Budget) -> np.ndarray | None:
    """Return a fluence for DAGU, from a plan for leaves with no speed limit, if one is found.

    Args:
        goals: The goals and their present rows.
        solver: The solver's settings.
        budget: What the work is charged to.
    """
    case, problem = goals.case, goals.problem
    gantry = "steady" if problem.machine.gantry == "steady" else "forward"
    machine = problem.machine.model_copy(update={"gantry": gantry, "interdigitation": True})
    step = problem.step.model_copy(update={"leaf_step": case.n_columns})
    quick = problem.model_copy(update={"machine": machine, "step": step})
    plan = _searched(GoalMatrix(case, quick), solver, budget)
    return None if plan is None else plan.fluence(case.shape)
