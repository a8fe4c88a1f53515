"""The dose goals as an augmented Lagrangian, whose multipliers follow the search."""

from typing import NamedTuple

import numpy as np

from arctime.compiled import inlined
from arctime.optimise.stepped.annealing.state import AnnealedPlan

UPPER, LOWER = 0, 1
CONSTRAINT = -1
NEWTON_ROUNDS, NEWTON_TOLERANCE = 30, 1e-3


class Penalty(NamedTuple):
    """Arrays (2, voxels) have each watched voxel's upper row first and its lower row second."""

    influence: np.ndarray
    """(beamlets, voxels)."""
    linear: np.ndarray
    """Each beamlet's cost under the objectives that are means."""
    offset: np.ndarray
    """A row's excess is sign * dose - offset. It is huge where the voxel has no such row."""
    cap: np.ndarray
    multiplier: np.ndarray
    stiffness: np.ndarray
    objective: np.ndarray
    """The number of the row's objective, or CONSTRAINT."""
    weight: np.ndarray
    threshold: np.ndarray
    """Of each objective: its weight, and the excess at which its rows start to count."""
    onset: np.ndarray
    quadratic_range: np.ndarray
    """A row's penalty is quadratic from its onset over this range of dose, and linear after."""


@inlined
def energy_of(penalty: Penalty, dose: np.ndarray) -> float:
    """Return the penalty of a dose.

    Args:
        penalty: The goals' penalty.
        dose: That of the watched voxels.
    """
    total, zero, half = np.float32(0), np.float32(0), np.float32(0.5)
    for voxel in range(len(dose)):
        over = dose[voxel] - penalty.onset[UPPER, voxel]
        under = -dose[voxel] - penalty.onset[LOWER, voxel]
        high = min(max(over, zero), penalty.quadratic_range[UPPER, voxel])
        low = min(max(under, zero), penalty.quadratic_range[LOWER, voxel])
        total += penalty.stiffness[UPPER, voxel] * high * (over - half * high)
        total += penalty.stiffness[LOWER, voxel] * low * (under - half * low)
    return float(total)


@inlined
def try_changes(state: AnnealedPlan, penalty: Penalty) -> float:
    """Return the move's linear cost, and compute its trial dose.

    It is NaN if the move changes no dose.

    Args:
        state: The plan that is being annealed.
        penalty: The goals' penalty.
    """
    linear, started = 0.0, False
    for index in range(state.log.counts[0].changes):
        beamlet, amount = (
            state.log.changes[index].beamlet,
            np.float32(state.log.changes[index].amount),
        )
        if amount != 0:
            column = penalty.influence[beamlet]
            if started:
                for voxel in range(len(column)):
                    state.trial_dose[voxel] += amount * column[voxel]
            else:
                for voxel in range(len(column)):
                    state.trial_dose[voxel] = state.dose[voxel] + amount * column[voxel]
            linear += amount * penalty.linear[beamlet]
            started = True
    return linear if started else np.nan


@inlined
def _excess(penalty: Penalty, dose: np.ndarray, side: int, voxel: int) -> float:
    return (1 - 2 * side) * dose[voxel] - penalty.offset[side, voxel]


@inlined
def meets_constraints(penalty: Penalty, dose: np.ndarray) -> bool:
    """Return whether a dose meets the constraints on the watched voxels.

    Args:
        penalty: The goals' penalty.
        dose: That of the watched voxels.
    """
    broken, offset, objective = 0, penalty.offset, penalty.objective
    for voxel in range(len(dose)):
        broken += (dose[voxel] > offset[UPPER, voxel]) & (objective[UPPER, voxel] == CONSTRAINT)
        broken += (-dose[voxel] > offset[LOWER, voxel]) & (objective[LOWER, voxel] == CONSTRAINT)
    return broken == 0


@inlined
def objective_of(state: AnnealedPlan, penalty: Penalty) -> float:
    """Return a value that is at least the true objective, and equal to it at the right thresholds.

    Args:
        state: The plan that is being annealed.
        penalty: The goals' penalty.
    """
    value = state.score[0].linear
    for number in range(len(penalty.weight)):
        worst, tail, threshold = 0.0, 0.0, penalty.threshold[number]
        for side in range(2):
            for voxel in range(len(state.dose)):
                if penalty.objective[side, voxel] == number:
                    excess = _excess(penalty, state.dose, side, voxel)
                    worst = max(worst, excess)
                    tail += penalty.cap[side, voxel] * max(excess - threshold, 0.0)
        value += min(penalty.weight[number] * worst, penalty.weight[number] * threshold + tail)
    return value


@inlined
def _force(penalty: Penalty, dose: np.ndarray, side: int, voxel: int, shift: float) -> float:
    """The multiplier that a row's dose calls for, before its cap."""
    excess = _excess(penalty, dose, side, voxel)
    return penalty.multiplier[side, voxel] + penalty.stiffness[side, voxel] * (excess - shift)


@inlined
def _find_threshold(penalty: Penalty, dose: np.ndarray, number: int) -> None:
    """That at which an objective's forces sum to its weight, by Newton's method in a bracket."""
    low, high, weight = 0.0, np.inf, penalty.weight[number]
    for _ in range(NEWTON_ROUNDS):
        total, slope, top, threshold = 0.0, 0.0, 0.0, penalty.threshold[number]
        for side in range(2):
            for voxel in range(len(dose)):
                if penalty.objective[side, voxel] == number:
                    force = _force(penalty, dose, side, voxel, threshold)
                    cap, stiffness = penalty.cap[side, voxel], penalty.stiffness[side, voxel]
                    total += min(max(force, 0.0), cap)
                    slope += stiffness * (0 < force < 1.001 * cap)
                    top = max(top, threshold + force / stiffness)
        miss = total - weight
        if abs(miss) < NEWTON_TOLERANCE * weight or (miss < 0 and threshold == 0):
            break
        low, high = (threshold, min(high, top)) if miss > 0 else (low, min(top, threshold))
        newton = max(threshold + miss / slope, 0.0) if slope else -1.0
        penalty.threshold[number] = newton if low <= newton < high else (low + high) / 2


@inlined
def update_multipliers(state: AnnealedPlan, penalty: Penalty, rate: float) -> None:
    """Move each multiplier towards its force, and its penalty's onset with it.

    Args:
        state: The plan that is being annealed.
        penalty: The goals' penalty.
        rate: The share of the way.
    """
    for number in range(len(penalty.weight)):
        _find_threshold(penalty, state.dose, number)
    for side in range(2):
        for voxel in range(len(state.dose)):
            number, cap = penalty.objective[side, voxel], penalty.cap[side, voxel]
            shift = -state.score[0].margin if number == CONSTRAINT else penalty.threshold[number]
            force = min(max(_force(penalty, state.dose, side, voxel, shift), 0.0), cap)
            before, stiffness = penalty.multiplier[side, voxel], penalty.stiffness[side, voxel]
            held = before + rate * (force - before)
            penalty.multiplier[side, voxel] = held if held > 1e-12 else 0.0
            penalty.onset[side, voxel] = penalty.offset[side, voxel] + shift - held / stiffness
            penalty.quadratic_range[side, voxel] = cap / stiffness
