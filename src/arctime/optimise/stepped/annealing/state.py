"""What the annealer works on. A record array of one element stands for a mutable struct."""

from typing import NamedTuple

import numpy as np

from arctime.compiled import inlined, move_rows

LEFT, RIGHT = 0, 1
"""Leaf 2 * row + side. Flipping a leaf's last bit gives the one opposite."""
ANGLE, FIRST_LEAF = 0, 1
"""The places in a step's record."""
CHANGE = np.dtype([("beamlet", int), ("amount", float)])
PUSH = np.dtype([("step", int), ("leaf", int), ("way", int)])
WANTED_EDGE = np.dtype([("step", int), ("leaf", int), ("edge", int)])
COUNTS = np.dtype([("changes", int), ("pushes", int)])
SCORE = np.dtype([("linear", float), ("best", float), ("margin", float)])
"""The linear part of the objective, the best feasible objective, and the constraints' margin."""
MERGED_CHANGES = 6
"""A change of fluence is merged with one of the same beamlet among so many before it."""


class Steps(NamedTuple):
    """A plan with room to grow."""

    records: np.ndarray
    """For each step, its angle and then its leaves' edges."""
    output: np.ndarray
    length: np.ndarray


class MoveLog(NamedTuple):
    """What the move on trial has done, so that it can be priced and undone."""

    changes: np.ndarray
    pushes: np.ndarray
    wanted: np.ndarray
    """A stack of the leaves that it has yet to drag along."""
    counts: np.ndarray


class AnnealedPlan(NamedTuple):
    plan: Steps
    saved: Steps
    """The plan before a move that changes whole steps."""
    best: Steps
    log: MoveLog
    dose: np.ndarray
    trial_dose: np.ndarray
    """Of the watched voxels."""
    random: np.ndarray
    score: np.ndarray


@inlined
def size(plan: Steps) -> int:
    """Return a plan's number of steps.

    Args:
        plan: The annealer's record of a plan.
    """
    return int(plan.length[0])


@inlined
def leaf_count(plan: Steps) -> int:
    """Return a plan's number of leaves.

    Args:
        plan: The annealer's record of a plan.
    """
    return int(plan.records.shape[1] - FIRST_LEAF)


@inlined
def angle_at(plan: Steps, step: int) -> int:
    """Return the index of a step's angle.

    Args:
        plan: The annealer's record of a plan.
        step: The index of the time step.
    """
    return int(plan.records[step, ANGLE])


@inlined
def edge_at(plan: Steps, step: int, leaf: int) -> int:
    """Return where a leaf stands at a step.

    Args:
        plan: The annealer's record of a plan.
        step: The index of the time step.
        leaf: The leaf's number.
    """
    return int(plan.records[step, FIRST_LEAF + leaf])


@inlined
def copy_steps(source: Steps, target: Steps) -> None:
    """Copy one plan over another.

    Args:
        source: The first.
        target: The second.
    """
    target.length[0] = size(source)
    move_rows(source.output, 0, target.output, 0, size(source))
    move_rows(source.records, 0, target.records, 0, size(source))


@inlined
def shift_steps(plan: Steps, start: int, way: int) -> None:
    """Move the steps from `start` on by one place.

    Args:
        plan: The annealer's record of a plan.
        start: The first step to move.
        way: 1 or -1.
    """
    count = size(plan) - start
    move_rows(plan.output, start, plan.output, start + way, count)
    move_rows(plan.records, start, plan.records, start + way, count)
    plan.length[0] += way


@inlined
def log_change(log: MoveLog, beamlet: int, amount: float) -> None:
    """Note a change of fluence that a move makes.

    Args:
        log: The move's record.
        beamlet: The beamlet's number.
        amount: The change.
    """
    count = log.counts[0].changes
    for index in range(max(0, count - MERGED_CHANGES), count):
        if log.changes[index].beamlet == beamlet:
            log.changes[index].amount += amount
            return
    log.changes[count].beamlet, log.changes[count].amount = beamlet, amount
    log.counts[0].changes += 1


@inlined
def undo_pushes(state: AnnealedPlan) -> None:
    """Put back the leaves that the latest move pushed.

    Args:
        state: The plan that is being annealed.
    """
    for index in range(state.log.counts[0].pushes):
        push = state.log.pushes[index]
        state.plan.records[push.step, FIRST_LEAF + push.leaf] -= push.way


@inlined
def _random_bits(state: AnnealedPlan) -> np.uint64:
    """32 of them, by xorshift*."""
    bits = state.random[0]
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    state.random[0] = bits
    return (bits * np.uint64(2685821657736338717)) >> np.uint64(32)


@inlined
def random_below(state: AnnealedPlan, count: int) -> int:
    """Return a random whole number from 0.

    Args:
        state: The plan that is being annealed.
        count: How many there are to choose from.
    """
    return int(np.int64(_random_bits(state)) * count >> 32)


@inlined
def random_way(state: AnnealedPlan) -> int:
    """Return 1 or -1 at random.

    Args:
        state: The plan that is being annealed.
    """
    return 2 * random_below(state, 2) - 1


@inlined
def random_share(state: AnnealedPlan) -> float:
    """Return a random number between 0 and 1.

    Args:
        state: The plan that is being annealed.
    """
    return (float(_random_bits(state)) + 0.5) / 4294967296.0
