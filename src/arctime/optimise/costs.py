"""The cost model of the counted budget: what each operation is charged, from its sizes alone.

One unit is about a second of one core of a recent server. Changing a number here changes how far
every seeded solve gets, and so its result.
"""

import numpy as np
from scipy import sparse

SIMPLEX_ITERATIONS_PER_NODE = 40
ROUND_OF_ANNEALING = 0.02
"""Beyond its moves."""
WINDOW_MIP = 0.8
"""With up to 200 rows."""


def program(matrix: sparse.csr_array, is_mip: bool) -> tuple[float, float]:
    """Getting through an LP or a root node, and one simplex iteration."""
    per_iteration = 2e-5 + 3e-9 * matrix.nnz
    loading = 2e-3 + 1.2e-6 * matrix.nnz + 1e-5 * sum(matrix.shape)
    return loading * (8 if is_mip else 1), per_iteration


def window_mip(rows: int) -> float:
    return WINDOW_MIP * max(1, rows / 200)


def stepped_dose(entries: int) -> float:
    """A product with the full matrix, and a look at every voxel."""
    return 5e-4 + 1.2e-9 * entries


def splitting_iteration(equation_entries: int, influence: np.ndarray) -> float:
    dense = influence.nbytes + 4 * influence.shape[1] ** 2
    return 8e-5 + 2e-8 * equation_entries + 1e-10 * dense


def splitting_check(iterations: int, each: float) -> float:
    return iterations * each + 1e-3


def adding_voxels(dose: float, iteration: float) -> float:
    """Gathering their rows and factorising again, from the work of those two operations."""
    return 2 * dose + 30 * iteration


def leaf_walk(n_angles: int, n_columns: int, steps: int, leaf_step: int) -> float:
    """One leaf row's dynamic program."""
    band = min(n_angles, steps - n_angles + 1) * (steps + 1)
    reach = min(leaf_step, n_columns)
    return 1.5e-4 + (n_columns + 1) ** 2 * (2 + reach) * (4e-10 * band + 8e-9 * steps)


def column_round(walk: float, multipliers: int, plans: int) -> float:
    """A dynamic program and the master LP."""
    return walk + 3e-4 + 6e-8 * multipliers * plans


def annealing_move(influence: np.ndarray) -> float:
    """A matrix too large for the processor's cache costs more for each voxel."""
    return 1.3e-7 + influence.shape[1] * (5e-10 if influence.nbytes < 2e7 else 9e-10)


def all_excesses(product: float, rows: int) -> float:
    return product + 2e-8 * rows


def goals_step(product: float, rows: int, geud_rows: int, beamlets: int) -> float:
    """The watched rows' excess, the projection of their multipliers, and the beamlets' prices."""
    return 2 * product + 4e-8 * (rows + 8 * geud_rows) + 5e-9 * beamlets + 1e-4


def one_course(beamlets: int) -> float:
    """Its bound at given prices."""
    return 2e-4 + 1e-8 * beamlets


def all_courses(courses: int) -> float:
    return 1e-3 + 2e-8 * courses


def first_leaf_paths(edges: int, n_columns: int) -> float:
    return 0.01 + 5e-9 * edges * n_columns**2


def mixture_round(chances: int, sweeps: int) -> float:
    return 2e-3 + (1e-8 + 2.5e-9 * sweeps) * chances


def plan_gradient(goals: float, variables: int) -> float:
    return goals + 4e-4 + 1.2e-7 * variables


def rounding_a_plan(edges: int) -> float:
    return 5e-3 + 2e-6 * edges


def ascent_step(goals: float, rows: int, beamlets: int) -> float:
    return goals + 1e-3 + 6e-8 * rows + 5e-9 * beamlets
