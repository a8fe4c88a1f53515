"""A bound on one objective, among the plans whose other objectives stay within allowances.

For any weights, such a plan's first objective is at least the bound on the weighted sum, less the
weighted allowances. The best weights are those at which the relaxation just uses each allowance. So
after each climb, a weight rises if the relaxation passes its allowance, and falls if it does not.
That is the exponential method of multipliers.

Tseng and Bertsekas, "On the convergence of the exponential multiplier method for convex
programming", Math. Program. 60 (1993) 1.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.continuous.tuning import Proving
from arctime.optimise.convex.ascent import DualAscent, Relaxed
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.responses import TimedResponse
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.outcome import Outcome
from arctime.optimise.releasing import relaxed_terms
from arctime.optimise.travel import Travel
from arctime.optimise.units import in_standard_units
from arctime.study.problem import Problem


def _carried_over(ascent: DualAscent[TimedResponse], new: Lagrangian) -> Relaxed[TimedResponse]:
    """Bring the multipliers within the caps of the new weights. The response stays soft, since a
    sharp one cannot follow weights that keep changing."""
    multipliers = new.adopted(ascent.lagrangian, ascent.multipliers)
    for rows, term in new.term_rows:
        if not (term.hard or term.of_mean):
            multipliers[rows] = term.project(multipliers[rows], 0.0)
    return replace(ascent.relaxed, multipliers=multipliers, sharpness=1.0)


@in_standard_units
def bound_within_allowances(
    case: Case, problem: Problem, shares: np.ndarray, budget: Budget
) -> Outcome:
    """Choose the weights of all objectives but the first, and bound the weighted sum.

    Args:
        case: The case.
        problem: The goals and the machine, with the weights to begin from.
        shares: The allowance of each of those objectives, as a share of its level.
        budget: What it may spend.

    Returns:
        The bound, its certificate, and the weights that it is for.
    """
    travel, first = Travel(case, problem), problem.weights[0]
    allowed = shares * [goal.level for goal in problem.objectives[1:]]
    weights, fits = np.array(problem.weights[1:]), travel.spare >= -1e-9
    best, history = Outcome(0.0), [-np.inf]
    ascent: DualAscent[TimedResponse] | None = None
    for turn in count() if fits.any() else ():
        posed = problem.model_copy(update={"weights": (first, *weights.tolist())})
        goals = Lagrangian(case, posed, budget, relaxed_terms(case, posed))
        prover = Prover(Watcher(goals), travel, lambda: None)
        courses = np.argwhere(fits) if turn else np.array([travel.longest(fits)])
        ascent = prover.climb_on(courses, _carried_over(ascent, goals) if ascent else None)
        # Our own plan keeps every constraint, so an infinite bound would be an error of rounding.
        if history[-1] < (reached := prover.bound - weights @ allowed) < np.inf:
            chosen = (1.0, *(weights / first).tolist())
            best = Outcome(prover.bound, certificate=prover.bounds.certificate(), weights=chosen)
        history.append(max(history[-1], reached))
        # The weights swing, so the bound can stand still for a climb or two and then go on.
        has_stalled = turn >= 4 and history[-1] - history[-4] <= Proving.least_rise * history[-1]
        if has_stalled or budget.left() <= 0 or np.isinf(reached):
            break
        dose = goals.exact_dose(ascent.fluence)
        terms = goals.terms[len(goals.terms) - len(weights) :]
        used = np.array([term.value(term.excess(dose)) for term in terms]) / weights
        ratios = (used + Proving.least_allowance) / (allowed + Proving.least_allowance)
        most = Ascent.most_price_change
        weights = weights * np.sqrt(ratios).clip(1 / most, most)
    return best
