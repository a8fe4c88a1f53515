from dataclasses import replace

import numpy as np
import pydicom
import pytest

import arctime
import synthetic
from arctime.delivery.control_points import interpolated_fluence
from arctime.optimise.outcome import Outcome
from arctime.solving.points import verified
from arctime.study.problem import Point
from arctime.study.solver import Solver
from readers import assert_conforms

FORWARD = [0, 0, 0, 1, 2, 2, 3, 4, 5, 6, 7, 8, 9, 9, 10]
REVERSING = [0, 1, 2, 3, 2, 2, 1, 1, 2, 3]


def random_plan(case, angles):
    random = np.random.default_rng(1)
    left, right = (low + random.integers(2, size=(len(angles), case.n_rows)) for low in (0, 2))
    plan = arctime.Plan(np.array(angles), left, right, random.uniform(0.2, 1, len(angles)))
    goals = synthetic.CUBE_POINT | {"constraints": []}
    problem = Point(
        **goals, machine=synthetic.MACHINE | {"dose_rate": "variable"}, time_steps=20
    ).on(case)
    return verified(case, problem, "ppa", Solver(), lambda: Outcome(0, plan=plan))


@pytest.fixture(scope="module")
def case():
    return replace(synthetic.cube_case(), field_center_mm=(5, -10))


def test_pymedphys_recovers_the_units_angles_and_leaves(case, tmp_path):
    result = random_plan(case, FORWARD)
    arctime.export_dicom(case, result, tmp_path)
    dataset, plan = pydicom.dcmread(tmp_path / "RTPLAN.dcm"), result.plan
    read = pytest.importorskip("pymedphys").Delivery.from_dicom(dataset, 1)
    units_per_step = 100 / 60 * 20 / 6
    assert np.array(read.monitor_units)[2::2] == pytest.approx(
        units_per_step * plan.output.cumsum(), abs=1e-5
    )
    # Mid-step, where the gantry spends one step at an angle. It crosses 0 at angle 9.
    assert np.array(read.gantry)[[0, 7, 13, 26, 30]] % 360 == pytest.approx([180, 200, 240, 0, 20])
    # pymedphys lists the rows from +Y down, and each bank's opening from the centre.
    leaves = np.array(read.mlc)[1::2, ::-1]
    assert leaves[..., 0] == pytest.approx(-20 + 10 * plan.right)
    assert -leaves[..., 1] == pytest.approx(-20 + 10 * plan.left)
    beam = dataset.BeamSequence[0]
    assert beam.BeamLimitingDeviceSequence[1].LeafPositionBoundaries == [-30, -20, -10, 0, 10]
    assert beam.ControlPointSequence[0].IsocenterPosition == [10, -20, 150]
    assert (dataset.ApprovalStatus, beam.BeamType) == ("UNAPPROVED", "DYNAMIC")


def test_a_reversing_plan_is_split_into_arcs_that_keep_the_speed_limits(case, tmp_path):
    result = random_plan(case, REVERSING)
    arctime.export_dicom(case, result, tmp_path)
    dataset = pydicom.dcmread(tmp_path / "RTPLAN.dcm")
    metersets = [
        float(beam.BeamMeterset) for beam in dataset.FractionGroupSequence[0].ReferencedBeamSequence
    ]
    assert sum(metersets) == pytest.approx(
        result.plan.output.sum() * result.problem.step.monitor_units
    )
    seconds = result.problem.step.seconds / 2
    for beam, units, way in zip(dataset.BeamSequence, metersets, ["CW", "CC", "CW"], strict=True):
        points = beam.ControlPointSequence
        assert {point.GantryRotationDirection for point in points[:-1]} == {way}
        gantry = np.diff([float(point.GantryAngle) for point in points]) * (
            1 if way == "CW" else -1
        )
        leaves = np.diff(
            [point.BeamLimitingDevicePositionSequence[1].LeafJawPositions for point in points],
            axis=0,
        )
        weights = np.diff([float(point.CumulativeMetersetWeight) for point in points])
        assert 0 < gantry.min() <= gantry.max() <= 6 * seconds + 1e-6
        assert np.abs(leaves).max() <= 5 * seconds
        assert (units * weights).max() <= 100 / 60 * seconds
    assert_conforms(tmp_path / "RTPLAN.dcm")


def test_rtdose_holds_each_voxels_dose_at_its_place(case, tmp_path):
    result = random_plan(case, FORWARD)
    arctime.export_dicom(case, result, tmp_path)
    dataset = pydicom.dcmread(tmp_path / "RTDOSE.dcm")
    x, y, z = (
        np.rint((case.voxel_xyz_mm - np.array(dataset.ImagePositionPatient)) / 8).astype(int).T
    )
    expected = case.dose @ result.fluence.ravel() * 5 * 100 / 60 * 20 / 6
    assert dataset.pixel_array[z, y, x] * float(dataset.DoseGridScaling) == pytest.approx(
        expected, abs=1e-4
    )
    assert_conforms(tmp_path / "RTDOSE.dcm")


def test_interpolation_moves_fluence_between_angles_and_keeps_its_sum(case):
    still = np.ones((3, case.n_rows), int)
    plan = arctime.Plan(np.array([0, 1, 2]), still, 2 * still, np.ones(3))
    fluence, lost = interpolated_fluence(plan, case)
    # The middle angle keeps 3/4 of its own step. An end's step is on average 0.15 of the way there.
    assert fluence[:3, 0, 1] == pytest.approx([0.975, 1.05, 0.975])
    assert (fluence.sum(), lost) == pytest.approx((3 * case.n_rows, 0))


def test_a_plan_without_monitor_units_is_refused(horseshoe, best, tmp_path):
    with pytest.raises(arctime.InputError, match="dose_rate_mu_min"):
        arctime.export_dicom(horseshoe, best, tmp_path)
