"""The constants that steer continuous `best`. They change how good a plan and how tight a bound is.

Doses are in standard units, in which the prescription is 50. A gap is a share of the bound.
"""

from arctime.optimise.convex.tuning import Pace


class Stages:
    """The shares of the budget by which the planner's stages end."""

    reserve: float = 0.4
    """Under an order this share is first set aside, since a missed goal would undo the last stages.
    The other shares are of the rest."""
    first_plan_work: float = 1.6
    """The very first plan gets one turn's work, since a better start soon replaces it, but at least
    so many units. In a small budget it may be the only plan."""
    bound: float = 0.4
    """The bound gets this share before a course is chosen, since it shows which is promising."""
    starts: float = 0.78
    """The starts end by then, so that the best one can still be refined."""
    further_bound: float = 0.8
    """A bound that still rises fast gets up to this share more, both before a course is chosen and
    when the plan is done. At short times it needs that, since many courses must be told apart."""
    overrun: float = 1.5
    """While there is no plan the search goes on to this share, since a late plan beats none."""


class Turns:
    """Working in turn on the plan and on the bound."""

    climbs: int = 2
    """A turn on the bound has so many climbs, and one more for each block. The bound rises by fits,
    so one climb says little of its pace."""
    least_share: float = 0.06
    """Where steps are cheap, a turn goes on for this share of the budget. One climb may only split
    a block, and a short refining cannot cool slowly."""
    most_rounds: int = 240
    """More than this gain nothing."""
    least_gain: float = 0.04
    """Work on either ends once a turn closes less than this share of the gap, since later turns
    gain still less."""
    narrowest_gap: float = 0.04
    """For that rule, a narrower gap counts as this. It is not worth the budget's reserve either."""
    widest_gap: float = 0.15
    """For that rule, a wider gap counts as this, or a poor first plan would stall the bound."""


class Proving:
    """The bound, by blocks of courses."""

    pace: Pace = Pace(steps=15, sharpening=1.06)
    """Under a protocol's steep charges, a response that sharpens soon leaves the ascent behind."""
    soft_sharpness: float = 3.0
    """A relaxation has far to go once it gets other courses or a corridor, or is hardened. So it is
    then made no sharper than this."""
    rounds_per_climb: int = 8
    """The rounds between two proofs. A proof takes a product in full, which costs about a round."""
    least_climbs_alone: int = 2
    """The fewest climbs on one course before a plan starts from it. After one, the relaxation can
    look converged by chance."""
    most_climbs_alone: int = 8
    """After so many it is left, since constraints that nearly conflict would take the whole
    budget."""
    converging: float = 1.2
    """A plan can start from a relaxation whose value is within this factor of its bound. An earlier
    one shows neither where to slow down nor what to open."""
    least_gain: float = 0.3
    """A block is split once a climb gains under this share of the way to the bound of the best
    course that was solved alone. It is then the mixing of courses that holds it down."""
    least_rise: float = 3e-3
    """A bound with no plan beside it ends once a few climbs gain less than this share, since no gap
    says when it is tight."""
    least_allowance: float = 1e-3
    """An objective's allowance counts as this much larger, so that one of 0 gets a finite
    weight."""
    long_quantile: float = 0.8
    """A plan's course has this quantile of the mixed courses' ends, since too short a course loses
    far more than too long a one."""


class Blending:
    """Mixing sets of multipliers."""

    recent_sets: int = 12
    """So many are kept and mixed, beside those that a course's bound rests on. Each holds a price
    for every beamlet, and older ones are seldom of use."""


class Starting:
    """The first motions."""

    close_gap: float = 0.003
    """At a narrower gap no further start is worth making, and none is hardened."""
    search_work: float = 8.0
    """The search among sides gets so many units, and whatever the budget has beyond the usual. That
    pays for it on a slice, and rules it out on a patient, where hardening does better."""
    least_side_starts: int = 8
    """Sides are chosen only if there is time for so many starts, since the first few often lose."""
    most_side_starts: int = 24
    """More gain nothing, and on a tiny case they would take longer than their work says."""
    rival: float = 1.005
    """A course may hold the best plan if its bound is within this factor of the lowest."""
    side_bias: float = 8.0
    """A pull that is strong enough to keep every row's opening on one side of an organ."""
    beyond_span: float = 0.3
    """Shut leaves pay this for each beamlet by which they stand further from the openings than a
    bank's span. Refining could not bring them back from there."""
    least_weight: float = 0.05
    """The weight of a segment with no meterset, whose leaves should still wait somewhere useful.
    Without it, a plan under dose-volume goals was a tenth worse."""


class Hardening:
    """From a mixture of the leaves' walks to one walk."""

    rounds: int = 100
    """Fewer rounds choose the sides too hastily, and more gain nothing."""
    least_share: float = 0.35
    """It gets this share of the budget however late it begins, since it gains more than any later
    stage."""
    last_firmness: float = 0.75
    """The charge on mixing grows to this. Much above 1 the splitting swings."""
    pace: Pace = Pace(steps=5, sharpening=1)
    """That of the ascent for the goals. Its centre moves in every round, so a few steps are
    enough."""
    sweeps: int = 20
    """The leaves' passes over the control points in a round. A leaf's speed ties each point only to
    the next, so a change needs many passes to spread."""
    chance_step: float = 0.45
    """The step of a sweep's chances. It must be under 1, and the forces' step follows from it."""


class ControlPoints:
    """How many a continuous plan has, and where."""

    most: int = 360
    """The most in an arc, unless the machine allows fewer. Planning systems use about 180."""
    segments_per_sector: int = 2
    """A sector has so many where the gantry is at full speed, so that a leaf can go out and come
    back within it."""
    last_sector_share: float = 0.1
    """A plan that may end early goes at least this far into its last sector, which leaves room for
    segments there."""


class Refining:
    """The gradient method, with goals and limits as augmented Lagrangians."""

    start_softness: float = 2.0
    """A start begins this soft, since it misses its goals by several Gy."""
    plan_softness: float = 0.5
    """A plan that is refined again begins this soft. Its leaves can then still move far, and it
    keeps the goals that it has."""
    last_softness: float = 0.05
    """The softness at which a plan ends. A stiffer penalty stops the descent, and the multipliers
    close what is left."""
    evaluations_per_round: int = 25
    """The gradients between two moves of the multipliers. The descent needs about twice its memory
    to answer a move."""
    least_rounds: int = 14
    """A start, a turn or a mend gets so many rounds, since the multipliers must settle. After them
    the starts' order seldom changes."""
    rounds_per_stage: int = 5
    """The rounds between two changes of the goals, which the multipliers need to follow one. A
    product in full comes as often, since the quick ones' error drifts slowly."""
    rounds_per_hasty_stage: int = 3
    """The very first plan has little work in which to meet the constraints, so it tightens them
    after only so many rounds. With whole stages a patient often gets no early plan."""
    least_settling_rounds: int = 5
    """The constraints are tightened so often for a first plan even after the budget's end, since a
    late plan beats none."""
    most_settling_rounds: int = 20
    """A motion that still breaks them after so many tightenings is given up."""
    least_force: float = 0.01
    """Under further goals the multipliers count as pulling with at least this share of the
    objective for a typical dose. An easy objective would otherwise leave the new goals slack."""
    mu_preference: float = 1e-3
    """The share of the objective that all of a plan's MU are charged. It breaks ties, and is too
    small to show in a gap."""
    meterset_unit_scale: float = 2.4
    """Metersets and times are counted in units of this over the root of an angle's beamlets. A step
    then changes the dose about as much by them as by the leaves."""
    most_meterset_unit: float = 0.2
    """That unit is no larger than this, or a step would mute whole segments of a small field."""
    rule_stiffness: float = 200.0
    """The stiffness of the machine's limits, over that of the goals against one leaf's move. They
    must win, since rounding a motion into them spoils its dose."""
    machine_margin: float = 2e-3
    """The share by which it aims within the limits on the leaves and on edges, which a penalty only
    nearly holds."""
    acceleration_margin: float = 0.05
    """The same for the gantry's acceleration, which is a difference of speeds and so is held less
    exactly."""


class Probing:
    """Keeping limits between the points."""

    most_mends: int = 3
    """A plan is mended no more often than this, since each mend finds far fewer broken probes than
    the last."""
    broken_dose: float = 0.1
    """A smaller excess is not worth mending, since the angles' spacing changes the dose by more."""
    clearance: float = 2e-4
    """The share by which added points keep clear of a limit. Another machine may round one of
    their depths otherwise, when it traces them again."""


class Holding:
    """Refining a plan to keep a protocol's order."""

    wanted_weight: float = 300.0
    """To miss a wanted goal by its whole level would cost so many times the objective. That is
    enough to act as a constraint."""
    kept_weight: float = 3000.0
    """The same for a goal that is met already, which no wanted goal is to displace."""
    pressed_weight: float = 3.0
    """The same for a goal that stays missed. It outweighs the sparing of organs, and no held
    goal."""
    guarding: float = 4.0
    """The objectives that guard against a loss then weigh so many times more. Without that a target
    gets cold spots, whose edges make its coverage fail on the recheck."""
    constraint_margin: float = 0.03
    """A constraint keeps this share of its level to spare, so that the recheck passes it too."""
    unused_share: float = 0.0025
    """A held goal leaves this share of its structure unused of what it exempts, but at most a
    quarter of that. At the edge of a cold spot, a few more points move a D99 by several Gy."""
    kept_share: float = 0.75
    """An attempt fails if it leaves a met goal less than this share of its margin, since the
    recheck would then lose that goal."""
    least_level: float = 1.0
    """A lower level counts as this, so that a goal of 0 Gy gets a finite weight."""
    least_margin: float = 0.02
    """A held goal is aimed this far within its level, since a penalty only nearly holds it."""
    stiffening: float = 2.8
    """Each stage divides the softness by this, which reaches the last in at most four stages."""
    most_stiff_stages: int = 6
    """So many more follow at the last softness while a held goal is missed, for its multipliers to
    grow."""
    patience: float = 3.0
    """An attempt is given up once it lacks so many times what its last two stages gained, since
    later stages gain less."""
    starts_to_spare: float = 6.0
    """An attempt also makes a fresh start while the work that is left would pay for so many. Small
    cases then always do."""
    near_share: float = 0.3
    """Otherwise it makes one if refining has left under this share of what the goals lacked."""
    restart_rise: float = 0.08
    """That must also have raised the objective by this share. A fresh start wins back about a fifth
    of the rise, and costs as much as the first plan."""


class Edges:
    """Keeping a plan within the limit on edges."""

    rounding_mm: float = 0.8
    """The descent sees a distance between two leaves rounded over this length, since a kink would
    stop it."""
    stiffness: float = 8.0
    """Sides that pass the limit by a share raise their price by so many times that share. The price
    then settles within a turn."""
    least_worth: float = 0.02
    """For that, the price of all the sides counts as at least this share of the objective, so that
    it can rise from 0."""
