"""The paper's PosAngles and PPA sets: the ways that the gantry may take through time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from arctime.errors import InputError
from arctime.study.machine import TURNS
from arctime.study.problem import Problem
from arctime.study.schedule import Schedule


@dataclass(frozen=True)
class Trajectories:
    previous: tuple[dict[int, tuple[int, ...]], ...]
    """`previous[t][a]` is PPA[t, a], and the keys of `previous[t]` are PosAngles[t]."""
    least_steps: int
    """The beam may stop after this many steps."""

    @property
    def n_nodes(self) -> int:
        return sum(map(len, self.previous))

    def middle_way(self) -> np.ndarray:
        """Return one trajectory of full length."""
        angles, choices = [], tuple(self.previous[-1])
        for step in reversed(self.previous):
            angles.append(choices[len(choices) // 2])
            choices = step[angles[-1]]
        return np.array(angles[::-1])

    def allows(self, angle_index: np.ndarray) -> bool:
        """Return whether a trajectory is one of these.

        Args:
            angle_index: The angle of each time step.
        """
        if not self.least_steps <= len(angle_index) <= len(self.previous):
            return False
        angles = angle_index.tolist()
        later = zip(self.previous[1:], angles, angles[1:], strict=False)
        return angles[0] in self.previous[0] and all(a in step.get(b, ()) for step, a, b in later)


def from_sets(
    pos_angles: Sequence[Collection[int]],
    problem: Problem,
    ppa: Mapping[tuple[int, int], Collection[int]] | None = None,
    least_steps: int | None = None,
) -> Trajectories:
    """Return what the machine can do within the paper's sets.

    Args:
        pos_angles: The angles that are possible at each step.
        problem: The goals, the machine and the time.
        ppa: For a step and an angle, those that may come before, where they are given.
        least_steps: The fewest steps of a plan, if it may end early.

    Raises:
        InputError: If the machine can reach no angle of some step.
    """
    least, most = TURNS[problem.machine.gantry]
    steps: list[dict[int, tuple[int, ...]]] = []
    for step, angles in enumerate(pos_angles[: problem.horizon]):
        reached: dict[int, tuple[int, ...]] = {}
        for angle in sorted(set(angles)):
            near = range(angle - most, angle - least + 1) if step else ()
            allowed = (ppa or {}).get((step, angle), near)
            before = tuple(p for p in near if p in steps[-1] and p in allowed)
            if before or (not step and (angle == 0 or problem.machine.start == "any")):
                reached[angle] = before
        if not reached and least_steps is not None and step >= least_steps:
            break
        if not reached:
            raise InputError(f"schedule: the machine can reach none of the angles of step {step}")
        steps.append(reached)
    return Trajectories(tuple(steps), least_steps or len(steps))


def fixed(angle_index: np.ndarray, problem: Problem) -> Trajectories:
    """Return the one trajectory of a schedule.

    Args:
        angle_index: The angle of each time step.
        problem: The goals, the machine and the time.
    """
    return from_sets([[angle] for angle in angle_index.tolist()], problem)


def band(
    pos_angles: Sequence[Collection[int]], width: int, n_angles: int, problem: Problem
) -> Trajectories:
    """Return the trajectories near a schedule.

    The plan may use the time that the schedule leaves.

    Args:
        pos_angles: The angles that are possible at each step.
        width: How many angles they may stray.
        n_angles: The number of angles.
        problem: The goals, the machine and the time.
    """
    padded = [*pos_angles, *[pos_angles[-1]] * (problem.horizon - len(pos_angles))]
    widened = [range(max(min(a) - width, 0), min(max(a) + width + 1, n_angles)) for a in padded]
    return from_sets(
        widened, problem, least_steps=max(1, min(len(pos_angles), problem.horizon) - width)
    )


def everything(n_angles: int, problem: Problem) -> Trajectories:
    """Return all that the machine can do, as in section 2.1.

    Args:
        n_angles: The number of angles.
        problem: The goals, the machine and the time.
    """
    return from_sets([range(n_angles)] * problem.horizon, problem, least_steps=1)


def given(schedule: Schedule, n_angles: int, problem: Problem) -> Trajectories:
    """Return a user's schedule, cut off at the treatment time.

    Args:
        schedule: The study's key of that name.
        n_angles: The number of angles.
        problem: The goals, the machine and the time.

    Raises:
        InputError: If it names an angle that the case lacks.
    """
    pos_angles = schedule.pos_angles or [
        (angle,)
        for angle, steps in enumerate(schedule.dwell or ())
        for _ in range(min(steps, problem.horizon))
    ]
    if (highest := max(map(max, pos_angles))) >= n_angles:
        raise InputError(f"schedule: angle {highest} is past the case's last, {n_angles - 1}")
    if schedule.band:
        return band(pos_angles, schedule.band, n_angles, problem)
    return from_sets(pos_angles, problem, {(p.step, p.angle): p.angles for p in schedule.previous})
