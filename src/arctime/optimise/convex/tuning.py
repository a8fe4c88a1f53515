"""The constants that steer the convex solvers. They change how tight a bound is, not its truth.

Doses are in standard units, in which the prescription is 50.
"""

from typing import NamedTuple


class Pace(NamedTuple):
    """How an ascent divides its work into rounds."""

    steps: int
    """A round keeps one centre for so many steps."""
    sharpening: float
    """Each round is sharper than the last by this factor."""


class Scaling:
    """Making rows and beamlets alike, since a first-order method takes one step for them all."""

    mean_row_length: float = 3.0
    """A limit on a mean is scaled to this many times the length of a voxel's row."""
    strong_quantile: float = 0.75
    """A beamlet's strength is its total dose, over this quantile of all the beamlets' totals."""
    least_strength: float = 1e-4
    """A weaker beamlet is scaled as if it had this strength."""


class Watching:
    """Finding the voxels that matter."""

    near_dose: float = 0.5
    """A voxel is computed in every step once its dose is this near to mattering."""
    nearer_if_capped: float = 0.35
    """Under an objective that charges each voxel by itself, it must be this much nearer. Missing
    one of those for a round costs little, where missing a maximum's would cost the whole excess."""
    most_new_rows: int = 2000
    """An ascent begins to watch no more of one objective's rows at a look. Neighbours' doses move
    together, so a sample holds the others back as well, for a fraction of the work."""
    many_voxels: int = 100_000
    """With more voxels than this, most looks are only at a shortlist."""
    thorough_every: int = 4
    """One look in so many is then at all the voxels, and renews the shortlist."""
    shortlist_dose: float = 5.0
    """The shortlist has the voxels that are within this dose of mattering."""


class Ascent:
    """The quasi-Newton method on the multipliers."""

    memory: int = 15
    """The past steps that it keeps, as does the descent. More cost more than they gain."""
    least_cosine: float = 1e-3
    """A step that shows less curvature is passed over, since it is kept in single precision."""
    most_backtracks: int = 5
    """A step that still loses after being shortened so often has failed."""
    step_growth: float = 8.0
    """No step is longer than so many times the recent ones. Where the bound is nearly linear, its
    curvature would call for one that no backtracking can undo."""
    guessed_gains: tuple[float, ...] = 1e-3, 1e-6
    """With no curvature known, a step is sized to gain a share of the dose's worth. These shares
    are tried in turn."""
    least_gain: float = 1e-10
    """A round whose first step would gain less than this share guesses its length anew."""
    converged: float = 3e-6
    """A round that changes the bound by less than this share has converged at its sharpness."""
    diverged: float = 1e9
    """Multipliers grow without end where the goals cannot be met, and stop here."""
    first_worth: float = 0.1
    """A guess at what the dose is worth, as a share of the typical objective."""
    first_worth_in_means: float = 4.0
    """That guess is at most so many times what the plain means charge for an open field."""
    least_stride: float = 0.1
    """A multiplier's step is in proportion to its size, plus this share of the mean size."""
    first_sharpness: float = 1.0
    """At first a leaf's choice is softened over a typical price divided by this."""
    last_sharpness: float = 64.0
    """The sharpness grows to this, which only a long ascent reaches."""
    sector_softness: float = 0.3
    """The softness of a sector's time, relative to that of all its open beamlets."""
    course_softness: float = 0.03
    """The softness of the choice of a course, relative to that of all the time on it."""
    revival: float = 0.003
    """The share of each centre that is spread over all the choices."""
    blend_shares: tuple[float, ...] = 0.5, 0.2, 0.06
    """The shares by which multipliers or a fluence are mixed into the best ones, tried in turn.
    Iterates swing about the optimum, so a mixture often beats both."""
    cap_doses: float = 5.0
    """A cap on the meterset is scaled like a limit of so many typical doses."""


class LineSearch:
    """The descent that refines a plan."""

    first_step: float = 0.1
    """With no memory, a step moves no variable by more than this."""
    sufficient_decrease: float = 1e-4
    """A step must gain this share of what the gradient promises."""
    backtracking: float = 0.35
    """A step that does not is multiplied by this."""
    most_backtracks: int = 8
    """After so many tries the memory is cleared."""


class Convex:
    """`imrt` and `spg`."""

    narrow_gap: float = 1e-3
    """The ascent stops at this gap if it gets there at once, unless `solver.gap` is wider."""
    wide_gap: float = 5e-3
    """The gap at which it stops grows to this, since the last digits take the longest."""
    wide_gap_by: float = 0.3
    """The share of the budget by which it has."""
    simplex_gap: float = 3e-3
    """A simplex method that is stopped at a wider gap hands over to the ascent."""
    simplex_share: float = 0.5
    """The share of the budget at which it is stopped."""
    pace: Pace = Pace(steps=30, sharpening=1.2)
    sharpness: float = 5.0
    """The last sharpness of the main ascent."""
    rounds_per_pass: int = 4
    """The rounds between two products in full."""
    passes_per_cycle: int = 4
    """The passes between two polishes. The first cycle has twice as many."""
    sharp_polish: tuple[float, ...] = 25, 100, 400
    """The sharpnesses at which the bound is polished."""
    soft_polish: tuple[float, ...] = 1, 0.3, 0.1, 0.03
    """The sharpnesses at which the fluence is polished."""
    polishing_rounds: int = 3
    """The rounds at each of those sharpnesses."""
    polish_by: float = 0.8
    """The share of the budget after which the last cycle begins to polish."""
    stalled_cycle: float = 0.85
    """A cycle that leaves this share of the gap is the last, once the gap to stop at is wide."""
    repair_rounds: int = 12
    """How often multipliers are lowered, so that no beamlet has a negative price."""
    margin_share: float = 0.3
    """Aiming inside the constraints may cost this share of the gap."""
    widest_gap_spent: float = 0.03
    """For that a wider gap counts as this, since it is infinite while there is no fluence."""
    tie_shares: tuple[float, ...] = 0.05, 0.01
    """The shares of the objective that go to breaking a tie, tried in turn."""
    most_rescalings: int = 6
    """An LP whose duals prove too little is scaled and solved again, at most so often."""
    scaled_objective: float = 1e3
    """Its objective is scaled to this."""
    most_scale: float = 1e10
    """No cost or beamlet is scaled by more than this."""


class EdgePricing:
    """The price of a unit of exposed side, in the ascent. A typical price is a beamlet's."""

    first: float = 0.05
    """It begins at this share of a typical price."""
    least: float = 1e-5
    """It stays above this share, so that it can rise again."""
    most_change: float = 1.3
    """After a round it is multiplied by the sides over those allowed. That factor is no further
    from 1 than this, since the response lags behind it."""
