"""Reading and describing a plan, with no case."""

import re
import subprocess
import sys

import numpy as np
import pydicom
import pytest
from pydicom import uid

from arctime import InputError
from arctime.cli import main
from arctime.delivery import complexity
from arctime.reference.rtplan import read_plan
from arctime.reference.timing import Speeds, delivery_seconds
from rtplans import beam, device, opening, write_plan
from synthetic import PATIENT_ID, item

SPEEDS = Speeds(6, 600, 25)
LEAVES = [opening(-20, 20), opening(-20, 20), opening(-20, 20), opening(-20, -5)]
VENDORS = (
    "eclipse_cshape_two_arcs",
    "eclipse_neck_sliding_window",
    "ethos_two_layers",
    "monaco_one_beam",
)


def arc(**changes):
    """At 100 MU its segments take 10 s by the gantry, 8 s by the dose rate, and 1 s by a leaf."""
    return beam([330, 390, 393, 394], [0, 0.15, 0.95, 1], LEAVES, **changes)


def inspected(capsys, path, *flags):
    assert main(["inspect", str(path), *flags]) == 0
    return capsys.readouterr().out


def number(label, text):
    return float(re.search(rf"^{label}: ([\d.]+)", text, re.MULTILINE)[1])


def test_inspect_gives_the_time_and_what_sets_it(tmp_path, capsys):
    back = beam([40, 10], [0, 1], LEAVES[:2], BeamName=f"{PATIENT_ID} secretname boost")
    setup = beam([0, 0], [0, 1], LEAVES[:2], TreatmentDeliveryType="SETUP", NumberOfWedges=1)
    path = write_plan(tmp_path / "plan", (setup, None), (arc(), 100), (back, 20), preamble=False)
    text = inspected(capsys, path, "--preset", "hd-120")
    assert (number("total MU", text), number("least delivery time", text)) == (120, 24)
    assert "set by: gantry speed for 15.0 s, dose rate for 8.0 s, leaf speed for 1.0 s" in text
    assert "not counted above: 1.0 s" in text
    assert "'* * boost'" in text
    quicker = inspected(capsys, path, "--preset", "agility")
    assert number("least delivery time", quicker) == pytest.approx(23 + 25 / 35, abs=0.01)
    assert "warning: an RTPLAN states no gantry or leaf speed" in inspected(capsys, path)


def test_inspect_loads_no_dose_engine(tmp_path):
    code = "import sys; sys.modules['pyRadPlan'] = None; from arctime.cli import main; exit(main())"
    path = write_plan(tmp_path / "plan.dcm", (arc(), 100))
    subprocess.run([sys.executable, "-c", code, "inspect", path], check=True)


def only_changes(one):
    for point in one.ControlPointSequence[1:3]:
        del point.BeamLimitingDevicePositionSequence, point.GantryRotationDirection


def in_percent(one):
    one.FinalCumulativeMetersetWeight = 100
    for point in one.ControlPointSequence:
        point.CumulativeMetersetWeight = round(100 * point.CumulativeMetersetWeight, 6)


def stale_direction(one):
    one.ControlPointSequence[1].GantryRotationDirection = "CC"


def couch_at_360(one):
    one.ControlPointSequence[0].PatientSupportAngle = 360
    del one.TreatmentDeliveryType, one.FinalCumulativeMetersetWeight


@pytest.mark.parametrize("edit", [only_changes, in_percent, stale_direction, couch_at_360])
def test_a_plan_reads_the_same_however_it_was_written(tmp_path, edit):
    edit(edited := arc())
    (read,) = read_plan(write_plan(tmp_path / "plan.dcm", (edited, 100))).beams
    assert read.gantry_deg.tolist() == [330, 390, 393, 394]
    assert read.meterset == pytest.approx([0, 15, 95, 100])
    assert np.array_equal(read.layers[0].right_mm, np.array(LEAVES)[:, 1])


def test_a_beam_that_turns_back_and_a_whole_turn(tmp_path):
    back = beam([180, 300, 300, 200], [0, 1, 2, 3], LEAVES)
    whole = beam([180, 540], [0, 1], LEAVES[:2])
    plan = read_plan(write_plan(tmp_path / "plan.dcm", (back, 30), (whole, 30)))
    assert [s.gantry_deg.tolist() for s in plan.sweeps] == [[180, 300, 300], [300, 200], [180, 540]]
    assert delivery_seconds(plan.beams, SPEEDS) == pytest.approx(1 + (220 + 360) / 6)


def first_point(**changes):
    return lambda one: one.ControlPointSequence[0].update(changes)


def later_point(**changes):
    return lambda one: one.ControlPointSequence[2].update(changes)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (first_point(PatientSupportAngle=350), "couch is turned by 10"),
        (later_point(PatientSupportAngle=5), "couch is turned by 5"),
        (first_point(TableTopPitchAngle=2.0), "couch is pitched"),
        (later_point(BeamLimitingDeviceAngle=20), "collimator turns"),
        (first_point(IsocenterPosition=[10, -20, 120]), "isocentre is 30.0 mm from"),
        (later_point(CumulativeMetersetWeight=0.1), "meterset falls at control point 2"),
        (later_point(BeamLimitingDevicePositionSequence=[device("MLCX", [0, 1])]), "lacks the 8"),
        (lambda one: one.update({"NumberOfWedges": 1}), "a wedge"),
        (lambda one: one.update({"NumberOfBlocks": 1}), "a block"),
        (lambda one: one.update({"RadiationType": "ELECTRON"}), "ELECTRON"),
        (lambda one: one.ControlPointSequence.pop(), "3 control points of 4"),
        (lambda one: one.ControlPointSequence[0].pop("GantryAngle"), "has no GantryAngle"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_beam_and_cause(tmp_path, edit, cause):
    edit(bad := arc(BeamName="Boost"))
    with pytest.raises(InputError, match=rf"^beam 2 \('Boost'\): .*{cause}"):
        read_plan(write_plan(tmp_path / "plan.dcm", (arc(), 100), (bad, 100)))


def test_other_files_are_refused_by_name(tmp_path, capsys):
    whole = write_plan(tmp_path / "whole.dcm", (arc(), 100)).read_bytes()
    for size in range(0, len(whole) - 40, 37):
        (tmp_path / "cut.dcm").write_bytes(whole[:size])
        assert main(["inspect", str(tmp_path / "cut.dcm")]) == 2
        assert "cut.dcm: " in capsys.readouterr().err
    for changes, cause in (
        ({"SOPClassUID": uid.RTIonPlanStorage}, "ions"),
        ({"SOPClassUID": uid.RTDoseStorage, "Modality": "RTDOSE"}, "but RT Dose"),
    ):
        with pytest.raises(InputError, match=cause):
            read_plan(write_plan(tmp_path / "plan.dcm", (arc(), 100), **changes))
    with pytest.raises(InputError, match=r"beam 1 .* no MU"):
        read_plan(write_plan(tmp_path / "plan.dcm", (arc(), None)))


def test_two_layers_are_read_as_their_overlap(tmp_path):
    upper = beam([0, 0], [0, 1], [[[-9, -4], [5, 9]]] * 2, edges=[-10, 0, 10], kind="MLCX1")
    upper.BeamLimitingDeviceSequence.append(
        item(
            RTBeamLimitingDeviceType="MLCX2",
            NumberOfLeafJawPairs=3,
            LeafPositionBoundaries=[-15, -5, 5, 15],
        )
    )
    upper.ControlPointSequence[0].BeamLimitingDevicePositionSequence.append(
        device("MLCX2", [[7, -6, 0], [8, 7, 3]])
    )
    aperture = read_plan(write_plan(tmp_path / "plan.dcm", (upper, 10))).beams[0].aperture()
    assert aperture.edges_mm.tolist() == [-10, -5, 0, 5, 10]
    assert (aperture.right_mm - aperture.left_mm)[1].tolist() == [0, 11, 11, 3]


def test_complexity_by_closed_forms(tmp_path):
    steps = np.array([[0, 4, 12, 3], [20, 12, 20, 3]])
    beams = [
        beam([0, 0], [0, 1], LEAVES[:2]),
        beam([0, 0], [0, 1], [opening(-20, -12), opening(12, 20)]),
        beam([0, 0], [0, 1], [steps, steps]),
        beam([0, 0], [0, 1], [steps, steps], jaws={"ASYMY": [[-20, -10]] * 2}),
    ]
    read = read_plan(write_plan(tmp_path / "plan.dcm", *((one, 10) for one in beams))).beams
    # The third's left bank has steps of 4 and 8 in a range of 12, and its right of 8 in 8.
    assert [*map(complexity.modulation_complexity, read)] == pytest.approx([1, 8 / 40, 0.5 * 0, 1])
    assert [*map(complexity.leaf_travel_mm, read)] == [0, 32, 0, 0]
    assert [*map(complexity.small_aperture_share, read)] == pytest.approx([0, 1, 2 / 3, 0])
    # The fourth shows one strip of 10 mm, and the first a rectangle across all four.
    assert [complexity.edge_ratio([read[n]]) for n in (0, 3)] == pytest.approx([2 / 40, 2 / 10])
    steps[1] = 20, 22, 24, 3
    (ramp,) = read_plan(
        write_plan(tmp_path / "plan.dcm", (beam([0, 0], [0, 1], [steps] * 2), 5))
    ).beams
    assert complexity.modulation_complexity(ramp) == pytest.approx(0.5 * 0.5)


@pytest.mark.parametrize("name", VENDORS)
def test_vendors_plans_take_the_time_that_their_tags_give(outside_file, capsys, name):
    dataset = pydicom.dcmread(path := outside_file(f"plans/{name}.dcm"))
    listed = dataset.FractionGroupSequence[0].ReferencedBeamSequence
    units, seconds = {one.ReferencedBeamNumber: one.get("BeamMeterset") for one in listed}, 0
    for one in (one for one in dataset.BeamSequence if units[one.BeamNumber]):
        points = one.ControlPointSequence
        gantry = np.unwrap([float(point.get("GantryAngle", 0)) for point in points], period=360)
        gantry *= "GantryAngle" in points[1]
        given = (
            np.diff([point.CumulativeMetersetWeight for point in points]) * units[one.BeamNumber]
        )
        leaves = [
            np.hstack(
                [
                    d.LeafJawPositions
                    for d in point.BeamLimitingDevicePositionSequence
                    if len(d.LeafJawPositions) > 2
                ]
            )
            for point in points
        ]
        needs = abs(np.diff(gantry)) / 6, given / 10, abs(np.diff(leaves, axis=0)).max(axis=1) / 25
        seconds += np.max(needs, axis=0).sum()
    text = inspected(capsys, path, "--preset", "millennium-120")
    assert number("least delivery time", text) == pytest.approx(seconds, abs=0.01)
    assert 0.075 < number("edge ratio", text) < 0.12


def test_pymedphys_reads_the_same_monaco_plan(outside_file):
    path = outside_file("plans/monaco_one_beam.dcm")
    theirs, (ours,) = (
        pytest.importorskip("pymedphys").Delivery.from_dicom(pydicom.dcmread(path)),
        read_plan(path).beams,
    )
    assert ours.meterset == pytest.approx(theirs.monitor_units)
    assert np.cos(np.radians(ours.gantry_deg - theirs.gantry)) == pytest.approx(1)
    gaps = ours.layers[0].right_mm - ours.layers[0].left_mm
    assert gaps[:, ::-1] == pytest.approx(np.sum(theirs.mlc, axis=2))


def test_any_photon_plan_is_timed_and_each_beam_at_its_own_rate(tmp_path, capsys):
    turned, wedged = arc(), arc(NumberOfWedges=1)
    first_point(PatientSupportAngle=45, DoseRateSet=60, IsocenterPosition=[0, 0, 0])(turned)
    wedged.PrimaryFluenceModeSequence = [item(FluenceMode="NON_STANDARD", FluenceModeID="FFF")]
    setup = beam([0, 0], [0, 1], LEAVES[:2], BeamType="STATIC")
    path = write_plan(tmp_path / "plan.dcm", (turned, 100), (wedged, 100), (setup, None))
    text = inspected(capsys, path)
    assert (number("total MU", text), number("least delivery time", text)) == (200, 100 + 19)
    for said in "6 MV FFF", "600 MU/min is a guess", "left out as a setup field", "a wedge":
        assert said in text
    text = inspected(capsys, path, "--gantry-speed=1", "--leaf-speed=1", "--dose-rate=6000")
    assert number("least delivery time", text) == 2 * (60 + 3 + 25)
    assert "guess" not in text


def test_each_fraction_group_is_described(tmp_path, capsys):
    groups = [
        item(ReferencedBeamSequence=[item(ReferencedBeamNumber=n, BeamMeterset=50 * n)])
        for n in (1, 2)
    ]
    path = write_plan(tmp_path / "p.dcm", (arc(), 0), (arc(), 0), FractionGroupSequence=groups)
    parts = inspected(capsys, path).split("fraction group 2")
    assert [number("total MU", part) for part in parts] == [50, 100]


def test_halcyons_leaves_bring_its_speeds(tmp_path, capsys):
    one = beam([0, 48], [0, 1], [opening(-9, 9, 28)] * 2, edges=range(-140, 141, 10), kind="MLCX1")
    text = inspected(capsys, write_plan(tmp_path / "plan.dcm", (one, 10)))
    assert number("least delivery time", text) == 2
    assert "that of the halcyon, whose leaves it has" in text
