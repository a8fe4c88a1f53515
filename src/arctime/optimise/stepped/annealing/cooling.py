"""One run of the annealer, from hot to cold."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arctime.optimise import costs
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.stepped.annealing.acceptance import Stage, anneal
from arctime.optimise.stepped.annealing.machine_rules import MachineLimits
from arctime.optimise.stepped.annealing.packing import PackedGoals, first_state, plan_of
from arctime.optimise.stepped.tuning import Annealing
from arctime.result import Plan


@dataclass(frozen=True)
class Cooling:
    """Temperature and softness fall geometrically from these values to their final ones."""

    temperature: float
    softness: float
    outputs_from: float = 0.0
    """How far into the run the dose rate starts to vary. Free too early, it mutes whole steps."""
    side_bias: np.ndarray | float = 0.0
    """For each angle, a pull towards one side of the field that fades early in the run.

    The relaxation passes an organ on both sides at once, and leaves must choose one. Left to
    chance the rows choose differently, and cannot cross over later.
    """

    def softness_at(self, done: float) -> float:
        """Return the goals' softness at a point of the run.

        Args:
            done: How far it has come, from 0 to 1.
        """
        return float(self.softness ** (1 - done) * Annealing.final_softness**done)

    def rules_at(self, done: float, rules: MachineLimits, start: Plan) -> MachineLimits:
        """Return the limits at a point of the run.

        At first the arc and the dose rates are held.

        Args:
            done: How far it has come, from 0 to 1.
            rules: The machine's limits.
            start: The plan that the run began with.
        """
        varying = rules.variable_rate and (rules.blocked or done >= self.outputs_from)
        if done < Annealing.guided_until:
            first, last = start.angle_index[[0, -1]].tolist()
            rules = rules._replace(latest_start=first, earliest_end=last)
        return rules._replace(variable_rate=varying)


class Annealer:
    """For the goals' present rows. Runs may share it across threads."""

    def __init__(self, goals: GoalMatrix) -> None:
        self.goals, self.n_rows, self._packed = goals, len(goals), PackedGoals(goals)
        influence, peaks = self._packed.influence, goals.matrix.max(axis=1, initial=0)
        self.work_per_move = costs.annealing_move(influence)
        self._peak_dose = float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
        mean = float(influence.sum()) / influence[:, : self._packed.n_voxels].size
        squares = float(np.einsum("kl,kl->", influence, influence)) / len(influence)
        self._curvature = squares / mean if mean > 0 else 1.0
        """A typical beamlet's squared dose, summed over the voxels, over its mean dose."""

    def _scales(self, multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """Each row's stiffness at a softness of 1, and what a typical beamlet is charged."""
        packed, weight = self._packed, sum(self.goals.problem.weights)
        force = max(float(multipliers[packed.hard].sum()), Annealing.least_force * weight)
        stiffness = packed.spread(np.where(packed.hard, force, packed.total) / self._curvature, 1.0)
        charge = packed.influence @ packed.spread(multipliers * packed.hard, 0).sum(axis=0)
        if not charge.any():
            charge = force * packed.influence.mean(axis=1) + packed.linear
        return stiffness, float(charge[charge > 0].mean()) if charge.any() else 1.0

    def _stage(
        self, cooling: Cooling, rules: MachineLimits, work: float, charge: float, done: float
    ) -> Stage:
        n_rows, moves = self.goals.case.n_rows, Annealing.moves_per_update
        updates = max(1, round(work / Annealing.stages / moves / self.work_per_move))
        shortfall = max(1.0, Annealing.ample_updates / updates)
        final = Annealing.final_temperature
        whole_steps = rules.variable_rate or not rules.fixed_schedule
        margin_step = Annealing.margin_step * shortfall * self._peak_dose
        return Stage(
            updates=updates,
            temperature=charge * cooling.temperature ** (1 - done) * final**done,
            multiplier_rate=Annealing.multiplier_rate * shortfall**0.5,
            margin_step=margin_step * (done >= Annealing.margin_from),
            whole_step_share=Annealing.whole_step_share / n_rows * whole_steps,
        )

    def run(
        self,
        start: Plan,
        multipliers: np.ndarray,
        rules: MachineLimits,
        cooling: Cooling,
        work: float,
        seed: np.random.SeedSequence,
        progress: Callable[[], float] | None = None,
    ) -> tuple[Plan | None, Plan]:
        """Anneal a plan.

        Args:
            start: The plan's steps.
            multipliers: One for each of the goals' rows.
            rules: The machine's limits.
            cooling: Where the temperature and the softness begin.
            work: The run's share of the budget, in units.
            seed: That of the random moves.
            progress: Says how far along the clock is. Without it the run makes a fixed number of
                moves.

        Returns:
            The best plan that met the constraints of the present rows, if any did, and the last
            plan.
        """
        shape, packed = self.goals.case.shape, self._packed
        multipliers = np.append(multipliers, np.zeros(self.n_rows))[: self.n_rows]
        penalty, (stiffness, charge) = packed.penalty(multipliers), self._scales(multipliers)
        state = first_state(start, rules, packed.influence.shape[1], seed)
        across = np.reshape(cooling.side_bias, (-1, 1, 1)) * np.linspace(1, -1, shape[2])
        bias, number = charge * np.broadcast_to(across, shape).ravel(), 0
        while (done := progress() if progress else number / Annealing.stages) < 1 or number == 0:
            done = min(done, 1)
            penalty.linear[:] = packed.linear + max(1 - done / Annealing.guided_until, 0) * bias
            penalty.stiffness[:] = stiffness / cooling.softness_at(done)
            # Afresh, since single precision drifts.
            fluence = plan_of(state.plan).fluence(shape).ravel()
            state.dose[:] = fluence.astype(np.float32) @ packed.influence
            state.score["linear"] = fluence @ penalty.linear
            stage = self._stage(cooling, rules, work, charge, done)
            if number == 0:  # It opens the leaves, and says nothing of multipliers or schedule.
                stage = stage._replace(multiplier_rate=0.0, whole_step_share=0.0)
            anneal(state, penalty, cooling.rules_at(done, rules, start), stage)
            if done < Annealing.guided_until and bias.any():
                state.score["best"] = np.inf
            number += 1
        found = np.isfinite(state.score["best"][0])
        return plan_of(state.best) if found else None, plan_of(state.plan)
