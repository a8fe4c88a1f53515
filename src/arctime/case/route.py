"""Which of a case's angles each of the machine's arcs passes, and where."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from arctime.errors import InputError
from arctime.study.machine import Arc, CollimatedArc, Machine, angle_gaps
from arctime.study.presets import PRESETS

SAME_DEG = 1e-6
NUDGE_DEG = 0.1
"""A plan keeps this far from 180 degrees, where DICOM cannot tell which side the gantry is on."""
SHUT_TOLERANCE_MM = 0.011
"""A pair of leaves counts as shut while it is no more than this beyond the machine's least gap."""
LONE_ANGLE_DEG = 10.0
"""How much of an arc the only angle of a case may stand for."""


class Angles(Protocol):
    """Cases and their outlines have it."""

    @property
    def gantry_deg(self) -> Any: ...
    @property
    def arc_index(self) -> Any: ...
    @property
    def collimator_deg(self) -> Any: ...


@dataclass(frozen=True)
class Passage:
    """One arc."""

    angles: np.ndarray
    """The case's angle indices, in the order of travel."""
    along_deg: np.ndarray
    """How far each lies from the start."""
    start_deg: float
    sense: int
    length_deg: float
    collimator_deg: float

    @property
    def borders_deg(self) -> np.ndarray:
        """Of each angle's sector: the part of the arc that is nearer to it than to any other."""
        return np.r_[0, (self.along_deg[1:] + self.along_deg[:-1]) / 2, self.length_deg]

    @property
    def room_deg(self) -> float:
        """How far the gantry can turn from the start before it would pass 180 degrees."""
        return 360 - self.sense * (self.start_deg - 180) % 360

    @property
    def crosses_180(self) -> bool:
        return bool(self.along_deg[-1] > self.room_deg + SAME_DEG)

    @property
    def least_end_deg(self) -> float:
        """Where an arc that is delivered whole may end, at the earliest."""
        return min(self.length_deg, np.inf if self.crosses_180 else self.room_deg) - NUDGE_DEG

    def gantry_deg(self, along_deg: np.ndarray) -> np.ndarray:
        """Return the gantry's angles at places on the arc.

        Args:
            along_deg: How far they are from the arc's start.
        """
        return (self.start_deg + self.sense * along_deg) % 360

    def place_deg(self, along_deg: np.ndarray) -> np.ndarray:
        """Return the same places, measured clockwise from the gantry's stop at 180 degrees.

        Args:
            along_deg: How far they are from the arc's start.
        """
        return 360 - self.room_deg + along_deg if self.sense > 0 else self.room_deg - along_deg


def way_deg(route: list[Passage], ends: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the least turn from one range of places to another.

    The gantry cannot pass 180 degrees, unless one of the case's own arcs shows that it does.

    Args:
        route: The machine's arcs among the case's angles.
        ends: The first ranges, as (..., 2).
        starts: The second.
    """
    apart = np.abs(ends.mean(axis=-1) - starts.mean(axis=-1))
    if any(passage.crosses_180 for passage in route):
        apart = np.abs((apart + 180) % 360 - 180)
    return np.maximum(apart - (np.ptp(ends, axis=-1) + np.ptp(starts, axis=-1)) / 2, 0)


def change_seconds(
    machine: Machine, route: list[Passage], arc: np.ndarray, along_deg: np.ndarray
) -> np.ndarray:
    """Return the time for a change of arc between each two control points, or 0 within an arc.

    Args:
        machine: The machine's limits.
        route: The machine's arcs among the case's angles.
        arc: Each control point's arc.
        along_deg: How far they are from the arc's start.
    """
    places = np.array([route[n].place_deg(along) for n, along in zip(arc, along_deg, strict=True)])
    way = way_deg(route, places[:-1, None], places[1:, None])
    needed = np.maximum(way / (machine.gantry_speed_deg_s or 1), machine.arc_change_s or 0)
    return np.where(np.diff(arc) == 0, 0, needed)


def spacing_deg(beams: Angles) -> float:
    """Return the widest gap between neighbouring angles.

    Args:
        beams: A case or its outline.
    """
    return float(max(angle_gaps(beams.gantry_deg, beams.arc_index), default=LONE_ANGLE_DEG))


def _collimators(beams: Angles) -> np.ndarray:
    given = beams.collimator_deg
    return np.zeros(len(beams.gantry_deg)) if given is None else given % 360


def _as_computed(beams: Angles, angles: np.ndarray, stated: Arc) -> Passage:
    gantry = beams.gantry_deg[angles]
    turns = (np.diff(gantry) + 180 - SAME_DEG) % 360 - 180 + SAME_DEG
    backwards = turns[0] < 0 if len(turns) else stated.direction == "counterclockwise"
    along = np.r_[0, np.abs(turns).cumsum()].round(9)
    if ((turns < 0) != backwards).any() or along[-1] >= 360:
        raise InputError("machine: continuous motion needs angles that go one way, within one turn")
    if np.ptp(collimators := _collimators(beams)[angles]) > SAME_DEG:
        raise InputError("machine: the collimator turns within one of the case's arcs")
    length = max(
        stated.arc_deg or 0, along[-1] + angle_gaps(gantry)[-1:].sum() / 2 * (not stated.arc_deg)
    )
    # No dose is known further on.
    length = min(length, along[-1] + spacing_deg(beams))
    return Passage(angles, along, float(gantry[0]), -1 if backwards else 1, length, collimators[0])


def _as_stated(beams: Angles, among: np.ndarray, arc: CollimatedArc) -> Passage | None:
    turned = np.abs((_collimators(beams)[among] - arc.collimator_deg + 180) % 360 - 180) < SAME_DEG
    start, length = arc.start_deg or 0, arc.arc_deg or 0
    along = (arc.sense * (beams.gantry_deg[among] - start)).round(6) % 360
    order = np.flatnonzero(turned & (along <= length + SAME_DEG))
    order = order[np.argsort(along[order], kind="stable")]
    spacing = max(angle_gaps(beams.gantry_deg[among]), default=spacing_deg(beams))
    if not len(order) or np.diff(np.r_[0, along[order], length]).max() > spacing + 1e-3:
        return None
    return Passage(
        among[order], along[order], start % 360, arc.sense, length, arc.collimator_deg % 360
    )


def route_of(beams: Angles, machine: Machine) -> list[Passage]:
    """Return the machine's `arcs` among the case's angles, or else the case's own arcs.

    Args:
        beams: A case or its outline.
        machine: The machine's limits.

    Raises:
        InputError: If the case has no beams along one of the machine's arcs.
    """
    index = np.zeros(len(beams.gantry_deg), int) if beams.arc_index is None else beams.arc_index
    case_arcs = [np.flatnonzero(index == number) for number in range(index.max() + 1)]
    if not machine.arcs:
        return [_as_computed(beams, angles, machine.arc) for angles in case_arcs]
    route = []
    for number, arc in enumerate(machine.computed_arcs):
        found = (
            _as_stated(beams, among, arc) for among in [*case_arcs[number:], *case_arcs[:number]]
        )
        if (passage := next(filter(None, found), None)) is None:
            raise InputError(
                f"machine.arcs[{number}]: the case has no beams along {arc.arc_deg:g} degrees "
                f"{arc.direction} from {arc.start_deg:g}, with the collimator at "
                f"{arc.collimator_deg:g}"
            )
        route.append(passage)
    return route


def leaf_edges_mm(row_edges_mm: np.ndarray, machine: Machine) -> np.ndarray:
    """Return the boundaries of the leaf pairs.

    Without a preset, each row of beamlets is one.

    Args:
        row_edges_mm: The edges of the rows of beamlets.
        machine: The machine's limits.
    """
    return PRESETS[machine.preset].leaf_edges_mm if machine.preset else row_edges_mm


def within_jaws(valid: np.ndarray) -> tuple[slice, slice]:
    """Return the rows and columns that hold all of an arc's computed beamlets.

    Args:
        valid: Which beamlets were computed, as (angles, rows, columns).
    """
    rows, columns = np.nonzero(valid.any(axis=0) | ~valid.any())
    return slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
