"""Gantry schedules that are fixed in advance: the angle index at each time step."""

import numpy as np

from arctime.optimise.apertures import sum_of_positive_gradients
from arctime.optimise.linear.relaxations import Arc
from arctime.study.problem import Problem


def from_fluence(fluence: np.ndarray, problem: Problem) -> np.ndarray:
    """Return the schedule of section 2.4: stay SPG steps at each angle, one where that is 0, and
    stop at the last used.

    The SPG comes from the fluence itself, since the model's own variables may hold slack.

    Args:
        fluence: The fluence of each beamlet.
        problem: The goals, the machine and the time.
    """
    spg = sum_of_positive_gradients(fluence)
    used = np.flatnonzero(spg > 1e-6)
    if not len(used):
        return np.zeros(1, int)
    arc = int(used[0]) if problem.machine.start == "any" else 0, int(used[-1])
    return rounded(np.maximum(spg, 1), arc, problem)


def rounded(dwell: np.ndarray, arc: Arc, problem: Problem, fill: bool = False) -> np.ndarray:
    """Return whole steps, at least one at each angle of the arc, that follow `dwell` as they add
    up.

    Args:
        dwell: The time that is wished for at each angle.
        arc: Its first and last angle.
        problem: The goals, the machine and the time.
        fill: Whether time that is left over is spent in proportion to it.
    """
    angles = np.arange(arc[0], arc[1] + 1)
    spare = 0 if problem.machine.gantry == "steady" else problem.horizon - len(angles)
    extra = np.maximum(dwell[angles] - 1, 0) + 1e-9
    if fill or extra.sum() > spare:
        extra *= spare / extra.sum()
    return np.repeat(angles, 1 + np.diff(np.floor(extra.cumsum() + 0.5), prepend=0).astype(int))


def steady(n_angles: int, problem: Problem) -> np.ndarray:
    """Return the schedule with one step at each angle.

    Args:
        n_angles: The number of angles.
        problem: The goals, the machine and the time.
    """
    return np.arange(min(n_angles, problem.horizon))


def even(n_angles: int, problem: Problem) -> np.ndarray:
    """Return the schedule that spreads the time evenly, over as many angles as it can reach.

    Args:
        n_angles: The number of angles.
        problem: The goals, the machine and the time.
    """
    last = min(n_angles, problem.horizon) - 1
    return rounded(np.ones(n_angles), (0, last), problem, fill=True)
