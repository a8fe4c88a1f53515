"""The model `best`: the best plan that we can find, with a bound on every deliverable plan."""

from arctime.case.case import Case
from arctime.optimise.continuous.planner import Planner
from arctime.optimise.outcome import Outcome
from arctime.optimise.stepped.best import find_stepped
from arctime.optimise.units import in_standard_units
from arctime.study.problem import Problem
from arctime.study.solver import Solver


@in_standard_units
def find_best(
    case: Case, problem: Problem, solver: Solver, blocked: bool = False, threads: int = 1
) -> Outcome:
    """With `blocked`, the best step-and-shoot plan: no dose on a step that moves the gantry."""
    if problem.machine.continuous:
        return Planner(case, problem, solver).outcome()
    return find_stepped(case, problem, solver, blocked, threads)
