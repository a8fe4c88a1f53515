"""A result holds only for the place, the voxels and the CT that it was solved on."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import arctime
from arctime.scoring.recheck import Rechecker
from water import POINT

RELEASED = Path(__file__).parents[1] / "released" / "8863f6a"


@pytest.fixture(scope="module")
def case():
    return arctime.load_case(RELEASED / "case.h5")


@pytest.fixture(scope="module")
def result(case, tmp_path_factory):
    path = tmp_path_factory.mktemp("geometry") / "best.h5"
    arctime.save_result(arctime.solve(case, **POINT, solver={"work": 0.3}), path)
    return arctime.load_result(path)


def test_a_released_plan_verifies_and_its_recheck_has_the_dose_that_it_had(case):
    """recheck.json has the release's own recheck: some of its points, and their doses."""
    best, stored = (
        arctime.load_result(RELEASED / "best.h5"),
        json.loads((RELEASED / "recheck.json").read_text()),
    )
    assert arctime.recheck(case, best).objective == pytest.approx(stored["objective"], rel=0.1)
    dose = Rechecker(case, best.problem).dose_at(np.array(stored["xyz_mm"]), best)
    assert dose == pytest.approx(stored["dose"], abs=0.015 * max(stored["dose"]))


@pytest.mark.parametrize(
    "change",
    [
        lambda case: {"isocenter_mm": (0, 0, 30)},
        lambda case: {"voxel_xyz_mm": 2 * case.voxel_xyz_mm},
        lambda case: {"density": case.density / 2},
        lambda case: {"field_center_mm": (5, 0)},
        lambda case: {"origin": "another patient"},
    ],
)
def test_a_result_is_rejected_on_a_case_with_another_geometry(case, result, change):
    arctime.verify(replace(case), result)
    with pytest.raises(arctime.VerificationError, match="another case"):
        arctime.verify(replace(case, **change(case)), result)


@pytest.mark.parametrize("key", ["isocenter_mm", "field_center_mm"])
def test_a_file_whose_two_copies_of_a_place_differ_is_refused(key, tmp_path):
    with h5py.File(shutil.copy(RELEASED / "case.h5", tmp_path), "r+") as file:
        file.attrs[key] = file.attrs[key] + 30
    with pytest.raises(arctime.InputError, match="does not agree"):
        arctime.load_case(tmp_path / "case.h5")
