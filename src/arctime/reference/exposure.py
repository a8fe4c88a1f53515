"""The fluence that a beam gives each beamlet, as docs/models.md defines it for our own plans."""

from dataclasses import dataclass

import numpy as np

from arctime.beam import ABSENT_MM, Beam, X, Y
from arctime.case.case import Case
from arctime.case.route import Passage, within_jaws
from arctime.reference.placing import along
from arctime.study.machine import angle_gaps
from arctime.verifier.control_points import mean_left_of

PIECES = 4
"""Of each segment. The sums are exact without them, unless a leaf passes a jaw or another leaf."""
USUAL_STEP_DEG = 4.0


@dataclass(frozen=True)
class Exposure:
    """MU on the case's grid of beamlets, which is continued as far as the beam reaches."""

    gantry_deg: np.ndarray
    collimator_deg: float
    corner: np.ndarray
    """The case's column and row of the first beamlet."""
    opened: np.ndarray
    leaked: np.ndarray
    """(angles, rows, columns): through the aperture, and through the leaves."""


def _angles(case: Case, sweep: Beam, passage: Passage | None) -> tuple[np.ndarray, ...]:
    """The angles at which the dose is computed, and where they and the control points lie along
    the arc. Off the study's arcs, they are as far apart as the case's, and at most 4 degrees."""
    if passage and sweep.sense:
        return case.gantry_deg[passage.angles], passage.along_deg, np.asarray(along(passage, sweep))
    places = np.abs(sweep.gantry_deg - sweep.gantry_deg[0])
    step = min([USUAL_STEP_DEG, *angle_gaps(case.gantry_deg, case.arc_index)])
    computed = np.arange(0, places[-1] + 1e-6, step)
    return (sweep.gantry_deg[0] + sweep.sense * computed) % 360, computed, places


def _field_mm(case: Case, sweep: Beam, passage: Passage | None, leaks: bool) -> np.ndarray:
    """(X or Y, low or high). A jaw that is absent stands at the edge of the case's beamlets, or
    further out if the beam opens that far."""
    extent = sweep.extent_mm()
    if not leaks:
        return extent
    rows, columns = within_jaws(case.valid[passage.angles] if passage else case.valid)
    computed = [
        case.column_edges_mm[[columns.start, columns.stop]],
        case.row_edges_mm[[rows.start, rows.stop]],
    ]
    absent, jaws = np.hstack([extent, computed]), sweep.jaws_mm
    stated = np.c_[jaws[..., 0].min(axis=0), jaws[..., 1].max(axis=0)]
    return np.where(np.abs(stated) < ABSENT_MM, stated, np.c_[absent.min(1), absent.max(1)])


def _overlaps(strips_mm: np.ndarray, jaws_mm: np.ndarray, rows_mm: np.ndarray) -> np.ndarray:
    """(rows, strips): the share of each row that each strip covers, between the Y jaws."""
    edges = strips_mm.clip(*jaws_mm)
    shared = np.minimum(rows_mm[1:, None], edges[1:]) - np.maximum(rows_mm[:-1, None], edges[:-1])
    return shared.clip(0) / np.diff(rows_mm)[:, None]


def exposed(
    beam: Beam, sectors: np.ndarray, n_sectors: int, rows_mm: np.ndarray, columns_mm: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the MU through the aperture and those onto the leaves between the jaws, each as
    (sectors, rows, columns).

    Args:
        beam: The beam's control points.
        sectors: The sector of each of the beam's segments.
        n_sectors: How many there are.
        rows_mm: The rows' edges.
        columns_mm: The columns' edges.
    """
    aperture, given = beam.aperture(), np.diff(beam.meterset)
    opened, within = np.zeros((2, n_sectors, len(rows_mm) - 1, len(columns_mm) - 1))
    for piece in np.flatnonzero(given > 0):
        ends = slice(piece, piece + 2)
        left, right, low_jaw, high_jaw = (
            mean_left_of(edge[ends], columns_mm)
            for edge in (aperture.left_mm, aperture.right_mm, *beam.jaws_mm[:, X].T[..., None])
        )
        cover = given[piece] * _overlaps(aperture.edges_mm, beam.jaws_mm[ends, Y].mean(0), rows_mm)
        opened[sectors[piece]] += cover @ (right - left)
        within[sectors[piece]] += cover.sum(axis=1, keepdims=True) * (high_jaw - low_jaw)
    return opened.clip(0), (within - opened).clip(0)


def exposure_of(case: Case, sweep: Beam, passage: Passage | None, transmission: float) -> Exposure:
    """Return the fluence of a sweep on beamlets like the case's.

    Only a single layer of leaves leaks: two pass less than a thousandth.

    Args:
        case: The case, with its influence and structures.
        sweep: A part of a beam that turns one way.
        passage: The study's arc that holds it, if one does.
        transmission: The share that passes the leaves.
    """
    transmission *= len(sweep.layers) == 1
    gantry_deg, computed, places = _angles(case, sweep, passage)
    origin = np.array([case.column_edges_mm[0], case.row_edges_mm[0]])
    width = np.array([case.beamlet_width_mm, case.leaf_width_mm])
    low, high = (_field_mm(case, sweep, passage, transmission > 0).T - origin) / width
    corner = np.floor(low + 1e-6).astype(int)
    size = np.maximum(np.ceil(high - 1e-6).astype(int) - corner, 1)
    columns_mm, rows_mm = (
        origin[a] + width[a] * (corner[a] + np.arange(size[a] + 1)) for a in (X, Y)
    )

    # Cut the beam into pieces that each lie in one sector.
    index, way = np.arange(len(places)), 1 if places[-1] >= places[0] else -1
    borders = np.interp(way * (computed[1:] + computed[:-1]) / 2, way * places, index)
    cuts = np.union1d(np.linspace(0, index[-1], PIECES * index[-1] + 1), borders)
    middles = np.interp((cuts[1:] + cuts[:-1]) / 2, index, places)
    sectors = np.abs(middles[:, None] - computed).round(6).argmin(axis=1)
    opened, shaded = exposed(sweep.at(cuts), sectors, len(computed), rows_mm, columns_mm)
    return Exposure(gantry_deg, sweep.collimator_deg, corner, opened, transmission * shaded)
