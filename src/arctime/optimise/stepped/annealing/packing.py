"""From plans and goals to the annealer's records, and back."""

import numpy as np

from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.stepped.annealing import state as records
from arctime.optimise.stepped.annealing.machine_rules import MachineLimits
from arctime.optimise.stepped.annealing.penalty import CONSTRAINT, Penalty
from arctime.optimise.stepped.annealing.state import (
    ANGLE,
    FIRST_LEAF,
    LEFT,
    RIGHT,
    AnnealedPlan,
    MoveLog,
    Steps,
)
from arctime.optimise.stepped.tuning import Moves
from arctime.result import Plan
from arctime.study.machine import TURNS

NO_ROW = 1e9
VECTOR = 16
"""The watched voxels are padded to a multiple of this, so that their loops have no remainder."""
LEFTS, RIGHTS = (slice(FIRST_LEAF + side, None, 2) for side in (LEFT, RIGHT))


def rules_of(
    goals: GoalMatrix, blocked: bool = False, fixed_schedule: bool = False, reverse: bool = True
) -> MachineLimits:
    """Return a problem's machine as the annealer's record.

    Args:
        goals: The goals and their present rows.
        blocked: Whether the beam is off while the gantry moves.
        fixed_schedule: Whether the gantry must keep its schedule.
        reverse: Whether it may turn back, if the machine can.
    """
    problem, machine = goals.problem, goals.problem.machine
    least, most = TURNS[machine.gantry]
    uncomputed = np.pad((~goals.case.valid).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    return MachineLimits(
        uncomputed_before=uncomputed.astype(np.int16),
        horizon=problem.horizon,
        leaf_step=problem.step.leaf_step,
        least_turn=least if reverse else max(least, 0),
        most_turn=most,
        free_start=machine.start == "any",
        variable_rate=problem.variable_rate,
        interdigitation=machine.interdigitation,
        blocked=blocked,
        fixed_schedule=fixed_schedule,
        latest_start=len(goals.case.valid) if machine.start == "any" else 0,
        earliest_end=0,
    )


def closed_plan(angle_index: np.ndarray, goals: GoalMatrix, blocked: bool = False) -> Plan:
    """Return a plan with its leaves shut in the middle of the field, which every machine can
    deliver.

    Args:
        angle_index: The angle of each time step.
        goals: The goals and their present rows.
        blocked: Whether the beam is off while the gantry moves.
    """
    shut = np.full((len(angle_index), goals.case.n_rows), goals.case.n_columns // 2)
    output = np.ones(len(angle_index))
    if blocked and goals.problem.variable_rate:
        output[1:] = np.diff(angle_index) == 0
    return Plan(angle_index, shut, shut, output)


def _steps_of(plan: Plan, horizon: int) -> Steps:
    size, n_rows = plan.left.shape
    steps = Steps(
        records=np.zeros((horizon + 1, FIRST_LEAF + 2 * n_rows), np.int16),
        output=np.zeros(horizon + 1),
        length=np.array([size]),
    )
    steps.records[:size, ANGLE], steps.output[:size] = plan.angle_index, plan.output
    steps.records[:size, LEFTS], steps.records[:size, RIGHTS] = plan.left, plan.right
    return steps


def plan_of(steps: Steps) -> Plan:
    """Return the annealer's record of steps as a plan.

    Args:
        steps: The annealer's record of a plan.
    """
    taken, output = steps.records[: steps.length[0]].astype(int), steps.output[: steps.length[0]]
    return Plan(taken[:, ANGLE], taken[:, LEFTS], taken[:, RIGHTS], output.copy())


def first_state(
    start: Plan, rules: MachineLimits, n_voxels: int, seed: np.random.SeedSequence
) -> AnnealedPlan:
    """Return the annealer's state before its first move.

    Args:
        start: The first plan.
        rules: The machine's limits.
        n_voxels: The number of voxels that it watches.
        seed: That of the random moves.
    """
    _, n_rows, edges = rules.uncomputed_before.shape
    # A move changes the outputs of at most six apertures, and a pushed leaf has five followers.
    log = MoveLog(
        changes=np.zeros(6 * n_rows * (edges - 1) + Moves.most_pushed, records.CHANGE),
        pushes=np.zeros(Moves.most_pushed, records.PUSH),
        wanted=np.zeros(5 * Moves.most_pushed + 1, records.WANTED_EDGE),
        counts=np.zeros(1, records.COUNTS),
    )
    score = np.zeros(1, records.SCORE)
    score["best"] = np.inf
    return AnnealedPlan(
        plan=_steps_of(start, rules.horizon),
        saved=_steps_of(start, rules.horizon),
        best=_steps_of(start, rules.horizon),
        log=log,
        dose=np.zeros(n_voxels, np.float32),
        trial_dose=np.zeros(n_voxels, np.float32),
        random=seed.generate_state(1, np.uint64) | np.uint64(1),
        score=score,
    )


class PackedGoals:
    """The goals' present rows. An upper and a lower row of one voxel share a place, so that its
    dose is read once."""

    def __init__(self, goals: GoalMatrix) -> None:
        sign, self.hard = goals.per_row("sign"), goals.per_row("hard") > 0
        self.total = goals.per_row("total")
        means = goals.per_row("linear") > 0
        self.linear = goals.matrix[:, goals.column[means]].astype(float) @ self.total[means]
        self._rows = rows = np.flatnonzero(~means)
        places: dict[tuple[int, int], int] = {}
        seen: dict[tuple[int, int], int] = {}
        voxel_places = []
        for column, side in zip(
            goals.column[rows].tolist(), (sign[rows] < 0).tolist(), strict=True
        ):
            seen[column, side] = seen.get((column, side), 0) + 1
            voxel_places.append(places.setdefault((column, seen[column, side]), len(places)))
        self._place = (sign[rows] < 0).astype(int), np.array(voxel_places, int)
        self.n_voxels = max(len(places), 1)
        self.influence = np.zeros(
            (len(goals.matrix), -(-self.n_voxels // VECTOR) * VECTOR), np.float32
        )
        self.influence[:, : len(places)] = goals.matrix[:, [column for column, _ in places]]
        self._offset, self._cap = sign * goals.per_row("level"), goals.per_row("cap")
        objectives = np.unique(goals.term[rows][~self.hard[rows]])
        self._objective = np.where(self.hard, CONSTRAINT, np.searchsorted(objectives, goals.term))
        self._weights = np.array([goals.terms[number].total for number in objectives], float)

    def spread(self, values: np.ndarray, fill: float, dtype: type = np.float32) -> np.ndarray:
        """Return the rows' values as (upper or lower, voxels).

        Args:
            values: One for each row.
            fill: What stands where a voxel has no such row.
            dtype: The precision of the result.
        """
        spread: np.ndarray = np.full((2, self.influence.shape[1]), fill, dtype)
        spread[self._place] = values[self._rows]
        return spread

    def penalty(self, multipliers: np.ndarray) -> Penalty:
        """Return the penalty for one run, which sets its stiffness.

        Args:
            multipliers: One for each of the goals' rows.
        """
        held = self.spread(multipliers, 0)
        return Penalty(
            influence=self.influence,
            linear=self.linear.copy(),
            offset=self.spread(self._offset, NO_ROW),
            cap=self.spread(np.minimum(self._cap, NO_ROW), NO_ROW),
            multiplier=held,
            stiffness=np.zeros_like(held),
            objective=self.spread(self._objective, CONSTRAINT, np.int32),
            weight=self._weights,
            threshold=np.zeros(len(self._weights)),
            onset=np.zeros_like(held),
            quadratic_range=np.zeros_like(held),
        )
