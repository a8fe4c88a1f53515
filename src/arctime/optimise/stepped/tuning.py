"""The constants that steer stepped `best`. The verifier checks its claims whatever they are.

Doses are in standard units, in which the prescription is 50. A range is drawn from geometrically.
"""

from typing import NamedTuple


class SteppedStages:
    """Each stage of stepped `best` ends when this share of the budget is gone."""

    first_bound: float = 0.05
    bound: float = 0.35
    loose_bound: float = 0.55
    """Only while unsolved arcs hold the bound down."""
    search: float = 0.85
    search_of_many_rows: float = 0.97
    """No MIP polishes those, so their search goes on."""
    polish: float = 0.93
    last_bound: float = 0.96


class Polish:
    """The MIPs that follow the search."""

    window_steps: int = 10
    window_nodes: int = 10
    """A window frees so many steps, and its MIP gets so many nodes."""
    most_binding_rows: int = 40
    """With more, a window's MIP takes many seconds and finds nothing."""
    exact_nodes_per_work: int = 200
    """For the whole MIP of a tiny case."""


class MipStart:
    """The short search that gives DAGU and PPA a first solution."""

    counted_share: float = 0.55
    clock_share: float = 0.25
    """Of the model's budget. Under a clock the MIP solver's own heuristics run as well."""
    most_work_per_leaf_step: float = 0.03
    """Past this a longer search gains little."""
    relaxation_share: float = 0.2
    """Of the search's budget."""


class Rounds:
    """How the stepped search shares its budget among annealing runs."""

    exploring_share: float = 0.4
    """Goes to fresh runs. The rest mostly reheats the best plan."""
    exploring: int = 10
    improving: int = 4
    fewest: int = 3
    most: int = 30
    """Each phase aims at its own number of rounds, within the last two."""
    fewest_sweeps: int = 1000
    most_sweeps: int = 8000
    """The moves of a run, for each leaf and step. Shorter runs cannot be compared."""
    promising_arc: float = 1.05
    """Runs start on arcs whose bound is within this factor of the lowest."""
    reversal_gain: float = 1e-3
    """A gantry that reverses is harder to deliver, so the search takes one only for this gain."""
    near: float = 0.03
    """Voxels within this share of a limit are watched before any plan has broken it."""
    most_repairs: int = 3
    """How often a run is made, while its plan breaks voxels that were not watched."""


class Heat:
    """Where runs start. Temperature and softness are relative to what the multipliers charge for a
    typical beamlet: at a softness of 1, its dose on every row is penalised by about that charge."""

    fresh_temperature: tuple[float, float] = 0.1, 1
    fresh_softness: tuple[float, float] = 1.5, 18
    reheated_temperature: tuple[float, float] = 0.04, 0.4
    reheated_softness: tuple[float, float] = 0.3, 8
    repair: tuple[float, float] = 0.03, 0.15
    """The temperature and softness of a run that mends voxels which were not watched."""
    side_bias: tuple[float, float] = 0.3, 1
    """The pull towards one side of the field, in the same unit."""
    outputs_from: float = 0.7
    """How far into most fresh runs the dose rate starts to vary."""


class Annealing:
    """One run. Its progress goes from 0 to 1."""

    stages: int = 100
    """The temperature falls so many times."""
    moves_per_update: int = 400
    """Between two updates of the multipliers."""
    final_temperature: tuple[float, float] = 0.003, 0.008
    """With one leaf row, and with more."""
    final_softness: float = 0.012
    multiplier_rate: float = 0.008
    most_multiplier_rate: float = 0.2
    """The share of the way to its estimate that a multiplier goes in an update."""
    ample_updates: int = 100
    """A stage with fewer updates than this makes each go further."""
    least_force: float = 0.3
    """The constraints' multipliers count as at least this share of the weights."""
    margin_from: float = 0.65
    margin_step: float = 2e-4
    """From that progress on, constraints tighten by this share of a step's peak dose after each
    batch of moves that never met them."""
    margin_relief: float = 3
    """After a batch that did, they ease by so many such steps."""
    whole_step_share: float = 0.25
    """Of the moves of one leaf row: those that change the gantry or the dose rate."""
    side_bias_until: float = 0.3
    arc_held_until: float = 0.5
    """While hot, a plan would give up the ends of its arc, which single moves cannot win back."""
    hopeless_rise: float = 12
    """A move that costs so many temperatures is refused without a draw."""


class Moves:
    """What one move of the annealer may do."""

    most_pushed: int = 48
    """The leaves that it may drag along."""
    trade_reach: int = 4
    output_reach: int = 2
    step_reach: int = 6
    """How many steps away it looks: for a leaf, for a dose rate, and for a place to add a step."""
    least_output_change: float = 0.02
    output_change_range: float = 30
    """A dose rate changes by the first, times up to the second."""
    neighbourhood: int = 4
    """With many rows a batch keeps to so many steps, whose beamlets stay in the cache."""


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
    most_checks: int = 24
    """Each check prices the multipliers, and an arc gets at most this many."""
    of_few_beamlets: Accuracy = Accuracy(tolerance=1e-4, agreements=1, loose=5e-3)
    of_many_beamlets: Accuracy = Accuracy(tolerance=2e-3, agreements=2, loose=2e-3)
    blocks_per_arc: int = 3
    """With a free start: how many blocks of arcs are bounded for each arc that is solved."""
    far_share: float = 0.7
    """The next arc is the lowest of those that are this near to being furthest from any solved."""
    given_up: float = 1.05
    """An arc is left once its bound is this many times that of the best solved arc."""
    refined: float = 1.03
    """One below this many times gets the leaves' speed."""
    refined_until: float = 1.01
    """That work ends once it passes this many times."""
    walked_from: float = 0.9
    """An unsolved arc above this many times gets leaf speed at a neighbour's multipliers."""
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
