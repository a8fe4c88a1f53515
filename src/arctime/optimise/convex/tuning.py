"""The constants that steer the convex solvers. They change how tight a bound is, not its truth.

Doses are in standard units, in which the prescription is 50.
"""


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


class Convex:
    """`imrt` and `spg`, where the primal-dual method solves them."""

    gap: float = 3e-3
    """The method stops here, unless `solver.gap` is wider."""
    iterations_per_pass: int = 200
    """Between two products with the full matrix."""
    strong_quantile: float = 0.75
    least_strength: float = 1e-4
    balancing_power: float = 0.75
    """A beamlet's strength is its total dose over that quantile of them all, and at least the
    second. For `imrt` its fluence is counted in units of its strength to minus this power."""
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
    steps_per_round: int = 30
    iterations_per_round: int = 50
    memory: int = 10
    most_backtracks: int = 5
    first_worth: float = 0.1
    first_sharpness: float = 1.0
    last_sharpness: float = 10.0
    sharpening: float = 1.15
    sector_softness: float = 1.0
    course_softness: float = 0.1
    revival: float = 0.03
