"""The annealer's moves. Each changes the plan in place, and says whether it was possible."""

import numpy as np

from arctime.compiled import inlined
from arctime.optimise.stepped.annealing.machine_rules import (
    MachineLimits,
    beamlet_at,
    has_angle,
    push_leaf,
    turn_allowed,
)
from arctime.optimise.stepped.annealing.state import (
    ANGLE,
    LEFT,
    RIGHT,
    AnnealedPlan,
    angle_at,
    edge_at,
    leaf_count,
    log_change,
    random_below,
    random_share,
    random_way,
    shift_steps,
    size,
)
from arctime.optimise.stepped.tuning import Moves

PUSH_LEAF, SLIDE_PAIR, TRADE_WITH_NEAR_STEP, PUSH_ANY_TWO = range(4)
(
    TURN_STEP,
    ADD_NEARBY,
    ADD_AT_END,
    DROP_STEP,
    RELOCATE_TO_END,
    RELOCATE_NEARBY,
    RELOCATE_ANYWHERE,
    RELOCATE_LAST,
) = range(8)


def _lots(shares: dict[int, int]) -> np.ndarray:
    """Each move as often as it should be drawn."""
    return np.repeat(list(shares), list(shares.values()))


LEAF_MOVES_OF_ONE_ROW = _lots(
    {PUSH_LEAF: 6, SLIDE_PAIR: 2, TRADE_WITH_NEAR_STEP: 6, PUSH_ANY_TWO: 2}
)
LEAF_MOVES_OF_MANY_ROWS = _lots({PUSH_LEAF: 10, TRADE_WITH_NEAR_STEP: 6})
GANTRY_MOVES = _lots(
    {
        TURN_STEP: 4,
        ADD_NEARBY: 1,
        ADD_AT_END: 1,
        DROP_STEP: 1,
        RELOCATE_TO_END: 1,
        RELOCATE_NEARBY: 4,
        RELOCATE_ANYWHERE: 3,
        RELOCATE_LAST: 1,
    }
)
# A kernel reads plain globals, and no attributes of a class.
REACH = Moves.reach
LEAST_OUTPUT_CHANGE, MOST_OUTPUT_CHANGE = Moves.output_changes


@inlined
def move_leaves(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    """Push a leaf, and often a second one that makes up for it.

    Args:
        state: The plan that is being annealed.
        rules: The machine's limits.
        step: The index of the time step.

    Returns:
        Whether that was possible.
    """
    n_steps, n_leaves = size(state.plan), leaf_count(state.plan)
    lots = LEAF_MOVES_OF_MANY_ROWS if n_leaves > 2 else LEAF_MOVES_OF_ONE_ROW
    # One draw gives the move, and in its last two bits the ways of both pushes.
    leaf, draw = random_below(state, n_leaves), random_below(state, 2 * len(lots))
    move, way, second_way = lots[draw >> 1], 2 * (draw & 1) - 1, (draw & 2) - 1
    if not push_leaf(state, rules, step, leaf, way):
        return False
    if move == PUSH_LEAF:
        return True
    if move == SLIDE_PAIR:
        leaf ^= 1
    elif move == TRADE_WITH_NEAR_STEP:
        step, way = step + (1 + random_below(state, REACH)) * second_way, -way
    else:
        step, leaf, way = random_below(state, n_steps), random_below(state, n_leaves), second_way
    return bool(0 <= step < n_steps) and push_leaf(state, rules, step, leaf, way)


@inlined
def _set_output(state: AnnealedPlan, rules: MachineLimits, step: int, output: float) -> None:
    plan, output = state.plan, min(max(output, 0.0), 1.0)
    if output == plan.output[step]:
        return
    for row in range(leaf_count(plan) // 2):
        for column in range(
            edge_at(plan, step, 2 * row + LEFT), edge_at(plan, step, 2 * row + RIGHT)
        ):
            beamlet = beamlet_at(rules, angle_at(plan, step), row, column)
            log_change(state.log, beamlet, output - plan.output[step])
    plan.output[step] = output


@inlined
def move_output(state: AnnealedPlan, rules: MachineLimits, step: int) -> None:
    """Change a step's dose rate, and often a near step's the other way.

    Args:
        state: The plan that is being annealed.
        rules: The machine's limits.
        step: The index of the time step.
    """
    output, before = state.plan.output, state.plan.output[step]
    span = MOST_OUTPUT_CHANGE / LEAST_OUTPUT_CHANGE
    change = random_way(state) * LEAST_OUTPUT_CHANGE * span ** random_share(state)
    _set_output(state, rules, step, before + change)
    other = step + random_below(state, 2 * REACH + 1) - REACH
    if other != step and 0 <= other < size(state.plan):
        change = output[step] - before
        _set_output(state, rules, other, output[other] - change)


@inlined
def _drop_step(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    """Take a step out, and bring the leaves on either side within reach of each other."""
    plan = state.plan
    inner = 0 < step < size(plan) - 1
    if size(plan) == 1:
        return False
    if inner and not turn_allowed(rules, angle_at(plan, step - 1), angle_at(plan, step + 1)):
        return False
    if rules.variable_rate and inner and random_below(state, 2):
        heir = step - 1 if angle_at(plan, step - 1) == angle_at(plan, step) else step + 1
        _set_output(state, rules, heir, plan.output[heir] + plan.output[step])
    _set_output(state, rules, step, 0.0)
    shift_steps(plan, step + 1, -1)
    for leaf in range(leaf_count(plan) if inner else 0):
        apart = edge_at(plan, step, leaf) - edge_at(plan, step - 1, leaf)
        if abs(apart) > rules.leaf_step:
            later = random_below(state, 2)
            way = (1 if apart > 0 else -1) * (1 - 2 * later)
            if not push_leaf(state, rules, step - 1 + later, leaf, way):
                return False
    for leaf in range(leaf_count(plan) if inner else 0):
        if abs(edge_at(plan, step, leaf) - edge_at(plan, step - 1, leaf)) > rules.leaf_step:
            return False
    return True


@inlined
def _add_step(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    """Repeat a step, with a leaf or two moved. At either end the copy may lengthen the arc."""
    plan = state.plan
    last = step == size(plan) - 1
    shift_steps(plan, step, 1)
    new = step + (1 if rules.blocked and step > 0 else random_below(state, 2))
    old = 2 * step + 1 - new
    plan.output[new] = 0.0
    if (new == 0 or (last and new > step)) and random_below(state, 2):
        plan.records[new, ANGLE] += new - old
        if not has_angle(rules, angle_at(plan, new)):
            return False
    output = 1.0
    if rules.variable_rate:
        output = random_share(state)
        if random_below(state, 2):
            output = plan.output[old] / 2
            _set_output(state, rules, old, output)
    _set_output(state, rules, new, output)
    for _ in range(random_below(state, 3)):
        leaf = random_below(state, leaf_count(plan))
        if not push_leaf(state, rules, new, leaf, random_way(state)):
            return False
    return True


@inlined
def _turn_step(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    """Deliver a step from the next angle on either side."""
    plan = state.plan
    angle, output = angle_at(plan, step) + random_way(state), plan.output[step]
    if not has_angle(rules, angle):
        return False
    if step > 0 and not turn_allowed(rules, angle_at(plan, step - 1), angle):
        return False
    if step + 1 < size(plan) and not turn_allowed(rules, angle, angle_at(plan, step + 1)):
        return False
    _set_output(state, rules, step, 0.0)
    plan.records[step, ANGLE] = angle
    _set_output(state, rules, step, output)
    return True


@inlined
def move_gantry(state: AnnealedPlan, rules: MachineLimits, step: int) -> bool:
    """Turn a step, drop one, add one, or relocate one by doing both.

    Args:
        state: The plan that is being annealed.
        rules: The machine's limits.
        step: The index of the time step.

    Returns:
        Whether that was possible.
    """
    move = GANTRY_MOVES[random_below(state, len(GANTRY_MOVES))]
    if move == TURN_STEP:
        return _turn_step(state, rules, step)
    if move != ADD_NEARBY and move != ADD_AT_END:
        if not _drop_step(state, rules, size(state.plan) - 1 if move == RELOCATE_LAST else step):
            return False
        if move == DROP_STEP:
            return True
    n_steps = size(state.plan)
    if move == ADD_AT_END or move == RELOCATE_TO_END:  # noqa: SIM109
        step = 0 if rules.free_start and random_below(state, 2) else n_steps - 1
    elif move == ADD_NEARBY or move == RELOCATE_NEARBY:  # noqa: SIM109
        step = min(max(step + random_below(state, 2 * REACH + 1) - REACH, 0), n_steps - 1)
    else:
        step = random_below(state, n_steps)
    return n_steps < rules.horizon and _add_step(state, rules, step)
