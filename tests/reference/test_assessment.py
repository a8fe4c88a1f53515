"""A plan from elsewhere on a case."""

import importlib.util
from dataclasses import replace

import numpy as np
import pydicom
import pytest
import yaml

import arctime
import moving
import synthetic
from arctime.engines.field import Head
from arctime.engines.pyradplan.chunks import save_chunk
from arctime.engines.pyradplan.engine import build_case, compute_chunk
from arctime.patient.sources.tg119 import load_tg119
from arctime.reference.bounding import with_bound
from arctime.reference.machines import study_keys
from arctime.reference.rtplan import read_plan
from arctime.study.beams import Beams
from arctime.study.machine import Machine
from arctime.verifier.audit import audit
from arctime.verifier.metrics import dose_of
from cylinder import BODY, Folder, Z, disc, roi
from rtplans import beam, opening, write_plan

CUBE = replace(synthetic.cube_case(30), gantry_deg=(195.0 + 30 * np.arange(12)) % 360)
MACHINE = {"preset": "millennium-120", "fractions": 1}
QUICK = {"solver": {"work": 0.5}}
POINT = synthetic.CUBE_POINT | {"machine": MACHINE} | QUICK
FREE = POINT | {"constraints": [], "machine": MACHINE | {"transmission": 0}}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    result, folder = arctime.solve(CUBE, **POINT, time_seconds=62), tmp_path_factory.mktemp("ours")
    arctime.export_dicom(CUBE, result, folder)
    return result, folder


def static(path, leaves, gantry=195, **changes):
    return write_plan(path / "plan.dcm", (beam([gantry] * 2, [0, 1], leaves, **changes), 100))


def dose_at(*beamlets):
    """Of 100 MU, each with its angle, row, column and share."""
    fluence = np.zeros(CUBE.shape)
    for *place, share in beamlets:
        fluence[tuple(place)] += 100 * share
    return CUBE.dose_of(fluence)


def test_our_own_plan_read_back_has_its_dose_and_time_and_is_covered(ours):
    result, folder = ours
    found = arctime.assess_plan(CUBE, folder / "RTPLAN.dcm", **POINT, dose=folder / "RTDOSE.dcm")
    assert found.ours.dose == pytest.approx(dose_of(CUBE, result), rel=1e-6)
    assert found.seconds == pytest.approx(result.plan.seconds[-1])
    assert (found.why_not, found.warnings) == ("", ())
    assert found.result.objective == pytest.approx(result.objective)
    assert audit(CUBE, found.result).verdict == "verified"
    assert found.gap == pytest.approx(result.gap, abs=0.01)
    assert f"{found.gap:.1%} above the proven bound" in str(found)
    assert found.rtdose.objective == pytest.approx(result.objective, rel=1e-4)
    assert found.rtdose_difference == pytest.approx((0, 0), abs=1e-4)


def test_other_times_certificates_bound_a_plan_of_this_time(ours):
    result, folder = ours
    found = arctime.assess_plan(CUBE, folder / "RTPLAN.dcm", **POINT)
    shorter, longer = (arctime.solve(CUBE, **POINT, time_seconds=time) for time in (45, 90))
    bound = with_bound(CUBE, found.result, [longer, shorter]).lower_bound
    assert longer.lower_bound * (1 - 1e-8) <= bound <= result.objective


def test_an_rtdose_is_read_in_any_orientation_and_refused_in_other_units(ours, tmp_path):
    result, folder = ours
    dose = pydicom.dcmread(folder / "RTDOSE.dcm")
    corner = np.add(
        dose.ImagePositionPatient, [8 * (dose.Columns - 1), 0, 8 * (dose.NumberOfFrames - 1)]
    )
    dose.PixelData = dose.pixel_array[::-1, :, ::-1].tobytes()
    dose.ImageOrientationPatient, dose.ImagePositionPatient = [-1, 0, 0, 0, 1, 0], corner.tolist()
    dose.save_as(tmp_path / "feet first.dcm")
    keys = POINT | {"dose": tmp_path / "feet first.dcm", "machine": MACHINE | {"fractions": 2}}
    found = arctime.assess_plan(CUBE, folder / "RTPLAN.dcm", **keys)
    assert found.rtdose.dose == pytest.approx(dose_of(CUBE, result), abs=1e-4)
    assert found.ours.dose == pytest.approx(dose_of(CUBE, result), rel=1e-6)
    assert found.why_not == "it has 1 fractions, and the study 2"
    dose.DoseUnits = "RELATIVE"
    dose.save_as(tmp_path / "feet first.dcm")
    with pytest.raises(arctime.InputError, match="dose: its unit is RELATIVE"):
        arctime.assess_plan(CUBE, folder / "RTPLAN.dcm", **keys)


def test_jaws_that_track_shield_what_they_cover_and_leaves_leak(tmp_path):
    jaws = {"ASYMX": [[-5, 15]] * 2, "ASYMY": [[0, 0], [0, 10]]}
    path = static(tmp_path, [opening(-25, 10)] * 2, jaws=jaws)
    found = arctime.assess_plan(CUBE, path, **FREE | {"machine": MACHINE | {"transmission": 0.1}})
    assert found.ours.dose == pytest.approx(dose_at((0, 2, 2, 0.5), (0, 2, 3, 0.5 * 0.55)))


def test_leaves_along_y_are_turned_and_not_mirrored(tmp_path):
    leaves = np.array([[0, 0, 0, -15], [0, 0, 0, -5]])
    path = static(tmp_path, [leaves] * 2, kind="MLCY", collimator=270)
    # At 270 degrees the collimator's Y lies along the gantry's X, and its X along -Y.
    assert arctime.assess_plan(CUBE, path, **FREE).ours.dose == pytest.approx(dose_at((0, 0, 1, 1)))


def test_a_plan_that_turns_back_has_the_dose_of_an_independent_simulation(tmp_path):
    random, gantry = np.random.default_rng(1), np.array([200, 260, 275, 275, 420, 330.0])
    leaves = np.sort(random.uniform(-25, 25, (6, 2, 4)), axis=1).round(1)
    units = np.array([0, 10, 30, 45, 80, 100.0])
    path = write_plan(tmp_path / "plan.dcm", (beam(gantry, units, leaves), 100))
    found = arctime.assess_plan(CUBE, path, **FREE)
    fluence, shares = np.zeros(CUBE.shape), (np.arange(4000) + 0.5) / 4000
    for n, share in ((n, share) for n in range(5) for share in shares):
        angle, (left, right) = (v[n] + share * (v[n + 1] - v[n]) for v in (gantry, leaves))
        low = -25 + 10 * np.arange(5)
        width = np.minimum(right[:, None], low + 10) - np.maximum(left[:, None], low)
        fluence[round((angle - 195) / 30)] += width.clip(0) / 10 * (units[n + 1] - units[n]) / 4000
    assert found.ours.dose == pytest.approx(CUBE.dose_of(fluence), rel=2e-3, abs=1e-5)
    machine = {"gantry_speed_deg_s": 6, "leaf_speed_mm_s": 25, "dose_rate_mu_min": 600}
    assert found.seconds == pytest.approx(
        moving.seconds(machine, gantry, units, leaves.reshape(6, 8))
    )
    assert "the study's machine refuses it" in found.why_not and found.lower_bound is None


@pytest.mark.parametrize("goal", ["D95% >= 3 Gy", "V3Gy >= 50%", "Dmax <= 3 Gy", "Dmean >= 3 Gy"])
def test_normalising_just_meets_the_goal_and_scales_the_mu(ours, goal):
    result, folder = ours
    entry = {"structure": "target", "goal": goal}
    found = arctime.assess_plan(
        CUBE, folder / "RTPLAN.dcm", **POINT, normalise=entry, scorecard=[entry]
    )
    assert found.ours.goals[-1]["met"]
    dose = found.ours.dose[CUBE.voxels("target")]
    assert np.isclose([*dose, dose.mean()], 3).any()
    assert found.monitor_units == pytest.approx(found.factor * result.plan.meterset[-1])
    assert found.why_not.startswith("it misses the constraints all Dmax <= 2.6")
    assert f"multiplied by {found.factor:.4f}" in str(found)


def test_a_plan_beyond_a_case_without_a_ct_gets_no_dose(tmp_path):
    found = arctime.assess_plan(CUBE, static(tmp_path, [opening(-50, 50)] * 2), **FREE)
    assert found.ours is None
    assert "50% of its fluence lies outside the case's beamlets" in found.warnings[0]


def test_another_frame_or_position_is_refused_unless_the_plan_is_placed(tmp_path):
    path, moved = static(tmp_path, [opening(-5, 5)] * 2), replace(CUBE, isocenter_mm=(0, 0, 0))
    with pytest.raises(arctime.InputError, match="another frame of reference"):
        arctime.assess_plan(replace(moved, frame="other"), path, **FREE)
    assert "nothing shows" in arctime.assess_plan(moved, path, **FREE).warnings[0]
    assert arctime.assess_plan(moved, path, **FREE, isocenter_mm=(0, 0, 0)).warnings == ()
    prone = [synthetic.item(PatientPosition="HFP")]
    write_plan(path, (beam([195] * 2, [0, 1], [opening(-5, 5)] * 2), 9), PatientSetupSequence=prone)
    with pytest.raises(arctime.InputError, match="lying HFP"):
        arctime.assess_plan(CUBE, path, **FREE)


def test_any_optimisers_control_points_are_replayed_and_bounded():
    machine = synthetic.MACHINE | {"motion": "continuous"}
    keys = FREE | {"machine": machine, "constraints": [{"structure": "target", "min": 2}]}
    left, right = np.full((2, 4), -20.0), np.full((2, 4), 20.0)
    result = arctime.assess_control_points(CUBE, [195, 345], [0, 150], left, right, **keys)
    assert result.problem.time_seconds == pytest.approx(90)
    assert 0 < result.lower_bound < result.objective
    assert audit(CUBE, result).verdict == "verified"
    with pytest.raises(arctime.VerificationError, match="under the minimum"):
        arctime.assess_control_points(CUBE, [195, 345], [0, 10], left, right, **keys)
    with pytest.raises(arctime.VerificationError, match="leaf pair 0: the leaves are less than"):
        arctime.assess_control_points(CUBE, [195, 345], [0, 150], right, left, **keys)
    with pytest.raises(arctime.InputError, match="two or more control points"):
        arctime.assess_control_points(CUBE, [195], [0, 150], left, right, **keys)


@pytest.mark.skipif(not importlib.util.find_spec("pyRadPlan"), reason="needs arctime[clinical]")
@pytest.mark.filterwarnings("ignore")
def test_dose_beyond_the_case_is_that_of_a_study_with_the_offered_keys(tmp_path):
    ptv, dense = (
        roi("PTV", disc(14, 30, -20, Z[17:23])),
        roi("Dense", disc(25, 30, -55, Z), density=2),
    )
    patient = Folder(tmp_path / "in").ct(PatientPosition="FFP").structures(BODY, ptv, dense).load(6)

    def case_of(angles, collimator, **keys):
        beams = Beams(beamlet_width_mm=20, target=["PTV"], **keys)
        head = Head(collimator, "rectangle", "agility")
        save_chunk(compute_chunk(patient, beams, angles, head), tmp_path / "chunk.h5")
        turned = np.full(len(angles), collimator)
        return build_case(patient, beams, [tmp_path / "chunk.h5"], 80, collimator_deg=turned)

    leaves = [np.array([[-70, -30, 0, 5], [10, 0, 20, 45]]), opening(-10, 30)]
    sweep = beam([170, 166], [0, 1], leaves, collimator=30, jaws={"ASYMY": [[-15, 20]] * 2})
    path = write_plan(tmp_path / "plan.dcm", (sweep, 100))
    keys = {"objectives": [{"structure": "BODY", "metric": "mean"}], "weights": [1], **QUICK}
    keys |= {"isocenter_mm": (20, -10, 6)}
    apart = arctime.assess_plan(case_of([20.0], 0), path, machine=MACHINE, **keys)
    assert apart.why_not == "its isocentre is not the study's"
    assert [text[:36] for text in apart.warnings] == ["its apertures are finer than the 20 "]
    offered = yaml.safe_load(apart.study_keys)
    own = case_of([170.0, 166.0], 30, **offered["beams"])
    covered = arctime.assess_plan(own, path, machine=offered["machine"], **keys)
    assert covered.why_not == ""
    # The engine lays its rays by the dose grid, which moves the depth of a few skin voxels.
    assert np.linalg.norm(covered.ours.dose - apart.ours.dose) < 0.01 * np.linalg.norm(
        apart.ours.dose
    )


@pytest.mark.filterwarnings("ignore")
def test_an_eclipse_plan_of_tg119_covers_its_target_and_spares_its_core(outside_file, tmp_path):
    """Mirrored or turned, the C would open the wrong way."""
    path, patient = outside_file("plans/eclipse_cshape_two_arcs.dcm"), load_tg119(5)
    patient = replace(
        patient, masks={name: patient.masks[name] for name in ("OuterTarget", "Core")}
    )
    core_mm, chunks = (-1.5, -1.5, 0), [tmp_path / "0.h5", tmp_path / "1.h5"]
    beams = Beams(beamlet_width_mm=10, target=["OuterTarget"], isocenter_mm=core_mm)
    machine = yaml.safe_load(study_keys(read_plan(path), None))["machine"]
    for arc, chunk in zip(Machine(**machine).computed_arcs, chunks, strict=True):
        head = Head(arc.collimator_deg, "rectangle", "hd-120")
        save_chunk(compute_chunk(patient, beams, arc.angles(20), head), chunk)
    by_angle = {"arc_index": np.repeat([0, 1], 18), "collimator_deg": np.repeat([5.0, 90], 18)}
    case = build_case(patient, beams, chunks, None, **by_angle)
    keys = {"objectives": [{"structure": "Core", "metric": "mean"}], "weights": [1], **QUICK}
    found = arctime.assess_plan(case, path, machine=machine, isocenter_mm=core_mm, **keys)
    target, core = (found.ours.dose[case.voxels(name)] for name in ("OuterTarget", "Core"))
    assert (target.mean(), np.quantile(target, 0.05)) == pytest.approx((47.5, 40.4), abs=1.5)
    assert core.mean() < 0.35 * target.mean()
    assert found.why_not == ""


def test_a_plan_gets_the_bound_of_its_own_time_and_not_of_a_quicker_replay(tmp_path):
    """The leaves behind the jaws move for 10 s, and the gantry for 5."""
    leaves = [np.array([[-10, -10, at, at], [10, 10, at, at]]) for at in (-125, 125)]
    one = beam([195, 225], [0, 1], leaves, jaws={"ASYMY": [[-20, 0]] * 2})
    found = arctime.assess_plan(CUBE, write_plan(tmp_path / "plan.dcm", (one, 20)), **FREE)
    assert found.result.plan.seconds[-1] == pytest.approx(5)
    assert found.seconds == found.result.problem.time_seconds == 10


def test_doses_of_beams_are_summed_and_another_groups_is_refused(ours, tmp_path):
    result, folder = ours
    one, two = (beam([195] * 2, [0, 1], [opening(-5, 5)] * 2) for _ in range(2))
    path, dose = tmp_path / "plan.dcm", pydicom.dcmread(folder / "RTDOSE.dcm")
    write_plan(path, (one, 9), (two, 9), FrameOfReferenceUID=dose.FrameOfReferenceUID)

    def save(name, summation, group, *beams):
        listed = [synthetic.item(ReferencedBeamNumber=number) for number in beams]
        own = synthetic.item(ReferencedFractionGroupNumber=group, ReferencedBeamSequence=listed)
        dose.ReferencedRTPlanSequence[0].ReferencedFractionGroupSequence = [own]
        dose.DoseSummationType, dose.SOPInstanceUID = summation, pydicom.uid.generate_uid()
        dose.save_as(tmp_path / name)
        return tmp_path / name

    with pytest.raises(arctime.InputError, match=r"single beams, and beam 2 .* has 0"):
        arctime.assess_plan(CUBE, path, **FREE, dose=(first := save("1", "BEAM", 1, 1)))
    with pytest.raises(arctime.InputError, match="of fraction group 2, not of group 1"):
        arctime.assess_plan(CUBE, path, **FREE, dose=save("boost", "FRACTION", 2))
    for given in [first, save("2", "BEAM", 1, 2)], first, tmp_path:
        found = arctime.assess_plan(CUBE, path, **FREE, dose=given)
        assert found.rtdose.dose == pytest.approx(2 * dose_of(CUBE, result), abs=2e-4)
