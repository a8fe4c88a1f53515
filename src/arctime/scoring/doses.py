"""Each solution's dose, kept so that pictures need not load the matrix."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arctime.case import file as hdf5
from arctime.case.case import Case
from arctime.dose.influence import Influence
from arctime.files import create_hdf5, member, open_hdf5, text_attribute

FORMAT, VERSION, NAME = "arctime.doses", 1, "doses.h5"
MOST_SHARE = 0.1
"""Of the matrix's entries. More doses than that save little, and are not kept."""


def _key(fluence: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(fluence, "<f8").data).hexdigest()


def save_doses(case: Case, fluences: Sequence[np.ndarray], folder: Path) -> None:
    """Keep the doses of some fluences, unless they would be about as large as the influence.

    Args:
        case: The case, with its influence and structures.
        fluences: Those fluences.
        folder: The folder to write to.
    """
    # Pictures of points with volumes are computed on a lattice, and need the whole case for that.
    if not case.sampling and len(fluences) * case.n_voxels <= MOST_SHARE * case.n_entries:
        with create_hdf5(folder / NAME, FORMAT, VERSION) as file:
            file.attrs["case_hash"] = case.digest
            for key, fluence in {_key(fluence): fluence for fluence in fluences}.items():
                file[key] = case.dose_of(fluence)


class _Known(Influence):
    """Knows the doses of some fluences, and can compute nothing."""

    def __init__(self, path: Path, shape: tuple[int, int]) -> None:
        self._path, self.shape = path, shape

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        with open_hdf5(self._path, FORMAT, VERSION) as file:
            return np.asarray(member(file, _key(fluence)))


def load_for_pictures(case_file: Path) -> Case:
    """Return a study's case, which may know only the doses of that study's results.

    Args:
        case_file: Where the case is stored.
    """
    if not (doses := case_file.parent / "combined" / NAME).is_file():
        return hdf5.load_case(case_file)
    with open_hdf5(case_file, hdf5.FORMAT, hdf5.VERSION) as file:
        case = Case(_Known(doses, hdf5.dose_shape(file)), **hdf5.case_keys(file))
    with open_hdf5(doses, FORMAT, VERSION) as file:
        vars(case)["digest"] = text_attribute(file, "case_hash")
    return case
