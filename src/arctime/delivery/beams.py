"""A plan as the beams of an RTPLAN."""

from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from arctime.beam import ABSENT_MM, Beam, Leaves
from arctime.case.case import Case
from arctime.case.route import leaf_edges_mm, route_of, within_jaws
from arctime.delivery.control_points import half_steps
from arctime.errors import InputError
from arctime.result import ContinuousPlan, Plan, Result
from arctime.study.models import MODELS
from arctime.study.presets import PRESETS
from arctime.study.problem import Problem

NO_JAWS_MM = -ABSENT_MM, ABSENT_MM


def _one_layer(
    gantry_deg: np.ndarray, units: np.ndarray, leaves: Leaves, jaws_mm: Any, collimator_deg: float
) -> Beam:
    """`jaws_mm` (X or Y, low or high) stand still."""
    jaws = np.tile(jaws_mm, (len(units), 1, 1))
    return Beam("", gantry_deg, units - units[0], collimator_deg, (leaves,), jaws)


def _of_steps(case: Case, gantry_deg: np.ndarray, units: np.ndarray, *edges: np.ndarray) -> Beam:
    left, right = (case.column_edges_mm[0] + case.beamlet_width_mm * edge for edge in edges)
    collimator = 0.0 if case.collimator_deg is None else float(case.collimator_deg[0])
    jaws = [NO_JAWS_MM, case.row_edges_mm[[0, -1]]]
    return _one_layer(gantry_deg, units, Leaves(case.row_edges_mm, left, right), jaws, collimator)


def stepped_arcs(case: Case, problem: Problem, plan: Plan) -> list[Beam]:
    """Return a beam for each run in one direction that delivers something.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's steps.
    """
    angle, left, right, delivered = half_steps(plan)
    gantry = np.interp(angle, range(case.shape[0]), np.unwrap(case.gantry_deg, period=360))
    whole = _of_steps(case, gantry, delivered * (problem.step.monitor_units or 1), left, right)
    sweeps = (sweep for sweep in whole.sweeps() if sweep.monitor_units > 0)
    return [replace(sweep, meterset=sweep.meterset - sweep.meterset[0]) for sweep in sweeps]


def static_beams(case: Case, problem: Problem, plan: Plan) -> list[Beam]:
    """Return a beam for each stay of the gantry.

    Each aperture is a pair of control points.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's steps.
    """
    lit = np.flatnonzero((plan.output > 0) & (plan.right > plan.left).any(axis=1))
    beams = []
    for angle, stay in groupby(lit, plan.angle_index.__getitem__):
        steps = np.array(list(stay))
        changes = np.diff(np.c_[plan.left[steps], plan.right[steps]], axis=0, prepend=-1).any(
            axis=1
        )
        units = np.add.reduceat(plan.output[steps], np.flatnonzero(changes)) * (
            problem.step.monitor_units or 1
        )
        cumulative, pairs = (
            np.repeat(np.append(0, units.cumsum()), 2)[1:-1],
            np.repeat(steps[changes], 2),
        )
        gantry = np.full(len(pairs), case.gantry_deg[angle])
        beams.append(_of_steps(case, gantry, cumulative, plan.left[pairs], plan.right[pairs]))
    return beams


def continuous_arcs(case: Case, problem: Problem, plan: ContinuousPlan, x_jaws: bool) -> list[Beam]:
    """Return a beam for each arc, with the plan's own control points.

    The jaws close in on each arc's computed beamlets.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's control points.
        x_jaws: Whether the beams have X jaws.

    Raises:
        InputError: If the machine has none.
    """
    machine, beams = problem.machine, []
    if x_jaws and machine.preset and not PRESETS[machine.preset].has_x_jaws:
        raise InputError(f"machine.preset: the {machine.preset} has no X jaws")
    edges = leaf_edges_mm(case.row_edges_mm, machine)
    for number, passage in enumerate(route_of(case, machine)):
        on_arc = plan.arc == number
        if not on_arc.any() or not np.ptp(plan.meterset[on_arc]):
            continue
        rows, columns = within_jaws(case.valid[passage.angles])
        across = case.column_edges_mm[[columns.start, columns.stop]] if x_jaws else NO_JAWS_MM
        jaws = [across, case.row_edges_mm[[rows.start, rows.stop]]]
        gantry = np.unwrap(plan.gantry_deg[on_arc], period=360)
        leaves = Leaves(edges, plan.left_mm[on_arc], plan.right_mm[on_arc])
        beams.append(
            _one_layer(gantry, plan.meterset[on_arc], leaves, jaws, passage.collimator_deg)
        )
    return beams


def beams_of(case: Case, result: Result, x_jaws: bool = False) -> list[Beam]:
    """Return a result's plan as beams. Their metersets are in steps if the machine has no MU.

    Args:
        case: The case, with its influence and structures.
        result: A result that holds a plan.
        x_jaws: Whether the beams have X jaws.

    Raises:
        InputError: If they are to, and the machine has none or the plan is stepped.
    """
    problem, plan = result.problem, result.plan
    assert plan is not None
    if isinstance(plan, ContinuousPlan):
        return continuous_arcs(case, problem, plan, x_jaws)
    if x_jaws:
        raise InputError("X jaws need a plan of machine.motion: continuous")
    if MODELS[result.model].beam_off_between_angles:
        return static_beams(case, problem, plan)
    return stepped_arcs(case, problem, plan)
