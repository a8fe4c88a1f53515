"""The model `best`: the best plan that we can find, with a bound on every deliverable plan."""

from arctime.case.case import Case
from arctime.optimise.continuous.large import LargePlanner
from arctime.optimise.continuous.planner import Planner
from arctime.optimise.convex.ascent import serves
from arctime.optimise.outcome import Outcome
from arctime.optimise.stepped.best import find_stepped
from arctime.optimise.units import in_standard_units
from arctime.study.problem import Problem
from arctime.study.solver import Solver


def find_continuous(case: Case, problem: Problem, solver: Solver) -> Outcome:
    return (LargePlanner if serves(case, problem) else Planner)(case, problem, solver).outcome()


@in_standard_units
def find_best(
    case: Case, problem: Problem, solver: Solver, blocked: bool = False, threads: int = 1
) -> Outcome:
    """With `blocked`, the best step-and-shoot plan: no dose on a step that moves the gantry."""
    if problem.machine.continuous:
        return find_continuous(case, problem, solver)
    return find_stepped(case, problem, solver, blocked, threads)
