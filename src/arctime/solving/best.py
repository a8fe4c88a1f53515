"""The model `best`: the best plan that we can find, with a bound on every deliverable plan."""

from arctime.case.case import Case
from arctime.optimise.outcome import Outcome
from arctime.optimise.stepped.best import find_stepped
from arctime.optimise.units import in_standard_units
from arctime.solving.continuous import find_continuous
from arctime.study.problem import Problem
from arctime.study.solver import Solver


def find_best(
    case: Case, problem: Problem, solver: Solver, blocked: bool = False, threads: int = 1
) -> Outcome:
    """Search for the best plan, and bound every plan of its kind.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.
        blocked: Whether the beam is off while the gantry moves.
        threads: How many threads it may use.

    Returns:
        The bound with its certificate, and the best plan if one was found.
    """
    if problem.machine.continuous:
        return find_continuous(case, problem, solver)
    return in_standard_units(find_stepped)(case, problem, solver, blocked, threads)
