"""Which beamlets point at the target, and how many voxels each of them reaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from arctime.errors import InputError
from arctime.patient.patient import Patient
from arctime.patient.position import SOURCE_AXIS_MM, beams_eye_view, in_room
from arctime.study.beams import Beams
from arctime.study.limits import check_limit
from arctime.study.machine import CollimatedArc, Machine
from arctime.study.presets import LEAF_REACH_MM, PRESETS

CUT_OFF_MM = 50.0
"""How far from its axis the engine follows a beamlet, at the isocentre."""
SAMPLED_ANGLES, SAMPLED_VOXELS = 12, 20_000


@dataclass(frozen=True)
class Head:
    """How the beamlets of one arc are laid out."""

    collimator_deg: float = 0.0
    shape: Literal["target", "rows", "rectangle"] = "target"
    """Those that see the target; also those between them in a row, which moving leaves cross; or
    all within the jaws, which leakage and a least gap reach."""
    preset: str | None = None
    """Whose leaves the rows are aligned to."""

    @classmethod
    def of(cls, machine: Machine, arc: CollimatedArc) -> "Head":
        """Return the layout that a machine needs on an arc.

        Args:
            machine: The machine's limits.
            arc: The arc.
        """
        if not machine.continuous:
            return cls(arc.collimator_deg)
        shape: Literal["rectangle", "rows"] = "rectangle" if machine.shines_when_shut else "rows"
        return cls(arc.collimator_deg, shape, machine.preset)


SQUARE_ON = Head()


def isocenter(patient: Patient, beams: Beams) -> np.ndarray:
    """Return the study's isocentre, which is by default the target's centre of mass.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
    """
    if beams.isocenter_mm is not None:
        return np.array(beams.isocenter_mm)
    return patient.grid.centres(patient.union(beams.target or ())).mean(axis=0).round(1)


def beamlet_centres(
    patient: Patient, beams: Beams, gantry_deg: Sequence[float], head: Head = SQUARE_ON
) -> list[np.ndarray]:
    """Return X and Y, at each angle, of the beamlets that see the target or a beamlet's width
    around it.

    They are ordered by leaf row, and then along the row.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        gantry_deg: The gantry's angles.
        head: How the arc's beamlets are laid out.

    Raises:
        InputError: If the target lies too far from the isocentre, or beyond the leaves.
    """
    width, grid = beams.beamlet_width_mm or 0, patient.ct.grid
    target = patient.grid.sample(patient.union(beams.target or ()), grid)
    if not target.any():  # Finer than the CT.
        target[grid.nearest(patient.grid.centres(patient.union(beams.target or ())))] = True
    margin = np.ceil(np.maximum(width / grid.spacing_mm, 1)).astype(int)[::-1]
    offset = grid.centres(ndimage.maximum_filter(target, 2 * margin + 1, mode="constant"))
    offset = in_room(offset - isocenter(patient, beams), patient.position)
    if np.abs(offset).max() > SOURCE_AXIS_MM / 2:
        raise InputError("beams.isocenter_mm is over 500 mm from the target")
    # Voxels that are wider than beamlets would leave gaps between those that they fall in.
    spread = int(grid.spacing_mm.max() // width) if width < grid.spacing_mm.max() else 0
    # A preset has a leaf boundary on the axis, so rows have their edge there.
    shift = np.array([0, 0.5 if head.preset else 0])
    places = [
        np.rint(beams_eye_view(offset, angle, head.collimator_deg) / width - shift).astype(int)
        for angle in gantry_deg
    ]
    if beams.field_mm:
        ends = np.rint(np.add(beams.field_mm, [1e-6, -1e-6]) / width - shift[:, None])
        wanted = np.array(list(product(*(range(int(a), int(b) + 1) for a, b in ends))))
        places = [np.vstack([place, wanted]) for place in places]
    corner = np.min([place.min(axis=0) for place in places], axis=0) - spread
    size = np.max([place.max(axis=0) for place in places], axis=0) + spread + 1 - corner
    check_limit("beamlets", len(places) * size.prod())
    seen = np.full((len(places), *size[::-1]), head.shape == "rectangle")
    for field, place in zip(seen, places, strict=True):
        field[tuple((place - corner).T[::-1])] = True
    seen = ndimage.maximum_filter(seen, (1, 2 * spread + 1, 2 * spread + 1))
    if head.shape == "rows":
        seen = (seen.cumsum(axis=2) > 0) & (seen[..., ::-1].cumsum(axis=2)[..., ::-1] > 0)
    centres = [width * (np.argwhere(field)[:, ::-1] + corner + shift) for field in seen]
    if head.preset:
        reach = np.array([LEAF_REACH_MM, PRESETS[head.preset].leaf_edges_mm[-1]]) - width / 2
        centres = [centre[(np.abs(centre) <= reach + 1e-9).all(axis=1)] for centre in centres]
        if not all(map(len, centres)):
            raise InputError(f"the target lies beyond the leaves of the {head.preset}")
    return centres


def beyond_the_leaves(
    patient: Patient, beams: Beams, targets: list[str], arcs: list[tuple[list[float], Head]]
) -> list[str]:
    """Return a warning for each target with voxels that no arc's leaves reach from most of its
    angles.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        targets: Their names.
        arcs: Each arc's angles and layout.

    Raises:
        InputError: If a whole target lies beyond them.
    """
    if not (preset := arcs[0][1].preset):
        return []
    reach = np.array([LEAF_REACH_MM, PRESETS[preset].leaf_edges_mm[-1]])
    leaves = f"the leaves of the {preset}, whose field is {2 * reach[0]:g} by {2 * reach[1]:g} mm"
    warnings = []
    for name in dict.fromkeys(targets):
        xyz = patient.grid.centres(patient.union([name]))
        offset = in_room(xyz - isocenter(patient, beams), patient.position)
        seen = np.zeros(len(xyz))
        for angles, head in arcs:
            views = (beams_eye_view(offset, angle, head.collimator_deg) for angle in angles)
            within = sum((np.abs(view) <= reach).all(axis=1) for view in views)
            seen = np.maximum(seen, within / len(angles))
        if not seen.any():
            raise InputError(f"the target '{name}' lies beyond {leaves}")
        if share := np.mean(seen < 0.5):
            warnings.append(
                f"{max(share, 0.001):.1%} of the target '{name}' lies beyond {leaves}, so no "
                "plan can cover it; move beams.isocenter_mm, or turn the collimator"
            )
    return warnings


def count_entries(
    patient: Patient,
    beams: Beams,
    gantry_deg: Sequence[float],
    centres: list[np.ndarray],
    head: Head = SQUARE_ON,
) -> int:
    """Return the size of the dose matrix, from a sample of its angles and voxels.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        gantry_deg: The gantry's angles.
        centres: What `beamlet_centres` gave.
        head: How the arc's beamlets are laid out.
    """
    xyz = patient.grid.centres(patient.inside)
    sample = np.random.default_rng(0).permutation(xyz)[:SAMPLED_VOXELS]
    offset = in_room(sample - isocenter(patient, beams), patient.position)
    chosen = np.unique(np.linspace(0, len(centres) - 1, SAMPLED_ANGLES).astype(int))
    reached = sum(
        KDTree(beams_eye_view(offset, gantry_deg[a], head.collimator_deg)).count_neighbors(
            KDTree(centres[a]), CUT_OFF_MM
        )
        for a in chosen
    )
    share = sum(map(len, centres)) / sum(len(centres[a]) for a in chosen)
    return round(reached * share * len(xyz) / len(sample))
