"""The constants that steer continuous `best`. They change how good a plan and how tight a bound is.

Doses are in standard units, in which the prescription is 50.
"""

from arctime.optimise.convex.tuning import Pace


class CourseBound:
    """The certified bound under continuous motion."""

    iterations_per_check: int = 50
    checks_per_pass: int = 4
    """A check prices with the approximate matrix, and a pass with the full one."""

    most_sets: int = 60
    blended_sets: int = 12
    blend_shares: tuple[float, ...] = 0.5, 0.2, 0.06
    """Of the latest sets of multipliers, the best few for a course are mixed in by these shares."""
    converging: float = 1.2
    """A relaxation is near enough to start a plan from once its value is within this factor of
    its bound."""


class Blocks:
    """The bound on a large case."""

    iterations_per_climb: int = 200
    """Between two proofs."""
    pace: Pace = Pace(steps=15, iterations=25, sharpening=1.06)
    """Under a protocol's steep charges, an answer that sharpens soon leaves the ascent behind."""
    above_solved: float = 0.01
    """A course is left out of its block while it is this share above one that was solved alone."""
    recent_sets: int = 12
    """So many sets of multipliers are kept for blending, beside those that the bound rests on."""
    stalled: float = 0.3
    """A block is split once a climb gains under this share of the way to that course."""
    least_spread: float = 0.5
    """In sectors. A block whose mixed courses end nearer together is not worth splitting."""
    long_quantile: float = 0.8
    """Too short a course loses a plan far more than too long a one."""


class ContinuousStages:
    """Each stage of continuous `best` ends when this share of the budget is gone."""

    first_course: float = 0.06
    plan_courses: float = 0.25
    """The courses that the planner can deliver are bounded first."""
    bound: float = 0.42
    starts: float = 0.68
    refining: float = 0.9
    overrun: float = 1.5
    """Without a plan that meets the constraints, the search goes on to here."""
    one_course: float = 0.05
    """The most for one solve of one course."""


class LargeStages:
    """Continuous `best` on a large case."""

    least_climbs: int = 2
    most_climbs: int = 8
    """On one course, before a plan starts from it."""
    first_rounds: int = 12
    """For the first plan, which is to come soon."""
    climbs_per_turn: int = 2
    """And one more for each block."""
    rounds_per_turn: int = 20
    reheated: float = 0.5
    """The softness at which the plan's first turn begins. Later ones begin lower."""
    stalled: float = 0.04
    counted_gaps: tuple[float, float] = 0.04, 0.15
    """A side has stalled once a turn closes under the first share of the gap, which counts as
    within those two. A budget above the default lowers that in proportion."""
    same_course: float = 0.1
    """Courses that differ by under this share of the sectors give like plans."""
    wide_gap: float = 0.015
    hardening_rounds: tuple[tuple[float, float], tuple[float, float]] = (0.02, 0.1), (60, 140)
    """Above that gap a start is hardened from a mixture: at those two gaps, in these rounds. More
    gain nothing."""
    least_hardening: float = 0.1
    """The share of the budget that it gets, however late it begins."""
    hardened: tuple[int, float] = 12, 1.0
    """The rounds for which such a start is refined, and the softness at which they begin."""
    bound: float = 0.4
    starts: float = 0.78
    refining: float = 0.92
    settling: float = 1.1
    """The shares of the budget by which those stages end."""


class Hardening:
    """From a mixture of the leaves' walks to one walk."""

    firmness: tuple[float, ...] = 0, 0.1, 0.32, 0.75
    """The charge on mixing, at even stages. Much above 1 the splitting swings."""
    sharpness: tuple[float, float] = 3.5, 2.2
    """Of the goals' answer, at first and at last."""
    pace: Pace = Pace(steps=5, iterations=10, sharpening=1)
    sweeps: int = 20
    """In a round: of the ascent for the goals, and over the control points for the leaves."""
    chance_step: float = 0.45
    """Of the sweeps' primal side. It must be under 1, and the forces' step follows from it."""
    heavy_segments: float = 0.9
    """Segments above this quantile of the metersets weigh no more, or steps would be too short."""


class Starts:
    """The first plans under continuous motion."""

    tolerance: float = 1e-3
    """How near the bound gets to its relaxation's optimum."""
    new_sides_every: int = 6
    """After the first two, each so many starts pick new sides of the organs to open on."""
    most: int = 24
    rounds: int = 20
    """There are at most so many starts, and each is refined for so many rounds."""
    promising: float = 1.015
    rival: float = 1.005
    """A solved course within the first factor of the lowest may hold the best plan, and so may any
    course whose bound is within the second."""
    slow: float = 1.5
    """A sector that takes this many times its least time is one where the gantry slows down."""
    side_bias: float = 8.0
    """Strong enough to keep every row's opening on one side of an organ."""
    corridor_passes: int = 2
    iterations_per_corridor_pass: int = 200
    """For a relaxation that is confined to the beamlets near a plan's openings."""
    least_opening: float = 0.02
    """The share of a sector for which a beamlet must be open, to count as opened."""
    nearest_sectors: int = 5
    """A sector that a plan does not reach takes the openings of so many that it does."""
    shut_weight: float = 1.0
    beyond_span: float = 0.3
    """The weight of what passes between shut leaves, and their price for each beamlet by which
    they stand further from the openings than a bank's span."""
    least_weight: float = 0.05
    """Of a segment with no meterset, whose leaves should still wait somewhere useful."""


class ControlPoints:
    """How many a continuous plan has, and where."""

    usual: int = 600
    """The most in an arc, unless the machine allows fewer."""
    segments_per_sector: int = 2
    """At the gantry's full speed."""
    last_sector_share: float = 0.1
    """A plan that may end early goes this far into its last sector."""


class Refining:
    """The gradient method, with goals and limits as augmented Lagrangians."""

    softness: tuple[float, float, float] = 2.0, 0.1, 0.05
    """The dose by which a goal may be missed: at first, after a start, and last."""
    most_rounds: int = 240
    most_settling_rounds: int = 20
    """Of refining the best start, and of tightening it until it meets the constraints."""
    evaluations_per_round: int = 25
    rounds_per_correction: int = 5
    """A round ends by moving the multipliers, and a correction uses the full matrix."""
    near: float = 0.5
    """In a large case, voxels are computed within this dose and the softness of mattering."""
    multiplier_rate: float = 0.5
    arrived: float = 0.01
    """A multiplier goes that share of the way to its pull. On an operator it goes all the way
    from within this dose, so that its row can leave the watched ones."""
    mu_preference: float = 1e-3
    """The share of the objective that all of a plan's MU are charged."""
    meterset_unit: tuple[float, float] = 0.2, 0.06
    """Metersets and times are optimised in this unit, where they matter about as much as a leaf:
    on a matrix, and on an operator with its narrower leaves and beamlets."""
    rule_stiffness: float = 200.0
    """Of the machine's limits, relative to that of the goals against one leaf's move."""
    meterset_stiffness: float = 1.2
    """Relative to a leaf's, for a move of that unit."""
    speed_margin: float = 2e-3
    acceleration_margin: float = 0.05
    """The shares by which it keeps within those limits, which a penalty only nearly enforces."""
    memory: int = 12
    """The past steps that L-BFGS keeps."""
    backtracking: float = 0.35
    most_backtracks: int = 8
    sufficient_decrease: float = 1e-4
    """A step shrinks by the first, so many times, until it gains this share of its promise."""
