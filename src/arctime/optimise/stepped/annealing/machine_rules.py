"""The machine's limits, as the annealer keeps to them."""

from typing import NamedTuple

import numpy as np

from arctime.compiled import inlined
from arctime.optimise.stepped.annealing.state import (
    FIRST_LEAF,
    LEFT,
    RIGHT,
    AnnealedPlan,
    Steps,
    angle_at,
    edge_at,
    log_change,
    size,
)


class MachineLimits(NamedTuple):
    uncomputed_before: np.ndarray
    """(A, R, M + 1): how many beamlets left of each edge have no dose computed."""
    horizon: int
    leaf_step: int
    least_turn: int
    most_turn: int
    free_start: bool
    variable_rate: bool
    interdigitation: bool
    blocked: bool
    """No dose on a step that moves the gantry."""
    fixed_schedule: bool
    latest_start: int
    earliest_end: int
    """A plan's first angle and its last stay outside these two."""


@inlined
def beamlet_at(rules: MachineLimits, angle: int, row: int, column: int) -> int:
    """Return a beamlet's number.

    Args:
        rules: The machine's limits.
        angle: The index of the angle.
        row: That of the row.
        column: That of the column.
    """
    _, n_rows, edges = rules.uncomputed_before.shape
    return int((angle * n_rows + row) * (edges - 1) + column)


@inlined
def has_angle(rules: MachineLimits, angle: int) -> bool:
    """Return whether the case has an angle.

    Args:
        rules: The machine's limits.
        angle: The index of the angle.
    """
    return 0 <= angle < len(rules.uncomputed_before)


@inlined
def turn_allowed(rules: MachineLimits, before: int, after: int) -> bool:
    """Return whether the gantry can go from one angle to another in a step.

    Args:
        rules: The machine's limits.
        before: The first.
        after: The second.
    """
    return rules.least_turn <= after - before <= rules.most_turn


@inlined
def _must_be_dark(plan: Steps, rules: MachineLimits, step: int) -> bool:
    return rules.blocked and step > 0 and angle_at(plan, step) != angle_at(plan, step - 1)


@inlined
def _opens_only_computed(plan: Steps, rules: MachineLimits, step: int, row: int) -> bool:
    before = rules.uncomputed_before[angle_at(plan, step), row]
    left, right = edge_at(plan, step, 2 * row + LEFT), edge_at(plan, step, 2 * row + RIGHT)
    return bool(before[left] == before[right])


@inlined
def _want(state: AnnealedPlan, waiting: int, step: int, leaf: int, edge: int, way: int) -> int:
    """Stack a leaf that has not yet gone as far as `edge`, in the direction `way`."""
    if way * (edge - edge_at(state.plan, step, leaf)) <= 0:
        return waiting
    wanted = state.log.wanted[waiting]
    wanted.step, wanted.leaf, wanted.edge = step, leaf, edge
    return waiting + 1


@inlined
def _want_followers(
    state: AnnealedPlan, rules: MachineLimits, waiting: int, step: int, leaf: int, way: int
) -> int:
    """Stack the leaves that must follow one which has just moved."""
    plan, edge = state.plan, edge_at(state.plan, step, leaf)
    # Leaf speed.
    if step > 0:
        waiting = _want(state, waiting, step - 1, leaf, edge - way * rules.leaf_step, way)
    if step + 1 < size(plan):
        waiting = _want(state, waiting, step + 1, leaf, edge - way * rules.leaf_step, way)
    # Collision, and a pair that must stay shut.
    closing, opposite = (way < 0) == (leaf & 1 == RIGHT), leaf ^ 1
    if closing or (not rules.variable_rate and _must_be_dark(plan, rules, step)):
        waiting = _want(state, waiting, step, opposite, edge, way)
    if closing and not rules.interdigitation:
        if leaf >> 1 > 0:
            waiting = _want(state, waiting, step, opposite - 2, edge, way)
        if (leaf >> 1) + 1 < rules.uncomputed_before.shape[1]:
            waiting = _want(state, waiting, step, opposite + 2, edge, way)
    return waiting


@inlined
def push_leaf(state: AnnealedPlan, rules: MachineLimits, step: int, leaf: int, way: int) -> bool:
    """Move a leaf by one beamlet, and with it every leaf that the machine's limits drag along.

    Args:
        state: The plan that is being annealed.
        rules: The machine's limits.
        step: The index of the time step.
        leaf: The leaf's number.
        way: 1 or -1.

    Returns:
        Whether that was possible.
    """
    plan, log, counts = state.plan, state.log, state.log.counts[0]
    goal = edge_at(plan, step, leaf) + way
    if not 0 <= goal < rules.uncomputed_before.shape[2]:
        return False
    waiting, begun = _want(state, 0, step, leaf, goal, way), counts.pushes
    while waiting:
        waiting -= 1
        step, leaf = log.wanted[waiting].step, log.wanted[waiting].leaf
        edge = edge_at(plan, step, leaf)
        if way * (log.wanted[waiting].edge - edge) <= 0:
            continue
        if counts.pushes == len(log.pushes):
            return False
        push = log.pushes[counts.pushes]
        push.step, push.leaf, push.way = step, leaf, way
        counts.pushes += 1
        opening = way if leaf & 1 == RIGHT else -way
        beamlet = beamlet_at(rules, angle_at(plan, step), leaf >> 1, min(edge, edge + way))
        log_change(log, beamlet, opening * plan.output[step])
        plan.records[step, FIRST_LEAF + leaf] = edge + way
        waiting = _want_followers(state, rules, waiting, step, leaf, way)
    for index in range(begun, counts.pushes):
        push = log.pushes[index]
        if not _opens_only_computed(plan, rules, push.step, push.leaf >> 1):
            return False
    return True


@inlined
def deliverable(plan: Steps, rules: MachineLimits) -> bool:
    """Return whether a plan keeps the limits that a change of the gantry or the dose rate can
    break.

    Args:
        plan: The annealer's record of a plan.
        rules: The machine's limits.
    """
    if (
        angle_at(plan, 0) > rules.latest_start
        or angle_at(plan, size(plan) - 1) < rules.earliest_end
    ):
        return False
    for step in range(size(plan)):
        if step > 0 and not turn_allowed(rules, angle_at(plan, step - 1), angle_at(plan, step)):
            return False
        dark = _must_be_dark(plan, rules, step)
        if dark and rules.variable_rate and plan.output[step] > 0:
            return False
        for row in range(rules.uncomputed_before.shape[1]):
            shut = edge_at(plan, step, 2 * row + LEFT) == edge_at(plan, step, 2 * row + RIGHT)
            if dark and not rules.variable_rate and not shut:
                return False
            if not _opens_only_computed(plan, rules, step, row):
                return False
    return True
