"""`imrt` and `spg` of a small case by the simplex method, with a certificate from its duals.

A solver's tolerances are absolute, so its "optimum" can be far off where a beamlet barely reaches
the patient or a weight is tiny. Only what the duals prove is reported. Where that falls short, the
program is solved again in units that suit those duals.
"""

import numpy as np

from arctime.optimise.apertures import best_intervals
from arctime.optimise.budget import Budget
from arctime.optimise.convex.tuning import Convex
from arctime.optimise.linear.dose_program import Held, add_goals
from arctime.optimise.linear.goal_matrix import GoalMatrix, WatchedVoxels
from arctime.optimise.linear.mip_solver import USUAL_EFFORT, Solution, solve_program
from arctime.optimise.linear.program import Program
from arctime.optimise.linear.relaxations import add_fluence, spg_relaxation
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.terms import ROUNDING_ALLOWANCE
from arctime.study.solver import Solver

LP_RAY_MARGIN = 1e-7
"""A linear program's ray is in double precision, and needs less than `terms.RAY_MARGIN`."""


class Simplex:
    def __init__(self, goals: GoalMatrix, solver: Solver, budget: Budget) -> None:
        self.goals, self._solver, self._budget = goals, solver, budget
        case, problem = goals.case, goals.problem
        self._timed = problem.time_steps is not None
        if self._timed:
            relaxation = spg_relaxation(case, problem)
            self._program, self._fluence = relaxation.program, relaxation.fluence.ravel()
        else:
            self._program = Program()
            self._fluence = add_fluence(self._program, case).ravel()
        self._unit, self._cost_scale = np.ones(case.valid.size), 1.0
        self.bound, self.value = 0.0, np.inf
        self.fluence: np.ndarray | None = None
        self._proof = np.zeros(0)

    def _solved(self, held: Held | None = None, eased: bool = False) -> Solution:
        """Its values are the fluence, and its duals the goals' multipliers. `eased` minimises the
        most by which a constraint is missed instead."""
        goals = self.goals
        while self._budget.left() > 0:
            program = self._program.copy()
            influence = goals.matrix * self._unit[:, None]
            rows = add_goals(program, goals, self._fluence, influence, held=held)
            program.cost_scale = max(program.cost_scale, self._cost_scale)
            if eased:
                program.cost[:], program.cost_scale = 0, 1.0
                program.add(rows[goals.per_row("hard") > 0], -1, program.variables((), cost=1))
            found = solve_program(program, self._solver, self._budget, USUAL_EFFORT)
            if found.values is None or found.duals is None:
                return found
            fluence = found.values[self._fluence] * self._unit * goals.case.valid.ravel()
            multipliers = found.duals[rows]
            if eased or not goals.grow(goals.dose(fluence), WatchedVoxels.near_in_mip):
                return Solution(fluence.reshape(goals.case.shape), found.bound, multipliers)
            if held is None:
                self._prove(multipliers)
        return Solution(None, 0.0)

    def _prove(self, duals: np.ndarray, ray: bool = False) -> None:
        goals = self.goals
        multipliers = goals.admissible(duals) * (goals.per_row("hard") if ray else 1)
        cost, constant = goals.prices(multipliers)
        if self._timed:
            passable = goals.case.valid | goals.problem.machine.shines_when_shut
            constant += goals.problem.duration * best_intervals(cost, passable).sum(axis=1).min()
        else:
            # No price may be negative, so the multipliers that reward dose are lowered.
            rewarding = multipliers * (goals.per_row("sign") < 0)
            reward = -goals.prices(rewarding)[0]
            cut = np.max(-cost[reward > 0] / reward[reward > 0], initial=0)
            multipliers = multipliers - min(cut + 1e-10, 1) * rewarding
            constant = goals.prices(multipliers)[1]
        size = float(multipliers @ goals.per_row("level"))
        value = constant - ROUNDING_ALLOWANCE * size
        if ray:
            value = np.inf if value > LP_RAY_MARGIN * size else 0.0
        if value > self.bound:
            self.bound, self._proof = value, multipliers
            report(self._budget, self.bound, self.value)

    def _offer(self, fluence: np.ndarray) -> None:
        """Or a multiple of it, since a heavy objective pays for the last digits of a shortfall."""
        dose = self.goals.dose(fluence)
        for scale in 1, 1 + 1e-12, 1 - 1e-12, 1 + 1e-9, 1 - 1e-9, 1 + 1e-7, 1 - 1e-7:
            value = self.goals.objective(scale * dose)
            if value < self.value * (1 - 1e-6) and self.goals.satisfied(scale * dose):
                self.value, self.fluence = value, scale * fluence

    def _rescale(self, duals: np.ndarray) -> None:
        """So that the objective is large, and so are the parts of each price that is negative."""
        goals = self.goals
        multipliers, worth = goals.admissible(duals), max(self.value, 1e-12)
        self._cost_scale = min(Convex.scaled_objective / worth, Convex.most_scale)
        if not self._timed:
            cost = goals.prices(multipliers)[0].ravel()
            reward = -goals.prices(multipliers * (goals.per_row("sign") < 0))[0].ravel()
            short = cost < -1e-9 * reward
            self._unit[short] = np.clip(0.01 * worth / reward[short], 1, Convex.most_scale)

    def closed(self, gap: float) -> bool:
        """Return whether the fluence is near enough to the bound, or there is none.

        Args:
            gap: How near, as a share.
        """
        slack = 1e-8 * self.goals.problem.light_objective
        return bool(np.isinf(self.bound) or self.value * (1 - gap) <= self.bound + slack)

    def run(self) -> Outcome:
        """Solve, and scale and solve again while the duals prove too little.

        Returns:
            The bound with its certificate, and the best fluence.
        """
        for _ in range(Convex.most_rescalings):
            found = self._solved()
            if np.isinf(found.bound) and self.fluence is None:
                duals = self._solved(eased=True).duals
                self._prove(np.zeros(0) if duals is None else duals, ray=True)
            if found.values is None or found.duals is None:
                break
            self._offer(found.values)
            self._prove(found.duals)
            if self.closed(min(self._solver.gap, 1e-6)):
                break
            self._rescale(found.duals)
        multipliers = np.pad(self._proof, (0, len(self.goals) - len(self._proof)))
        proof = self.goals.certificate(multipliers[None], self.bound)
        return Outcome(self.bound, self.fluence, certificate=proof)

    def holding(self, held: Held) -> np.ndarray | None:
        """Return the fluence that is best for the objectives that are not held.

        Args:
            held: Objectives whose sum must stay within a limit.
        """
        fluence = self._solved(held).values
        return (
            fluence
            if fluence is not None and self.goals.satisfied(self.goals.dose(fluence))
            else None
        )
