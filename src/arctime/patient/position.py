"""The treatment room: its beam, and how the patient lies in it."""

import numpy as np

from arctime.errors import InputError

SOURCE_AXIS_MM = 1000.0
ENERGY_MV = 6.0
FLIPS = {"HFS": (1, 1, 1), "HFP": (-1, -1, 1), "FFS": (-1, 1, -1), "FFP": (1, -1, -1)}
"""Multiplying DICOM patient axes by these gives room axes: those that a patient lying head first
and supine would have. Gantry angles and leaves belong to the room."""


def checked_position(position: str) -> str:
    """Return a patient position that is supported.

    Args:
        position: How the patient lies, such as `HFS`.

    Raises:
        InputError: If it is not.
    """
    if position not in FLIPS:
        raise InputError(
            f"the patient position is {position}; only {', '.join(FLIPS)} are supported"
        )
    return position


def in_room(xyz_mm: np.ndarray, position: str) -> np.ndarray:
    """Return points in room axes if they are in patient axes, and the other way round.

    Args:
        xyz_mm: The points, as (n, 3).
        position: How the patient lies, such as `HFS`.
    """
    return np.asarray(xyz_mm) * FLIPS[position]


def turning(angle_deg: float) -> np.ndarray:
    """Return the matrix whose columns are the X and Y axes, turned anticlockwise.

    Args:
        angle_deg: By how much.
    """
    sin, cos = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    return np.array([[cos, -sin], [sin, cos]])


def beams_eye_view(
    offset_mm: np.ndarray, gantry_deg: float, collimator_deg: float = 0
) -> np.ndarray:
    """Return IEC X and Y, at the isocentre, of points in room axes.

    Seen from the source, the collimator turns anticlockwise.

    Args:
        offset_mm: Their places from the isocentre.
        gantry_deg: The gantry's angle.
        collimator_deg: The collimator's angle.
    """
    sin, cos = np.sin(np.radians(gantry_deg)), np.cos(np.radians(gantry_deg))
    seen = np.c_[offset_mm @ (cos, sin, 0), offset_mm[:, 2]] @ turning(collimator_deg)
    return seen * (SOURCE_AXIS_MM / (SOURCE_AXIS_MM + offset_mm @ (-sin, cos, 0)))[:, None]
