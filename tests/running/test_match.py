"""`match`: the protocol that a dose gives."""

import pydicom
import pytest
import yaml

import rtplans
import synthetic
from arctime.errors import InputError
from arctime.running.inspection import describe
from arctime.running.matches import with_matches
from arctime.running.receipts import Receipts
from arctime.study.reading import load_study

CASE = {
    "source": {"dicom": "patient"},
    "beams": {"voxel_mm": 5, "angle_step_deg": 30, "beamlet_width_mm": 10, "sampling": "adaptive"},
    "machine": {"preset": "millennium-120", "fractions": 25},
    "match": "source",
    "time_seconds": [90],
    "models": ["best"],
}


@pytest.fixture
def patient(tmp_path):
    return synthetic.write_dicom(tmp_path / "patient")


def study_in(folder, **changes):
    (path := folder / "study.yaml").write_text(yaml.safe_dump({"cases": {"c": CASE | changes}}))
    return path


def goals_of(folder, **changes):
    case = with_matches(load_study(study_in(folder, **changes)), Receipts(folder / "out"))[0].cases[
        "c"
    ]
    return case, {
        (one.structure, one.goal.written.split()[0]): one.goal.level for one in case.protocol
    }


def test_an_even_dose_gives_its_own_level_less_the_tolerance(patient, tmp_path):
    synthetic.write_rtdose(patient / "dose.dcm", lambda x, y, z: 50 + 0 * x)
    case, levels = goals_of(tmp_path)
    target = case.targets[0]
    assert (case.match, case.prescription) == (None, {target: 50})
    assert [levels[target, metric] for metric in ("D99%", "D95%", "D1%")] == [48.5, 48.5, 51.5]
    assert [levels["Spinal  Cord", metric] for metric in ("Dmean", "D0.1cc")] == [51, 51.5]
    assert "a tolerance of 1.0 Gy on a mean and 1.5 Gy on others" in case.notes[0]
    assert "D99% >= 48.5 Gy" in describe(str(tmp_path / "study.yaml"))


def test_a_path_is_read_in_place_of_the_folders_dose_and_a_change_is_noticed(patient, tmp_path):
    for gy in 40, 60:
        synthetic.write_rtdose(tmp_path / "other.dcm", lambda x, y, z, gy=gy: gy + 0 * x)
        assert goals_of(tmp_path, match="other.dcm")[1]["Spinal  Cord", "Dmean"] == pytest.approx(
            1.02 * gy
        )


def test_a_reference_plan_with_no_rtdose_gets_our_dose(patient, tmp_path):
    field = rtplans.beam(
        [0, 0], [0, 1], [rtplans.opening(-40, 40)] * 2, edges=[-30, -10, 0, 10, 30]
    )
    rtplans.write_plan(tmp_path / "plan.dcm", (field, 200), fractions=25)
    keys = {"reference_plans": {"clinic": {"file": "plan.dcm"}}, "match": "clinic"}
    case, levels = goals_of(tmp_path, **keys)
    assert 30 < levels[case.targets[0], "D1%"] < 55  # 25 times 200 MU, at a depth of 4 cm.
    scaled = {"structure": case.targets[0], "goal": "D95% >= 50 Gy"}
    keys["reference_plans"]["clinic"]["normalise"] = scaled
    assert goals_of(tmp_path, **keys)[1][case.targets[0], "D95%"] == pytest.approx(48.5, abs=0.11)


@pytest.mark.parametrize(
    ("changes", "gy", "fault"),
    [
        ({}, None, "cases.c.match: it holds no RTDOSE"),
        ({}, 5000, "so it is not in Gy"),
        ({}, 0.01, "does not cover the target"),
        ({"match": "nothing.dcm"}, None, "is not source, a reference plan's name, or a file"),
        ({"protocol": [{"structure": "Cord", "goal": "Dmax <= 5 Gy"}]}, None, "not both"),
    ],
)
def test_a_dose_that_cannot_be_matched_is_refused(patient, tmp_path, changes, gy, fault):
    if gy:
        synthetic.write_rtdose(patient / "dose.dcm", lambda x, y, z: gy + 0 * x)
    with pytest.raises(InputError, match=fault):
        goals_of(tmp_path, **changes)


def test_another_patients_dose_is_refused(patient, tmp_path):
    dose = pydicom.dcmread(
        synthetic.write_rtdose(tmp_path / "other.dcm", lambda x, y, z: 50 + 0 * x)
    )
    dose.FrameOfReferenceUID = "1.2.3"
    dose.save_as(tmp_path / "other.dcm")
    with pytest.raises(InputError, match="another frame of reference than the patient"):
        goals_of(tmp_path, match="other.dcm")
