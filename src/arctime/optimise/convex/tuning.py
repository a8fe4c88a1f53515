"""The constants that steer the convex solvers. They change how tight a bound is, not its truth.

Doses are in standard units, in which the prescription is 50.
"""

from typing import NamedTuple


class Pace(NamedTuple):
    """A round of the ascent keeps one centre for so many steps, and costs about so many of the
    primal-dual method's iterations. The next is sharper by that factor."""

    steps: int
    iterations: int
    sharpening: float


class PrimalDualSteps:
    """The primal-dual method, for continuous motion and for large convex models."""

    near: float = 1.5
    """A voxel is computed in every iteration once its dose is this near to mattering."""
    watch_every: int = 25
    """The iterations between two looks at all the voxels."""
    step_safety: float = 0.95
    """The share of the longest step that is sure to converge."""
    meterset_share: float = 0.05
    """Of the step sizes' product, which goes to a cap on the meterset."""
    mean_row_norm: float = 3.0
    """A limit on a mean is scaled to this many times the length of a voxel's row."""
    trusted_run: int = 200
    """A shorter run changes the steps' balance less, or a burst of restarts could run away."""
    longest_run: float = 0.3
    """A restart is forced after this share of all the iterations so far."""


class Watching:
    """Finding the voxels that matter."""

    many_voxels: int = 100_000
    thorough_every: int = 4
    shortlisted: float = 5.0
    """With more voxels than the first, only every so many looks are at them all. The others are
    at those that were then within this dose of mattering."""


class Convex:
    """`imrt` and `spg`, where the primal-dual method solves them."""

    gap: float = 3e-3
    """The method stops here, unless `solver.gap` is wider."""
    iterations_per_pass: int = 200
    """Between two products with the full matrix."""
    strong_quantile: float = 0.75
    least_strength: float = 1e-4
    balancing_power: float = 0.75
    operator_balancing_power: float = 0.35
    """A beamlet's strength is its total dose over that quantile of them all, and at least the
    second. For `imrt` its fluence is counted in units of its strength to minus this power. An
    operator's field has many beamlets that miss the patient, and takes the lower one."""
    repair_rounds: int = 12
    """Of lowering multipliers until no beamlet has a negative price."""
    margin_share: float = 0.3
    most_gap_spent: float = 0.03
    """Iterates aim inside the constraints, at the cost of that share of a gap of at most this."""
    tie_share: float = 0.01
    """The share of the objective that goes to breaking a tie."""
    simplex_share: float = 0.5
    """Of the budget. The primal-dual method takes over from a simplex method that has not ended."""
    least_frontier_work: float = 4.0
    """For one solve of a frontier, which otherwise gets half of the frontier's budget at most."""
    most_rescalings: int = 6
    scaled_objective: float = 1e3
    most_scale: float = 1e10
    """An LP whose duals prove too little is solved again so often, with its objective scaled to
    the second. No cost or beamlet is scaled by more than the third."""


class Ascent:
    """The quasi-Newton method on the multipliers, for large cases."""

    near: float = 0.5
    """A voxel is computed in every step once its dose is this near to mattering."""
    pace: Pace = Pace(steps=30, iterations=50, sharpening=1.2)
    memory: int = 15
    most_backtracks: int = 5
    step_growth: float = 8.0
    """No step is longer than so many times the recent ones. Where the bound is nearly linear, its
    curvature would call for one that no backtracking can undo."""
    guessed_gains: tuple[float, ...] = 1e-3, 1e-6
    """Of the first step, and of those after a failed one, as shares of the dose's worth."""
    diverged: float = 1e9
    """Multipliers grow without end where the goals cannot be met, and stop here."""
    first_worth: float = 0.1
    """A guess at what the dose is worth, as a share of the typical objective."""
    first_sharpness: float = 1.0
    last_sharpness: float = 16.0
    """A leaf's choice is softened over a typical price divided by this, which grows each round."""
    sector_softness: float = 0.3
    course_softness: float = 0.03
    """Relative to the softness of all the leaves in a sector, and of all the time on a course."""
    revival: float = 0.003
    """The share of each centre that is spread over all the choices."""
    cap_doses: float = 5.0
    """A cap on the meterset counts as a limit of so many typical doses."""

    gap: float = 5e-3
    """`imrt` and `spg` stop here, unless `solver.gap` is wider."""
    convex_sharpness: float = 5.0
    passes_per_cycle: int = 4
    sharp_polish: tuple[float, ...] = 25, 100, 400
    soft_polish: tuple[float, ...] = 1, 0.3, 0.1, 0.03
    polishing_iterations: int = 150
    """A cycle has some passes at the first sharpness, and then polishes the bound and the fluence
    at the others."""
    polish_by: float = 0.8
    """The share of the budget after which the last cycle begins to polish."""
    stalled_cycle: float = 0.85
    """A cycle that leaves this share of the gap is the last."""
