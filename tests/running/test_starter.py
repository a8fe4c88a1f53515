import pytest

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
    assert "'PTV_5400' gets 54 Gy, as its name suggests" in capsys.readouterr().err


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
    assert "metric: mean_below, level: 51.0" in capsys.readouterr().out
