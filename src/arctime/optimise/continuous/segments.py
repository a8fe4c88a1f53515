"""The frame of a continuous plan: its segments, and the leaves that move together.

A segment runs from one control point to the next, within one sector. Times and metersets are in
steps, and leaf edges in beamlets from the left of the field.
"""

from dataclasses import dataclass

import numpy as np

from arctime.case.route import NUDGE_DEG, change_seconds, leaf_edges_mm
from arctime.errors import InputError
from arctime.optimise.continuous.tuning import ControlPoints
from arctime.optimise.travel import Course, Travel


@dataclass(frozen=True)
class LeafGroups:
    """Leaf pairs whose middles lie in one row of beamlets form a group."""

    group: np.ndarray
    """Of each leaf pair; -1 for one that lies behind the jaws."""
    shares: np.ndarray
    """(rows, groups): how much of each row's width each group covers."""


def leaf_groups_of(travel: Travel) -> LeafGroups:
    """Return which leaf pairs move together, and the rows that they cover.

    Args:
        travel: The gantry's sectors and the time.
    """
    rows = travel.case.row_edges_mm
    edges = leaf_edges_mm(rows, travel.problem.machine)
    overlap = np.minimum(rows[1:, None], edges[1:]) - np.maximum(rows[:-1, None], edges[:-1])
    overlap = np.where(overlap > 1e-6, overlap / np.diff(rows)[:, None], 0)
    used, row = overlap.any(axis=0), np.searchsorted(rows, (edges[1:] + edges[:-1]) / 2)
    group = np.full(len(row), -1)
    group[used] = np.unique(row[used], return_inverse=True)[1]
    return LeafGroups(group, overlap @ (group[:, None] == np.arange(group.max() + 1)))


@dataclass(frozen=True)
class Segments:
    sector: np.ndarray
    point: np.ndarray
    """Each segment's first control point. Its second is the next one."""
    arc: np.ndarray
    along_deg: np.ndarray
    """Of each control point: its arc, and how far along that it is."""
    pause: np.ndarray
    """Before each control point: the time for a change of arc."""

    @property
    def turn_deg(self) -> np.ndarray:
        return self.along_deg[self.point + 1] - self.along_deg[self.point]


def _sector_borders(travel: Travel, arc: int, sectors: np.ndarray, ends_plan: bool) -> np.ndarray:
    """Where the plan enters each of the arc's visited sectors, and where it leaves the last."""
    passage = travel.route[arc]
    borders = passage.borders_deg[sectors[0] : sectors[-1] + 2].copy()
    if passage.room_deg == 360:
        borders[0] = max(borders[0], min(NUDGE_DEG, borders[1] / 2))
    if not passage.crosses_180:
        borders[-1] = max(min(borders[-1], passage.room_deg - NUDGE_DEG), borders[-2])
    if travel.problem.machine.gantry != "steady" and travel.problem.machine.end != "last":
        if ends_plan:
            borders[-1] = borders[-2] + ControlPoints.last_sector_share * (
                borders[-1] - borders[-2]
            )
        if sectors[0] > 0 and len(sectors) > 1:
            borders[0] = borders[1] - ControlPoints.last_sector_share * (borders[1] - borders[0])
    return borders


def _counts(times: np.ndarray, usual: float, most: int) -> np.ndarray:
    """Segments for each sector, each about `usual` long unless they would be too many."""
    if len(times) > most:
        raise InputError(
            f"machine.max_control_points is {most + 1}, but an arc has {len(times)} angles; "
            "allow more, or space the angles more widely"
        )
    while (counts := np.maximum(np.rint(times / usual), 1).astype(int)).sum() > most:
        usual *= 1.03
    return counts


def _pauses(travel: Travel, arc: np.ndarray, along_deg: np.ndarray) -> np.ndarray:
    seconds = change_seconds(travel.problem.machine, travel.route, arc, along_deg)
    return np.append(0, seconds) / (travel.problem.step.seconds or 1)


def lay_segments(
    travel: Travel, course: Course, meterset: np.ndarray, leaf_step: float
) -> Segments:
    """Return a plan's segments, with more where the relaxation slows down.

    The plan is cut off at the time.

    Args:
        travel: The gantry's sectors and the time.
        course: Where each arc starts and ends.
        meterset: The relaxation's in each sector.
        leaf_step: The beamlets that a leaf can cross in a step.
    """
    visited, machine = travel.of(course)[0], travel.problem.machine
    most = min(machine.max_control_points or np.inf, max(ControlPoints.usual, len(visited) + 1)) - 1
    # A least MU per degree can hold the gantry below its full speed.
    least = 1.01 * (machine.mu_per_deg or [0])[0] / (travel.problem.step.monitor_units or 1)
    speed = 1 / max(1 / travel.degrees_per_step, least)
    used = [arc for arc, sectors in enumerate(travel.sectors) if visited[sectors].any()]
    sector, left = [], travel.time * (1 - 1e-6)
    arcs: list[np.ndarray] = []
    along: list[np.ndarray] = []
    for arc in used:
        sectors = np.flatnonzero(visited[travel.sectors[arc]])
        borders = _sector_borders(travel, arc, sectors, arc == used[-1])
        if arcs:
            left -= _pauses(travel, np.r_[arcs[-1][-1], arc], np.r_[along[-1][-1], borders[0]])[1]
        if left <= 0:
            break
        borders = np.minimum(borders, borders[0] + left * speed)
        count = max(int(np.count_nonzero(np.diff(borders) > 1e-3)), 1)
        sectors, borders = travel.sectors[arc][sectors[:count]], borders[: count + 1]
        left -= np.ptp(borders) / speed
        times = np.maximum(np.diff(borders) / travel.degrees_per_step, meterset[sectors])
        counts = _counts(
            times, min(1 / ControlPoints.segments_per_sector, max(1 / leaf_step, 0.1)), int(most)
        )
        places = np.interp(range(counts.sum() + 1), np.append(0, counts.cumsum()), borders)
        sector.append(np.repeat(sectors, counts))
        arcs.append(np.full(len(places), arc))
        along.append(places.round(6))
    points = np.concatenate(arcs), np.concatenate(along)
    point = np.flatnonzero(np.diff(points[0]) == 0)
    return Segments(np.concatenate(sector), point, *points, _pauses(travel, *points))
