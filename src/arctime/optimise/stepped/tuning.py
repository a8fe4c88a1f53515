"""The constants that steer stepped `best`. The verifier checks its claims whatever they are.

Doses are in standard units, in which the prescription is 50. A range is drawn from geometrically.
"""

from typing import NamedTuple


class SteppedStages:
    """Each stage of stepped `best` ends when this share of the budget is gone."""

    first_bound: float = 0.05
    """A first bound and a first plan come early, so that a user soon sees both."""
    bound: float = 0.35
    """The bound converges much sooner than the search does, so it gets the smaller part."""
    search: float = 0.92
    """What is left goes to the arcs that are still open, and to branching."""


class TinyCase:
    """The whole MIP, which a tiny case solves after the search."""

    nodes_per_work: int = 200
    """It gets so many nodes for each unit of the budget, since a MIP counts no other work."""


class MipStart:
    """The short search that gives DAGU and PPA a first solution."""

    counted_share: float = 0.55
    """It gets this share of a counted budget, under which the MIP solver's own heuristics are
    off."""
    clock_share: float = 0.25
    """Under a clock those run as well, so it gets only this share."""
    most_work_per_leaf_step: float = 0.03
    """Past this a longer search gains little."""
    relaxation_share: float = 0.2
    """This share of the search goes to the relaxation, which need only show a good arc."""


class Rounds:
    """How the stepped search shares its budget among annealing runs.

    Half goes to fresh runs, which choose the arc and the sides. The rest mostly reheats the best
    plan.
    """

    exploring: int = 10
    """There are so many fresh rounds if the budget allows, which tries each pull to a side
    twice."""
    fewest: int = 3
    """Each half has at least so many rounds, since one run can end badly by chance. Reheating has
    no more, since slow cooling gains most there."""
    most: int = 30
    """A large one makes no more rounds than this in each phase, since more seldom find a better
    plan."""
    fewest_sweeps: int = 1000
    """A run makes at least so many moves for each leaf and step. Shorter runs cannot be
    compared."""
    most_sweeps: int = 8000
    """Beyond so many, a further run gains more than a longer one."""
    reversal_gain: float = 1e-3
    """A gantry that reverses is harder to deliver, so the search takes one only for this gain."""


class Heat:
    """Where runs start. Temperature and softness are relative to what the multipliers charge for a
    typical beamlet: at a softness of 1, its dose on every row is penalised by about that charge."""

    fresh_temperature: tuple[float, float] = 0.1, 1
    """A fresh run must be hot enough to open its leaves anywhere. What suffices differs between
    cases."""
    fresh_softness: tuple[float, float] = 1.5, 18
    """Its goals are soft, so that no early choice is locked in."""
    reheated_temperature: tuple[float, float] = 0.04, 0.4
    """A reheated run is cooler, so that it keeps the plan's arc and sides."""
    reheated_softness: tuple[float, float] = 0.3, 8
    """Its goals are stiffer for the same reason. A run that mends voxels which were not watched
    takes the low end of both ranges, since it should change little else."""
    outputs_from: float = 0.7
    """The dose rate starts to vary this far into most fresh runs. If it is free too early, it mutes
    whole steps."""


class Annealing:
    """One run. Its progress goes from 0 to 1."""

    stages: int = 100
    """The temperature falls so many times, which is as good as falling smoothly."""
    moves_per_update: int = 400
    """The moves between two updates of the multipliers. An update costs as much as many moves."""
    final_temperature: float = 0.005
    """Below this hardly a move is taken."""
    final_softness: float = 0.012
    """The goals end this stiff, so that plans which meet them turn up often."""
    multiplier_rate: float = 0.008
    """A multiplier goes this share of the way to its estimate in an update. It is small, since a
    single state's estimate is noisy."""
    ample_updates: int = 100
    """A stage with fewer updates than this makes each go further, so that a short run's multipliers
    still arrive."""
    least_force: float = 0.3
    """The constraints' multipliers count as at least this share of the weights. A relaxation can
    meet them more easily than a plan."""
    margin_from: float = 0.65
    """From then on the constraints tighten, since the cooling plan hovers about them and must come
    to lie inside."""
    margin_step: float = 2e-4
    """They tighten by this share of a step's peak dose, after each batch of moves that never met
    them."""
    margin_relief: float = 3
    """After a batch that did, they ease by so many such steps. About one batch in four then meets
    them."""
    whole_step_share: float = 0.25
    """This share of one leaf row's moves change the gantry or the dose rate. Those cost more than a
    leaf's."""
    guided_until: float = 0.4
    """Until then a run keeps the ends of its arc and its pull to one side. While hot it would give
    up both, and single moves cannot win them back."""
    hopeless_rise: float = 12
    """A move that costs so many temperatures is refused without a draw, which saves the
    exponential."""


class Moves:
    """What one move of the annealer may do."""

    most_pushed: int = 48
    """A move may drag so many leaves along. Its log has a fixed size, and larger moves are hardly
    ever taken."""
    reach: int = 4
    """How many steps away it looks for a leaf or a dose rate to trade with, or a place for a step.
    Only near steps give a like dose."""
    output_changes: tuple[float, float] = 0.02, 0.6
    """The range of a change of dose rate: small ones to fine-tune, and large ones to escape."""


class Accuracy(NamedTuple):
    """How exactly the arcs' relaxations are solved."""

    tolerance: float
    """How near each arc's bound gets to its relaxation's optimum."""
    agreements: int
    """The checks in a row that must meet it. An estimate can pass through a wide one by chance."""
    loose: float
    """How far unsolved arcs may hold the bound below that of the best solved arc."""


class ArcBound:
    """The certified bound under stepped motion."""

    iterations_per_check: int = 50
    """A check prices the multipliers, which costs about as much as so many iterations."""
    most_checks: int = 24
    """An arc gets at most so many checks, so that a slow one leaves time for the others."""
    of_few_beamlets: Accuracy = Accuracy(tolerance=1e-4, agreements=1, loose=5e-3)
    """A slice's gaps are a fraction of a percent, so its arcs are solved finely."""
    of_many_beamlets: Accuracy = Accuracy(tolerance=2e-3, agreements=2, loose=2e-3)
    """A large case's gaps are wider, and its iterations dear."""
    far_share: float = 0.7
    """The next arc is the lowest of those that are this near to being furthest from any solved one.
    Near ones are bounded well already."""
    contending: float = 1.03
    """An arc may hold the best plan while its bound is within this factor of the best solved arc's.
    Only such arcs are solved to the end, get the leaves' speed, and start runs of the annealer."""
    most_walk_cells: float = 6e7
    """Leaf speed is left out where its dynamic program would have more cells than this, for their
    memory."""
    most_walk_work: float = 0.3
    """It is also left out where one would take more work than this, since each open arc needs
    one."""


class ColumnGeneration:
    """Multipliers that suit the bound with leaf speed, for one leaf row."""

    tolerance: float = 5e-5
    """It ends when the master LP promises less than this share of the bound. No gap would show
    that, but the annealer makes better plans from such exact multipliers."""
    most_plans: int = 80
    """It prices no more plans than this, since the master LP grows with each."""
    radius: float = 0.02
    """The trust region's radius, as a share of the largest multiplier. Leaf speed moves the best
    multipliers only a little."""


class SplittingSteps:
    """Peaceman-Rachford splitting, for each arc's LP under stepped motion."""

    voxel_norm: float = 2.5
    """A typical voxel's row is scaled to this length, near that of the machine's rows."""
    first_step: float = 30
    """The first step, relative to the square of that length. Restarts then adapt it."""
    block_voxels: int = 256
    """How many voxels join the factorisation at a time, which limits memory."""
    longest_run: float = 0.25
    """A restart comes after this share of all the iterations so far, so that a poor step is adapted
    in time."""
    least_run: int = 20
    """A run has so many iterations more, since the first ones show little of a good step."""
