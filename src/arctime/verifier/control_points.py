"""The rules of continuous motion, stated apart from the optimisers on purpose."""

from itertools import pairwise

import numpy as np

from arctime.case.case import Case
from arctime.case.route import (
    NUDGE_DEG,
    SHUT_TOLERANCE_MM,
    Passage,
    change_seconds,
    leaf_edges_mm,
    route_of,
    within_jaws,
)
from arctime.edges import sides_and_area
from arctime.errors import InputError, VerificationError
from arctime.result import ContinuousPlan
from arctime.study.problem import Problem
from arctime.verifier.faults import ROUNDING, refuse_first, require

SAME_DEG, SAME_MM = 3e-6, 1e-6


def checked_route(case: Case, problem: Problem) -> list[Passage]:
    """Return the machine's arcs among the case's angles.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.

    Raises:
        VerificationError: If the case lacks them, or its beamlets reach past the leaves.
    """
    try:
        route = route_of(case, problem.machine)
    except InputError as error:
        raise VerificationError(str(error)) from None
    edges = leaf_edges_mm(case.row_edges_mm, problem.machine)
    rows = case.row_edges_mm[[0, -1]]
    require(
        edges[0] - SAME_MM <= rows[0] and rows[1] <= edges[-1] + SAME_MM,
        "the beamlets reach past the leaves",
    )
    return route


def full_rate(problem: Problem) -> float:
    """Return the meterset of a second at the full dose rate.

    Args:
        problem: The goals, the machine and the time.
    """
    return (problem.step.monitor_units or 1) / (problem.step.seconds or 1)


def along_arcs(route: list[Passage], arc: np.ndarray, gantry_deg: np.ndarray) -> np.ndarray:
    """Return how far each control point is from its arc's start.

    One on a sector's border is put there.

    Args:
        route: The machine's arcs among the case's angles.
        arc: Each control point's arc.
        gantry_deg: Each one's angle.
    """
    along = np.zeros(len(arc))
    for number, passage in enumerate(route):
        on_arc, borders = arc == number, passage.borders_deg
        raw = (passage.sense * (gantry_deg[on_arc] - passage.start_deg) + SAME_DEG) % 360 - SAME_DEG
        nearest = borders[np.abs(raw[:, None] - borders).argmin(axis=1)]
        along[on_arc] = np.where(np.abs(raw - nearest) <= SAME_DEG, nearest, raw)
    return along


def _check_form(plan: ContinuousPlan, n_arcs: int, n_leaves: int) -> None:
    count = np.size(plan.arc)
    for name, values in vars(plan).items():
        shape = (count, n_leaves) if name.endswith("_mm") else (count,)
        require(np.shape(values) == shape, f"{name} has shape {np.shape(values)}, not {shape}")
        refuse_first(~np.isfinite(values), f"control point {{}}: {name} is not finite")
    require(count >= 2, "a plan needs two control points")
    refuse_first(~np.isin(plan.arc, range(n_arcs)), "control point {}: the machine has no such arc")
    refuse_first(
        np.diff(plan.arc.astype(int)) < 0, "control point {}: the arcs are out of order", 1
    )
    refuse_first(
        (plan.gantry_deg < 0) | (plan.gantry_deg >= 360),
        "control point {}: the gantry is outside 0 to 360",
    )


def _check_gantry(
    problem: Problem, route: list[Passage], plan: ContinuousPlan, along: np.ndarray
) -> None:
    machine, arc = problem.machine, plan.arc.astype(int)
    ends = [p.length_deg if p.crosses_180 else min(p.length_deg, p.room_deg) for p in route]
    refuse_first(
        along > np.array(ends)[arc] + SAME_DEG, "control point {}: the gantry is off its arc"
    )
    first = np.diff(arc, prepend=-1) != 0
    if machine.start == "first":
        refuse_first(
            first & (along > NUDGE_DEG + SAME_DEG),
            "control point {}: the arc does not begin at its start",
        )
    if machine.end == "last":
        require(len(np.unique(arc)) == len(route), "an arc is left out, and machine.end is last")
        early = along < np.array(ends)[arc] - NUDGE_DEG - SAME_DEG
        refuse_first(np.append(first[1:], True) & early, "control point {}: the arc ends early")
    if machine.gantry != "both-ways":
        refuse_first(~first[1:] & (np.diff(along) < 0), "control point {}: the gantry reverses", 1)
    most = machine.max_control_points or len(arc)
    require(np.bincount(arc).max() <= most, f"an arc has more than {most} control points")


def _check_leaves(case: Case, problem: Problem, plan: ContinuousPlan) -> None:
    left, right, (low, high) = plan.left_mm, plan.right_mm, case.column_edges_mm[[0, -1]]
    place, gap = "control point {}, leaf pair {}: ", problem.machine.min_gap_mm or 0
    refuse_first(
        (left < low - SAME_MM) | (right > high + SAME_MM), place + "a leaf is outside the field"
    )
    refuse_first(right - left < gap - SAME_MM, place + f"the leaves are less than {gap:g} mm apart")
    if span := problem.machine.leaf_span_mm:
        for name, bank in ("left", left), ("right", right):
            fault = f"control point {{}}: two {name} leaves are more than {span:g} mm apart"
            refuse_first(np.ptp(bank, axis=1) > span + SAME_MM, fault)
    if not problem.machine.interdigitation:
        crossed = np.maximum(left[:, :-1] - right[:, 1:], left[:, 1:] - right[:, :-1]) > SAME_MM
        refuse_first(crossed, place + "a leaf interdigitates with the next pair's")


def _check_meterset(
    problem: Problem, plan: ContinuousPlan, turn: np.ndarray, within: np.ndarray
) -> None:
    machine, given = problem.machine, np.diff(plan.meterset)
    require(plan.meterset[0] == 0, "control point 0: the meterset is not 0")
    refuse_first(given < 0, "control point {}: the meterset falls", 1)
    refuse_first(~within & (given != 0), "control point {}: the beam is on between two arcs", 1)
    most = machine.max_mu or np.inf
    require(
        plan.meterset[-1] <= most * ROUNDING,
        f"the plan has {plan.meterset[-1]:g} MU, over {most:g}",
    )
    if machine.mu_per_deg:
        low, high = np.outer(machine.mu_per_deg, turn)
        outside = (given < low / ROUNDING - 1e-6) | (given > high * ROUNDING + 1e-6)
        refuse_first(within & outside, "control point {}: the MU per degree are out of range", 1)


def _check_edges(case: Case, problem: Problem, route: list[Passage], plan: ContinuousPlan) -> None:
    if (most := problem.machine.max_edge_per_mm) is None:
        return
    leaves, heights = leaf_edges_mm(case.row_edges_mm, problem.machine), []
    for passage in route:
        rows, _ = within_jaws(case.valid[passage.angles])
        heights.append(np.diff(leaves.clip(*case.row_edges_mm[[rows.start, rows.stop]])))
    by_point = np.array(heights)[plan.arc.astype(int)]
    sides, area = sides_and_area(plan.left_mm, plan.right_mm, by_point, plan.meterset)
    require(
        sides <= most * area * ROUNDING,
        f"the plan's edge ratio is {sides / (area or 1):.4f} /mm, over {most:g}",
    )


def _check_time(
    case: Case, problem: Problem, route: list[Passage], plan: ContinuousPlan, along: np.ndarray
) -> None:
    turn, within = np.diff(along), np.diff(plan.arc) == 0
    machine, step_s = problem.machine, problem.step.seconds or 1
    leaf_speed = (
        machine.leaf_speed_mm_s or (machine.leaf_step or 1) * case.beamlet_width_mm / step_s
    )
    gantry_s, beam_s = (
        np.abs(turn) / (machine.gantry_speed_deg_s or 1),
        np.diff(plan.meterset) / full_rate(problem),
    )
    leaf_s = (
        np.abs(np.diff(np.hstack([plan.left_mm, plan.right_mm]), axis=0)).max(axis=1) / leaf_speed
    )
    change_s = change_seconds(machine, route, plan.arc.astype(int), along)
    seconds = np.where(within, np.max([gantry_s, beam_s, leaf_s], axis=0), change_s)
    allowed = problem.duration * step_s
    require(
        seconds.sum() <= allowed * ROUNDING, f"the plan takes {seconds.sum():g} s, over {allowed:g}"
    )
    late = np.abs(np.append(0, seconds.cumsum()) - plan.seconds) > 1e-5 * allowed
    refuse_first(late, "control point {}: its stored time is not the time that the machine needs")
    for applies, own_s, fault in (
        (machine.gantry == "steady", gantry_s, "a steady gantry slows down"),
        (machine.dose_rate == "fixed", beam_s, "the dose rate is fixed, but is not the full one"),
    ):
        slowed = within & (own_s < seconds * (1 - 1e-5) - 1e-6)
        refuse_first(slowed & applies, f"control point {{}}: {fault}", 1)
    if machine.gantry_accel_deg_s2:
        moving = np.flatnonzero(~within | (seconds > 0))
        seconds, joined = seconds[moving], within[moving][1:] & within[moving][:-1]
        change = np.abs(np.diff(turn[moving] / np.maximum(seconds, 1e-300) * within[moving]))
        most = machine.gantry_accel_deg_s2 * (seconds[1:] + seconds[:-1]) / 2
        refuse_first(
            joined & (change > most + 1e-4), "segment {}: the gantry's speed changes too fast", 1
        )


def mean_left_of(ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the mean share of each column that is left of a leaf which moves linearly, as (leaves,
    columns).

    Args:
        ends: Where each leaf begins and ends, as (2, leaves).
        edges: The columns' edges.
    """
    low, high = ((place[:, None] - edges[:-1]) / np.diff(edges) for place in ends)

    def integral(share: np.ndarray) -> np.ndarray:
        return share.clip(0, 1) ** 2 / 2 + (share - 1).clip(0)

    moves = np.abs(high - low) > 1e-6
    mean = (integral(high) - integral(low)) / np.where(moves, high - low, 1)
    return np.where(moves, mean, ((low + high) / 2).clip(0, 1))


def delivered_fluence(
    case: Case, problem: Problem, route: list[Passage], plan: ContinuousPlan, along: np.ndarray
) -> np.ndarray:
    """Return a plan's fluence in steps, with what leaks through and between the leaves.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        route: The machine's arcs among the case's angles.
        plan: The plan's control points.
        along: What `along_arcs` gave.
    """
    machine, rows = problem.machine, case.row_edges_mm
    leaves = leaf_edges_mm(rows, machine)
    cover = (
        np.minimum(rows[1:, None], leaves[1:]) - np.maximum(rows[:-1, None], leaves[:-1])
    ).clip(0)
    cover /= np.diff(rows)[:, None]
    fluence, leak = np.zeros(case.shape), machine.transmission or 0
    shut_mm = machine.min_gap_mm + SHUT_TOLERANCE_MM if machine.min_gap_mm else 0
    wide = plan.right_mm - plan.left_mm > shut_mm
    for point in np.flatnonzero(np.diff(plan.meterset) > 0):
        passage, (start, end) = route[int(plan.arc[point])], along[point : point + 2]
        borders = passage.borders_deg[1:-1]
        crossed = borders[(borders - start) * (borders - end) < 0]
        shares = np.r_[0, np.sort((crossed - start) / (end - start or 1)), 1]
        for low, high in pairwise(shares):
            middle = start + (low + high) / 2 * (end - start)
            angle = passage.angles[np.abs(passage.along_deg - middle).argmin()]
            ends = np.array([[1 - low, low], [1 - high, high]])
            left, right = (
                mean_left_of(ends @ edge[point : point + 2], case.column_edges_mm)
                for edge in (plan.left_mm, plan.right_mm)
            )
            exposed = cover @ ((right - left) * wide[point : point + 2].any(axis=0)[:, None])
            require(
                not (exposed[~case.valid[angle]] > 1e-6).any(),
                f"control point {point}: the leaves expose an uncomputed beamlet",
            )
            if wider := (machine.dosimetric_leaf_gap_mm or 0) / 2:
                left, right = (
                    mean_left_of(ends @ edge[point : point + 2], case.column_edges_mm)
                    for edge in (plan.left_mm - wider, plan.right_mm + wider)
                )
            given = (high - low) * (plan.meterset[point + 1] - plan.meterset[point])
            fluence[angle] += given * (leak + (1 - leak) * cover @ (right - left))
    return fluence * case.valid / (problem.step.monitor_units or 1)


def replay_continuous(case: Case, problem: Problem, plan: ContinuousPlan) -> np.ndarray:
    """Deliver a plan from control point to control point.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's control points.

    Returns:
        Its fluence.

    Raises:
        VerificationError: If it breaks a limit of the machine.
    """
    route = checked_route(case, problem)
    _check_form(plan, len(route), len(leaf_edges_mm(case.row_edges_mm, problem.machine)) - 1)
    plan = ContinuousPlan(*(np.asarray(values, float) for values in vars(plan).values()))
    along, within = along_arcs(route, plan.arc, plan.gantry_deg), np.diff(plan.arc) == 0
    _check_gantry(problem, route, plan, along)
    _check_leaves(case, problem, plan)
    _check_meterset(problem, plan, np.abs(np.diff(along)), within)
    _check_edges(case, problem, route, plan)
    _check_time(case, problem, route, plan, along)
    return delivered_fluence(case, problem, route, plan, along)
