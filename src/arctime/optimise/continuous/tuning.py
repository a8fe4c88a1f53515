"""The constants that steer continuous `best`. They change how good a plan and how tight a bound is.

Doses are in standard units, in which the prescription is 50. A gap is a share of the bound.
"""

from arctime.optimise.convex.tuning import Pace


class Stages:
    """The shares of the budget by which the planner's stages end."""

    reserve: float = 0.4
    """Under an order, this share is first set aside. The other shares are of the rest."""
    first_plan: float = 0.05
    """The very first plan gets no more than this share, since a better start soon replaces it."""
    bound: float = 0.4
    """Raising the bound before a course is chosen."""
    sides: float = 0.62
    """Searching among the sides of the organs."""
    starts: float = 0.78
    """Making any other start."""
    refining: float = 0.92
    """Refining the best start."""
    first_turn: float = 0.1
    """Its first turn gets this share, however late it begins."""
    settling: float = 1.1
    """Making it meet the constraints, if there is another plan."""
    overrun: float = 1.5
    """The same, if there is none."""


class Turns:
    """Working in turn on the plan and on the bound."""

    climbs: int = 2
    """A turn on the bound has so many climbs, and one more for each block."""
    least_work: float = 1.6
    """Where climbs are cheap, it goes on for so many units, since one may only split a block."""
    least_share: float = 0.08
    """In a small budget it goes on for this share instead."""
    plan_works: float = 2.0
    """The plan's first turn has the rounds that fit in so many times that work."""
    least_rounds: int = 20
    """It has no fewer rounds than this."""
    most_rounds: int = 240
    """More than this gain nothing."""
    first_softness: float = 0.5
    """The softness at which the plan's first turn begins. Later ones begin lower."""
    least_gain: float = 0.04
    """Work on either ends once a turn closes less than this share of the gap."""
    earlier_rise: float = 0.18
    """A turn on the bound is also credited with this share of what the one before it gained."""
    narrowest_gap: float = 0.04
    """For that rule, a narrower gap counts as this. It is not worth the budget's reserve either."""
    widest_gap: float = 0.15
    """For that rule, a wider gap counts as this."""


class Proving:
    """The bound, by blocks of courses."""

    pace: Pace = Pace(steps=15, sharpening=1.06)
    """Under a protocol's steep charges, a response that sharpens soon leaves the ascent behind."""
    sharpness_on_new_courses: float = 4.0
    """A relaxation is made no sharper than this when its block is split or a course is alone."""
    rounds_per_climb: int = 8
    """The rounds between two proofs."""
    least_climbs_alone: int = 2
    """The fewest climbs on one course, before a plan starts from it."""
    most_climbs_alone: int = 8
    """The most."""
    converging: float = 1.2
    """A plan can start from a relaxation whose value is within this factor of its bound."""
    above_solved: float = 0.01
    """A course is left out of its block while it is this share above one that was solved alone."""
    least_gain: float = 0.3
    """A block is split once a climb gains under this share of the way to that course's bound."""
    least_spread_sectors: float = 0.5
    """A block whose mixed courses end nearer together is not worth splitting."""
    long_quantile: float = 0.8
    """A plan's course has this quantile of the mixed courses' ends, since too short a course loses
    far more than too long a one."""


class Blending:
    """Mixing sets of multipliers."""

    recent_sets: int = 12
    """So many are kept and mixed, beside those that a course's bound rests on."""
    most_sets: int = 60
    """No more than these are looked at."""
    shares: tuple[float, ...] = 0.5, 0.2, 0.06
    """The shares by which one is mixed in, tried in turn."""


class Starting:
    """The first motions."""

    rounds: int = 20
    """A start is refined for so many rounds before it is judged."""
    quick_rounds: int = 12
    """The same for the very first, which is to come soon, and for a hardened one."""
    first_softness: float = 2.0
    """The softness at which those rounds begin."""
    last_softness: float = 0.1
    """The softness at which they end."""
    close_gap: float = 0.003
    """At a narrower gap no further start is worth making."""
    same_course: float = 0.1
    """Courses that differ by under this share of the sectors give like plans."""
    search_work: float = 8.0
    """The search among sides gets so many units, and whatever the budget has beyond the usual."""
    least_side_starts: int = 8
    """Sides are chosen only if there is time for so many starts."""
    most_side_starts: int = 24
    """No more than these are made."""
    new_sides_every: int = 6
    """After the first two, one in so many picks new sides of the organs to open on."""
    side_bias: float = 8.0
    """A pull that is strong enough to keep every row's opening on one side of an organ."""
    rival: float = 1.005
    """A course may hold the best plan if its bound is within this factor of the lowest."""
    course_share: float = 0.35
    """The share of the search that may go to finding the best course."""
    slow: float = 1.5
    """A sector that takes this many times its least time is one where the gantry slows down."""
    corridor_climbs: int = 2
    """The climbs of a relaxation that is confined to the beamlets near a plan's openings."""
    corridor_sharpness: float = 2.0
    """It begins this soft, since it has far to go."""
    least_opening: float = 0.02
    """The share of a sector for which a beamlet must be open, to count as opened."""
    nearest_sectors: int = 5
    """A sector that a plan does not reach takes the openings of so many that it does."""
    beyond_span: float = 0.3
    """Shut leaves pay this for each beamlet by which they stand further from the openings than a
    bank's span."""
    least_weight: float = 0.05
    """The weight of a segment with no meterset, whose leaves should still wait somewhere useful."""


class Hardening:
    """From a mixture of the leaves' walks to one walk."""

    least_gap: float = 0.015
    """A start is hardened if the first plan's gap is wider than this."""
    gaps: tuple[float, ...] = 0.02, 0.1
    rounds_at_gaps: tuple[int, ...] = 60, 140
    """The rounds for a gap are interpolated in this table. More gain nothing."""
    least_share: float = 0.35
    """The share of the budget that it gets, however late it begins."""
    refining_softness: float = 1.0
    """The softness at which the refining of a hardened start begins."""
    firmness: tuple[float, ...] = 0, 0.1, 0.32, 0.75
    """The charge on mixing, at even stages. Much above 1 the splitting swings."""
    first_sharpness: float = 3.5
    """That of the goals' response in the first round."""
    last_sharpness: float = 2.2
    """That in the last."""
    pace: Pace = Pace(steps=5, sharpening=1)
    """That of the ascent for the goals."""
    sweeps: int = 20
    """The leaves' passes over the control points in a round."""
    chance_step: float = 0.45
    """The step of a sweep's chances. It must be under 1, and the forces' step follows from it."""
    heavy_segments: float = 0.9
    """Segments above this quantile of the metersets weigh no more, or steps would be too short."""


class ControlPoints:
    """How many a continuous plan has, and where."""

    most: int = 360
    """The most in an arc, unless the machine allows fewer. Planning systems use about 180."""
    segments_per_sector: int = 2
    """A sector has so many where the gantry is at full speed."""
    last_sector_share: float = 0.1
    """A plan that may end early goes at least this far into its last sector."""


class Refining:
    """The gradient method, with goals and limits as augmented Lagrangians."""

    last_softness: float = 0.05
    """The softness at which a plan ends."""
    evaluations_per_round: int = 25
    """The gradients between two moves of the multipliers."""
    rounds_per_correction: int = 5
    """The rounds between two products in full, where the quick ones are approximate."""
    rounds_per_settling: int = 3
    """The rounds after each tightening of the constraints."""
    least_settling_rounds: int = 5
    """The constraints are tightened so often for a first plan, even after the budget's end."""
    most_settling_rounds: int = 20
    """They are tightened no more often than this."""
    furthest_watched_dose: float = 1.5
    """A soft round watches more voxels, but none that are further than this from mattering."""
    multiplier_rate: float = 0.5
    """After a round, a multiplier goes this share of the way to its pull."""
    least_force: float = 0.01
    """Under further goals, the multipliers count as pulling with at least this share of the
    objective for a typical dose."""
    arrived_dose: float = 0.01
    """From within this dose it goes all the way, so that its row can leave the watched ones."""
    mu_preference: float = 1e-3
    """The share of the objective that all of a plan's MU are charged."""
    meterset_unit_scale: float = 2.4
    """Metersets and times are counted in units of this, over the root of an angle's beamlets."""
    most_meterset_unit: float = 0.2
    """That unit is no larger than this."""
    rule_stiffness: float = 200.0
    """The stiffness of the machine's limits, over that of the goals against one leaf's move."""
    meterset_stiffness: float = 1.2
    """The stiffness of a limit on a unit of meterset, over that of a limit on a leaf."""
    speed_margin: float = 2e-3
    """The share by which it keeps within the leaves' limits, which a penalty only nearly does."""
    acceleration_margin: float = 0.05
    """The same for the gantry's acceleration."""


class Probing:
    """Keeping limits between the points."""

    most_mends: int = 3
    """A plan is mended no more often than this."""
    broken_dose: float = 0.1
    """A smaller excess is not worth mending, since the angles' spacing changes the dose by more."""
    added_dose: float = 0.5
    """A probe is added once it is this near to its limit."""
    drawn_dose: float = 5.0
    """Probes are drawn only beside the points that are this near to a limit."""
    kept_dose: float = 3.0
    """Mending changes a dose by less than this, so probes that are further off are forgotten."""
    clearance: float = 2e-4
    """The share by which added points keep clear of a limit. Another machine may round one of
    their depths otherwise, when it traces them again."""
    rounds: int = 10
    """The rounds of refining after each look."""
    first_softness: float = 0.2
    """The softness at which those begin."""


class Allowing:
    """The weights that hold objectives within their allowances."""

    most_change: float = 1.4
    """After a climb, a weight changes by no more than this factor."""
    least_dose: float = 1e-3
    """An allowance counts as this much larger, so that one of 0 gets a finite weight."""
    least_gain: float = 0.005
    """The bound has stalled once three climbs gain less than this share."""


class Holding:
    """Refining a plan to keep a protocol's order."""

    wanted_weight: float = 300.0
    """To miss a wanted goal by its whole level would cost so many times the objective."""
    kept_weight: float = 3000.0
    """The same for a goal that is met already, which no wanted goal is to displace."""
    pressed_weight: float = 3.0
    """The same for a goal that stays missed."""
    guarding: float = 4.0
    """The objectives that guard against a loss then weigh so many times more. Without that a target
    gets cold spots, whose edges make its coverage fail on the recheck."""
    constraint_margin: float = 0.03
    """A constraint keeps this share of its level to spare, so that the recheck passes it too."""
    unused_share: float = 0.0025
    """A held goal leaves this share of its structure unused of what it exempts, but at most a
    quarter of that. At the edge of a cold spot, a few more points move a D99 by several Gy."""
    kept_share: float = 0.75
    """An attempt fails if it leaves a met goal less than this share of its margin."""
    least_level: float = 1.0
    """A lower level counts as this."""
    least_margin: float = 0.02
    """A held goal is aimed this far within its level, since a penalty only nearly holds it."""
    first_softnesses: tuple[float, float] = 0.3, 3.0
    """The first softness is the dose by which a goal is missed, but within these."""
    rounds: int = 5
    """The rounds of a stage."""
    stiffening: float = 2.8
    """Each stage divides the softness by this, down to the last."""
    most_stiff_stages: int = 6
    """So many more follow at the last softness, while a held goal is missed."""
    patience: float = 3.0
    """An attempt is given up once it lacks so many times what its last two stages gained."""
    starts_to_spare: float = 6.0
    """An attempt also makes a fresh start while the work that is left would pay for so many."""
    near_share: float = 0.3
    """Otherwise it makes one if refining has left under this share of what the goals lacked."""
    restart_gap: float = 0.08
    """The plan must also have a wider gap than this, which a hardened start seldom has."""
    hardening: int = 80
    """The rounds for which a fresh start is hardened."""
    bound_share: float = 0.5
    """The share of a solve's budget that the bound under the held goals may take."""


class Edges:
    """Keeping a plan within the limit on edges."""

    margin: float = 2e-3
    """The share by which it aims within the limit, which a penalty only nearly holds."""
    rounding_mm: float = 0.8
    """The descent sees a distance between two leaves rounded over this length."""
    stiffness: float = 8.0
    """Sides that pass the limit by a share raise their price by so many times that share."""
    least_worth: float = 0.02
    """For that, the price of all the sides counts as at least this share of the objective."""
    most_rise: float = 1.5
    """A round raises the price by no more than this factor."""
