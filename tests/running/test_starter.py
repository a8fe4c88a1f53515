import re

import pytest
import yaml

import arctime
import rtplans
from arctime.cli import main
from arctime.drafting.targets import course_in
from arctime.engines.outline import outline_of, prepared
from arctime.study.reading import load_study
from cylinder import BODY, Folder, disc, roi
from synthetic import item

ODD = 'Cord: "x" #1, {y}'


def started(source, folder, *options):
    assert main(["init", str(folder), "--from", str(source), *options]) == 0
    return load_study(folder / "study.yaml").cases["patient"]


def test_a_study_from_a_patients_own_structures(tmp_path, capsys):
    Folder(tmp_path / "in").ct().structures(BODY, name="other").structures(
        BODY,
        roi("PTV_5400", disc(35, 0, -65)),
        roi("PTV 70Gy", disc(15, 0, -60)),
        roi("GTV", disc(8, 0, -60)),
        roi("Lung-PTV", disc(20, 50)),
        roi(ODD, disc(8, 0, 50)),
    )
    case = started(tmp_path / "in", tmp_path / "study", "--structure-set", "rs.dcm")
    assert [(goal.structure, goal.level) for goal in case.objectives] == [
        ("PTV 70Gy planned", 70),
        ("PTV_5400 planned", 54),
        ("Lung-PTV", None),
        (ODD, None),
        ("BODY", None),
        ("surroundings", 42),
    ]
    assert (case.machine.fractions, case.constraints[0].max) == (35, 77)
    masks = prepared(case).masks
    assert not (masks["PTV_5400 planned"] & (masks["PTV 70Gy"] | ~masks["BODY"])).any()
    assert (outline_of(case).warnings, case.kind) == ((), "convolution")
    said = capsys.readouterr().err
    assert "'PTV_5400' gets 54 Gy, as its name suggests" in said
    assert f"the edge ratio is limited to {case.machine.max_edge_per_mm:g} /mm, a guess" in said


def test_a_smaller_target_is_allowed_more_edges(tmp_path):
    limits = []
    for radius_mm in 10, 75:
        Folder(tmp_path / f"{radius_mm}").ct().structures(BODY, roi("PTV", disc(radius_mm)))
        study = started(tmp_path / f"{radius_mm}", tmp_path / f"study{radius_mm}")
        limits.append(study.machine.max_edge_per_mm)
    assert 0.2 < limits[0] < 0.4
    assert limits[1] == 0.11


def test_a_study_from_a_case_file_has_a_plan(horseshoe, tmp_path):
    arctime.save_case(horseshoe, tmp_path / "case.h5")
    case = started(tmp_path / "case.h5", tmp_path)
    point = case.point(case.weights[0], case.times[-1]).model_dump()
    assert arctime.solve(prepared(case), **point, solver={"work": 0.5}).gap < 0.2


STUDY = """cases:
  c:
    source: {dicom: in}
    beams: {voxel_mm: 8, angle_step_deg: 60, beamlet_width_mm: %s}
    machine: {gantry_speed_deg_s: 6, dose_rate_mu_min: 600}
    constraints: [{structure: %s, min: 2}]
    objectives: [{structure: BODY, metric: mean}]
    weights: [[1]]
    time_seconds: [120]
"""


@pytest.mark.parametrize(
    ("width", "target", "code", "said"),
    [
        (10, "half", 0, "% of the target 'half' lies outside the body 'BODY'. To crop it"),
        (10, "air", 2, "cases.c.source: 100% of the target 'air' lies outside the body"),
        (
            10,
            "Clip",
            2,
            "cases.c.constraints[0].structure: structure 'Clip' cannot be used: 2 struc",
        ),
        (10, "hlaf", 2, "did you mean 'half'"),
        (6.25, "half", 2, "beams.beamlet_width_mm: pyRadPlan would round 6.25 mm down to 6"),
    ],
)
def test_inspect_checks_a_study_as_a_run_does(tmp_path, capsys, width, target, code, said):
    clip = roi("Clip", disc(6, 50))
    rois = BODY, roi("half", disc(20, 0, -88)), roi("air", disc(10, 0, 120)), clip, clip
    Folder(tmp_path / "in").ct().structures(*rois)
    (tmp_path / "study.yaml").write_text(STUDY % (width, target))
    assert main(["inspect", str(tmp_path / "study.yaml")]) == code
    assert said in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("name", "course"),
    [
        ("PTV_3x18Gy", (54, 3)),
        ("PTV 800cGy x 5", (40, 5)),
        ("PTV 50/25", (50, 25)),
        ("PTV2 59,4 Gy", (59.4, None)),
        ("PTV+20mm", (None, None)),
        ("PTV_Lung_1800x3", (54, 3)),
        ("PTV_59p4Gy", (59.4, None)),
        ("PTV_8Gy", (8, None)),
        ("PTV_8", (None, None)),
    ],
)
def test_the_course_in_a_targets_name(name, course):
    assert course_in(name) == course


def test_each_structure_is_planned_spared_or_named_with_the_reason(tmp_path, capsys):
    organs = [
        roi(name, disc(8, 50, y), "AVOIDANCE")
        for name, y in (("Cord", 0), ("OpticNrv_L", 20), ("Lungs-GTV", 40), ("zRing", -20))
    ]
    targets = roi("PTV_High", disc(15)), roi("PTV_Low", disc(30)), roi("SPTV", disc(15))
    Folder(tmp_path / "in").ct().structures(BODY, *targets, *organs)
    case = started(tmp_path / "in", tmp_path)
    assert case.prescription == {"PTV_High planned": 60, "PTV_Low planned": 48}
    assert [(one.structure, one.max) for one in case.constraints[1:]] == [
        ("Cord", 45),
        ("OpticNrv_L", 54),
    ]
    assert [goal.structure for goal in case.objectives[2:5]] == ["Cord", "OpticNrv_L", "Lungs-GTV"]
    said = capsys.readouterr().err
    assert (
        "planner's helper: 'zRing'" in said
        and "inside the targets: 'SPTV'" in said
        and "the protocol is a guess" in said
    )


def test_the_folders_plan_gives_the_course_and_the_protocol_the_goals(tmp_path, capsys):
    Folder(tmp_path / "in").ct().structures(
        BODY, roi("PTV", disc(15)), roi("SpinalCord", disc(8, 50)), roi("Heart", disc(8, -50))
    )
    arc = rtplans.beam([181, 270], [0, 1], [rtplans.opening(-10, 10)] * 2)
    dose = [item(DoseReferenceType="TARGET", TargetPrescriptionDose=50)]
    rtplans.write_plan(
        tmp_path / "in" / "plan",
        (arc, 100),
        fractions=5,
        FrameOfReferenceUID="1.2.6",
        DoseReferenceSequence=dose,
    )
    (tmp_path / "goals.csv").write_text("structure,goal\nptv,D95% >= 100%\n")
    case = started(tmp_path / "in", tmp_path / "study", "--protocol", str(tmp_path / "goals.csv"))
    assert (case.machine.fractions, case.protocol[0].goal.level, case.objectives) == (5, 50, ())
    assert (case.constraints[0].max, case.reference_plans["clinic"].file.name) == (25, "plan")
    assert "not in the protocol: 'Heart'" in capsys.readouterr().err
    assert main(["inspect", str(tmp_path / "study" / "study.yaml")]) == 0
    assert "metric: soft_below, level: 50.3" in capsys.readouterr().out


def with_targets(folder, *names):
    drawn = (roi(name, disc(15 * size), "PTV") for size, name in enumerate(names, 1))
    return Folder(folder / "in").ct().structures(BODY, *drawn).path


def with_plan(source, fractions, references, arc=None, **more):
    arc = arc or rtplans.beam([181, 270], [0, 1], [rtplans.opening(-10, 10)] * 2)
    doses = [item(TargetPrescriptionDose=gy, **keys) for gy, keys in references]
    keys = {"FrameOfReferenceUID": "1.2.6", "DoseReferenceSequence": doses} | more
    rtplans.write_plan(source / "plan", (arc, 100), fractions=fractions, **keys)
    return source


def doses_of(case):
    return {name.removesuffix(" planned"): gy for name, gy in case.prescription.items()}


@pytest.mark.parametrize(
    ("names", "references", "doses", "fractions"),
    [
        (
            ["PTVp", "PTVn"],
            [(56, {"ReferencedROINumber": 3}), (70, {"ReferencedROINumber": 2})],
            {"PTVp": 70, "PTVn": 56},
            7,
        ),
        (
            ["PTV"],
            [(70, {}), (72.4, {"DoseReferenceStructureType": "COORDINATES"})],
            {"PTV": 70},
            7,
        ),
        (["PTV_6000", "PTV_4600"], [(14, {})], {"PTV_6000": 60, "PTV_4600": 46}, 30),
    ],
)
def test_a_plans_doses_go_to_the_right_targets(tmp_path, names, references, doses, fractions):
    case = started(with_plan(with_targets(tmp_path, *names), 7, references), tmp_path)
    assert (doses_of(case), case.machine.fractions) == (doses, fractions)


def test_a_plan_gives_its_machine_and_its_beams_doses_and_may_keep_its_fluence(tmp_path):
    arc = rtplans.beam(
        [181, 270],
        [0, 1],
        [rtplans.opening(-10, 10)] * 2,
        PrimaryFluenceModeSequence=[item(FluenceMode="NON_STANDARD", FluenceModeID="FFF")],
        CompensatorSequence=[item(MaterialID="", CompensatorType="OPTIMAL")],
    )
    arc.ControlPointSequence[0].DoseRateSet = 1400
    beams = [item(ReferencedBeamNumber=1, BeamMeterset=900, BeamDose=7.25)]
    group = item(NumberOfFractionsPlanned=5, ReferencedBeamSequence=beams)
    source = with_plan(with_targets(tmp_path, "PTV"), 5, [], arc, FractionGroupSequence=[group])
    case = started(source, tmp_path)
    assert (doses_of(case), list(case.reference_plans)) == ({"PTV": 36.25}, ["clinic"])
    assert (case.machine.dose_rate_mu_min, case.beams.model) == (1400, "generic-6mv-fff")


def test_a_plan_in_another_position_and_a_dose_for_one_of_two_targets_are_explained(
    tmp_path, capsys
):
    setups = [item(PatientPosition="FFS")]
    source = with_targets(tmp_path, "PTVa", "PTVb")
    started(with_plan(source, 7, [(14, {})], PatientSetupSequence=setups), tmp_path)
    said = capsys.readouterr().err
    assert "lying FFS, and the CT is HFS" in said and "'PTVb' gets 14 Gy, which is a guess" in said


@pytest.mark.parametrize(
    ("sheet", "options", "course"),
    [
        ("Structure,Goal\nPTV,D95% >= 36.25 Gy\n", ["--fractions", "5"], (36.25, 5)),
        ("Structure,Prescription (cGy),Goal\nPTV,7000,D95% > 95%\n", [], (70, 35)),
        ("Structure,Metric,3 fx,5 fx\nPTV,D95%,> 54 Gy,> 50 Gy\n", ["--fractions", "3"], (54, 3)),
    ],
)
def test_the_sheet_gives_the_prescription(tmp_path, sheet, options, course, capsys):
    (tmp_path / "goals.csv").write_text(sheet)
    options = ["--protocol", str(tmp_path / "goals.csv"), *options]
    case = started(with_targets(tmp_path, "PTV"), tmp_path / "study", *options)
    assert (case.prescription["PTV"], case.machine.fractions) == course
    assert main(["inspect", str(tmp_path / "study" / "study.yaml")]) == 0
    assert re.search(r"PTV +D95% >= [\d.]+ Gy +1 +line 2: PTV \| ", capsys.readouterr().out)


def test_the_keys_that_stand_for_a_protocol_give_the_same_beams(tmp_path, capsys):
    case = {
        "source": {"phantom": "c-shape"},
        "machine": {"preset": "millennium-120", "fractions": 25},
        "beams": {"voxel_mm": 3, "angle_step_deg": 120},
        "time_seconds": [90],
    }

    def inspected(keys):
        (tmp_path / "study.yaml").write_text(
            yaml.safe_dump({"cases": {"c": case | keys}}, sort_keys=False)
        )
        assert main(["inspect", str(tmp_path / "study.yaml")]) == 0
        return capsys.readouterr().out

    first = inspected({"protocol": [{"structure": "target", "goal": "D99% >= 50 Gy"}]})
    second = inspected(yaml.safe_load(first[first.index("\n#") :]))
    assert "rim of target" in second
    assert re.findall("beams: .* angles.*", first) == re.findall("beams: .* angles.*", second)
