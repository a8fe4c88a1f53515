"""Making sure that a DICOM folder is the one that a case came from."""

from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from pydicom import Dataset

from arctime.case.case import Case
from arctime.errors import InputError
from arctime.patient.density import AIR_HU
from arctime.patient.sources.dicom import fingerprint
from arctime.patient.sources.dicom_ct import read_ct, slices_of
from arctime.patient.sources.dicom_files import Series, choose, read_folder

MALFORMED = InputError, AttributeError, IndexError, TypeError, ValueError
NOT_ITS_OWN = "this is not the folder that the case came from"


def _holds_ct(case: Case, series: Series) -> bool:
    """For a case without a fingerprint: whether its CT is this one, bar what was made air."""
    assert case.ct is not None
    ct, _ = read_ct(slices_of(series), [])
    if ct.grid.size != case.ct.grid.size or not np.allclose(
        ct.grid.origin_mm, case.ct.grid.origin_mm
    ):
        return False
    tissue = case.ct.values > AIR_HU
    return bool((ct.values[tissue] == case.ct.values[tissue]).mean() > 0.99)


def files_of(case: Case, path: Path) -> tuple[Dataset, Dataset]:
    """Return a header of the case's own CT, and its structure set.

    Args:
        case: The case, with its influence and structures.
        path: The DICOM folder.

    Raises:
        InputError: If the case did not come from it.
    """
    folder = read_folder(path)
    if case.origin:
        for series, structure_set in product(folder.series, folder.structure_sets):
            with suppress(*MALFORMED):
                if fingerprint(slices_of(series), structure_set) == case.origin:
                    return series[0], structure_set
        raise InputError(f"{NOT_ITS_OWN}: its patient, CT or RTSTRUCT differs")
    if case.ct is None:
        raise InputError(f"{NOT_ITS_OWN}: the case holds no CT")
    series, structure_set = choose(folder, None, None, [])
    with suppress(*MALFORMED):
        if _holds_ct(case, series):
            return series[0], structure_set
    raise InputError(f"{NOT_ITS_OWN}: its CT differs")
