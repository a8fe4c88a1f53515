"""Tracing the IMRT frontier of two objectives, by weighted solves.

Each solve gives a point on the frontier and a line that no solution lies below. The frontier is
convex, so between two points it lies between their chord and those lines. The next solve takes the
weights of the chord where that sandwich is thickest.

Craft and others, "Approximating convex Pareto surfaces in multiobjective radiotherapy planning",
Med. Phys. 33 (2006) 3399.
"""

import logging
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.result import Result
from arctime.solving.points import solved
from arctime.study.limits import has_many_beamlets
from arctime.study.problem import Point
from arctime.study.solver import Solver
from arctime.tables.frontier import Support, corner_of
from arctime.verifier.metrics import dose_of, objective_values

log = logging.getLogger(__name__)
MOST_SOLVES, MOST_SOLVES_OF_MANY_BEAMLETS = 40, 5
CHORD_TOLERANCE = 1e-3
"""How far the frontier may lie from a chord, as a share of the weighted objective."""
LEAST_SOLVE_WORK = 4.0
"""One solve gets half of the frontier's budget at most, but no less than this."""


def _chord_weights(one: Support, other: Support) -> tuple[float, list[float]]:
    """The weights under which two solutions tie, and the most that another could gain on them."""
    normal = np.array([one.values[1] - other.values[1], other.values[0] - one.values[0]])
    corner = corner_of(one, other)
    if normal.min() <= 0 or corner is None:
        return 0.0, []
    weights = normal / normal.sum()
    return float(1 - weights @ corner / (weights @ one.values)), weights.tolist()


def _most_solves(n_beamlets: int) -> int:
    return MOST_SOLVES_OF_MANY_BEAMLETS if has_many_beamlets(n_beamlets) else MOST_SOLVES


def trace_frontier(
    case: Case, solve: Callable[[list[float]], Result], may_go_on: Callable[[], bool] = lambda: True
) -> list[Support]:
    """Return points of the frontier, found from both ends inwards and always under the least
    certain chord.

    Args:
        case: The case, with its influence and structures.
        solve: Solves IMRT with given weights.
        may_go_on: Says whether there is time for another solve.
    """
    found: list[Support] = []
    tried: list[list[float]] = []
    waiting = [[1.0, 0.0], [0.0, 1.0]]
    while (
        waiting and len(tried) < _most_solves(case.valid.size) and (len(tried) < 2 or may_go_on())
    ):
        tried.append(weights := waiting.pop(0))
        result = solve(weights)
        if result.objective is None:
            break
        values = objective_values(case, result, dose_of(case, result))
        found.append(Support(weights, values, result.lower_bound or 0.0))
        found.sort(key=lambda support: support.weights[1])
        chords = sorted((_chord_weights(*pair) for pair in pairwise(found)), reverse=True)
        waiting = (
            waiting or [w for gain, w in chords if gain > CHORD_TOLERANCE and w not in tried][:1]
        )
    return found


def traced_frontier(
    case: Case, point: Point, solver: Solver, show: Callable[[Result], None]
) -> list[Support]:
    """Return the frontier's two ends, and as many points between them as its budget allows.

    Args:
        case: The case, with its influence and structures.
        point: The goals, the machine and the time.
        solver: The solver's settings.
        show: What to call with each solve's result.
    """
    budget = Budget(*solver.frontier_budget(case))

    def solve(weights: list[float]) -> Result:
        problem = point.model_copy(update={"weights": tuple(weights)}).on(case)
        with budget.part(max(budget.size / 2, LEAST_SOLVE_WORK)).enclosing():
            result = solved(case, problem, "imrt", solver)
        used = 100 * budget.used / budget.size
        log.info("%3.0f%% of the frontier's budget: solved weights %.4g, %.4g", used, *weights)
        show(result)
        return result

    return trace_frontier(case, solve, lambda: budget.left() > 0)
