"""The cost model of the counted budget: what each operation is charged, from its sizes alone.

One unit is about a second of one core of a recent server. Changing a number here changes how far
every seeded solve gets, and so its result.
"""

import numpy as np
from scipy import sparse

SIMPLEX_ITERATIONS_PER_NODE = 40
ROUND_OF_ANNEALING = 0.02
"""Beyond its moves."""


def program(matrix: sparse.csr_array, is_mip: bool) -> tuple[float, float]:
    """Return the work of getting through an LP or a root node, and that of one simplex iteration.

    Args:
        matrix: The program's rows.
        is_mip: Whether it has integers.
    """
    per_iteration = 2e-5 + 3e-9 * matrix.nnz
    loading = 2e-3 + 1.2e-6 * matrix.nnz + 1e-5 * sum(matrix.shape)
    return loading * (8 if is_mip else 1), per_iteration


def stepped_dose(entries: int) -> float:
    """Return the work of a product with the full matrix, and a look at every voxel.

    Args:
        entries: The matrix's entries.
    """
    return 5e-4 + 1.2e-9 * entries


def splitting_iteration(equation_entries: int, influence: np.ndarray) -> float:
    """Return the work of one iteration of the splitting.

    Args:
        equation_entries: The entries of the program's equations.
        influence: The dense matrix of the goals' rows.
    """
    dense = influence.nbytes + 4 * influence.shape[1] ** 2
    return 8e-5 + 2e-8 * equation_entries + 1e-10 * dense


def splitting_check(iterations: int, each: float) -> float:
    """Return the work from one check of the splitting to the next.

    Args:
        iterations: Those between them.
        each: The work of one.
    """
    return iterations * each + 1e-3


def adding_voxels(dose: float, iteration: float) -> float:
    """Return the work of gathering more voxels' rows and factorising again.

    Args:
        dose: That of a full product.
        iteration: That of an iteration.
    """
    return 2 * dose + 30 * iteration


def leaf_walk(n_angles: int, n_columns: int, steps: int, leaf_step: int) -> float:
    """Return the work of one leaf row's dynamic program.

    Args:
        n_angles: The number of angles.
        n_columns: The number of beamlets in a row.
        steps: The treatment time.
        leaf_step: The beamlets that a leaf can cross in a step.
    """
    band = min(n_angles, steps - n_angles + 1) * (steps + 1)
    reach = min(leaf_step, n_columns)
    return 1.5e-4 + (n_columns + 1) ** 2 * (2 + reach) * (4e-10 * band + 8e-9 * steps)


def column_round(walk: float, multipliers: int, plans: int) -> float:
    """Return the work of a dynamic program and the master LP.

    Args:
        walk: That of the former.
        multipliers: The master's multipliers.
        plans: Its plans.
    """
    return walk + 3e-4 + 6e-8 * multipliers * plans


def annealing_move(influence: np.ndarray) -> float:
    """Return the work of one move.

    A matrix too large for the processor's cache costs more for each voxel.

    Args:
        influence: The dense matrix of the goals' rows.
    """
    return 1.3e-7 + influence.shape[1] * (5e-10 if influence.nbytes < 2e7 else 9e-10)


def all_excesses(product: float, rows: int) -> float:
    """Return the work of a look at every row.

    Args:
        product: That of one product.
        rows: The goals' rows.
    """
    return product + 2e-8 * rows


def goals_step(product: float, rows: int, geud_rows: int, beamlets: int) -> float:
    """Return the work of the watched rows' excess, their projection, and the beamlets' prices.

    Args:
        product: That of one product.
        rows: The goals' rows.
        geud_rows: How many of the rows belong to a gEUD.
        beamlets: The number of beamlets.
    """
    return 2 * product + 4e-8 * (rows + 8 * geud_rows) + 5e-9 * beamlets + 1e-4


def one_course(beamlets: int) -> float:
    """Return the work of one course's bound at given prices.

    Args:
        beamlets: The number of beamlets.
    """
    return 2e-4 + 1e-8 * beamlets


def all_courses(courses: int) -> float:
    """Return the work of every course's bound at given prices.

    Args:
        courses: How many there are.
    """
    return 1e-3 + 2e-8 * courses


def first_leaf_paths(edges: int, n_columns: int) -> float:
    """Return the work of walking the leaves after a relaxation.

    Args:
        edges: The leaves times the control points.
        n_columns: The number of beamlets in a row.
    """
    return 0.01 + 5e-9 * edges * n_columns**2


def mixture_round(chances: int, sweeps: int) -> float:
    """Return the work of a round of hardening.

    Args:
        chances: The size of the mixture.
        sweeps: The passes over it.
    """
    return 2e-3 + (1e-8 + 2.5e-9 * sweeps) * chances


def plan_gradient(goals: float, variables: int) -> float:
    """Return the work of a plan's gradient.

    Args:
        goals: That of `goals_step`.
        variables: The size of the motion.
    """
    return goals + 4e-4 + 1.2e-7 * variables


def rounding_a_plan(edges: int) -> float:
    """Return the work of making a motion keep every limit exactly.

    Args:
        edges: The leaves times the control points.
    """
    return 5e-3 + 2e-6 * edges


def ascent_step(goals: float, rows: int, beamlets: int) -> float:
    """Return the work of a step of the ascent.

    Args:
        goals: That of `goals_step`.
        rows: The goals' rows.
        beamlets: The number of beamlets.
    """
    return goals + 1e-3 + 6e-8 * rows + 5e-9 * beamlets
