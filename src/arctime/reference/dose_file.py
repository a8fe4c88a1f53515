"""A reference plan's dose, and its file."""

import json
from dataclasses import dataclass

import numpy as np

from arctime.files import PathLike, create_hdf5, open_hdf5, text_attribute

FORMAT, VERSION = "arctime.reference", 1


@dataclass(frozen=True)
class PlanDose:
    values: np.ndarray | None
    """Of each voxel, over all fractions. None where it cannot be computed; the warning says why."""
    warnings: tuple[str, ...] = ()


def save_dose(dose: PlanDose, path: PathLike) -> None:
    """Write a reference plan's dose.

    Args:
        dose: That dose, with its warnings.
        path: The file's path.
    """
    with create_hdf5(path, FORMAT, VERSION) as file:
        file.attrs["warnings"] = json.dumps(dose.warnings)
        if dose.values is not None:
            file["dose"] = dose.values


def load_dose(path: PathLike) -> PlanDose:
    """Return the dose in such a file.

    Args:
        path: The file's path.
    """
    with open_hdf5(path, FORMAT, VERSION) as file:
        values = file["dose"][()] if "dose" in file else None
        return PlanDose(values, tuple(json.loads(text_attribute(file, "warnings"))))
