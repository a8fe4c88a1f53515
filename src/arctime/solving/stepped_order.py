"""A stepped plan that keeps a protocol's order. Each attempt is a solve of its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.demands import Demand, Demands, Trial
from arctime.optimise.diagnosis import obvious_infeasibility
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import reported_up_to
from arctime.result import Plan
from arctime.scoring.standing import as_constraint, held_by, reached_in, with_limit
from arctime.solving.order import best_in_order
from arctime.study.goals import Constraint, Objective
from arctime.study.problem import Problem
from arctime.study.solver import Solver
from arctime.verifier.limits import measure_of
from arctime.verifier.metrics import doses_in, objective_value, score

Solve = Callable[[Problem, Solver], Outcome]


class Resolving:
    """The solves that keep the order."""

    each: float = 0.5
    """Each gets this share of a solve's budget, since it need only show what can be met."""
    together: float = 3.0
    """None begins once they have spent so many budgets, since the choices can be very many."""
    pressed_weight: float = 100.0
    """To miss a pressed goal by its whole limit would cost so many times the objective, which
    then only breaks ties."""
    tightenings: int = 4
    """A pressed dose-volume goal is held nearer to its limit, up to so many times. Each halves
    what is unknown of its best value."""


@dataclass(frozen=True)
class _Solved(Trial):
    outcome: Outcome


def _objective(case: Case, problem: Problem, dose: np.ndarray) -> float:
    values = [objective_value(g, *doses_in(case, g.structure, dose)) for g in problem.objectives]
    return float(np.dot(problem.weights, values))


class _Resolver:
    """The held goals become constraints, and the pressed ones further objectives."""

    def __init__(self, solve: Solve, case: Case, problem: Problem, solver: Solver) -> None:
        self._solve, self._case, self._problem = solve, case, problem
        size, by_clock = solver.budget("best", case)
        self.budget = Budget(Resolving.together * size, by_clock)
        self._solver = solver.limited_to(Resolving.each * size, by_clock)

    def trial_of(self, outcome: Outcome) -> _Solved | None:
        if not isinstance(outcome.plan, Plan):
            return None
        dose = self._case.dose_of(outcome.plan.fluence(self._case.shape))
        return _Solved(dose * self._problem.step.dose_scale, True, outcome)

    def _solved(self, problem: Problem) -> _Solved | None:
        if obvious_infeasibility(self._case, problem, True):
            return None
        with reported_up_to(0), self.budget.enclosing():
            return self.trial_of(self._solve(problem, self._solver))

    def _charge(self, demand: Demand, dose: np.ndarray) -> tuple[Objective, float]:
        """Give a convex measure of a shortfall, and the weight that makes it a share of the limit.
        That is exact for a mean or an extreme, and holds at the present dose for other goals."""
        name, goal = demand.structure, demand.goal
        measure = measure_of(self._case, name, goal)
        if measure.metric in ("mean", "max"):
            keys = {"structure": name, "metric": f"{measure.metric}_over", "level": goal.level}
            measure = Objective.model_validate(keys)
        if measure.metric not in ("mean_above", "mean_below"):
            return measure, 1 / demand.whole_limit
        value = objective_value(measure, *doses_in(self._case, name, dose))
        return measure, demand.shortfall / value if value else 1 / demand.whole_limit

    def _tightened(self, problem: Problem, found: _Solved, pressed: list[Demand]) -> _Solved:
        """The measure of a dose-volume goal is not its value, so bisect on the value itself."""

        def value(demand: Demand) -> float:
            return score(self._case, problem, demand.structure, demand.goal, found.dose)[0]

        def held_at(demand: Demand, limit: float) -> Constraint:
            is_missed = demand.goal.value_sign * (limit - demand.goal.limit) > 0
            goal = with_limit(demand.goal, limit) if is_missed else demand.goal
            return as_constraint(demand.structure, goal)

        for demand in pressed:
            goal, failed = demand.goal, demand.goal.limit
            if goal.kind != "v" and not self._case.exempt(demand.structure, goal):
                continue
            for _ in range(Resolving.tightenings):
                if self.budget.left() <= 0 or goal.value_sign * (value(demand) - failed) <= 0:
                    break
                halfway = (failed + value(demand)) / 2
                held = [held_at(one, halfway if one is demand else value(one)) for one in pressed]
                update = {"constraints": (*problem.constraints, *held)}
                if tighter := self._solved(problem.model_copy(update=update)):
                    found = tighter
                else:
                    failed = halfway
        return found

    def attempt(self, start: _Solved, demands: Demands) -> _Solved:
        problem, asked = self._problem, [one for one in demands if one]
        held = [Constraint(structure=one.structure, goal=one.goal) for one in asked if one.is_held]
        pressed = [one for one in asked if not one.is_held]
        charges = [self._charge(one, start.dose) for one in pressed]
        worth = max(_objective(self._case, problem, start.dose), problem.light_objective / 100)
        weights = [Resolving.pressed_weight * worth * weight for _, weight in charges]
        posed = problem.model_copy(
            update={
                "constraints": (*problem.constraints, *held),
                "objectives": (*problem.objectives, *(measure for measure, _ in charges)),
                "weights": (*problem.weights, *weights),
            }
        )
        found = self._solved(posed)
        return self._tightened(posed, found, pressed) if found else replace(start, is_plan=False)


def stepped_in_order(solve: Solve, case: Case, problem: Problem, solver: Solver) -> Outcome:
    """Make a stepped plan that stands as well as it can in a problem's order.

    Args:
        solve: Solves a problem with constraints of any kind, and passes over its order.
        case: The case.
        problem: The goals and the machine.
        solver: The solver's settings.

    Returns:
        The plan, and a bound on the plans that do no worse on any goal of the order.
    """
    found = solve(problem, solver)
    resolver = _Resolver(solve, case, problem, solver)
    first = resolver.trial_of(found)
    if first is None or all(one.is_met for one in reached_in(case, problem, first.dose)):
        return found
    best = best_in_order(case, problem, resolver, first)
    if best is first:
        return found
    # A last solve spares the organs as far as the goals allow, and gives the bound.
    ordered = problem.model_copy(update={"held": held_by(case, problem, best.dose)})
    last = solve(ordered.holding, solver)
    plans = filter(None, [resolver.trial_of(last), best])
    kept = min(plans, key=lambda one: _objective(case, problem, one.dose)).outcome
    proof = last.certificate
    if proof:
        proof = replace(proof, term=np.argsort(ordered.numbers_in_holding)[proof.term])
    bound, proof = (
        (last.bound, proof) if last.bound >= found.bound else (found.bound, found.certificate)
    )
    return Outcome(bound, kept.fluence, kept.plan, proof, held=ordered.held)
