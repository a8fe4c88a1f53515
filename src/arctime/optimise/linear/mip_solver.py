"""Solving programs through python-mip."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import mip
import numpy as np
from scipy import sparse

from arctime.errors import InputError, SolverError
from arctime.optimise import costs
from arctime.optimise.budget import Budget
from arctime.optimise.linear.program import Program
from arctime.study.solver import OVERRUN_WORK, Solver

log = logging.getLogger(__name__)

BACK_ENDS = {"highs": mip.HIGHS, "cbc": mip.CBC, "gurobi": mip.GUROBI}
DESTRUCTORS = {
    "highs": ("highslib", "Highs_destroy"),
    "cbc": ("cbclib", "Cbc_deleteModel"),
    "gurobi": ("grblib", "GRBfreemodel"),
}
HIGHS_SEARCHES = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
    "mip_heuristic_run_feasibility_jump",
    "mip_allow_restart",
)
"""These take most of a root node's time, and no limit on nodes counts them."""
Ending = mip.OptimizationStatus


@dataclass(frozen=True)
class Solution:
    values: np.ndarray | None
    bound: float
    """To the solver's tolerances; infinite where the program is infeasible."""
    duals: np.ndarray | None = None
    """Of an LP: what raising each row's upper side by 1 would save."""


@dataclass(frozen=True)
class Effort:
    """What a MIP solver may do beyond proving a bound."""

    start: np.ndarray | None = None
    nodes: int | None = None
    """Replaces the limit that a counted budget would set."""
    search: bool = True
    """False where the caller has a good solution, so that a counted budget goes to the bound."""
    verbose: bool = False


USUAL_EFFORT = Effort()


@contextmanager
def _new_model(solver: Solver) -> Iterator[mip.Model]:
    """A model that is freed when the block ends.

    Left to the garbage collector, its finaliser can run while cffi holds its lock, and then
    waits for ever if it has to look the library's destructor up. So that is looked up first.
    """
    solver.require_installed()
    try:
        model = mip.Model(solver_name=BACK_ENDS[solver.name])
    except mip.InterfacingError as error:
        raise InputError(f"solver.name: {error}") from None
    library, destructor = DESTRUCTORS[solver.name]
    getattr(getattr(importlib.import_module(f"mip.{solver.name}"), library), destructor)
    try:
        yield model
    finally:
        # The model and its parts refer to each other. It expects to have a `solver` to delete.
        vars(model).clear()
        model.solver = None


def _configure(model: mip.Model, solver: Solver, search: bool) -> None:
    model.verbose, model.threads, model.seed = 0, 1, solver.seed
    model.max_mip_gap, model.max_mip_gap_abs = solver.gap, 1e-9
    if solver.name == "highs":  # This back end passes none of these on.
        model.solver._set_int_option_value("random_seed", solver.seed)
        if not search:
            model.solver._set_int_option_value("mip_pscost_minreliable", 0)
            for option in HIGHS_SEARCHES:
                model.solver._set_bool_option_value(option, False)


def _load(
    model: mip.Model, program: Program, matrix: sparse.csr_array, integer: np.ndarray
) -> dict[int, mip.Constr]:
    """Returns the constraints of the rows' upper sides."""
    costs_seen, upper_sides = (program.cost * program.cost_scale).tolist(), {}
    columns = program.lower.tolist(), program.upper.tolist(), costs_seen, integer
    variables = [
        model.add_var(lb=low, ub=high, obj=cost, var_type=mip.INTEGER if whole else mip.CONTINUOUS)
        for low, high, cost, whole in zip(*columns, strict=True)
    ]
    # CBC loses count of empty rows, so they hold a variable that is zero.
    zero = model.add_var(ub=0)
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(*matrix.indptr[row : row + 2])
        used = [variables[column] for column in matrix.indices[span].tolist()] or [zero]
        for sense, side in [("=", low)] if low == high else [(">", low), ("<", high)]:
            if np.isfinite(side):
                coefficients = matrix.data[span].tolist() or [1.0]
                added = model.add_constr(mip.LinExpr(used, coefficients, -float(side), sense))
                if sense == "<":
                    upper_sides[row] = added
    return upper_sides


def _iterations(model: mip.Model, solver: Solver, unfinished_nodes: int) -> int:
    """Only HiGHS tells how many it made. The others are charged an estimate."""
    if solver.name == "highs":
        return max(int(model.solver._get_int_info_value("simplex_iteration_count")), 0)
    return int(model.num_rows + costs.SIMPLEX_ITERATIONS_PER_NODE * unfinished_nodes)


def _solution(model: mip.Model, program: Program, solver: Solver, integer: np.ndarray) -> Solution:
    outcome = model.status
    if outcome == Ending.ERROR:
        raise SolverError(f"{solver.name} reported an error")
    values = None
    if outcome == Ending.OPTIMAL or (outcome == Ending.FEASIBLE and integer.any()):
        values = np.array([variable.x for variable in model.vars][:-1], float)
        values = np.clip(np.where(integer, np.rint(values), values), program.lower, program.upper)
    if not integer.any():
        return Solution(values, 0.0 if values is None else float(program.cost @ values))
    bound = model.objective_bound
    bound = float(bound) / program.cost_scale if bound is not None and abs(bound) < 1e20 else 0.0
    if values is not None:
        # CBC prunes within its gap, and then gives the incumbent as its bound.
        slack = solver.gap if solver.name == "cbc" else 0.0
        bound = min(bound, float(program.cost @ values) * (1 - slack))
    return Solution(values, max(bound, 0.0))


def solve_program(
    program: Program, solver: Solver, budget: Budget, effort: Effort, relax: bool = False
) -> Solution:
    """Minimise a program whose objective cannot be negative.

    Under a counted budget the solver never sees a clock: an LP runs to its end, a MIP to a number
    of nodes, and one that is far too large for the budget is not begun.

    Args:
        program: The linear program.
        solver: The solver's settings.
        budget: What the work is charged to.
        effort: How hard the solver tries, and where it starts.
        relax: Whether integers may take any value.

    Returns:
        The bound, with the values and duals that were found.
    """
    integer, matrix = program.integer & (not relax), program.matrix()
    is_mip, nodes = bool(integer.any()), effort.nodes or mip.INT_MAX
    fixed, per_iteration = costs.program(matrix, is_mip)
    if not budget.by_clock:
        if fixed + matrix.shape[0] * per_iteration / 4 > max(budget.left(), 0) + OVERRUN_WORK:
            return Solution(None, 0.0)
        affordable = (budget.left() - fixed) / (costs.SIMPLEX_ITERATIONS_PER_NODE * per_iteration)
        nodes = effort.nodes or int(np.clip(affordable, 1, mip.INT_MAX))
    with _new_model(solver) as model:
        _configure(model, solver, effort.search or budget.by_clock)
        upper_sides = _load(model, program, matrix, integer)
        model.verbose = int(is_mip and effort.verbose and log.isEnabledFor(logging.INFO))
        if is_mip and effort.start is not None:
            model.start = list(zip(model.vars, effort.start.tolist(), strict=False))
        seconds = max(budget.left(), 0.01) if budget.by_clock else mip.INF
        outcome = model.optimize(max_seconds=seconds, max_nodes=nodes)
        stopped = is_mip and outcome in (Ending.FEASIBLE, Ending.NO_SOLUTION_FOUND)
        budget.spend(fixed + per_iteration * _iterations(model, solver, nodes * stopped))
        # HiGHS's "unbounded or infeasible" arrives as UNBOUNDED, and these programs are bounded.
        if outcome in (Ending.INFEASIBLE, Ending.INT_INFEASIBLE, Ending.UNBOUNDED):
            # CBC also says so when the clock stops its preprocessing.
            return Solution(None, 0.0 if budget.by_clock and budget.left() <= 0 else np.inf)
        solution = _solution(model, program, solver, integer)
        if is_mip or solution.values is None:
            return solution
        duals = np.zeros(matrix.shape[0])
        duals[list(upper_sides)] = [-(row.pi or 0.0) for row in upper_sides.values()]
        return replace(solution, duals=duals / program.cost_scale)
