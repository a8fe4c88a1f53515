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
    final_temperature: float = 0.005
    """Below this hardly a move is taken."""
    final_softness: float = 0.012
    multiplier_rate: float = 0.008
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
    guided_until: float = 0.4
    """Until then a run keeps the ends of its arc and its pull to one side. While hot it would give
    up both, and single moves cannot win them back."""
    hopeless_rise: float = 12
    """A move that costs so many temperatures is refused without a draw."""


class Moves:
    """What one move of the annealer may do."""

    most_pushed: int = 48
    """The leaves that it may drag along."""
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
    most_checks: int = 24
    """Each check prices the multipliers, and an arc gets at most this many."""
    of_few_beamlets: Accuracy = Accuracy(tolerance=1e-4, agreements=1, loose=5e-3)
    of_many_beamlets: Accuracy = Accuracy(tolerance=2e-3, agreements=2, loose=2e-3)
    blocks_per_arc: int = 3
    """With a free start: how many blocks of arcs are bounded for each arc that is solved."""
    far_share: float = 0.7
    """The next arc is the lowest of those that are this near to being furthest from any solved."""
    contending: float = 1.03
    """An arc may hold the best plan while its bound is within this factor of the best solved arc's.
    Only such arcs are solved to the end, get the leaves' speed, and start runs of the annealer."""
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
