"""The constants that steer the bounds' solvers. They change how tight a bound is, not its truth.

Doses are in standard units, in which the prescription is 50. A pair gives the value for a small
case and then for a large one.
"""


class WatchedVoxels:
    """Which voxels get a row in the optimisers of stepped motion."""

    first: tuple[int, int] = 400, 1500
    """How many voxels of each objective and minimum have a row from the start."""
    most_added: int = 300
    """Of one goal, each time that rows are added."""
    near_in_mip: float = 0.08
    near_in_repair: float = 0.01
    near_in_relaxation: float = 0.003
    """A voxel joins when its dose is within this share of a limit."""
    most_repairs: int = 4
    """How often an LP for dose rates is solved again with the voxels that it broke."""


class ArcBound:
    """The certified bound under stepped motion."""

    iterations_per_check: int = 50
    most_checks: int = 24
    """Each check prices the multipliers, and an arc gets at most this many."""
    tolerance: tuple[float, float] = 1e-4, 2e-3
    """How near each arc's bound gets to its relaxation's optimum."""
    agreements: tuple[int, int] = 1, 2
    """The checks in a row that must meet it. An estimate can pass through the wider by chance."""
    loose: tuple[float, float] = 5e-3, 2e-3
    """How far unsolved arcs may hold the bound below that of the best solved arc."""
    blocks_per_arc: int = 3
    """With a free start: how many blocks of arcs are bounded for each arc that is solved."""
    far_share: float = 0.7
    """The next arc is the lowest of those that are this near to being furthest from any solved."""
    given_up: float = 1.05
    refined: float = 1.03
    refined_until: float = 1.01
    walked_from: float = 0.9
    """As multiples of the best solved arc's bound: an arc above the first is left, one below the
    second gets leaf speed until it passes the third, and an unsolved one above the last is priced
    with leaf speed at a neighbour's multipliers."""
    walking_overrun: float = 1.2
    """That pricing may go on to this multiple of the stage's share of the budget."""
    most_walk_cells: float = 6e7
    most_walk_work: float = 0.3
    """Leaf speed is left out where one dynamic program would be larger or slower than this."""


class ColumnGeneration:
    """Multipliers that suit the bound with leaf speed, for one leaf row."""

    tolerance: float = 5e-5
    """It ends when the master LP promises less than this share of the bound."""
    most_plans: int = 80
    first_radius: float = 0.02
    """Of the trust region, as a share of the largest multiplier."""
    growth: float = 1.5
    good_step: float = 0.45
    """The region grows by that factor after a step that gains this share of its promise."""


class SplittingSteps:
    """Peaceman-Rachford splitting, for each arc's LP under stepped motion."""

    voxel_norm: float = 2.5
    """The length of a typical voxel's row of the influence matrix, once scaled."""
    first_step: float = 30
    """Relative to the square of that length. Restarts then adapt it."""
    block_voxels: int = 256
    """How many voxels join the factorisation at a time, which limits memory."""
    longest_run: float = 0.25
    """A restart is forced after this share of all the iterations so far."""


class Restarts:
    """Of both first-order methods."""

    check_every: int = 10
    sufficient_fall: float = 0.2
    necessary_fall: float = 0.8
    """A restart follows when the residual has fallen to the first share of where it began, or to
    the second and is rising again."""
    least_run: int = 20
    """The iterations that a run gets beyond its forced restart's share."""


class Sketch:
    """The influence matrix as a sparse core and a tail of low rank."""

    core_share: float = 0.02
    """Entries above this share of a typical beamlet's peak are kept as they are."""
    rank: int = 32
    most_whole_entries: int = 2_000_000
    """A matrix up to this size is all core."""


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


class CourseBound:
    """The certified bound under continuous motion."""

    iterations_per_check: int = 50
    checks_per_pass: int = 4
    """A check prices with the approximate matrix, and a pass with the full one."""
    most_courses: int = 200_000
    """Beyond this, the ends of arcs are grouped in blocks."""
    most_sets: int = 60
    blended_sets: int = 12
    blend_shares: tuple[float, ...] = 0.5, 0.2, 0.06
    """Of the latest sets of multipliers, the best few for a course are mixed in by these shares."""
    converging: float = 1.2
    """A relaxation is near enough to start a plan from once its value is within this factor of
    its bound."""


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


class DoseVolume:
    """Choosing the voxels that a dose-volume goal releases."""

    bound_share: float = 0.2
    choice_share: float = 0.15
    """Of the model's budget. The plan gets the rest."""
    least_work: float = 0.3
    """For either of those."""
    releasing_rounds: int = 12
    swapping_rounds: int = 12
    iterations_per_round: int = 80
    """Voxels are released over the first rounds, and exchanged over the others."""
    penalty: float = 10.0
    """What a dose beyond the level costs, on as many voxels as a goal exempts."""
