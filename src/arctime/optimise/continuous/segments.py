"""The frame of a continuous plan: its segments, and the leaves that move together.

A segment runs from one control point to the next. Control points lie on whole tenths of a degree,
as a planning system keeps them, and no two of an arc on the same one. They lie on the sectors'
borders where they can. Times and metersets are in steps, and leaf edges in beamlets from the left
of the field.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arctime.case.route import NUDGE_DEG, Passage, change_seconds, leaf_edges_mm
from arctime.optimise.continuous.leaf_fluence import Pieces
from arctime.optimise.continuous.tuning import ControlPoints
from arctime.optimise.travel import Course, Travel

GANTRY_DIGITS = 1
"""After the decimal point, in degrees."""
GANTRY_UNIT_DEG = 10.0**-GANTRY_DIGITS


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
    """Where a plan's control points lie.

    Attributes:
        arc: Each control point's arc.
        along_deg: How far along that it is.
        pause: The time for a change of arc before it.
        point: Each segment's first control point. Its second is the next one.
        sector: The sector that holds each segment's middle.
        pieces: The segments, cut at the sectors' borders.
    """

    arc: np.ndarray
    along_deg: np.ndarray
    pause: np.ndarray
    point: np.ndarray
    sector: np.ndarray
    pieces: Pieces

    @property
    def turn_deg(self) -> np.ndarray:
        """How far the gantry turns in each segment."""
        return self.along_deg[self.point + 1] - self.along_deg[self.point]

    def by_sector(self, amounts: np.ndarray, n_sectors: int) -> np.ndarray:
        """Return what each sector gets of what the segments that pass it deliver.

        Args:
            amounts: One for each segment.
            n_sectors: How many sectors there are.
        """
        pieces = self.pieces
        return np.bincount(pieces.sector, amounts[pieces.segment] * pieces.share, n_sectors)

    def by_segment(self, amounts: np.ndarray) -> np.ndarray:
        """Return each segment's share of what the sectors get, evenly by the gantry's turn.

        Args:
            amounts: One for each sector.
        """
        pieces, turn = self.pieces, self.turn_deg
        per_degree = amounts / self.by_sector(turn, len(amounts)).clip(1e-300)
        return turn * np.bincount(pieces.segment, per_degree[pieces.sector] * pieces.share)


def _on_tenths(
    passage: Passage, along_deg: np.ndarray, rounding: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Move places on an arc to where the gantry's angle is a whole tenth of a degree."""
    offset = passage.sense * passage.start_deg
    tenths = rounding(((along_deg + offset) / GANTRY_UNIT_DEG).round(5))
    return (tenths * GANTRY_UNIT_DEG - offset).round(9)


def _sector_borders(
    travel: Travel, arc: int, sectors: np.ndarray, ends_plan: bool, wanted: np.ndarray
) -> np.ndarray:
    """Give where the plan enters each of the arc's visited sectors, and where it leaves the last.

    A plan that may end early goes only as far into its last sector as the `wanted` segments there
    need, and so does one that may begin late.
    """
    passage, machine = travel.route[arc], travel.problem.machine
    borders = passage.borders_deg[sectors[0] : sectors[-1] + 2].copy()
    low, high = NUDGE_DEG * (passage.room_deg == 360), passage.least_end_deg + NUDGE_DEG
    if not passage.crosses_180:
        high = min(high, passage.room_deg - NUDGE_DEG)
    if machine.gantry != "steady" and machine.end != "last":
        widths = np.diff(borders)
        least = np.maximum(
            ControlPoints.last_sector_share * widths, GANTRY_UNIT_DEG * wanted.clip(2)
        )
        reach = np.minimum(least, widths)
        if ends_plan:
            borders[-1] = max(borders[-2], low) + reach[-1]
        if sectors[0] > 0 and len(sectors) > 1:
            borders[0] = borders[1] - reach[0]
    first = _on_tenths(passage, np.maximum(borders[0], low), np.ceil)
    last = _on_tenths(passage, np.minimum(borders[-1], high), np.floor)
    borders = borders.clip(first, max(first, last))
    borders[0], borders[-1] = first, max(last, first + GANTRY_UNIT_DEG)
    return borders


def _places(borders: np.ndarray, times: np.ndarray, usual: float, most: int) -> np.ndarray:
    """Give an arc's control points, about `usual` apart in time unless they would be too many."""
    if len(times) > most:
        elapsed = np.append(0, times.cumsum())
        return np.interp(np.linspace(0, elapsed[-1], most + 1), elapsed, borders)
    room = np.floor(np.diff(borders) / GANTRY_UNIT_DEG + 1e-6)
    further = np.minimum(np.rint(times / usual), room).clip(1).astype(int) - 1
    # Each further segment goes to the sector whose segments are then the longest.
    sector = np.repeat(range(len(times)), further)
    length = times[sector] / (np.arange(len(sector)) - np.searchsorted(sector, sector) + 1)
    granted = sector[np.argsort(-length, kind="stable")[: most - len(times)]]
    counts = 1 + np.bincount(granted, minlength=len(times))
    return np.interp(range(counts.sum() + 1), np.append(0, counts.cumsum()), borders)


def _cut(travel: Travel, arc: np.ndarray, along_deg: np.ndarray) -> Segments:
    """Give the segments between control points, cut into pieces at the sectors' borders."""
    point = np.flatnonzero(np.diff(arc) == 0)
    middles, pieces = [], []
    for segment, first in enumerate(point):
        (start, end), sectors = along_deg[first : first + 2], travel.sectors[arc[first]]
        borders = travel.route[arc[first]].borders_deg[1:-1]
        crossed = borders[(borders > start + 1e-6) & (borders < end - 1e-6)]
        shares = np.r_[0, (crossed - start) / (end - start), 1]
        passed = sectors[np.searchsorted(borders, start + 1e-6, "right") :]
        pieces += [
            (segment, first, passed[n], shares[n], shares[n + 1]) for n in range(len(shares) - 1)
        ]
        middles.append(sectors[np.searchsorted(borders, (start + end) / 2)])
    cut = Pieces(*map(np.array, zip(*pieces, strict=True)))
    return Segments(arc, along_deg, _pauses(travel, arc, along_deg), point, np.array(middles), cut)


def _pauses(travel: Travel, arc: np.ndarray, along_deg: np.ndarray) -> np.ndarray:
    seconds = change_seconds(travel.problem.machine, travel.route, arc, along_deg)
    return np.append(0, seconds) / (travel.problem.step.seconds or 1)


def lay_segments(
    travel: Travel, course: Course, meterset: np.ndarray, leaf_step: float
) -> Segments:
    """Lay a plan's control points, with more of them where the relaxation slows down.

    Args:
        travel: The gantry's sectors and the time.
        course: Where each arc starts and ends.
        meterset: The relaxation's in each sector.
        leaf_step: The beamlets that a leaf can cross in a step.

    Returns:
        The segments, cut off at the time. There is at least one, even if the time is too short.
    """
    visited, machine = travel.of(course)[0], travel.problem.machine
    most = min(machine.max_control_points or ControlPoints.most, ControlPoints.most) - 1
    usual = min(1 / ControlPoints.segments_per_sector, max(1 / leaf_step, 0.1))
    # A least MU per degree can hold the gantry below its full speed.
    least = 1.01 * (machine.mu_per_deg or [0])[0] / (travel.problem.step.monitor_units or 1)
    speed = 1 / max(1 / travel.degrees_per_step, least)
    used = [arc for arc, sectors in enumerate(travel.sectors) if visited[sectors].any()]
    left = travel.time * (1 - 1e-6)
    arcs: list[np.ndarray] = []
    along: list[np.ndarray] = []
    for arc in used:
        passage, sectors = travel.route[arc], np.flatnonzero(visited[travel.sectors[arc]])
        lit = meterset[travel.sectors[arc][sectors]]
        borders = _sector_borders(travel, arc, sectors, arc == used[-1], np.ceil(lit / usual))
        if arcs:
            left -= _pauses(travel, np.r_[arcs[-1][-1], arc], np.r_[along[-1][-1], borders[0]])[1]
            if left * speed < GANTRY_UNIT_DEG:
                break
        furthest = borders[0] + max(left * speed, GANTRY_UNIT_DEG)
        borders = np.minimum(borders, _on_tenths(passage, furthest, np.floor))
        is_entered = np.diff(borders) > 1e-6
        borders = borders[np.append(True, is_entered)]
        left -= np.ptp(borders) / speed
        times = np.maximum(np.diff(borders) / travel.degrees_per_step, lit[is_entered])
        along.append(np.unique(_on_tenths(passage, _places(borders, times, usual, most), np.rint)))
        arcs.append(np.full(len(along[-1]), arc))
    return _cut(travel, np.concatenate(arcs), np.concatenate(along))
