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
    """Each voxel's ceiling (`sign` 1) or floor (-1), under the goals that exempt no voxel."""
    limit = np.full(case.n_voxels, np.inf if sign > 0 else 0.0)
    for name, goal in problem.limits:
        if goal.sign == sign and goal.kind != "mean" and not case.exempt(name, goal):
            voxels = case.voxels(name)
            limit[voxels] = sign * np.minimum(sign * limit[voxels], sign * goal.level)
    return limit


def staircase(case: Case, problem: Problem, name: str, goal: DoseGoal) -> np.ndarray:
    """How far beyond its level the goal's worst voxel can lie, its second worst, and so on for all
    that it exempts. Other goals on the structure limit that, once their own exemptions are used."""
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
    """Whether a voxel's side of the level matters, and not how far it lies from it."""
    return goal.kind == "v" or case.exempt(name, goal) > 0


def clearance_of(level: float, problem: Problem, share: float) -> float:
    """The solvers' tolerances do not shrink with a level that is near 0."""
    return min(share * max(level, problem.typical_dose / 100), level / 2)


def without_released(
    case: Case, problem: Problem, term: np.ndarray, voxel: np.ndarray, clearance: float = 0.0
) -> tuple[Case, Problem]:
    """The convex problem in which each goal numbered `term` holds on all voxels but `voxel`.

    Its terms keep their numbers.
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
