"""3D dose for each way that a patient can lie, through to the exported plan."""

import importlib.util
from unittest.mock import Mock

import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

import arctime
import synthetic
from arctime.engines.field import SQUARE_ON, Head, beamlet_centres, count_entries
from arctime.engines.pyradplan.chunks import save_chunk
from arctime.engines.pyradplan.engine import build_case, compute_chunk
from arctime.study.beams import Beams
from cylinder import BODY, WATER, Folder, X, Y, Z, disc, roi

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("pyRadPlan"), reason="needs arctime[clinical]"),
    pytest.mark.filterwarnings("ignore"),
]
OFF_CENTRE = roi("PTV", disc(14, 30, -20, Z[17:23]))
BEAMS = Beams(beamlet_width_mm=15, target=["PTV"], isocenter_mm=(10, 5, -6))
# In patient axes (left, posterior, head), from DICOM PS3.3 C.7.3.1.1.2: the room's IEC X, to the
# right when facing the gantry; IEC Y, towards the gantry; and IEC Z, up.
ROOM = {
    "HFS": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "HFP": ((-1, 0, 0), (0, 0, 1), (0, 1, 0)),
    "FFS": ((-1, 0, 0), (0, 0, -1), (0, -1, 0)),
    "FFP": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
}


def case_of(patient, tmp_path, angles, head=SQUARE_ON):
    save_chunk(compute_chunk(patient, BEAMS, angles, head), tmp_path / "chunk.h5")
    turned = np.full(len(angles), head.collimator_deg) if head.collimator_deg else None
    case = build_case(patient, BEAMS, [tmp_path / "chunk.h5"], None, collimator_deg=turned)
    arctime.save_case(case, tmp_path / "case.h5")
    return arctime.load_case(tmp_path / "case.h5")


@pytest.mark.parametrize(
    ("position", "collimator"), [*zip(ROOM, (0, 0, 0, 0), strict=True), ("HFS", 30), ("FFP", 285)]
)
def test_the_exported_leaves_and_gantry_point_at_the_dose(tmp_path, position, collimator):
    folder = Folder(tmp_path / "in").ct(PatientPosition=position).structures(BODY, OFF_CENTRE)
    patient = folder.load(6)
    case = case_of(patient, tmp_path, [60], head := Head(collimator))
    assert count_entries(
        patient, BEAMS, [60], beamlet_centres(patient, BEAMS, [60], head), head
    ) == pytest.approx(case.dose.nnz, rel=0.05)
    result = arctime.solve(
        case,
        constraints=[{"structure": "PTV", "min": 0.5}],
        objectives=[{"structure": "BODY", "metric": "mean"}],
        weights=[1],
        machine=synthetic.MACHINE | {"dose_rate_mu_min": 600},
        time_steps=1,
        solver={"work": 0.3},
    )
    arctime.export_dicom(case, result, tmp_path, folder.path)
    plan, dose = (pydicom.dcmread(tmp_path / name) for name in ("RTPLAN.dcm", "RTDOSE.dcm"))
    beam = plan.BeamSequence[0]
    point = beam.ControlPointSequence[0]
    right, towards, up = np.array(ROOM[plan.PatientSetupSequence[0].PatientPosition])
    turn = np.radians(float(point.GantryAngle))
    to_source, across = (
        np.sin(turn) * right + np.cos(turn) * up,
        np.cos(turn) * right - np.sin(turn) * up,
    )
    # IEC 61217: a right-handed turn about the axis that points at the source.
    twist = Rotation.from_rotvec(to_source * float(point.BeamLimitingDeviceAngle), degrees=True)
    across, towards = twist.apply([across, towards])
    left_mm, right_mm = np.reshape(
        point.BeamLimitingDevicePositionSequence[-1].LeafJawPositions, (2, -1)
    )
    rows_mm = np.array(beam.BeamLimitingDeviceSequence[-1].LeafPositionBoundaries)
    middles = np.c_[(left_mm + right_mm) / 2, (rows_mm[1:] + rows_mm[:-1]) / 2]
    hot = dose.pixel_array > 0.4 * dose.pixel_array.max()
    offset = (
        6 * np.argwhere(hot)[:, ::-1]
        + dose.ImagePositionPatient
        - np.array(point.IsocenterPosition)
    )
    seen = np.c_[offset @ across, offset @ towards] / (1 - offset @ to_source / 1000)[:, None]
    assert seen.mean(axis=0) == pytest.approx(np.average(middles, 0, right_mm - left_mm), abs=3)
    assert np.corrcoef(offset @ to_source, dose.pixel_array[hot])[0, 1] > 0.5
    assert case.position == position


def test_bolus_attenuates_and_an_override_replaces_the_ct(tmp_path):
    def target_dose(name, hu, *rois):
        patient = Folder(tmp_path / name).ct(hu).structures(BODY, OFF_CENTRE, *rois).load(6)
        case = case_of(patient, tmp_path, [0])
        return case.dose_of(case.valid)[case.voxels("PTV")].mean()

    clean = target_dose("clean", WATER)
    gas = np.where(np.hypot(X - 30, Y + 55) < 15, -1000, WATER)
    assert target_dose("gas", gas, roi("Gas", disc(18, 30, -55, Z), density=1)) == pytest.approx(
        clean
    )
    # Water takes about 4% a centimetre.
    bolus = roi("Bolus", disc(110, zs=Z) + disc(90, zs=Z), "BOLUS")
    assert target_dose("bolus", WATER, bolus) == pytest.approx(0.92 * clean, rel=0.025)


def test_turned_beamlets_tile_a_field_and_give_the_same_dose(tmp_path):
    patient = Folder(tmp_path / "in").ct().structures(BODY, OFF_CENTRE).load(4)
    doses = []
    for collimator in 0, 45, 90:
        case = case_of(patient, tmp_path, [20], Head(collimator, "rectangle", "agility"))
        assert case.valid.all() and (case.row_edges_mm % 15 == 0).all()
        doses.append(case.dose_of(case.valid)[case.voxels("PTV")])
    assert doses[2] == pytest.approx(doses[0], rel=0.02)
    # At 45 degrees the jaws open wider, which adds scatter.
    assert doses[1] == pytest.approx(1.03 * doses[0], rel=0.02)


def test_the_quicker_interpolation_gives_the_engines_own_dose(tmp_path, monkeypatch):
    from pyRadPlan.core.xp_utils.compat import interpnd

    patient = Folder(tmp_path / "in").ct().structures(BODY, OFF_CENTRE).load(6)
    ours = compute_chunk(patient, BEAMS, [20]).dose
    theirs = Mock(wraps=interpnd)
    monkeypatch.setattr("arctime.engines.pyradplan.patches.interpolate", theirs)
    assert abs(compute_chunk(patient, BEAMS, [20]).dose - ours).max() < 1e-6 * ours.max()
    assert theirs.called
