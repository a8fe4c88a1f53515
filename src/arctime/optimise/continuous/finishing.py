"""From an optimised motion to control points that keep to the machine's limits exactly."""

from dataclasses import replace

import numpy as np

from arctime.case.route import NUDGE_DEG
from arctime.optimise.continuous.edge_penalty import keeps_edge_limit
from arctime.optimise.continuous.motion import HEADROOM, LEAF_DIGITS, LEAF_UNIT_MM, Frame, Motion
from arctime.optimise.continuous.segments import GANTRY_DIGITS
from arctime.result import ContinuousPlan

MOST_SWEEPS = 300


def _draw_banks_in(frame: Frame, edges: np.ndarray, span: float) -> None:
    for side in 0, 1:
        bank = frame.banks(edges)[side]
        middle = (bank.max(axis=1, keepdims=True) + bank.min(axis=1, keepdims=True)) / 2
        edges[side] = edges[side].clip(middle - span / 2, middle + span / 2)


def _within_reach(frame: Frame, edges: np.ndarray, reach: np.ndarray, unit: float) -> np.ndarray:
    """Project onto each limit in turn, until no leaf is off by a fraction of `unit`."""
    edges, point = edges.copy(), frame.segments.point
    for _ in range(MOST_SWEEPS):
        before = edges.copy()
        for every_other in np.s_[::2], np.s_[1::2]:
            first, most = point[every_other], reach[every_other, None]
            move = edges[:, first + 1] - edges[:, first]
            excess = (move - move.clip(-most, most)) / 2
            edges[:, first] += excess
            edges[:, first + 1] -= excess
        beyond = edges[1] - edges[0] - frame.gap
        edges += np.where(frame.shut, beyond, beyond.clip(max=0)) / 2 * [[[1]], [[-1]]]
        if not frame.travel.problem.machine.interdigitation:
            for left, right in (
                (edges[0][:, :-1], edges[1][:, 1:]),
                (edges[0][:, 1:], edges[1][:, :-1]),
            ):
                crossing = (left - right).clip(0) / 2
                left -= crossing
                right += crossing
        if frame.bank_span:
            _draw_banks_in(frame, edges, frame.bank_span - 4 * unit)
        edges = edges.clip(frame.low, frame.high)
        if np.abs(edges - before).max() < 0.02 * unit:
            break
    return edges


def _rounded(frame: Frame, edges: np.ndarray) -> np.ndarray | None:
    """In mm. None where the limits on one control point's leaves cannot all be met."""
    case, machine = frame.travel.case, frame.travel.problem.machine

    def units(beamlets: np.ndarray) -> np.ndarray:
        return (case.column_edges_mm[0] + case.beamlet_width_mm * beamlets) / LEAF_UNIT_MM

    low, high = np.ceil(units(frame.low) - 1e-6), np.floor(units(frame.high) + 1e-6)
    gap = np.ceil((machine.min_gap_mm or 0) / LEAF_UNIT_MM - 1e-6)
    left = np.rint(units(edges[0])).clip(low, high - gap)
    right = np.rint(units(edges[1])).clip(left + gap, high)
    for _ in range(left.shape[1]):
        right = np.where(frame.shut, left + gap, right)
        if machine.interdigitation:
            break
        beside = np.pad(right, [(0, 0), (1, 1)], constant_values=np.inf)
        left = np.minimum(left, np.minimum(beside[:, :-2], beside[:, 2:]))
    right = np.where(frame.shut, left + gap, right)
    crossed = (left[:, 1:] > right[:, :-1]).any() or (left[:, :-1] > right[:, 1:]).any()
    if (left < low).any() or (crossed and not machine.interdigitation):
        return None
    return (np.array([left, right]) * LEAF_UNIT_MM).round(LEAF_DIGITS)


def finished(frame: Frame, motion: Motion) -> Motion | None:
    """Return a motion with leaves at the places that a file will hold, or None if they cannot keep
    the limits.

    Args:
        frame: What stays fixed of the plan.
        motion: The leaves, metersets and times.
    """
    case, travel = frame.travel.case, frame.travel
    time = frame.fitted_times(motion.time)
    meterset = np.minimum(
        motion.meterset, np.maximum(time / (1 + HEADROOM), frame.least_meterset * (1 + HEADROOM))
    )
    if (allowed := travel.most_meterset * (1 - HEADROOM)) < meterset.sum():
        least = frame.least_meterset * (1 + HEADROOM)
        meterset = least + (meterset - least) * max(allowed - least.sum(), 0) / max(
            (meterset - least).sum(), 1e-300
        )
    if frame.timed_by_meterset:
        time = np.maximum(frame.least_time, meterset * (1 - HEADROOM))
    unit = LEAF_UNIT_MM / case.beamlet_width_mm
    reach = np.maximum(frame.leaf_step * time - 3 * unit, 0)
    edges_mm = _rounded(frame, _within_reach(frame, motion.edges, reach, unit))
    if edges_mm is None:
        return None
    edges = ((edges_mm - case.column_edges_mm[0]) / case.beamlet_width_mm).clip(0, frame.shape[2])
    return Motion(edges, meterset, time)


def _is_whole(frame: Frame) -> bool:
    """A plan is cut off where a least MU per degree leaves it too little time."""
    arc, along = frame.segments.arc, frame.segments.along_deg
    ends = (
        along[arc == n].max(initial=-1) - one.least_end_deg
        for n, one in enumerate(frame.travel.route)
    )
    return min(ends) > -1e-6


def timed(frame: Frame, motion: Motion) -> Motion | None:
    """Return a motion with the times that the machine would take, or None if it breaks a limit.

    Args:
        frame: What stays fixed of the plan.
        motion: The leaves, metersets and times.
    """
    travel, machine = frame.travel, frame.travel.problem.machine
    moves = np.abs(np.diff(motion.edges, axis=1))[:, frame.segments.point].max(axis=(0, 2))
    meterset = motion.meterset
    time = np.max([frame.least_time, meterset, moves / frame.leaf_step], axis=0)
    widest = max(np.ptp(bank, axis=1).max() for bank in frame.banks(motion.edges))
    arc_ends_deg = np.array([one.least_end_deg + NUDGE_DEG for one in travel.route])
    holds = [
        widest <= (frame.bank_span or np.inf),
        time.sum() + frame.segments.pause.sum() <= travel.time * (1 - 1e-7),
        machine.end != "last" or _is_whole(frame),
        frame.segments.along_deg <= arc_ends_deg[frame.segments.arc] + 1e-6,
        meterset.sum() <= travel.most_meterset,
        keeps_edge_limit(frame, motion),
        (frame.least_meterset <= meterset) & (meterset <= frame.most_meterset),
        not frame.steady or time <= frame.least_time * (1 + 1e-7),
        machine.dose_rate != "fixed" or time <= meterset,
    ]
    if machine.gantry_accel_deg_s2:
        seconds = time * (travel.problem.step.seconds or 0)
        change = np.abs(np.diff(frame.segments.turn_deg / seconds)) * (
            np.diff(frame.segments.point) == 1
        )
        holds.append(change <= machine.gantry_accel_deg_s2 * (seconds[1:] + seconds[:-1]) / 2)
    return replace(motion, time=time) if all(map(np.all, holds)) else None


def control_points(frame: Frame, motion: Motion) -> ContinuousPlan:
    """Return a motion as control points for every leaf pair.

    Those behind the jaws stay shut.

    Args:
        frame: What stays fixed of the plan.
        motion: The leaves, metersets and times.
    """
    travel, segments, group = frame.travel, frame.segments, frame.leaves.group
    case, machine, step = travel.case, travel.problem.machine, travel.problem.step
    left, right = (case.column_edges_mm[0] + case.beamlet_width_mm * motion.edges).round(
        LEAF_DIGITS
    )
    gap = np.ceil((machine.min_gap_mm or 0) / LEAF_UNIT_MM - 1e-6) * LEAF_UNIT_MM
    # Where leaves may not pass each other, they follow the nearest pair that is in use.
    nearest = group[np.arange(len(group)).clip(*np.flatnonzero(group >= 0)[[0, -1]])]
    parked = (
        np.round(case.field_center_mm[0] - gap / 2, LEAF_DIGITS)
        if machine.interdigitation
        else left[:, nearest]
    )
    left, right = (
        np.where(group < 0, parked, left[:, nearest]),
        np.where(group < 0, parked + gap, right[:, nearest]),
    )
    meterset, time = np.zeros(len(segments.arc)), segments.pause.copy()
    meterset[segments.point + 1], time[segments.point + 1] = motion.meterset, motion.time
    gantry = [
        travel.route[arc].gantry_deg(along)
        for arc, along in zip(segments.arc, segments.along_deg, strict=True)
    ]
    return ContinuousPlan(
        segments.arc,
        (np.round(gantry, GANTRY_DIGITS) % 360).round(GANTRY_DIGITS),
        meterset.cumsum() * (step.monitor_units or 1),
        time.cumsum() * (step.seconds or 0),
        left,
        right.round(LEAF_DIGITS),
    )
