"""From DICOM to DICOM through pyRadPlan."""

import importlib.util
import shutil

import numpy as np
import pydicom
import pytest

import arctime
import synthetic
from project import Project, read_table, stages
from readers import assert_conforms, histogram_by_dicompyler

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("pyRadPlan"), reason="needs arctime[clinical]"),
    pytest.mark.xdist_group("long"),
]
CASE = {
    "source": {"dicom": synthetic.NAME},
    "beams": {"voxel_mm": 5, "angle_step_deg": 30, "beamlet_width_mm": 15, "chunk_angles": 6},
    "machine": {
        "gantry": "forward",
        "dose_rate": "variable",
        "interdigitation": False,
        "gantry_speed_deg_s": 6,
        "leaf_speed_mm_s": 10,
        "dose_rate_mu_min": 300,
        "fractions": 25,
    },
    "constraints": [{"structure": "ptv 50/25", "min": 50}, {"structure": "all", "max": 65}],
    "objectives": [
        {"structure": "ptv 50/25", "metric": "hot_tail", "fraction": 0.1},
        {"structure": "spinal cord", "metric": "mean_above", "level": 5},
    ],
    "weights": [[1, 1]],
    "time_seconds": [100],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    project = Project(
        tmp_path_factory.mktemp("clinical"),
        {"cases": {"box": CASE}, "solver": {"work": 4, "time_limit_s": 2}, "figures": {"dpi": 60}},
    )
    synthetic.write_dicom(project.folder / synthetic.NAME, synthetic.STRUCTURES | {"<b>": []})
    assert {"beam_chunk/box/0", "beam_chunk/box/1"} <= project.run("--omit-from", "figure")
    return project


def test_the_plan_verifies_and_is_near_its_bound(run):
    row = run.summary()[1]
    case = arctime.load_case(run.out / row["case_file"])
    assert arctime.verify(case, arctime.load_result(run.out / row["file"]))
    assert float(row["gap"]) < 0.15
    # Two grays at this depth, with a field that is not always open.
    assert 200 < float(row["monitor_units"]) <= 500


def test_a_warning_ends_the_run_and_opens_the_report(run):
    assert "warning: box: '<b>' is left out" in run.output[run.output.rindex(" done") :]
    assert "&#39;&lt;b&gt;&#39; is left out" in (run.out / "report.html").read_text()


def test_a_new_derived_structure_needs_no_new_beams(run, tmp_path):
    project = run.copied_to(tmp_path)
    project.study["cases"]["box"]["structures"] = {"prv": {"of": ["spinal cord"], "grow_mm": 5}}
    assert project.run("cases/box/case.h5") == {"volume_dose/box"}


def assert_anonymous(run):
    files = [
        p
        for p in run.out.rglob("*")
        if p.is_file() and p.suffix != ".dcm" and "studies" not in p.parts
    ]
    assert {".h5", ".log", ".html", ".csv"} <= {path.suffix for path in files}
    for path in files:
        content = path.read_bytes()
        for identifier in "Secretname", synthetic.PATIENT_ID, synthetic.ROOT:
            assert identifier.encode() not in content, path


def test_no_identifier_reaches_logs_reports_or_hdf5(run):
    run.run("summary.csv", "--report", "snakemake.html")
    assert_anonymous(run)


def test_exports_conform_and_share_the_sources_frame(run):
    for name in "RTPLAN.dcm", "RTDOSE.dcm":
        path = run.out / "cases/box/dicom" / name
        dataset = pydicom.dcmread(path)
        assert (dataset.FrameOfReferenceUID, dataset.PatientID) == (
            synthetic.FRAME,
            synthetic.PATIENT_ID,
        )
        assert_conforms(path)


def test_dicompyler_finds_our_doses_in_the_sources_contours(run):
    ours = {
        row["structure"]: row
        for row in read_table(run.out / "metrics.csv")
        if row["model"] == "best"
    }
    for number, name in (2, "PTV 50/25"), (3, "Spinal  Cord"):
        theirs = histogram_by_dicompyler(
            synthetic.structure_set(synthetic.STRUCTURES),
            run.out / "cases/box/dicom/RTDOSE.dcm",
            number,
        )
        assert theirs.mean == pytest.approx(float(ours[name]["Dmean"]), abs=0.3)
        assert theirs.max == pytest.approx(float(ours[name]["Dmax"]), abs=0.5)
        assert theirs.statistic("D95").value == pytest.approx(float(ours[name]["D95"]), abs=0.5)


def test_each_beamlet_lies_where_iec_61217_puts_it(run):
    """tests/export shows that the plan names the same places, so nothing is mirrored."""
    case = arctime.load_case(run.out / "cases/box/case.h5")
    offset = case.voxel_xyz_mm - case.isocenter_mm
    x_mm, y_mm = (
        (edges[1:] + edges[:-1]) / 2 for edges in (case.column_edges_mm, case.row_edges_mm)
    )
    for angle, row, column in np.argwhere(case.valid)[::7]:
        dose = (
            case.dose[:, [np.ravel_multi_index((angle, row, column), case.shape)]].toarray().ravel()
        )
        g = np.radians(case.gantry_deg[angle])
        depth = offset @ (-np.sin(g), np.cos(g), 0)
        seen = (
            np.c_[offset @ (np.cos(g), np.sin(g), 0), offset[:, 2]]
            * (1000 / (1000 + depth))[:, None]
        )
        core = dose > 0.3 * dose.max()
        assert np.average(seen[core], 0, dose[core]) == pytest.approx(
            (x_mm[column], y_mm[row]), abs=3
        )
        assert dose[core & (depth < 0)].max() > dose[core & (depth > 0)].max()


@pytest.fixture(scope="module")
def two_arcs(run, tmp_path_factory):
    project = run.copied_to(tmp_path_factory.mktemp("two_arcs"))
    arcs = [{"arc_deg": 180, "collimator_deg": 30}, {"start_deg": 1, "collimator_deg": 330}]
    machine = {"preset": "millennium-120", "fractions": 25, "arcs": arcs, "arc_change_s": 2}
    beams = {"voxel_mm": 5, "angle_step_deg": 60, "beamlet_width_mm": 20}
    project.study["cases"]["box"] |= {"machine": machine, "beams": beams, "models": ["best"]}
    project.run("summary.csv", "cases/box/dicom")
    return project


def test_a_preset_with_two_arcs_from_the_folder_to_the_plan(two_arcs, tmp_path):
    project = two_arcs.copied_to(tmp_path)
    (row,) = project.summary()
    assert (row["motion"], row["leaf_speed_mm_s"], float(row["gap"]) < 0.1) == (
        "continuous",
        "25.0",
        True,
    )
    plan = pydicom.dcmread(project.out / "cases/box/dicom/RTPLAN.dcm")
    firsts = [beam.ControlPointSequence[0] for beam in plan.BeamSequence]
    assert [
        (p.GantryAngle, p.BeamLimitingDeviceAngle, p.GantryRotationDirection) for p in firsts
    ] == [(181, 30, "CW"), (1, 330, "CC")]
    project.study["cases"]["box"]["machine"]["arcs"][1]["collimator_deg"] = 90
    assert (
        len({job for job in project.run("cases/box/case.h5") if job.startswith("beam_chunk")}) == 1
    )


def test_a_reference_plan_is_a_cached_stage_and_a_row(two_arcs, tmp_path):
    project = two_arcs.copied_to(tmp_path)
    exported = shutil.copytree(project.out / "cases/box/dicom", tmp_path / synthetic.PATIENT_ID)
    own = {"file": f"{exported.name}/RTPLAN.dcm", "dose": f"{exported.name}/RTDOSE.dcm"}
    case = project.study["cases"]["box"]
    case["reference_plans"] = {"<i>=ours": own}
    wanted = (
        "report.html",
        "summary.csv",
        "cases/box/figures/bounds.png",
        "cases/box/figures/dvh.png",
        "cases/box/figures/slices.png",
    )
    jobs = {"reference_dose", "assess", "summary", "figure", "html_report"}
    assert stages(project.run(*wanted)) == jobs
    best, read, planned = project.summary()
    assert (read["model"], planned["model"]) == ("reference:<i>=ours", "rtdose:<i>=ours")
    for key in "objective", "delivery_seconds", "monitor_units":
        assert float(read[key]) == pytest.approx(float(best[key]), rel=1e-6)
    assert float(read["lower_bound"]) >= float(best["lower_bound"]) * (1 - 1e-6)
    assert "The shortest time at which our plan matches it is 100 s" in read["note"]
    files = arctime.load_case(project.out / read["case_file"]), project.out / read["file"]
    assert "certificate proves" in arctime.verify(files[0], arctime.load_result(files[1]))[-1]
    assert read["model"] in {line["model"] for line in read_table(project.out / "scorecard.csv")}
    assert_anonymous(project)

    own["normalise"] = {"structure": "ptv 50/25", "goal": "D95% >= 40 Gy"}
    case["structures"] = {"prv": {"of": ["spinal cord"], "grow_mm": 5}}
    project.run("--dry-run", "summary.csv")
    assert "rule assess" in project.output and "rule reference_dose" not in project.output
