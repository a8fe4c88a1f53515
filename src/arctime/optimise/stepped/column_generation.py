"""Column generation for one leaf row: the best multipliers for the bound with leaf speed.

A linear program mixes the plans found so far, and its duals price the beamlets. The cheapest plan
at those prices both gives a bound and joins the mixture. The duals are kept in a box about the best
so far, since they would otherwise swing from round to round.

Marsten, Hogan and Blankenship, "The boxstep method for large-scale optimization", Oper. Res. 23
(1975) 389.
"""

from dataclasses import dataclass

import highspy
import numpy as np

from arctime.optimise import costs
from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.relaxations import Arc
from arctime.optimise.stepped.plan_prices import cheapest_walk, walk_work
from arctime.optimise.stepped.tuning import ColumnGeneration


@dataclass(frozen=True)
class Branch:
    """sign * (steps at the arc's angles up to `angle`) <= sign * steps."""

    angle: int
    sign: int
    steps: int


@dataclass(frozen=True)
class Mixture:
    """A proven bound, its multipliers, and the mean of the plans that come nearest to it."""

    bound: float
    multipliers: np.ndarray
    dwell: np.ndarray


def _master(goals: GoalMatrix, count: int) -> highspy.Highs:
    """Maximise the last variable over the multipliers. Each plan will add a row that limits it."""
    # Straight through highspy, to restart from the last basis after every plan.
    master = highspy.Highs()
    master.setOptionValue("output_flag", False)
    master.setOptionValue("threads", 1)
    master.addVars(count + 1, np.append(np.zeros(count), -np.inf), np.full(count + 1, np.inf))
    master.changeColCost(count, -1)
    for number, term in enumerate(goals.terms):
        rows = np.flatnonzero(goals.term == number).astype(np.int32)
        if not term.hard and len(rows):
            master.addRow(0, term.total, len(rows), rows, np.ones(len(rows)))
    return master


def generate_columns(
    goals: GoalMatrix,
    arc: Arc,
    start: np.ndarray,
    budget: Budget,
    cutoff: float,
    branches: tuple[Branch, ...] = (),
    most_plans: int = ColumnGeneration.most_plans,
) -> Mixture:
    """Raise an arc's bound, with the multipliers kept in a moving box.

    The multipliers are those of the goals' rows, and then one for each branch.

    Args:
        goals: The goals and their present rows.
        arc: Its first and last angle.
        start: The first multipliers.
        budget: What the work is charged to.
        cutoff: The bound at which to stop.
        branches: Limits on the steps spent up to some angles.
        most_plans: The most plans to generate.

    Returns:
        The bound, its multipliers, and the mean dwell of the mixed plans.
    """
    case, n_rows = goals.case, len(goals)
    angles, n_columns = slice(arc[0], arc[1] + 1), case.n_columns
    influence = goals.matrix[arc[0] * n_columns : (arc[1] + 1) * n_columns]
    sign, level = goals.per_row("sign"), goals.per_row("level")
    length = arc[1] - arc[0] + 1
    counted = np.array([b.sign * (np.arange(length) <= b.angle) for b in branches]).reshape(
        -1, length
    )
    limit = np.array([b.sign * b.steps for b in branches])
    cap = np.append(goals.per_row("cap"), np.full(len(branches), np.inf))

    def price(multipliers: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        cost = goals.prices(multipliers[:n_rows])[0][angles, 0]
        step_cost = multipliers[n_rows:] @ counted
        _, fluence, dwell = cheapest_walk(cost, case.valid[angles, 0], step_cost, goals.problem)
        excess = np.append(
            sign * ((fluence.ravel() @ influence)[goals.column] - level), counted @ dwell - limit
        )
        return float(excess @ multipliers), excess, dwell

    center = np.pad(start, (0, len(cap) - len(start)))
    best, excess, dwell = price(center)
    radius = ColumnGeneration.radius * max(
        float((center * np.isinf(cap)).max(initial=0)), 0.1 * sum(goals.problem.weights)
    )
    master = _master(goals, len(cap))
    dwells: list[np.ndarray] = []
    everything, mean_dwell = np.arange(len(cap) + 1, dtype=np.int32), dwell
    while best < cutoff and len(dwells) < most_plans and budget.left() > 0:
        dwells.append(dwell)
        master.addRow(-np.inf, 0, len(everything), everything, np.append(-excess, 1))
        box = np.maximum(center - radius, 0), np.minimum(center + radius, cap)
        master.changeColsBounds(len(cap), everything[:-1], *box)
        master.run()
        budget.spend(
            costs.column_round(walk_work(length, n_columns, goals.problem), len(cap), len(dwells))
        )
        if master.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        solution = master.getSolution()
        mean_dwell = np.abs(solution.row_dual[-len(dwells) :]) @ np.array(dwells)
        promised = solution.col_value[-1]
        if promised - best <= ColumnGeneration.tolerance * abs(best):
            break
        trial = (center + np.clip(solution.col_value[:-1], *box)) / 2
        trial[:n_rows] = goals.admissible(trial[:n_rows])
        value, excess, dwell = price(trial)
        if value > best:
            best, center = value, trial
    return Mixture(best, center, mean_dwell)
