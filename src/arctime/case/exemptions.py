"""What a dose-volume goal means for single voxels."""

from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.names import plain
from arctime.study.goals import Constraint
from arctime.study.problem import Problem

CLEARANCE = 1e-5
"""The share by which voxels keep clear of a level, so that no rounding counts them beyond it."""


def extremes(case: Case, problem: Problem, sign: int) -> np.ndarray:
    """Return each voxel's ceiling or floor, under the goals that exempt no voxel.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        sign: 1 for the ceilings, and -1 for the floors.
    """
    limit = np.full(case.n_voxels, np.inf if sign > 0 else 0.0)
    for name, goal in problem.limits:
        if goal.sign == sign and goal.kind != "mean" and not case.exempt(name, goal):
            voxels = case.voxels(name)
            limit[voxels] = sign * np.minimum(sign * limit[voxels], sign * goal.level)
    return limit


def staircase(case: Case, problem: Problem, name: str, goal: DoseGoal) -> np.ndarray:
    """Return how far beyond its level the goal's worst voxel can lie, its second worst, and so on
    for all that it exempts.

    Other goals on the structure limit that, once their own exemptions are used.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        name: The goal's structure.
        goal: The goal.
    """
    voxels, room = case.voxels(name), np.full(max(case.exempt(name, goal), 0), np.inf)
    for other_name, other in problem.limits:
        if (
            other.sign == goal.sign
            and other.kind != "mean"
            and np.array_equal(case.voxels(other_name), voxels)
        ):
            later = room[max(case.exempt(other_name, other), 0) :]
            np.minimum(later, max(goal.sign * (other.level - goal.level), 0), out=later)
    return room


def counts_voxels(case: Case, name: str, goal: DoseGoal) -> bool:
    """Return whether a voxel's side of the level matters, and not how far it lies from it.

    Args:
        case: The case, with its influence and structures.
        name: The goal's structure.
        goal: The goal.
    """
    return goal.kind == "v" or case.exempt(name, goal) > 0


def clearance_of(level: float, problem: Problem, share: float) -> float:
    """Return the dose by which voxels keep clear of a level.

    The solvers' tolerances do not shrink with a level that is near 0.

    Args:
        level: That level.
        problem: The goals, the machine and the time.
        share: The clearance as a share of it.
    """
    return min(share * max(level, problem.typical_dose / 100), level / 2)


def without_released(
    case: Case, problem: Problem, term: np.ndarray, voxel: np.ndarray, clearance: float = 0.0
) -> tuple[Case, Problem]:
    """Hold each dose-volume goal on all its voxels but the released ones, which is convex.

    Its terms keep their numbers.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        term: The number of each released voxel's goal.
        voxel: Those voxels.
        clearance: The share by which the others must keep clear of the level.

    Returns:
        A case that has the held voxels as structures, and the problem on it.
    """
    structures, constraints = dict(case.structures), []
    for number, (name, goal) in enumerate(problem.limits):
        if counts_voxels(case, name, goal):
            kept = np.setdiff1d(case.voxels(name), voxel[term == number])
            level = goal.level - goal.sign * clearance_of(goal.level, problem, clearance)
            goal = DoseGoal.plain("max" if goal.sign > 0 else "min", goal.sign, level)
            if len(kept):
                while plain(name) in map(plain, [*structures, "all"]):
                    name += " kept"
                structures[name] = kept
            else:
                goal = DoseGoal.plain("min", -1, 0)
        constraints.append(Constraint.model_construct(structure=name, goal=goal))
    convex = problem.model_copy(update={"constraints": tuple(constraints)})
    return replace(case, structures=structures), convex
