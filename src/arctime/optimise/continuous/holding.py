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
from arctime.optimise.continuous.prover import Solved
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.starts import Starter
from arctime.optimise.continuous.tuning import Holding, Refining
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.demands import Demand, Demands, Trial
from arctime.optimise.terms import NO_TERM, Shortfall, Term, constraint_term
from arctime.patient.names import EVERY_VOXEL, plain


@dataclass(frozen=True)
class Refined(Trial):
    """A trial that another attempt can go on from."""

    refiner: Refiner
    incumbent: Incumbent


def _excesses(limits: list[Term], dose: np.ndarray) -> np.ndarray:
    """Give the dose by which each constraint is missed, which is negative where it is met."""
    return np.array([term.worst_after(term.excess(dose), term.exempt) for term in limits])


def _charged(limit: Term, level: float, weight: float) -> Shortfall:
    return Shortfall(**vars(limit) | {"level": level, "cap": weight, "total": weight})


@dataclass(frozen=True)
class _Posed:
    """The goals of one attempt."""

    goals: Lagrangian
    held: list[Term]
    """The held goals, as constraints."""
    margins: list[Term]
    """The same for most of the margin of each goal that is met already. A plan that used those up
    would lose the goal on the recheck."""
    wants: bool
    """Whether a held goal is missed so far. Otherwise there is a plan, and no cause to give up."""

    charges: list[Term]
    """The objectives and the pressed goals."""

    def cost(self, dose: np.ndarray) -> float:
        return sum(term.value(term.excess(dose)) for term in self.charges if not term.hard)

    def missed(self, dose: np.ndarray) -> float:
        return float(_excesses([*self.held, *self.margins], dose).clip(0).sum())


class Holder:
    """The attempts of one solve. Its terms are the problem's, and one for each ordered goal."""

    def __init__(self, first: Refined, starter: Starter, solved: Solved, budget: Budget) -> None:
        """Take the goals from the plan that the objective alone gave.

        Args:
            first: That plan.
            starter: What made its start.
            solved: The relaxation from which to make fresh starts.
            budget: What all the attempts may spend together.
        """
        self.budget, self._goals = budget, first.refiner.lagrangian
        self._starter, self._solved, self._has_restarted = starter, solved, False
        self._start_work = Refining.least_rounds * starter.round_work
        self._worth = max(first.incumbent.value, self._goals.problem.light_objective)

    def _margins(self, limit: Term, margin: float, dose: np.ndarray) -> tuple[float, float]:
        """Give the margin to aim at, and the one that must remain of it.

        A goal that is met already need hardly be passed by more than it is now. A margin serves the
        recheck, so a case that has none gets no margin.
        """
        margin *= self._goals.case.traits.has_beam_model
        if (slack := -_excesses([limit], dose)[0]) < 0:
            return margin, 0.0
        aim = min(margin, max(slack, margin / 2))
        return aim, min(Holding.kept_share * aim, slack)

    def _pressed(self, limit: Term, demand: Demand, dose: np.ndarray) -> Term:
        """The charge is in proportion to the shortfall. A volume has no slope to follow, so its
        charge is on the dose of the voxels that would have to cross the level."""
        worth = Holding.pressed_weight * self._worth
        level = limit.level - limit.sign * demand.margin
        if demand.goal.kind != "v":
            return _charged(limit, level, worth / demand.whole_limit)
        unit = replace(_charged(limit, level, 1.0), total=limit.size)
        cap = worth * demand.shortfall / max(unit.value(unit.excess(dose)), Holding.least_margin)
        return replace(unit, cap=cap, total=cap * limit.size)

    def _own_terms(self, demands: Demands) -> list[Term]:
        """Give the problem's terms. A goal that stays missed is not worth a colder target or a
        hotter body, unless their goals rank lower. So while one is pressed, those weigh more."""
        problem, terms = self._goals.problem, list(self._goals.terms)
        if all(one.is_held for one in demands if one):
            return terms
        pairs = zip(problem.order, demands, strict=True)
        later = {plain(goal.structure) for goal, demand in pairs if demand is None}
        for number, goal in enumerate(problem.objectives, len(problem.limits)):
            name, term = plain(goal.structure), terms[number]
            if goal.level and (goal.penalises_cold or name == EVERY_VOXEL) and name not in later:
                cap, total = Holding.guarding * term.cap, Holding.guarding * term.total
                terms[number] = replace(term, cap=cap, total=total)
        return terms

    def _posed(self, demands: Demands, dose: np.ndarray) -> _Posed:
        """Give the problem's terms, then one for each goal of the order, and then one for the
        margin of each constraint. Kept goals outweigh wanted ones, and those the pressed ones."""
        case, problem = self._goals.case, self._goals.problem
        charges, held, margins = self._own_terms(demands), [], []
        terms = list(charges)
        scale = max(min(one.goal.level for one in demands if one), Holding.least_level)

        def hold(limit: Term, margin: float, is_kept: bool, kind: str = "") -> None:
            aim, least = self._margins(limit, margin, dose)
            weight = (Holding.kept_weight if is_kept else Holding.wanted_weight) * self._worth
            level = limit.level - limit.sign * max(aim, Holding.least_margin)
            unused = min(Holding.unused_share * limit.size, limit.exempt / 4)
            exempt = limit.exempt - int(unused) * case.traits.has_beam_model
            terms.append(_charged(replace(limit, exempt=exempt), level, weight / scale))
            # The recheck hardly moves a volume, so a V goal needs no more than its aim.
            if is_kept and least and kind != "v":
                margins.append(replace(limit, level=limit.level - limit.sign * least))

        for demand in demands:
            if demand is None:
                terms.append(NO_TERM)
            elif demand.is_held:
                held.append(constraint_term(case, demand.structure, demand.goal))
                hold(held[-1], demand.margin, demand.is_kept, demand.goal.kind)
            else:
                limit = constraint_term(case, demand.structure, demand.goal)
                charges.append(self._pressed(limit, demand, dose))
                terms.append(charges[-1])
        for limit in self._goals.terms[: len(problem.limits)]:
            if limit.is_idle or not limit.cap:
                terms.append(NO_TERM)
            else:
                hold(limit, Holding.constraint_margin * limit.level, is_kept=True)
        wants = any(one.is_held and not one.is_kept for one in demands if one)
        return _Posed(Lagrangian(case, problem, self.budget, terms), held, margins, wants, charges)

    def _refined(self, refiner: Refiner, posed: _Posed) -> Refined:
        """Refine in stages that grow stiffer, until the held goals are met or come nearer too
        slowly to be reached."""
        goals = posed.goals
        found = Incumbent(goals, lambda: None)
        dose = goals.exact_dose(refiner.frame.fluence(refiner.motion))
        missed = [posed.missed(dose)]
        asked = [term for term in goals.terms[len(self._goals.terms) :] if term.cap]
        # The first softness is the dose by which a goal is missed.
        furthest = _excesses(asked, dose).max()
        softness = float(np.clip(furthest, Refining.plan_softness, Refining.start_softness))
        stiff_stages = 0
        while stiff_stages <= Holding.most_stiff_stages and (missed[-1] or not stiff_stages):
            softer, softness = softness, max(softness / Holding.stiffening, Refining.last_softness)
            refiner.refine(Refining.rounds_per_stage, softer, softness)
            dose = goals.exact_dose(refiner.frame.fluence(refiner.motion))
            missed.append(posed.missed(dose))
            # A soft stage lets the kept goals slip, so the pace is that of the last two.
            gain = max(missed[-3:-1]) - missed[-1]
            if (
                posed.wants
                and len(missed) > 3
                and missed[-1] > max(Holding.patience * gain, softness)
            ):
                return Refined(dose, False, refiner, found)
            stiff_stages += softness <= Refining.last_softness
        found.settle(refiner)
        if found.fluence is None:
            return Refined(dose, False, refiner, found)
        dose = goals.exact_dose(found.fluence)
        has_margins = (_excesses(posed.margins, dose) <= Holding.least_margin).all()
        return Refined(dose, bool(has_margins), refiner, found)

    def _deserves_restart(self, posed: _Posed, start: Refined, trial: Refined) -> bool:
        """Refining cannot carry an opening past an organ, and a fresh start can. That costs as much
        as the first plan did. So a large case gets one only if the trial has come most of the way
        to the held goals, and has paid much for that."""
        if self.budget.left() > Holding.starts_to_spare * self._start_work:
            return True
        is_near = posed.missed(trial.dose) <= Holding.near_share * posed.missed(start.dose)
        before, after = (self._goals.objective(one.dose) for one in (start, trial))
        is_dear = after > (1 + Holding.restart_rise) * before
        is_affordable = self.budget.left() > 0 or not self._has_restarted
        return (is_near or not posed.wants) and is_dear and is_affordable

    def _best_trial(
        self, start: Refined, demands: Demands, is_last: bool = True
    ) -> tuple[Refined, bool]:
        """Give a trial, and whether it is a plan that meets the held goals.

        Unless it `is_last` in its attempt, any plan that meets them will do.
        """
        posed = self._posed(demands, start.dose)
        goals = posed.goals

        def rank(trial: Refined) -> tuple[bool, bool, float]:
            is_met = trial.is_plan and bool((_excesses(posed.held, trial.dose) <= 0).all())
            return not is_met, not trial.is_plan, posed.cost(trial.dose)

        best = self._refined(start.refiner.under(Watcher(goals)), posed)
        if (is_last or rank(best)[0]) and self._deserves_restart(posed, start, best):
            watcher, self._has_restarted = Watcher(goals), True
            fresh = self._starter.under(watcher).hardened(self._solved, watcher)
            best = min(best, self._refined(fresh.refiner.under(watcher), posed), key=rank)
        return best, not rank(best)[0]

    def attempt(self, start: Refined, demands: Demands) -> Refined:
        """Refine a plan under demands.

        The goals that are wanted come first and alone, so that no pressed goal stands in their way.

        Args:
            start: The plan to go on from.
            demands: What is asked of the goals.

        Returns:
            Where the refining ended.
        """
        asked = [one for one in demands if one]
        if all(one.is_kept or not one.is_held for one in asked):
            return self._best_trial(start, demands)[0]
        held = [one if one and one.is_held else None for one in demands]
        is_last = all(one.is_held for one in asked)
        trial, is_met = self._best_trial(start, held, is_last)
        if is_last or not is_met:
            return trial
        kept = [one and replace(one, is_kept=one.is_held) for one in demands]
        pressed, is_met = self._best_trial(trial, kept)
        return pressed if is_met else trial
