"""The cheapest plan when each beamlet has a price: the Lagrangian bounds of docs/proofs.md.

With prices in place of goals, the leaf rows no longer depend on each other, and a dynamic program
finds each one's cheapest way exactly.

Fisher, "The Lagrangian relaxation method for solving integer programming problems", Management
Science 27 (1981) 1.
"""

import numpy as np

from arctime.compiled import inlined, kernel
from arctime.optimise import costs
from arctime.optimise.apertures import best_intervals
from arctime.study.machine import TURNS
from arctime.study.problem import Problem


def arc_costs(cost: np.ndarray, valid: np.ndarray, problem: Problem, blocked: bool) -> np.ndarray:
    """Return a table with, at [first, last], a bound on the cost of any plan on that arc.

    Its leaves may have any speed.

    Args:
        cost: The price of each beamlet.
        valid: Which beamlets were computed, as (angles, rows, columns).
        problem: The goals, the machine and the time.
        blocked: Whether the beam is off while the gantry moves.
    """
    step = best_intervals(cost, valid).sum(axis=1)
    first, last = np.indices((len(step), len(step)))
    on_arc = np.where(first <= last, step, 0)
    cheapest = np.minimum.accumulate(on_arc, axis=1)
    spare = 0 if problem.machine.gantry == "steady" else problem.horizon - (last - first + 1)
    if blocked:
        return (spare + 1) * cheapest
    return np.cumsum(on_arc, axis=1) + spare * cheapest


def cheapest_walk(
    cost: np.ndarray, valid: np.ndarray, step_cost: np.ndarray, problem: Problem
) -> tuple[float, np.ndarray, np.ndarray]:
    """Find one leaf row's cheapest way along some angles, at the leaves' real speed.

    What a both-ways gantry does before it first reaches one end, and after it first reaches the
    other, is priced at the cheapest aperture of the arc.

    Args:
        cost: The prices, as (angles, columns).
        valid: Which of those beamlets were computed.
        step_cost: What a step at each angle pays besides.
        problem: The goals, the machine and the time.

    Returns:
        Its cost, its fluence, and its steps at each angle.
    """
    totals = np.pad(cost.cumsum(axis=1), [(0, 0), (1, 0)]).T
    invalid = np.pad((~valid).cumsum(axis=1), [(0, 0), (1, 0)]).T
    opened = totals[None] - totals[:, None]
    lit = opened < 0 if problem.variable_rate else np.ones(opened.shape, bool)
    aperture = opened * lit + step_cost
    left, right, _ = np.indices(aperture.shape, sparse=True)
    aperture[(left > right) | (invalid[None] != invalid[:, None])] = np.inf
    cheapest = np.unravel_index(aperture.argmin(), aperture.shape)
    spare_cost = min(aperture[cheapest], 0.0) if problem.machine.gantry == "both-ways" else 0.0
    steps = (
        min(problem.horizon, len(cost)) if problem.machine.gantry == "steady" else problem.horizon
    )
    turns = TURNS[problem.machine.gantry]
    value, visits = _walk(
        np.ascontiguousarray(aperture), steps, problem.step.leaf_step, *turns, spare_cost
    )
    if spare_cost < 0:
        visits[cheapest] += steps - visits.sum()
    shining = visits * lit
    fluence = (shining.sum(axis=1) - shining.sum(axis=0)).cumsum(axis=0)[:-1].T
    return value, fluence, visits.sum(axis=(0, 1))


def walk_work(n_angles: int, n_columns: int, problem: Problem) -> float:
    """Return the cost of one `cheapest_walk`, in the units of a work budget.

    Args:
        n_angles: The number of angles.
        n_columns: The number of beamlets in a row.
        problem: The goals, the machine and the time.
    """
    return costs.leaf_walk(n_angles, n_columns, problem.horizon, problem.step.leaf_step)


def leaf_limited_cost(cost: np.ndarray, valid: np.ndarray, problem: Problem) -> float:
    """Return a bound on the cost of any plan that visits all the angles of `cost` (A, R, M).

    Each row walks by itself. The rows share out each angle's cheapest step equally, so that none
    gains by dwelling where the others would not.

    Args:
        cost: The prices, as (angles, rows, columns).
        valid: Which of those beamlets were computed.
        problem: The goals, the machine and the time.
    """
    best = best_intervals(cost, valid)
    share = best.mean(axis=1, keepdims=True) - best
    rows = range(cost.shape[1])
    value = sum(cheapest_walk(cost[:, r], valid[:, r], share[:, r], problem)[0] for r in rows)
    return float(value)


@inlined
def _lower(values: np.ndarray, others: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] = min(values[index], others[index])


@kernel
def _walk(
    aperture: np.ndarray,
    steps: int,
    leaf_step: int,
    least_turn: int,
    most_turn: int,
    spare_cost: float,
) -> tuple[float, np.ndarray]:
    """Dynamic program over (step, left, right, angle), from the first angle to the last."""
    edges, _, angles = aperture.shape
    # Step t holds the angles from low[t] on, that can be reached and still leave time to finish.
    width = min(angles, steps - angles + 1)
    low = np.maximum(np.arange(steps) - (steps - angles), 0)
    value = np.empty((steps, edges, edges, width))
    value[0] = np.inf
    value[0, :, :, 0] = aperture[:, :, 0]
    moved, reach = np.empty((edges, width)), np.full(width + 3, np.inf)
    for step in range(1, steps):
        shift, count = low[step] - low[step - 1], min(width, angles - low[step])
        held = min(width, angles - low[step - 1])
        for left in range(edges):
            moved[:] = np.inf
            for source in range(max(0, left - leaf_step), min(edges, left + leaf_step + 1)):
                for right in range(source, edges):
                    _lower(moved[right, :held], value[step - 1, source, right])
            for right in range(left, edges):
                reach[:] = np.inf
                for source in range(max(0, right - leaf_step), min(edges, right + leaf_step + 1)):
                    _lower(reach[1 : held + 1], moved[source])
                here, price = value[step, left, right, :count], aperture[left, right, low[step] :]
                here[:] = np.inf
                for turn in range(least_turn, most_turn + 1):
                    _lower(here, reach[1 + shift - turn :])
                for index in range(count):
                    here[index] += price[index]

    best, state = np.inf, (0, 0, 0, 0)
    for step in range(angles - 1, steps):
        for left in range(edges):
            for right in range(left, edges):
                total = value[step, left, right, angles - 1 - low[step]]
                total += spare_cost * (steps - 1 - step)
                if total < best:
                    best, state = total, (step, left, right, angles - 1)
    visits = np.zeros(aperture.shape)
    for step in range(state[0] - 1, -2, -1):
        _, left, right, angle = state
        visits[left, right, angle] += 1
        least = np.inf
        for before in range(angle - most_turn, angle - least_turn + 1) if step >= 0 else range(0):
            if low[step] <= before < min(low[step] + width, angles):
                for i in range(max(0, left - leaf_step), min(edges, left + leaf_step + 1)):
                    for j in range(max(i, right - leaf_step), min(edges, right + leaf_step + 1)):
                        if value[step, i, j, before - low[step]] < least:
                            least, state = (
                                value[step, i, j, before - low[step]],
                                (step, i, j, before),
                            )
    return best, visits
