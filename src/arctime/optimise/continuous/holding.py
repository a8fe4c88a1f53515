"""Making a continuous plan meet further goals, by refining it under heavy charges on them.

The charges are exact penalties. Where the goals can be met, the result is what constraints would
give. Where they cannot, the refining soon shows that, and has not run away.

Han and Mangasarian, "Exact penalty functions in nonlinear programming", Math. Program. 17 (1979)
251.
"""

from dataclasses import dataclass, replace

import numpy as np

from arctime.optimise.budget import Budget
from arctime.optimise.continuous.incumbent import Incumbent
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.tuning import Holding, Refining
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.demands import Demand, Trial
from arctime.optimise.terms import NO_TERM, Shortfall, Term, constraint_term


@dataclass(frozen=True)
class Refined(Trial):
    """A trial that another attempt can go on from."""

    refiner: Refiner
    incumbent: Incumbent


def _excesses(limits: list[Term], dose: np.ndarray) -> np.ndarray:
    """Give the dose by which each constraint is missed, which is negative where it is met."""
    return np.array([term.worst_after(term.excess(dose), term.exempt) for term in limits])


class Holder:
    """The attempts of one solve. Its terms are the problem's, and one for each ordered goal."""

    def __init__(self, first: Refined, budget: Budget) -> None:
        """Take the goals from the plan that the objective alone gave.

        Args:
            first: That plan.
            budget: What all the attempts may spend together.
        """
        self.budget, self._goals = budget, first.refiner.lagrangian
        self._worth = max(first.incumbent.value, Holding.least_worth)

    def _held(self, limit: Term, demand: Demand, dose: np.ndarray) -> Term:
        """A goal that is met already need not be passed by more than it is now."""
        slack = -_excesses([limit], dose)[0]
        margin = min(demand.margin, slack) if slack > 0 else demand.margin
        level = limit.level - limit.sign * max(margin, Holding.least_margin)
        weight = Holding.held_weight * self._worth / max(limit.level, Holding.least_level)
        return Shortfall(**vars(limit) | {"level": level, "cap": weight, "total": weight})

    def _pressed(self, limit: Term, demand: Demand, dose: np.ndarray) -> Term:
        """The charge is in proportion to the shortfall. A volume has no slope to follow, so its
        charge is on the dose of the voxels that would have to cross the level."""
        worth = Holding.pressed_weight * self._worth
        level = limit.level - limit.sign * demand.margin
        if demand.goal.kind != "v":
            weight = worth / demand.whole_limit
            return Shortfall(**vars(limit) | {"level": level, "cap": weight, "total": weight})
        plain = Shortfall(**vars(limit) | {"level": level, "cap": 1.0, "total": limit.size})
        cap = worth * demand.shortfall / max(plain.value(plain.excess(dose)), Holding.least_margin)
        return replace(plain, cap=cap, total=cap * limit.size)

    def attempt(self, start: Refined, demands: list[Demand | None]) -> Refined:
        """Refine a plan under demands, in stages that grow stiffer.

        It gives up once the held goals come nearer too slowly to be reached.

        Args:
            start: An earlier trial to go on from.
            demands: One for each goal of the order, or None.

        Returns:
            Where the refining ended.
        """
        case, dose = self._goals.case, start.dose
        terms, asked, held = list(self._goals.terms), [], []
        for demand in demands:
            if demand is None:
                terms.append(NO_TERM)
                continue
            asked.append(limit := constraint_term(case, demand.structure, demand.goal))
            terms.append((self._held if demand.is_held else self._pressed)(limit, demand, dose))
            held += [limit] * demand.is_held
        goals = Lagrangian(case, self._goals.problem, self.budget, terms)
        refiner, found = start.refiner.under(Watcher(goals)), Incumbent(goals, lambda: None)
        missed = _excesses(held, dose).clip(0)
        is_new = missed > 0
        softness = float(np.clip(_excesses(asked, dose).max(), *Holding.first_softnesses))
        stiff_stages = 0
        while True:
            before, softer = missed, softness
            softness = max(softness / Holding.stiffening, Refining.last_softness)
            refiner.refine(Holding.rounds, softer, softness)
            dose = goals.exact_dose(refiner.frame.fluence(refiner.motion))
            missed = _excesses(held, dose).clip(0)
            left, gain = missed[is_new].sum(), (before - missed)[is_new].sum()
            if left > max(Holding.patience * gain, softness):
                return Refined(dose, False, refiner, found)
            stiff_stages += softness <= Refining.last_softness
            if stiff_stages > Holding.most_stiff_stages or (stiff_stages and not missed.any()):
                break
        found.settle(refiner, Refining.last_softness)
        if found.fluence is None:
            return Refined(dose, False, refiner, found)
        return Refined(goals.exact_dose(found.fluence), True, refiner, found)
