"""A continuous plan that keeps a protocol's order, under constraints of any kind."""

from dataclasses import replace

from arctime.case.case import Case
from arctime.optimise.continuous.planner import Planner
from arctime.optimise.outcome import Outcome
from arctime.optimise.releasing import Releasing, cleared_terms, relaxed_terms, released_by
from arctime.optimise.terms import Term
from arctime.optimise.units import in_standard_units
from arctime.scoring.standing import Reached, held_by, reached_in
from arctime.solving.order import Ordering, best_in_order, is_any_met_only_just
from arctime.study.problem import Problem
from arctime.study.solver import Solver
from arctime.verifier.certificate import repriced


def _reached(case: Case, problem: Problem, planner: Planner) -> list[Reached]:
    """Give what the planner's best plan reaches of the ordered goals, if it has one."""
    best = planner.best_plan() if problem.order else None
    return reached_in(case, problem, best.dose) if best else []


def _missed(reached: list[Reached]) -> set[int]:
    return {number for number, one in enumerate(reached) if not one.is_met}


def _keep_order(case: Case, problem: Problem, planner: Planner, only_margins: bool = False) -> bool:
    """Give the planner a plan that stands better in the order, and say whether one was found."""
    first = planner.best_plan()
    assert first is not None
    with planner.budget.extended(Ordering.work_share) as budget:
        best = best_in_order(case, problem, planner.holder(first, budget), first, only_margins)
    if best is not first:
        planner.adopt(best)
    return best is not first


@in_standard_units
def _planned(case: Case, problem: Problem, solver: Solver, releases: bool) -> Outcome:
    terms: list[Term] | None = None
    relaxed: list[Term] | None = None
    if releases:
        highest = max(problem.typical_dose, *(goal.level for _, goal in problem.limits))
        terms = cleared_terms(case, problem)
        relaxed = relaxed_terms(case, problem, Releasing.guessed_ceiling * highest)
    planner = Planner(case, problem, solver, terms, relaxed)
    planner.make_plan()
    # The order comes before the last turns, whose gains it would undo. Those may also lose a goal.
    missed = _missed(_reached(case, problem, planner))
    is_ordered = bool(missed) and _keep_order(case, problem, planner)
    if not is_ordered:
        planner.improve()
        reached = _reached(case, problem, planner)
        if _missed(reached) - missed:
            is_ordered = _keep_order(case, problem, planner)
        elif reached and is_any_met_only_just(case, problem, reached):
            is_ordered = _keep_order(case, problem, planner, only_margins=True)
    planner.mend_between_points()
    if is_ordered and (best := planner.best_plan()):
        planner.hold(held_by(case, problem, best.dose))
    planner.finish_bound()
    found = planner.outcome()
    if terms is None or found.fluence is None:
        return found
    dose = case.dose_of(found.fluence) * problem.step.dose_scale
    return replace(found, released=released_by(terms, dose))


def find_continuous(
    case: Case, problem: Problem, solver: Solver, releases: bool = False
) -> Outcome:
    """Make a continuous plan, and bound every such plan.

    Args:
        case: The case.
        problem: The goals and the machine.
        solver: The solver's settings.
        releases: Whether there are dose-volume constraints. The plan then releases whichever voxels
            are worst as it is refined. Its bound holds only if no voxel that could be released
            lacks a ceiling, since one is guessed for those.

    Returns:
        The bound with its certificate, and the best plan if one was found.
    """
    found = _planned(case, problem, solver, releases)
    if not found.held or found.fluence is None:
        return found
    # The held goals are written again in the user's units, which rounds them otherwise.
    held = held_by(case, problem, case.dose_of(found.fluence) * problem.step.dose_scale)
    proof = repriced(case, problem.model_copy(update={"held": held}), found.certificate, "best")
    bound = proof.bound if proof else 0.0
    progress = [(when, min(low, bound), high) for when, low, high in found.progress]
    return replace(found, held=held, certificate=proof, bound=bound, progress=progress)
