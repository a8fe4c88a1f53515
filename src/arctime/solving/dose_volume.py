"""One solve under dose-volume goals, whatever its model.

1. If every such goal exempts next to nothing, as D0.03cc does, all voxels are held to the levels.
2. Otherwise, or if that finds no plan, voxels are released. The continuous planner chooses them as
   it goes. The other optimisers know only convex goals, and get a choice that was made for them.
3. The bound is always for the goals as they were written. Where voxels were released, a second
   bound says what the best plan that releases the same ones can reach.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import CLEARANCE, counts_voxels, extremes, without_released
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.tuning import Proving
from arctime.optimise.convex.tuning import Ascent, Convex
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import reported_up_to
from arctime.optimise.releasing import bound_as_written, choose_released
from arctime.result import Certificate, Released
from arctime.solving.continuous import find_continuous
from arctime.study.models import MODELS
from arctime.study.problem import Problem
from arctime.study.solver import Solver
from arctime.verifier.certificate import repriced, with_rows

NOTHING = Released(np.empty(0, int), np.empty(0, int))
Optimiser = Callable[[Case, Problem, Solver], Outcome]


class DoseVolume:
    """How a solve's budget is shared, and when a step is worth taking."""

    side_share: float = 0.2
    """The share for each bound that is found apart from the plan, and for choosing the voxels
    beforehand. Each is one convex solve, which needs far less than a search."""
    little_cc: float = 0.2
    """Ceilings that exempt no more than this volume are first held on every voxel, since
    releasing so few gains next to nothing."""


def _exempts_little(case: Case, problem: Problem) -> bool:
    """Say whether every goal is in effect a maximum or a minimum."""
    return all(
        not case.exempt(name, goal)
        or (goal.sign > 0 and case.exempt(name, goal) * case.voxel_cc <= DoseVolume.little_cc)
        for name, goal in problem.limits
    )


def _unlimited(case: Case, problem: Problem) -> dict[int, np.ndarray]:
    """Give the voxels that could be exempt and then have any dose, by their goal's number."""
    lacking = np.flatnonzero(np.isinf(extremes(case, problem, 1)))
    return {
        number: voxels
        for number, (name, goal) in enumerate(problem.limits)
        if goal.sign > 0
        and case.exempt(name, goal)
        and len(voxels := np.intersect1d(case.voxels(name), lacking))
    }


def _without_unlimited(case: Case, problem: Problem, proof: Certificate) -> Certificate:
    """Drop the multipliers of those voxels, which would prove nothing."""
    kept = np.ones(len(proof.term), bool)
    for number, voxels in _unlimited(case, problem).items():
        kept &= (proof.term != number) | ~np.isin(proof.voxel, voxels)
    return with_rows(proof, kept)


@dataclass(frozen=True)
class _Solve:
    """The steps of one solve."""

    optimise: Optimiser
    model: str
    case: Case
    problem: Problem
    solver: Solver

    def _budget(self, share: float) -> Budget:
        size, by_clock = self.solver.budget(self.model, self.case, self.problem.machine.continuous)
        return Budget(max(share * size, Ascent.least_work), by_clock)

    def _solver(self, share: float) -> Solver:
        budget = self._budget(share)
        return self.solver.limited_to(budget.size, budget.by_clock)

    def _bound(self, case: Case, problem: Problem, gap: float = 0.0) -> Outcome:
        budget = self._budget(DoseVolume.side_share)
        return bound_as_written(case, problem, self.model, max(gap, self.solver.gap), budget)

    def _holding_all_but(self, released: Released, solver: Solver) -> Outcome:
        """Its bound is for a stricter problem, since voxels are kept clear of the levels."""
        choice = self.case, self.problem, released.term, released.voxel
        return self.optimise(*without_released(*choice, CLEARANCE), solver)

    def _under(self, proof: Certificate | None, found: Outcome) -> Outcome:
        """Give a solution this proof's bound in place of its own."""
        bound = proof.bound if proof else 0.0
        return replace(
            found,
            bound=bound,
            certificate=proof if MODELS[self.model].certified else None,
            progress=[(when, min(low, bound), high) for when, low, high in found.progress],
        )

    def _with_second_bound(self, released: Released, proof: Certificate | None) -> Released:
        """Bound the plans that release these voxels, by a proof for them or else by a new one."""
        held = without_released(self.case, self.problem, released.term, released.voxel)
        proof = proof or self._bound(*held, Proving.least_rise).certificate
        proof = repriced(*held, proof, self.model)
        return replace(released, bound=proof.bound if proof else 0.0, certificate=proof)

    def holding_every_voxel(self) -> Outcome | None:
        """Solve with no exemption used. Returns None if that fails where there are some to use."""
        case, problem = self.case, self.problem
        exempts = any(case.exempt(name, goal) for name, goal in problem.limits)
        with reported_up_to(0 if exempts else np.inf):
            found = self._holding_all_but(NOTHING, self.solver)
        if exempts and found.fluence is None:
            return None
        proof = found.certificate and _without_unlimited(case, problem, found.certificate)
        holding = problem.model_copy(update={"held": found.held})
        proof = proof and repriced(case, holding, proof, self.model)
        # A bound of their own is not worth its work unless this one loses more than that would.
        if not proof or proof.bound < (1 - Convex.wide_gap) * found.bound:
            other = repriced(case, problem, self._bound(case, problem).certificate, self.model)
            proof = other if other and (not proof or other.bound > proof.bound) else proof
        return self._under(proof, found)

    def releasing_voxels(self) -> Outcome:
        """Solve with as many voxels released as each goal exempts."""
        case, problem = self.case, self.problem
        by_planner = MODELS[self.model].gives_plan and problem.machine.continuous
        share, apart = 1 - DoseVolume.side_share, None
        if not by_planner or _unlimited(case, problem):
            apart = self._bound(case, problem)
            if np.isinf(apart.bound):
                return self._under(apart.certificate, apart)
            share -= DoseVolume.side_share
        with reported_up_to(apart.bound if apart else np.inf):
            if by_planner:
                found = find_continuous(case, problem, self._solver(share), releases=True)
                released, for_released = found.released, None
            else:
                choice = choose_released(case, problem, self._budget(DoseVolume.side_share))
                assert choice.released is not None
                found = self._holding_all_but(choice.released, self._solver(share))
                released, for_released = choice.released, found.certificate
        found = self._under(apart.certificate, found) if apart else found
        if not released:
            return found
        with reported_up_to(found.bound):
            released = self._with_second_bound(released, for_released)
        unmet = "the goals cannot be met with the voxels that were released"
        return replace(
            found, released=released, note=unmet if np.isinf(released.bound) else found.note
        )


def meeting_dose_volume_goals(
    optimise: Optimiser, model: str, case: Case, problem: Problem, solver: Solver
) -> Outcome:
    """Run an optimiser on goals of any kind.

    Args:
        optimise: The model's optimiser, which takes only convex goals.
        model: The model's name.
        case: The case.
        problem: The goals and the machine.
        solver: The solver's settings.

    Returns:
        A solution that meets the goals as they were written, and a bound that holds for them.
    """
    if not any(counts_voxels(case, name, goal) for name, goal in problem.limits):
        return optimise(case, problem, solver)
    solve = _Solve(optimise, model, case, problem, solver)
    held = solve.holding_every_voxel() if _exempts_little(case, problem) else None
    return held or solve.releasing_voxels()
