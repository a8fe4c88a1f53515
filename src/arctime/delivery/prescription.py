"""The dose that a plan is made to give, as an RTPLAN states it and as MU per Gy count it."""

from arctime.case.case import Case
from arctime.patient.names import plain
from arctime.study.problem import Point


def _asked_of(problem: Point, target: str) -> float:
    """A protocol states its prescription as a floor on the mean. Other levels may have margins."""
    objectives = [
        goal
        for goal in problem.objectives
        if goal.penalises_cold and plain(goal.structure) == plain(target)
    ]
    floors = [
        goal.level
        for name, goal in problem.limits
        if goal.sign < 0 and plain(name) == plain(target)
    ]
    of_means = [goal.level or 0 for goal in objectives if goal.form == "mean"]
    return max(of_means or [*floors, *(goal.level or 0 for goal in objectives)], default=0.0)


def main_prescription(case: Case, problem: Point) -> tuple[str, float] | None:
    """Find the target for which the goals ask the most dose.

    Args:
        case: The case, with its structures.
        problem: The goals.

    Returns:
        Its name and that dose over all fractions, or None if no goal asks for any.
    """
    asked = {target: _asked_of(problem, target) for target in case.targets_of(problem)}
    target = max(asked, key=asked.__getitem__, default=None)
    return (target, asked[target]) if target and asked[target] else None


def fraction_gy(case: Case, problem: Point) -> float | None:
    """Return the main prescription for one fraction, or None if there is none in Gy.

    Args:
        case: The case, with its structures.
        problem: The goals and the machine.
    """
    prescription = main_prescription(case, problem) if case.dose_unit == "Gy/MU" else None
    return prescription[1] / problem.machine.fractions if prescription else None
