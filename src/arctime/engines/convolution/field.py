"""The beamlets of the convolution engine: a rectangle for each arc, with rows that are leaves."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from arctime.engines.field import isocenter
from arctime.errors import InputError
from arctime.patient.patient import Patient
from arctime.patient.position import SOURCE_AXIS_MM, beams_eye_view, in_room
from arctime.study.beams import Beams
from arctime.study.machine import Machine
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


def field_of(patient: Patient, beams: Beams, machine: Machine) -> Field:
    width, arcs = beams.beamlet_width_mm or 0, machine.computed_arcs
    count = int(LEAF_REACH_MM / width)
    columns = width * np.arange(-count, count + 1)
    rows = PRESETS[machine.preset].leaf_edges_mm if machine.preset else columns
    target = patient.union(beams.target or ())
    surface = patient.grid.centres(target & ~ndimage.binary_erosion(target))
    offset = in_room(surface - isocenter(patient, beams), patient.position)
    if np.abs(offset).max() > SOURCE_AXIS_MM / 2:
        raise InputError("beams.isocenter_mm is over 500 mm from the target")
    angles, jaws = [arc.angles(beams.angle_step_deg or 0) for arc in arcs], []
    for arc, own in zip(arcs, angles, strict=True):
        views = (beams_eye_view(offset, angle, arc.collimator_deg) for angle in own)
        ends = np.concatenate(
            [[view.min(axis=0) - MARGIN_MM, view.max(axis=0) + MARGIN_MM] for view in views]
        )
        if beams.field_mm:
            ends = np.vstack([ends, np.transpose(beams.field_mm)])
        wanted = np.c_[ends.min(axis=0), ends.max(axis=0)]
        jaws.append([_edges_about(columns, wanted[0]), _edges_about(rows, wanted[1])])
    low, high = np.min(jaws, axis=(0, 2)), np.max(jaws, axis=(0, 2))
    index = np.repeat(range(len(arcs)), [len(own) for own in angles])
    return Field(
        np.concatenate(angles),
        np.array([float(arc.collimator_deg) % 360 for arc in arcs])[index],
        index,
        rows[(low[1] <= rows) & (rows <= high[1])].astype(float),
        columns[(low[0] <= columns) & (columns <= high[0])].astype(float),
        np.array(jaws, float),
    )


def halved(field: Field, machine: Machine, step_deg: float) -> Field:
    """With half the angle step and half the beamlets' width."""
    angles = [arc.angles(step_deg / 2) for arc in machine.computed_arcs]
    index, edges = (
        np.repeat(range(len(angles)), [len(own) for own in angles]),
        field.column_edges_mm,
    )
    collimators = field.collimator_deg[np.searchsorted(field.arc_index, index)]
    columns = np.linspace(edges[0], edges[-1], 2 * len(edges) - 1)
    return Field(
        np.concatenate(angles), collimators, index, field.row_edges_mm, columns, field.jaws_mm
    )
