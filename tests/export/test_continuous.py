from dataclasses import replace

import numpy as np
import pydicom
import pytest

import arctime
import moving
import synthetic
from arctime.study.presets import PRESETS
from readers import assert_conforms

CUBE = replace(synthetic.cube_case(30), gantry_deg=(195.0 + 30 * np.arange(12)) % 360)
KNOWN = replace(CUBE, energy_mv=10, source_axis_mm=1000)


def read_beams(path):
    plan = pydicom.dcmread(path)
    for beam, given in zip(
        plan.BeamSequence, plan.FractionGroupSequence[0].ReferencedBeamSequence, strict=True
    ):
        points = beam.ControlPointSequence
        gantry = np.unwrap([float(point.GantryAngle) for point in points], period=360)
        units = np.array([point.CumulativeMetersetWeight for point in points], float) * float(
            given.BeamMeterset
        )
        leaves = np.array(
            [point.BeamLimitingDevicePositionSequence[-1].LeafJawPositions for point in points],
            float,
        )
        yield (
            gantry,
            units,
            leaves,
            np.array(beam.BeamLimitingDeviceSequence[-1].LeafPositionBoundaries, float),
        )


@pytest.fixture(scope="module", params=PRESETS)
def exported(request, tmp_path_factory):
    machine = {"preset": request.param, "fractions": 1}
    result = arctime.solve(
        CUBE, **synthetic.CUBE_POINT, machine=machine, time_seconds=62, solver={"work": 1.5}
    )
    folder = tmp_path_factory.mktemp("plan")
    arctime.export_dicom(KNOWN, result, folder)
    return result, folder / "RTPLAN.dcm"


def test_the_file_holds_the_plan_and_meets_its_goals_and_time(exported):
    result, path = exported
    ((gantry, units, leaves, edges),) = read_beams(path)
    machine = result.problem.machine.model_dump()
    assert np.array_equal(leaves, np.c_[result.plan.left_mm, result.plan.right_mm])
    assert (gantry % 360, units) == (
        pytest.approx(result.plan.gantry_deg),
        pytest.approx(result.plan.meterset),
    )
    assert moving.seconds(machine, gantry, units, leaves) <= 62
    left, right = np.hsplit(leaves, 2)
    assert (right - left).min() >= machine["min_gap_mm"] - 1e-9
    fluence = moving.sampled_units(
        CUBE, np.arange(12), gantry, units, left, right, edges, machine["transmission"], 400
    )
    dose = CUBE.dose @ fluence.ravel()
    assert dose[CUBE.voxels("target")].min() >= 2 - 1e-6
    assert (
        dose[CUBE.voxels("target")].max() + dose[CUBE.voxels("organ")].mean()
    ) / 2 == pytest.approx(result.objective, rel=1e-5)


def test_it_states_only_what_is_known_of_the_beam(exported, tmp_path):
    result, path = exported
    arctime.export_dicom(CUBE, result, tmp_path)
    assert_conforms(tmp_path / "RTPLAN.dcm")
    beams = (pydicom.dcmread(one).BeamSequence[0] for one in (path, tmp_path / "RTPLAN.dcm"))
    assert [
        (beam.get("SourceAxisDistance"), beam.ControlPointSequence[0].get("NominalBeamEnergy"))
        for beam in beams
    ] == [(1000, 10), (None, None)]


def test_other_programs_accept_it(exported):
    result, path = exported
    read = pytest.importorskip("pymedphys").Delivery.from_dicom(pydicom.dcmread(path), 1)
    assert read.monitor_units == pytest.approx(result.plan.meterset, abs=1e-5)
    assert np.array(read.mlc)[:, ::-1, 0] == pytest.approx(result.plan.right_mm)
    assert_conforms(path)


def test_its_tags_are_those_of_the_vendors_plans(exported, outside_file, tmp_path):
    result, path = exported
    if result.problem.machine.preset != "agility":
        arctime.export_dicom(KNOWN, result, tmp_path, x_jaws=True)
        assert_conforms(path := tmp_path / "RTPLAN.dcm")
    names = "eclipse_cshape_two_arcs", "monaco_one_beam"
    vendors = [
        pydicom.dcmread(outside_file(f"plans/{name}.dcm"), force=True).BeamSequence[0]
        for name in names
    ]
    ours, alike = (
        pydicom.dcmread(path).BeamSequence[0],
        vendors[result.problem.machine.preset == "agility"],
    )
    for part in lambda beam: beam, lambda beam: beam.ControlPointSequence[0]:
        shared = set(part(vendors[0]).dir()) & set(part(vendors[1]).dir())
        assert shared - set(part(ours).dir()) <= {"InstitutionName", "InstitutionalDepartmentName"}
    devices = [
        [(d.RTBeamLimitingDeviceType, d.NumberOfLeafJawPairs) for d in b.BeamLimitingDeviceSequence]
        for b in (ours, alike)
    ]
    assert devices[0] == devices[1]
    boundaries = [beam.BeamLimitingDeviceSequence[-1].LeafPositionBoundaries for beam in vendors]
    known = [list(PRESETS[name].leaf_edges_mm) for name in PRESETS]
    assert all(list(one) in known for one in boundaries)


def test_step_and_shoot_is_static_beams_with_the_planned_dose(tmp_path):
    machine = synthetic.MACHINE | {"dose_rate": "variable"}
    result = arctime.solve(
        CUBE,
        "step-and-shoot",
        **synthetic.CUBE_POINT,
        machine=machine,
        time_steps=24,
        solver={"work": 0.5},
    )
    assert arctime.export_dicom(CUBE, result, tmp_path)["largest_difference_percent_of_max"] == 0
    fluence = 0
    for gantry, units, leaves, edges in read_beams(tmp_path / "RTPLAN.dcm"):
        assert np.ptp(gantry) == 0
        fluence += moving.sampled_units(
            CUBE, np.arange(12), gantry, units, *np.hsplit(leaves, 2), edges
        )
    assert fluence == pytest.approx(result.fluence * result.problem.step.monitor_units)
    assert {beam.BeamType for beam in pydicom.dcmread(tmp_path / "RTPLAN.dcm").BeamSequence} == {
        "STATIC"
    }
    assert_conforms(tmp_path / "RTPLAN.dcm")


def test_a_plan_never_rests_at_180_degrees_or_crosses_it(tmp_path):
    point = synthetic.CUBE_POINT | {
        "machine": synthetic.MACHINE | {"motion": "continuous"},
        "time_seconds": 90,
    }
    from_180 = synthetic.cube_case(30)
    assert arctime.solve(from_180, **point, solver={"work": 1}).plan.gantry_deg[0] == 180.1
    crossing = replace(CUBE, gantry_deg=30.0 * np.arange(12))
    with pytest.raises(arctime.InputError, match="cross 180"):
        arctime.export_dicom(
            crossing, arctime.solve(crossing, **point, solver={"work": 1}), tmp_path
        )
    with pytest.raises(arctime.InputError, match="cross 180"):
        arctime.solve(crossing, **point | {"machine": {"preset": "agility"}})
