"""A folder of DICOM patients under one protocol."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import synthetic
from project import Project, read_table

CASE = {
    "source": {"dicom": "patients/*"},
    "beams": {"voxel_mm": 5, "angle_step_deg": 30, "beamlet_width_mm": 10},
    "machine": {"preset": "millennium-120", "fractions": 25},
    "prescription": {"PTV": 50},
    "aliases": {"PTV": ["PTV 50/25"]},
    "protocol": [
        {"structure": "PTV", "goal": "D95% >= 95%"},
        {"structure": "Cord", "goal": "Dmean <= 0.5 Gy", "priority": 2},
        {"structure": "Heart", "goal": "Dmean <= 5 Gy", "priority": 2},
    ],
    "time_seconds": [90],
    "models": ["best"],
}
KILLED_ON_READING = """
import os, arctime.case.loading
arctime.case.loading.read_patient = lambda *_: os.kill(os.getpid(), 9)
"""


@pytest.mark.xdist_group("long")
def test_a_bad_patient_stops_no_other_and_a_new_one_is_computed_alone(tmp_path):
    project = Project(
        tmp_path, {"cases": {"c": CASE}, "solver": {"work": 1.5}, "figures": {"dpi": 50}}
    )
    good = synthetic.write_dicom(tmp_path / "patients" / "p2")
    (tmp_path / "patients" / "<p10>").mkdir()
    project.run()
    bad, row = read_table(project.out / "cohort.csv")
    assert (
        row["cohort"],
        row["case"],
        row["goals_met"],
        row["goals"],
        row["goals_impossible"],
    ) == ("c", "c-p2", "1", "2", "1")
    assert (bad["case"], bad["status"], bad["time_seconds"]) == (
        "c-<p10>",
        "unreadable",
        "90.0",
    ) and "CT" in bad["note"]
    assert (
        "warning: 1 patient, such as c-p2: the goals and any prescription for 'Heart'"
        in project.output
    )
    target, cord = read_table(project.out / "scorecard.csv")
    assert (target["goal"], target["verdict"], cord["verdict"]) == (
        "D95% >= 95%",
        "met",
        "impossible",
    )
    assert (
        0.5
        < float(cord["best_possible"])
        <= float(cord["value"])
        == pytest.approx(float(cord["rechecked_value"]), rel=0.2)
    )
    assert (
        read_table(project.out / "recheck.csv")[0].keys()
        == read_table(project.out / "metrics.csv")[0].keys()
    )
    page = (project.out / "report.html").read_text()
    assert (
        'href="cases/c-p2/report.html"' in page
        and "c-&lt;p10&gt;" in page
        and (project.out / "cases/c-p2/report.html").is_file()
    )

    shutil.copytree(good, tmp_path / "patients" / "p3")
    project.sabotage("patient", KILLED_ON_READING)
    jobs = project.run()
    assert {job.split("/")[1] for job in jobs if "/" in job} == {"c-p3"}
    rows = {row["case"]: row for row in read_table(project.out / "cohort.csv")}
    assert (rows["c-p2"]["status"], rows["c-p3"]["status"]) == ("feasible", "failed")
    assert "patient: the job never ended" in rows["c-p3"]["note"]
    project.run("--dry-run")
    assert "case=c-p3" in project.output and "case=c-p2" not in project.output


def test_a_dose_is_matched_on_adaptive_points_and_a_patient_without_one_stops_no_other(tmp_path):
    case = {key: CASE[key] for key in ("source", "machine", "time_seconds", "models")}
    case |= {"beams": CASE["beams"] | {"sampling": "adaptive"}, "match": "source"}
    project = Project(
        tmp_path, {"cases": {"c": case}, "solver": {"work": 1.5}, "figures": {"dpi": 50}}
    )
    folder = synthetic.write_dicom(tmp_path / "patients" / "p1")
    synthetic.write_dicom(tmp_path / "patients" / "p2")

    def wide_dose(x, y, z):
        distance = np.sqrt((x - 22) ** 2 + (y + 17) ** 2 + (z - 147) ** 2)
        return np.interp(distance, [0, 28, 120], [54, 49, 5])

    synthetic.write_rtdose(folder / "dose.dcm", wide_dose)
    project.run()
    good, bad = read_table(project.out / "cohort.csv")
    assert (good["status"], bad["status"]) == ("feasible", "unreadable")
    assert "holds no RTDOSE" in bad["note"]
    (summary,) = read_table(project.out / "summary.csv")
    assert all(float(summary[key]) > 0 for key in ("edge_per_mm", "mcs", "mu_per_gy"))
    goals = read_table(project.out / "scorecard.csv")
    # So few angles and such wide beamlets hold the organs' means on the recheck, and little else.
    assert [goal["met"] for goal in goals] == ["true"] * 7
    assert {goal["finding"] for goal in goals if "Dmean" in goal["goal"]} == {"met"}
    if not (chromium := shutil.which("chromium")):
        return
    with sync_playwright() as playwright:
        page, faults = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.goto((project.out / "cases/c-p1/report.html").as_uri())
        answers = page.inner_text("#answers").replace("\xa0", " ")
        assert " Gy met" in answers and "rechecked" in answers
        assert page.is_hidden("#charts") and page.is_hidden("#bounds")
        assert "0.08 to 0.12" in page.inner_text("#complexity")
        assert "near the targets" not in page.inner_text("#metrics")
        assert "weights" not in page.inner_text("#solution") and not faults
