"""Whether a machine suits a case's beams, and what its user should know of the two together."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from arctime.case.case import Case
from arctime.case.route import (
    SAME_DEG,
    Angles,
    leaf_edges_mm,
    route_of,
    spacing_deg,
    way_deg,
    within_jaws,
)
from arctime.errors import InputError
from arctime.study.machine import Arc, Machine, angle_gaps
from arctime.study.problem import Problem


class BeamLayout(Angles, Protocol):
    @property
    def beamlet_width_mm(self) -> float: ...


def effective_speeds(beams: BeamLayout, problem: Problem) -> tuple[float | None, float | None]:
    """Return the gantry's and the leaves' speeds in the model.

    Stepped motion rounds both down to its grid.

    Args:
        beams: A case or its outline.
        problem: The goals, the machine and the time.
    """
    machine, step = problem.machine, problem.step
    if step.seconds is None or problem.time_steps is None:
        return None, None
    stepped_leaves = step.leaf_step * beams.beamlet_width_mm / step.seconds
    if machine.continuous:
        return machine.gantry_speed_deg_s, machine.leaf_speed_mm_s or stepped_leaves
    gaps = angle_gaps(beams.gantry_deg, beams.arc_index)
    gantry = float(gaps.mean()) / step.seconds if len(gaps) else machine.gantry_speed_deg_s or 0
    return round(gantry, 6), round(stepped_leaves, 6)


def speeds_text(beams: BeamLayout, problem: Problem) -> str:
    """Return the speeds of a stepped problem in words, or empty text if it has no seconds.

    Args:
        beams: A case or its outline.
        problem: The goals, the machine and the time.
    """
    gantry, leaves = effective_speeds(beams, problem)
    if gantry is None or problem.machine.continuous:
        return ""
    return f"steps with a gantry of {gantry:.3g} deg/s and leaves of {leaves:.3g} mm/s"


def _stepped_warnings(beams: BeamLayout, problem: Problem) -> list[str]:
    machine, warnings = problem.machine, []
    stated = machine.gantry_speed_deg_s, machine.leaf_speed_mm_s
    if any(
        speed and speed > 1.001 * (used or 0)
        for speed, used in zip(stated, effective_speeds(beams, problem), strict=True)
    ):
        speed = f"{stated[0]:g} deg/s" + (f" and {stated[1]:g} mm/s" if stated[1] else "")
        warnings.append(
            f"times and bounds are for {speeds_text(beams, problem)}, not for the stated {speed}; "
            "machine.motion: continuous bounds the stated machine"
        )
    taken = problem.horizon * (problem.step.seconds or 0)
    if (problem.time_seconds or 0) > 1.005 * taken:
        warnings.append(f"{problem.time_seconds:g} s is rounded down to whole steps, {taken:.4g} s")
    if machine.preset:
        warnings.append(
            "stepped motion takes only the preset's speeds, and not its leaves or leakage"
        )
    place = np.unwrap(beams.gantry_deg, period=360) - 180
    if (
        beams.arc_index is None
        and np.floor(place.max() / 360 + 1e-9) * 360 >= place.min() - SAME_DEG
    ):
        warnings.append(
            "the arc reaches or crosses 180 degrees; a real one runs from 181 to 179 at most"
        )
    return warnings


def _continuous_warnings(beams: BeamLayout, machine: Machine) -> list[str]:
    route, warnings = route_of(beams, machine), []
    if any(passage.crosses_180 for passage in route):
        if machine.preset or machine.arc != Arc():
            raise InputError("machine: the arc would cross 180 degrees, which a gantry cannot pass")
        warnings.append("the case's angles cross 180 degrees, so its plans cannot be exported")
    if (stated := machine.arc_deg or 0) > (known := route[0].length_deg) + 1e-3:
        raise InputError(
            f"machine.arc_deg: the case's angles give the dose of {known:g} degrees, "
            f"and not of {stated:g}"
        )
    for early, late in pairwise(route):
        end, start = early.place_deg(early.along_deg[-1:]), late.place_deg(np.zeros(1))
        seconds = way_deg(route, end, start) / (machine.gantry_speed_deg_s or 1)
        slack_s = 1 + spacing_deg(beams) / (machine.gantry_speed_deg_s or 1)
        if seconds > (machine.arc_change_s or 0) + slack_s:
            warnings.append(
                f"the gantry needs {seconds:.0f} s between two arcs, with the beam off; "
                "that counts in place of machine.arc_change_s"
            )
    return warnings


def machine_warnings(beams: BeamLayout, problem: Problem) -> list[str]:
    """Return what a user should know of a machine on these beams.

    Args:
        beams: A case or its outline.
        problem: The goals, the machine and the time.

    Raises:
        InputError: If the machine cannot use them.
    """
    machine = problem.machine
    if problem.time_steps is None:
        return []
    if machine.continuous:
        return _continuous_warnings(beams, machine)
    if beams.arc_index is not None:
        raise InputError("machine: a case of several arcs needs motion: continuous")
    if machine.arcs and not np.array_equal(
        route_of(beams, machine)[0].angles, range(len(beams.gantry_deg))
    ):
        raise InputError("machine.arcs: under stepped motion the arc must be the case's own")
    return _stepped_warnings(beams, problem) if problem.step.seconds else []


def case_warnings(case: Case, problem: Problem) -> list[str]:
    """Return `machine_warnings`, and those that need the case itself.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.

    Raises:
        InputError: If the machine cannot use the case.
    """
    machine, warnings = problem.machine, machine_warnings(case, problem)
    if not machine.continuous or problem.time_steps is None:
        return warnings
    if (
        np.abs(case.row_edges_mm).max()
        > np.abs(leaf_edges_mm(case.row_edges_mm, machine)).max() + 1e-6
    ):
        raise InputError(
            f"machine.preset: the beamlets reach past the leaves of the {machine.preset}"
        )
    for passage in route_of(case, machine) if machine.transmission or machine.min_gap_mm else ():
        if not (valid := case.valid[passage.angles])[(slice(None), *within_jaws(valid))].all():
            return [
                *warnings,
                "some beamlets within the jaws have no dose computed, so their leakage is left out",
            ]
    return warnings
