"""The beamlets of the convolution engine: a rectangle for each arc, with rows that are leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from arctime.case.case import Case
from arctime.case.route import Passage, spacing_deg, within_jaws
from arctime.engines.field import isocenter
from arctime.errors import InputError
from arctime.patient.patient import Patient
from arctime.patient.position import SOURCE_AXIS_MM, beams_eye_view, in_room
from arctime.study.beams import Beams
from arctime.study.machine import CollimatedArc
from arctime.study.presets import LEAF_REACH_MM, PRESETS

MARGIN_MM = 8.0
"""From the target's outermost voxels to the jaws, at least."""


@dataclass(frozen=True)
class Field:
    gantry_deg: np.ndarray
    collimator_deg: np.ndarray
    arc_index: np.ndarray
    row_edges_mm: np.ndarray
    column_edges_mm: np.ndarray
    jaws_mm: np.ndarray
    """(arcs, X or Y, low or high)."""

    @property
    def valid(self) -> np.ndarray:
        """The beamlets within their arc's jaws."""
        columns, rows = (
            (jaws[:, :1] - 1e-6 <= edges[:-1]) & (edges[1:] <= jaws[:, 1:] + 1e-6)
            for edges, jaws in zip(
                (self.column_edges_mm, self.row_edges_mm), self.jaws_mm.swapaxes(0, 1), strict=True
            )
        )
        return (rows[:, :, None] & columns[:, None])[self.arc_index]


def _edges_about(edges_mm: np.ndarray, wanted_mm: np.ndarray) -> np.ndarray:
    """The nearest two that hold a range, as far as there are any."""
    low = np.searchsorted(edges_mm, wanted_mm[0] + 1e-6) - 1
    high = np.searchsorted(edges_mm, wanted_mm[1] - 1e-6)
    if high <= 0 or low >= len(edges_mm) - 1:
        raise InputError("the target lies beyond the leaves")
    return edges_mm[[max(low, 0), min(high, len(edges_mm) - 1)]]


def field_of(
    patient: Patient, beams: Beams, arcs: Sequence[CollimatedArc], preset: str | None
) -> Field:
    """Return the beamlets that cover the target on each arc.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        arcs: The arcs.
        preset: The name of the machine's preset, if it has one.

    Raises:
        InputError: If the isocentre is too far from the target.
    """
    width = beams.beamlet_width_mm or 0
    count = int(LEAF_REACH_MM / width)
    columns = width * np.arange(-count, count + 1)
    rows = PRESETS[preset].leaf_edges_mm if preset else columns
    target = patient.union(beams.target or ())
    surface = patient.grid.centres(target & ~ndimage.binary_erosion(target))
    offset = in_room(surface - isocenter(patient, beams), patient.position)
    if np.abs(offset).max() > SOURCE_AXIS_MM / 2:
        raise InputError("beams.isocenter_mm is over 500 mm from the target")
    angles, jaws = [arc.angles(beams.angle_step_deg or 0) for arc in arcs], []
    for arc, arc_angles in zip(arcs, angles, strict=True):
        views = (beams_eye_view(offset, angle, arc.collimator_deg) for angle in arc_angles)
        ends = np.concatenate(
            [[view.min(axis=0) - MARGIN_MM, view.max(axis=0) + MARGIN_MM] for view in views]
        )
        if beams.field_mm:
            ends = np.vstack([ends, np.transpose(beams.field_mm)])
        wanted = np.c_[ends.min(axis=0), ends.max(axis=0)]
        jaws.append([_edges_about(columns, wanted[0]), _edges_about(rows, wanted[1])])
    low, high = np.min(jaws, axis=(0, 2)), np.max(jaws, axis=(0, 2))
    index = np.repeat(range(len(arcs)), [len(arc_angles) for arc_angles in angles])
    return Field(
        np.concatenate(angles),
        np.array([float(arc.collimator_deg) % 360 for arc in arcs])[index],
        index,
        rows[(low[1] <= rows) & (rows <= high[1])].astype(float),
        columns[(low[0] <= columns) & (columns <= high[0])].astype(float),
        np.array(jaws, float),
    )


def halved(case: Case, route: list[Passage]) -> tuple[Field, list[Passage]]:
    """Return a field with half the angle step and half the beamlets' width, and the same arcs in
    it.

    Args:
        case: The case, with its influence and structures.
        route: The machine's arcs among the case's angles.
    """
    step, finer, jaws = spacing_deg(case) / 2, list[Passage](), []
    for passage in route:
        along = np.arange(0, min(passage.length_deg + step / 2, 360 - step / 2), step)
        first = sum(len(one.angles) for one in finer)
        finer.append(replace(passage, angles=first + np.arange(len(along)), along_deg=along))
        rows, columns = within_jaws(case.valid[passage.angles])
        jaws.append(
            [
                case.column_edges_mm[[columns.start, columns.stop]],
                case.row_edges_mm[[rows.start, rows.stop]],
            ]
        )
    index = np.repeat(range(len(finer)), [len(one.angles) for one in finer])
    field = Field(
        np.concatenate([one.gantry_deg(one.along_deg) for one in finer]),
        np.array([one.collimator_deg for one in finer], float)[index],
        index,
        case.row_edges_mm,
        np.linspace(case.column_edges_mm[0], case.column_edges_mm[-1], 2 * case.n_columns + 1),
        np.array(jaws),
    )
    return field, finer
