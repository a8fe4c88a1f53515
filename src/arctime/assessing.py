"""Setting a plan from elsewhere beside the bound, from Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arctime.api import Keys, solve
from arctime.arguments import checked
from arctime.case.case import Case
from arctime.case.machine_notes import case_warnings
from arctime.errors import InputError, naming
from arctime.files import PathLike
from arctime.reference.assessment import assess
from arctime.reference.bounding import replayed, with_bound
from arctime.reference.coverage import with_times
from arctime.reference.dose import dose_of_plan
from arctime.reference.findings import Assessment
from arctime.reference.placing import load_placed
from arctime.result import Result
from arctime.study.base import validated
from arctime.study.problem import Point
from arctime.study.references import ReferencePlan, check_can_time
from arctime.study.scorecard import Scorecard
from arctime.study.solver import Solver


def _point(**keys: Any) -> Point:
    point: Point = validated(Point, keys)
    try:
        check_can_time(point.machine)
    except ValueError as error:
        raise InputError(str(error)) from None
    return point


def _best_at(case: Case, point: Point, seconds: float, solver: Keys | None) -> list[Result]:
    return [solve(case, **point.model_dump() | {"time_seconds": seconds}, solver=solver)]


@checked
def assess_plan(
    case: Case,
    file: PathLike,
    *,
    objectives: Sequence[Keys],
    weights: Sequence[float],
    machine: Keys,
    constraints: Sequence[Keys] = (),
    scorecard: Sequence[Keys] = (),
    isocenter_mm: Sequence[float] | None = None,
    normalise: Keys | None = None,
    dose: PathLike | Sequence[PathLike] | None = None,
    solver: Keys | None = None,
) -> Assessment:
    """Compute and score an RTPLAN's dose.

    Where the bound covers it, solve `best` at its time.

    Args:
        case: The case, with its influence and structures.
        file: The RTPLAN.
        objectives: What to minimise, each with its `structure` and `metric`.
        weights: One for each objective.
        machine: The machine that times the plan, and that the bound is for.
        constraints: What must hold, each with its `structure` and its limits.
        scorecard: Further goals to score.
        isocenter_mm: Where to put the plan on the case, if not where it says.
        normalise: A `structure` and a `goal` that the plan's MU are scaled to just meet.
        dose: Its RTDOSE, as a file, a folder or a list.
        solver: The settings of the solve for the bound.

    Returns:
        Its time, scores and distance from the bound, or why no bound covers it.

    Raises:
        InputError: If a file cannot be read, or an argument is wrong.
    """
    point = _point(objectives=objectives, weights=weights, constraints=constraints, machine=machine)
    keys = {"file": file, "isocenter_mm": isocenter_mm, "normalise": normalise, "dose": dose}
    reference = validated(ReferencePlan, keys)
    with naming("scorecard"):
        entries = validated(Scorecard, scorecard)
    with naming("solver"):
        validated(Solver | None, solver)
    with naming(str(file)):
        computed = dose_of_plan(case, point.machine, load_placed(case, point.machine, reference))
    return assess(
        case, point, entries, reference, computed, lambda time: _best_at(case, point, time, solver)
    )


@checked
def assess_control_points(
    case: Case,
    gantry_deg: ArrayLike,
    meterset: ArrayLike,
    left_mm: ArrayLike,
    right_mm: ArrayLike,
    *,
    arc: ArrayLike | None = None,
    objectives: Sequence[Keys],
    weights: Sequence[float],
    machine: Keys,
    constraints: Sequence[Keys] = (),
    solver: Keys | None = None,
) -> Result:
    """Replay any optimiser's control points just as they are, and bound every plan of their time.

    Args:
        case: The case, with its influence and structures.
        gantry_deg: The gantry's angle at each control point.
        meterset: The cumulative MU of one fraction at each.
        left_mm: The left leaves, as (control points, leaf pairs).
        right_mm: The right leaves.
        arc: The number of each control point's arc, if there are several.
        objectives: What to minimise, each with its `structure` and `metric`.
        weights: One for each objective.
        machine: The machine that times the plan, and that the bound is for.
        constraints: What must hold, each with its `structure` and its limits.
        solver: The settings of the solve for the bound.

    Returns:
        The verified plan with its objective and the bound.

    Raises:
        InputError: If the arrays do not fit together, or the motion is stepped.
        VerificationError: If the plan breaks a limit. It names the control point, leaf or voxel.
    """
    point = _point(objectives=objectives, weights=weights, constraints=constraints, machine=machine)
    if not point.machine.continuous:
        raise InputError("machine: control points need motion: continuous, or a preset")
    try:
        angles, units, left, right = (
            np.array(values, float) for values in (gantry_deg, meterset, left_mm, right_mm)
        )
        arcs = np.zeros(len(angles), int) if arc is None else np.array(arc, float)
        fits = angles.shape == units.shape == arcs.shape == left.shape[:-1] and left.ndim == 2
    except (TypeError, ValueError):
        fits = False
    if not fits or left.shape != right.shape or len(angles) < 2 or not left.size:
        raise InputError(
            "give two or more control points: gantry_deg, meterset and arc of shape (points), and "
            "left_mm and right_mm of shape (points, leaf pairs)"
        )
    points = {"gantry_deg": angles % 360, "meterset": units, "left_mm": left, "right_mm": right}
    if not all(np.isfinite(values).all() for values in points.values()) or (arcs % 1 != 0).any():
        raise InputError("the control points hold a value that is not finite, or no arc's number")
    case_warnings(case, point.model_copy(update={"time_steps": 1}).on(case))
    plan = with_times(case, point.machine, arc=arcs.astype(int), **points)
    if not plan.seconds[-1] > 0:
        raise InputError("the control points take no time")
    result = replayed(case, point, plan)
    return with_bound(case, result, _best_at(case, point, float(plan.seconds[-1]), solver))
