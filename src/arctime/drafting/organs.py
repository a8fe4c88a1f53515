"""Which of a source's other structures are organs to spare, and their usual limits."""

import math
import re

import numpy as np

from arctime.drafting.targets import HELPER_NAME
from arctime.nomenclature.organs import organ_of
from arctime.patient.regions import TARGET_KINDS, is_target

HELPER_KINDS = "BOLUS", "CONTROL", "MARKER", "DOSE_REGION", "EXTERNAL", "FIXATION", "SUPPORT"
LESS_A_TARGET = re.compile(
    r"^(?!.?[pcgi]tv).+?(?:-|minus|sub|excl|not|\bex\b)[\W_]*i?[pcgi]tv", re.IGNORECASE
)
MOST_IN_TARGETS, MOST_OF_BODY, LEAST_IN_BODY = 0.95, 0.8, 0.1
ALPHA_BETA_GY = 2.0
# After QUANTEC (Marks and others, 2010), for fractions of 2 Gy.
USUAL_MAXIMA_GY = {
    "spinalcord": 45,
    "spinalcanal": 45,
    "brainstem": 54,
    "opticchiasm": 54,
    "opticnerve": 54,
    "caudaequina": 50,
    "brachialplex": 66,
}
USUAL_MEANS_GY = {
    "parotid": 26,
    "lungs": 20,
    "lung": 20,
    "heart": 26,
    "esophagus": 34,
    "larynx": 44,
    "cochlea": 45,
    "liver": 30,
    "kidney": 18,
    "kidneys": 18,
    "penilebulb": 50,
}


def why_no_organ(
    name: str,
    kind: str,
    voxels: np.ndarray,
    in_targets: np.ndarray,
    body: np.ndarray | None,
    largest: int,
) -> str:
    """Return why a structure is no organ to spare, or empty text if it is one.

    Args:
        name: The structure's name.
        kind: Its DICOM type.
        voxels: Its voxels.
        in_targets: Those of the targets.
        body: Those of the body, if there is one.
        largest: The size of the largest structure.
    """
    if kind in TARGET_KINDS or (is_target(name, kind) and not LESS_A_TARGET.match(name)):
        return "named or typed like a target, but not one of those planned"
    if kind in HELPER_KINDS:
        return f"of the type {kind}"
    if HELPER_NAME.search(name):
        return "named like a planner's helper"
    if body is not None and np.isin(voxels, body).mean() < LEAST_IN_BODY:
        return "outside the body"
    if len(voxels) >= MOST_OF_BODY * largest:
        return "nearly as large as the body"
    if np.isin(voxels, in_targets).mean() > MOST_IN_TARGETS and not usual_maximum(name, 30):
        return "inside the targets"
    return ""


def _equivalent(dose_gy: float, fractions: int) -> float:
    """In so many fractions, by the linear-quadratic model, and never more than in those of 2 Gy."""
    effect = dose_gy * (2 + ALPHA_BETA_GY)
    each = (math.sqrt(ALPHA_BETA_GY**2 + 4 * effect / fractions) - ALPHA_BETA_GY) / 2
    return min(dose_gy, math.floor(2 * each * fractions) / 2)


def usual_maximum(name: str, fractions: int) -> float | None:
    """Return the usual limit in Gy of a serial organ, which one hot spot can disable, or else None.

    Args:
        name: The structure's name.
        fractions: The number of fractions that the limit is for.
    """
    limit = USUAL_MAXIMA_GY.get(organ_of(name)[0])
    return limit and _equivalent(limit, fractions)


def usual_mean(name: str, fractions: int) -> float | None:
    """Return the usual limit in Gy of an organ's mean dose, if it has one.

    Args:
        name: The structure's name.
        fractions: The number of fractions that the limit is for.
    """
    limit = USUAL_MEANS_GY.get(organ_of(re.split(r"-|minus", name)[0])[0])
    return limit and _equivalent(limit, fractions)
