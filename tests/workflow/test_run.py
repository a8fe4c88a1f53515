import os
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

import arctime
from arctime.cli import main
from project import GOALS, ROOT, STUDY, Project, read_table

TAG = "<img src=x onerror=alert(1)> $x_$"


def test_every_row_of_the_summary_verifies(finished):
    rows = finished.summary()
    assert [(r["case"], r["model"], r["time_steps"]) for r in rows] == [
        ("shoe", "imrt", ""),
        ("shoe", "dagu", "16"),
        ("shoe", "ppa", "16"),
        ("shoe", "best", "16"),
        ("own", "imrt", ""),
    ]
    for row in rows:
        assert row["weights"] == "0.5 0.5"
        assert (
            main(["verify", str(finished.out / row["case_file"]), str(finished.out / row["file"])])
            == 0
        )
    ideal, dagu, ppa, best = rows[:4]
    chain = (
        ideal["objective"],
        dagu["lower_bound"],
        best["lower_bound"],
        best["objective"],
        ppa["objective"],
    )
    assert list(map(float, chain)) == pytest.approx(sorted(map(float, chain)), rel=1e-6)


def test_the_run_leaves_figures_logs_and_a_table(finished):
    for kind in "phantom", "tradeoff", "bounds", "dose", "comparison", "dvh", "motion":
        stem = finished.out / "cases" / "shoe" / "figures" / kind
        assert stem.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
        assert stem.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(read_table(stem.with_suffix(".csv"))) > 1
    assert "of the budget: bound" in (finished.out / "logs/shoe/w0.5_0.5/T16/best.log").read_text()
    assert (finished.out / "benchmarks/shoe/w0.5_0.5/T16/dagu.tsv").is_file()
    output = (finished.folder / "output.txt").read_text()
    logs = (finished.out / ".snakemake" / "log").iterdir()
    assert any("Provided resources: mem_mb=" in log.read_text() for log in logs)
    assert all(
        word in output for word in ("gap", "steps (100%) done", "report.html", "research only")
    )
    assert "done: shoe w0.5_0.5 16 steps best, plan " in output
    assert not any(word in output for word in ("Building DAG", "Job stats", "profile", "SNAKEMAKE"))
    tradeoff = read_table(finished.out / "cases/shoe/figures/tradeoff.csv")
    assert sum(row["model"] == "imrt frontier" for row in tradeoff) > 3


def test_snakemake_report_has_captions(project):
    project.run("--report", "snakemake.html")
    assert "The optimum lies in the band" in (project.out / "snakemake.html").read_text()


def snakemake(folder, *arguments):
    command = [
        sys.executable,
        "-m",
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "-c",
        "all",
        "-n",
        *arguments,
    ]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_configfile_runs_its_own_cases_with_overrides_as_strings(finished, tmp_path):
    overrides = "solver={gap: 1e-3}", "cases={shoe: {time_steps: [17]}}"
    planned = snakemake(
        tmp_path, "--configfile", finished.folder / "study.yaml", "--config", *overrides
    )
    assert planned.returncode == 0, planned.stderr
    assert "results/cases/shoe/w0.5_0.5/T17/best.h5" in planned.stdout
    assert "pancreas" not in planned.stdout


def test_with_no_study_the_papers_is_planned(tmp_path):
    planned = snakemake(tmp_path).stdout
    assert all(f"results/figures/figure{number}.pdf" in planned for number in range(1, 7))
    assert "results/paper_comparison.csv" in planned


def test_a_bad_study_is_refused_before_any_job(tmp_path):
    project = Project(tmp_path, {"cases": {"shoe": STUDY["cases"]["shoe"] | {"wieghts": []}}})
    project.run(succeeds=False)
    refused = snakemake(tmp_path, "--configfile", "study.yaml")
    for output in project.output, refused.stdout + refused.stderr:
        assert "study.yaml: cases.shoe: unknown key 'wieghts'; did you mean 'weights'?" in output
        assert "Traceback" not in output
    assert refused.returncode != 0
    assert not project.out.exists()


@pytest.fixture(scope="module")
def awkward(tmp_path_factory, pytestconfig):
    """Odd names, three objectives, an infeasible time, and a case without voxel positions."""
    shapes = [
        {"name": "body", "ellipse": {"half_axes_mm": [60, 50]}},
        {"name": "target", "ellipse": {"half_axes_mm": [20, 15]}},
        {"name": TAG, "polygon": [[25, -20], [45, -20], [35, 10]]},
    ]
    objectives = [
        GOALS["objectives"][0],
        {"structure": TAG, "metric": "mean"},
        {"structure": "body", "metric": "hot_tail", "fraction": 0.2},
    ]
    slice_case = STUDY["cases"]["shoe"] | {
        "source": {"phantom": {"shapes": shapes}},
        "objectives": objectives,
        "weights": [[1, 1, 1]],
        "time_steps": [2, 16],
        "models": ["imrt", "best"],
    }
    bare = GOALS | {"source": {"file": "bare case.h5"}, "models": ["imrt"]}
    folder = tmp_path_factory.mktemp("awkward") / "é (1)"
    masks = {"target": [0], "cord": [1]}
    arctime.save_case(
        arctime.case_from_matrix([[1, 1], [1, 0]], masks, [0]), folder / "bare case.h5"
    )
    project = Project(
        folder, STUDY | {"cases": {"=../../tête {x}; $(id)": slice_case, "bare": bare}}
    )
    project.run(*(() if pytestconfig.option.thorough else ("summary.csv", "report.html")))
    return project


@pytest.mark.xdist_group("long")
def test_names_stay_text_and_an_infeasible_point_is_a_row(awkward):
    _, short, long, bare = awkward.summary()
    assert short["case"] == "'=../../tête {x}; $(id)"
    assert (short["status"], short["objective"], long["steps_used"] != "") == (
        "infeasible",
        "",
        True,
    )
    assert "needs" in short["note"]
    assert float(bare["objective"]) == pytest.approx(25)
    assert (awkward.out / long["file"]).resolve().is_relative_to(awkward.out / "cases")
    assert {path.name for path in awkward.folder.iterdir()} == {
        "study.yaml",
        "bare case.h5",
        awkward.out.name,
    }


@pytest.mark.xdist_group("long")
def test_the_report_works_offline_in_a_browser(awkward):
    chromium = shutil.which("chromium")
    if chromium is None:
        assert "CI" not in os.environ
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page, faults, requests = browser.new_context(offline=True).new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((awkward.out / "report.html").as_uri())
        assert TAG in page.locator("#histogram .legendtext").all_text_contents()
        assert page.locator("img").count() == 0
        assert "No solution: Best plan" in page.locator("#bounds .legendtext").all_text_contents()
        assert page.locator("#dose .hm image").count() == 1
        page.click("#play")
        page.wait_for_function("document.getElementById('step').value >= 2")
        page.click("#play")
        assert page.inner_text("#where").startswith(f"Step {page.input_value('#step')}: gantry")
        assert "seed 0" in page.inner_text("#provenance")
        page.select_option("#case", label="bare")
        assert (
            page.is_hidden("#dose") and page.is_hidden("#player") and page.is_visible("#histogram")
        )
        browser.close()
    assert not faults
    assert [url for url in requests if not url.startswith(("file:", "data:", "blob:"))] == []
