"""The annealer's loop: propose a move, price it, and keep or undo it."""

from typing import NamedTuple

import numpy as np

from arctime.compiled import inlined, kernel_across_files
from arctime.optimise.stepped.annealing.machine_rules import MachineLimits, deliverable
from arctime.optimise.stepped.annealing.moves import move_gantry, move_leaves, move_output
from arctime.optimise.stepped.annealing.penalty import (
    Penalty,
    energy_of,
    meets_constraints,
    objective_of,
    try_changes,
    update_multipliers,
)
from arctime.optimise.stepped.annealing.state import (
    AnnealedPlan,
    copy_steps,
    leaf_count,
    random_below,
    random_share,
    size,
    undo_pushes,
)
from arctime.optimise.stepped.tuning import Annealing, Moves

# A kernel reads plain globals, and no attributes of a class.
MOVES_PER_UPDATE, HOPELESS_RISE = Annealing.moves_per_update, Annealing.hopeless_rise
MARGIN_RELIEF, NEIGHBOURHOOD = Annealing.margin_relief, Moves.reach


class Stage(NamedTuple):
    """The settings of one temperature."""

    updates: int
    """How many batches of moves it has."""
    temperature: float
    multiplier_rate: float
    margin_step: float
    whole_step_share: float
    """Of the moves, which change the gantry or the dose rate."""


@inlined
def _propose_whole_step(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    copy_steps(state.plan, state.saved)
    if rules.variable_rate and (rules.fixed_schedule or random_below(state, 2)):
        move_output(state, rules, step)
        return True
    return not rules.fixed_schedule and move_gantry(state, rules, step)


@inlined
def _metropolis(state: AnnealedPlan, rise: float, temperature: float) -> bool:
    return rise <= 0 or (
        rise < HOPELESS_RISE * temperature and rise < -temperature * np.log(random_share(state))
    )


@inlined
def _keep_if_best(state: AnnealedPlan, penalty: Penalty) -> bool:
    """Returns whether the plan meets the constraints."""
    if not meets_constraints(penalty, state.dose):
        return False
    value = objective_of(state, penalty)
    if value < state.score[0].best:
        state.score[0].best = value
        copy_steps(state.plan, state.best)
    return True


@inlined
def _batch(state: AnnealedPlan, penalty: Penalty, rules: MachineLimits, stage: Stage) -> bool:
    """Moves under fixed multipliers. Returns whether any plan met the constraints."""
    plan, counts = state.plan, state.log.counts[0]
    energy, met = energy_of(penalty, state.dose), _keep_if_best(state, penalty)
    centre = random_below(state, size(plan))
    for _ in range(MOVES_PER_UPDATE):
        counts.changes = counts.pushes = 0
        step = random_below(state, size(plan))
        if leaf_count(plan) > 2:
            step = (centre + step % NEIGHBOURHOOD) % size(plan)
        whole_step = random_share(state) < stage.whole_step_share
        if whole_step:
            allowed = _propose_whole_step(state, rules, step)
        else:
            allowed = move_leaves(state, rules, step)
        linear = try_changes(state, penalty) if allowed else 0.0
        changed = allowed and not np.isnan(linear)
        if changed:
            trial_energy = energy_of(penalty, state.trial_dose)
            allowed = _metropolis(state, trial_energy - energy + linear, stage.temperature)
        if allowed and (not whole_step or deliverable(plan, rules)):
            if changed:
                for voxel in range(len(state.dose)):
                    state.dose[voxel] = state.trial_dose[voxel]
                energy = trial_energy
                state.score[0].linear += linear
                met |= _keep_if_best(state, penalty)
        elif whole_step:
            copy_steps(state.saved, plan)
        else:
            undo_pushes(state)
    return met


@kernel_across_files
def anneal(state: AnnealedPlan, penalty: Penalty, rules: MachineLimits, stage: Stage) -> None:
    """Make one stage's moves.

    The constraints' margin rises after a batch that never met them, and otherwise falls.

    Args:
        state: The plan that is being annealed.
        penalty: The goals' penalty.
        rules: The machine's limits.
        stage: Its temperature and length.
    """
    score = state.score[0]
    for _ in range(stage.updates):
        update_multipliers(state, penalty, stage.multiplier_rate)
        met = _batch(state, penalty, rules, stage)
        change = -MARGIN_RELIEF * stage.margin_step if met else stage.margin_step
        score.margin = max(score.margin + change, 0.0)
