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
    """A limit on a mean is scaled to this many times the length of a voxel's row, since its one
    multiplier must move as fast as many voxels' together."""
    strong_quantile: float = 0.75
    """A beamlet's strength is its total dose over this quantile of all the totals. That is a
    beamlet which crosses the patient in full."""
    least_strength: float = 1e-4
    """A weaker beamlet is scaled as if it had this strength, which keeps its unit finite."""


class Watching:
    """Finding the voxels that matter."""

    near_dose: float = 0.5
    """A voxel is computed in every step once its dose is this near to mattering. A round seldom
    moves a dose further. A probe between the points is added by the same rule."""
    nearer_if_capped: float = 0.35
    """Under an objective that charges each voxel by itself, it must be this much nearer. Missing
    one of those for a round costs little, and leaving them out saves a tenth of a neck's work."""
    most_new_rows: int = 2000
    """An ascent begins to watch no more of one objective's rows at a look. Neighbours' doses move
    together, so a sample holds the others back as well, for a fraction of the work."""
    many_voxels: int = 100_000
    """With more voxels than this a look at them all costs more than a round, so most looks are only
    at a shortlist."""
    thorough_every: int = 4
    """One look in so many is then at all the voxels, and renews the shortlist before that is
    outdated."""
    shortlist_dose: float = 5.0
    """The shortlist has the voxels that are within this dose of mattering, which those few rounds
    seldom cross. Nor does a mend, so only such probes are drawn."""


class Ascent:
    """The quasi-Newton method on the multipliers."""

    memory: int = 15
    """The past steps that it keeps, as does the descent. More cost more than they gain."""
    least_cosine: float = 1e-3
    """A step that shows less curvature is passed over, since it is kept in single precision."""
    most_backtracks: int = 8
    """A step that still loses after being shortened so often has failed, here as in the descent.
    Its direction is then at fault, and not its length."""
    guessed_gains: tuple[float, ...] = 1e-3, 1e-6
    """With no curvature known, a step is sized to gain a share of the dose's worth. These shares
    are tried in turn."""
    least_gain: float = 1e-10
    """A round whose first step would gain less than this share guesses its length anew, since
    rounding would hide that gain."""
    least_work: float = 1.0
    """No part of a solve gets less work than this, which an ascent needs on the smallest case."""
    diverged: float = 1e9
    """Multipliers grow without end where the goals cannot be met, and stop here."""
    first_worth: float = 0.1
    """A guess at what the dose is worth, as a share of the typical objective. It is low, since too
    high a guess is slow to undo."""
    first_worth_in_means: float = 4.0
    """That guess is at most so many times what the plain means charge for an open field. The heavy
    weights of goals that end up met say nothing of it."""
    least_stride: float = 0.1
    """A multiplier's step is in proportion to its size plus this share of the mean size, so that
    one of 0 can start to grow."""
    last_sharpness: float = 64.0
    """At first a leaf's choice is softened over a typical price, which keeps the bound smooth while
    the prices are far off. A long ascent makes it so many times sharper."""
    sector_softness: float = 0.3
    """The softness of a sector's time, relative to that of all its open beamlets. Their prices
    partly cancel, so it is less than 1."""
    course_softness: float = 0.03
    """The softness of the choice of a course, relative to that of all the time on it. Courses share
    most of their sectors, so they differ by a small part of that."""
    revival: float = 0.003
    """This share of each centre is spread over all the choices, so that one which has died out can
    come back."""
    most_price_change: float = 1.4
    """A price that follows what is used, as that of edges does, changes by no more than this factor
    at a time. The use lags behind the price, so a faster one would swing."""
    blend_shares: tuple[float, ...] = 0.5, 0.2, 0.06
    """The shares by which multipliers or a fluence are mixed into the best ones, tried in turn.
    Iterates swing about the optimum, so a mixture often beats both."""


class LineSearch:
    """The descent that refines a plan."""

    first_step: float = 0.1
    """With no memory a step moves no variable by more than this. A leaf's gradient holds only
    within its beamlet."""
    backtracking: float = 0.35
    """A step that gains nothing is multiplied by this. Each try costs a gradient, so it shrinks
    fast."""


class Convex:
    """`imrt` and `spg`."""

    narrow_gap: float = 1e-3
    """The ascent stops at this gap if it gets there at once, unless `solver.gap` is wider. A
    simplex method that is stopped short of it hands over to the ascent."""
    wide_gap: float = 5e-3
    """The gap at which it stops grows to this, since the last digits take the longest."""
    wide_gap_by: float = 0.3
    """It has grown to that by this share of the budget, within which most solves converge."""
    simplex_share: float = 0.5
    """A simplex method is stopped at this share of the budget, so that the ascent has time."""
    pace: Pace = Pace(steps=30, sharpening=1.2)
    """With no leaves to choose for, long rounds and quick sharpening are safe."""
    sharpness: float = 5.0
    """The main ascent stays this soft, since a sharper one moves its multipliers slowly."""
    rounds_per_pass: int = 4
    """The rounds between two products in full, each of which costs about a round."""
    passes_per_cycle: int = 4
    """The passes between two polishes, which cost as much. The first cycle has furthest to go, and
    twice as many."""
    sharp_polish: tuple[float, ...] = 25, 100, 400
    """The bound is polished at these sharpnesses, which leave hardly any price below 0."""
    soft_polish: tuple[float, ...] = 1, 0.3, 0.1, 0.03
    """The fluence is polished at these, which make it nearly meet the constraints."""
    polishing_rounds: int = 3
    """The rounds at each of those sharpnesses. Each begins near its end."""
    polish_by: float = 0.8
    """After this share of the budget the last cycle begins to polish, so that it ends in time."""
    stalled_share: float = 0.85
    """Two cycles that leave this share of the gap are the last, once the gap to stop at is wide.
    One alone can gain little by chance."""
    repair_rounds: int = 12
    """Multipliers are lowered so often, until no beamlet has a negative price. What is left then
    costs the bound little."""
    margin_share: float = 0.3
    """Aiming inside the constraints may cost this share of the gap. It saves scaling the whole
    fluence for a few voxels."""
    widest_gap_spent: float = 0.03
    """For that a wider gap counts as this, since it is infinite while there is no fluence."""
    tie_shares: tuple[float, ...] = 0.05, 0.01
    """The shares of the objective that go to breaking a tie. The smaller is tried if the larger
    spoils the optimum."""
    most_rescalings: int = 6
    """An LP whose duals prove too little is scaled and solved again, at most so often. Each time
    mends the faintest beamlets that are left."""
    scaled_objective: float = 1e3
    """Its objective is scaled to this, which is far above the solver's tolerances."""
    most_scale: float = 1e10
    """No cost or beamlet is scaled by more than this, or the solver would refuse the program."""


class EdgePricing:
    """The price of a unit of exposed side, in the ascent. A typical price is a beamlet's."""

    first: float = 0.05
    """It begins at this share of a typical price, since most edges are worth little."""
    least: float = 1e-5
    """It stays above this share, so that it can rise again."""
