"""A clinic's plan under a study's goals: its time, its scores, and its distance from the bound."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from arctime.case.case import Case
from arctime.delivery.complexity import complexity_of
from arctime.delivery.prescription import fraction_gy
from arctime.errors import InputError, VerificationError, naming
from arctime.nomenclature.dose_goals import unit_warnings
from arctime.reference.bounding import replayed, with_bound
from arctime.reference.coverage import NotCovered, on_machine
from arctime.reference.dose_file import PlanDose
from arctime.reference.findings import COMPARED_FROM, Assessment, Scores
from arctime.reference.machines import study_keys
from arctime.reference.placing import load_placed
from arctime.reference.plan import ClinicPlan
from arctime.reference.rtdose import read_rtdose
from arctime.reference.rtplan import read_plan
from arctime.reference.timing import Speeds, delivery_seconds, gantry_seconds, move_seconds
from arctime.result import Result
from arctime.scoring.goals import scores
from arctime.study.problem import Point
from arctime.study.references import ReferencePlan
from arctime.study.scorecard import Entry
from arctime.verifier.metrics import doses_in, doses_to, goal_value, objective_value


def _scores(case: Case, point: Point, scorecard: Sequence[Entry], dose: np.ndarray) -> Scores:
    values = [
        objective_value(goal, *doses_in(case, goal.structure, dose)) for goal in point.objectives
    ]
    goals = list(scores(case, point, scorecard, dose))
    return Scores(dose, float(np.dot(point.weights, values)), values, goals)


def normalising_factor(case: Case, entry: Entry, dose: np.ndarray) -> tuple[float, float]:
    """Return what makes a dose just meet a goal, and the goal's value without that.

    Args:
        case: The case, with its influence and structures.
        entry: The goal.
        dose: That of every voxel.

    Raises:
        InputError: If no factor does.
    """
    goal, (doses, counts) = entry.goal, doses_in(case, entry.structure, dose)
    percent = 100 * (case.exempt(entry.structure, goal) + 0.5) / counts.sum()
    deciding = goal.sign * doses_to(goal.sign * doses, counts, percent)
    if goal.kind == "mean":
        deciding = np.average(doses, weights=counts)
    if not deciding > 0 < goal.level:
        raise InputError(f"no factor makes '{entry.structure}' just meet {goal.text}")
    # A count of voxels has no tolerance, so the deciding one keeps clear of the level.
    clear = 1 - goal.sign * 1e-9 if goal.kind == "v" else 1
    return clear * goal.level / float(deciding), goal_value(
        goal, doses, case.voxel_cc_for(goal), counts
    )


def planned_dose(
    case: Case, reference: ReferencePlan, plan: ClinicPlan
) -> tuple[np.ndarray, list[str]]:
    """Return a reference plan's RTDOSE, with NaN where that does not reach, and any warnings.

    Args:
        case: The case, with its influence and structures.
        reference: The study's keys for the plan, which name its dose.
        plan: The plan, placed on the case.
    """
    assert reference.dose and case.voxel_xyz_mm is not None
    stated = read_plan(reference.file, case.traits.has_beam_model).isocenter_mm or plan.isocenter_mm
    shift = np.array(stated) - np.array(plan.isocenter_mm)
    with naming("dose"):
        read = read_rtdose(reference.dose_paths, plan, case.voxel_xyz_mm + shift)
    assert read.values is not None
    warnings, outside = list(read.warnings), np.isnan(read.values)
    for name, voxels in case.structures.items():
        if (share := np.average(outside[voxels], weights=case.counts[voxels])) > 0:
            warnings.append(
                f"{max(share, 0.001):.1%} of '{name}' lies outside its RTDOSE, and gets 0"
            )
    return read.values, warnings


def _with_rtdose(
    case: Case, point: Point, scorecard: Sequence[Entry], planned: np.ndarray, found: Assessment
) -> Assessment:
    filled, difference = np.nan_to_num(planned), None
    if found.ours and (compared := filled > COMPARED_FROM * filled.max()).any():
        apart, counts = (found.ours.dose - filled)[compared], case.counts[compared]
        mean, squared = np.average([apart, apart**2], axis=1, weights=counts)
        difference = float(mean), float(np.sqrt(squared))
    return replace(
        found, rtdose=_scores(case, point, scorecard, filled), rtdose_difference=difference
    )


def _covered(
    case: Case,
    point: Point,
    plan: ClinicPlan,
    found: Assessment,
    solve: Callable[[float], list[Result]],
) -> Assessment:
    assert found.ours is not None
    try:
        points = on_machine(case, point.machine, plan)
        replayed(case, point.model_copy(update={"constraints": ()}), points)
    except (NotCovered, VerificationError) as error:
        refused = "the study's machine refuses it: " if isinstance(error, VerificationError) else ""
        keys = study_keys(plan, plan.isocenter_mm)
        return replace(found, why_not=f"{refused}{error}", study_keys=keys)
    if missed := found.ours.missed:
        listed = (f"{goal['structure']} {goal['goal']} ({goal['value']:.4g})" for goal in missed)
        return replace(found, why_not=f"it misses the constraints {', '.join(listed)}")
    try:
        # The replay can be quicker than the plan, and a row states the time to a millisecond.
        result = replayed(case, point, points, max(found.seconds, round(found.seconds, 3)))
    except VerificationError as error:
        return replace(found, why_not=f"with the jaws of the study's machine, {error}")
    others = solve(result.problem.time_seconds or 0)
    result = with_bound(case, result, others)
    if result.certificate is None:
        return replace(found, why_not="the study has no result of the model best")
    if found.ours.objective < (result.lower_bound or 0) * (1 - 1e-6):
        angles = ", or its own angles serve it better" if case.traits.has_beam_model else ""
        return replace(found, why_not=f"its jaws stop leakage that the study's machine has{angles}")
    return replace(found, result=result, best=[r for r in others if r.model == "best" and r.plan])


def assess(
    case: Case,
    point: Point,
    scorecard: Sequence[Entry],
    reference: ReferencePlan,
    dose: PlanDose,
    solve: Callable[[float], list[Result]],
) -> Assessment:
    """Return a reference plan's time, scores and distance from the bound.

    Args:
        case: The case, with its influence and structures.
        point: The goals, the machine and the time.
        scorecard: Further goals to score.
        reference: The study's keys for the reference plan.
        dose: The plan's dose on the case.
        solve: Gives the results whose certificates are to bound a plan of so many seconds.
    """
    plan, values = load_placed(case, point.machine, reference), dose.values
    warnings, factor, origin = [*plan.warnings, *dose.warnings], 1.0, None
    if reference.normalise and values is not None:
        try:
            factor, before = normalising_factor(case, reference.normalise, values)
            origin = reference.normalise, before
        except InputError as error:
            warnings.append(f"it is not normalised: {error}")
    warnings += unit_warnings(
        [*(goal for _, goal in point.limits), *(one.goal for one in scorecard)]
    )
    plan, speeds = plan.scaled(factor), Speeds.of(point.machine)
    changes = sum(
        max(gantry_seconds(early, late, speeds), point.machine.arc_change_s or 0)
        for early, late in pairwise(plan.beams)
    )
    planned = None
    if reference.dose:
        planned, more = planned_dose(case, reference, plan)
        warnings += more
    found = Assessment(
        delivery_seconds(plan.beams, speeds) + changes,
        plan.monitor_units,
        sum(move_seconds(early, late, speeds) for early, late in pairwise(plan.beams)),
        tuple(warnings),
        None if values is None else _scores(case, point, scorecard, factor * values),
        factor,
        origin,
        why_not=("it has no dose" if values is None else ""),
        complexity=complexity_of(plan.beams, fraction_gy(case, point)),
    )
    if planned is not None:
        found = _with_rtdose(case, point, scorecard, planned, found)
    return found if values is None else _covered(case, point, plan, found, solve)
