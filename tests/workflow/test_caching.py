import re
import shutil

import pytest

import arctime
from project import ROOT, stages

TABLES = {"collect/shoe", "summary"}


def test_a_second_run_does_nothing(project):
    (project.folder / "own.h5").touch()
    assert project.run() == set()
    assert "summary.csv" in project.output


def test_a_new_time_or_weight_vector_runs_only_its_own_solves(project):
    shoe = project.study["cases"]["shoe"]
    shoe["time_steps"] = [16, 18]
    new = "w0.5_0.5"
    solves = {
        f"solve/shoe/dagu/T18/{new}",
        f"schedule/shoe/T18/{new}",
        f"solve/shoe/ppa/T18/{new}",
        f"solve/shoe/best/T18/{new}",
    }
    assert project.run("summary.csv") == solves | TABLES
    shorter, longer = (
        float(row["objective"]) for row in project.summary() if row["model"] == "best"
    )
    assert longer <= shorter

    shoe.update(weights=[[0.5, 0.5], [1, 0]], models=["imrt", "best"])
    solves = {"solve/shoe/imrt/w1_0", "solve/shoe/best/T16/w1_0", "solve/shoe/best/T18/w1_0"}
    assert project.run("summary.csv") == solves | TABLES


def test_a_plot_setting_reruns_no_solve(project):
    project.study["figures"]["colormap"] = "viridis"
    assert stages(project.run("summary.csv", "cases/shoe/figures/dose.png")) == {"figure"}


def test_a_solver_setting_reruns_no_dose_and_no_solve_that_ignores_it(project):
    project.study["solver"]["time_limit_s"] = 1.5
    jobs = project.run("summary.csv")
    assert stages(jobs) == {"solve", "schedule", "collect", "summary"}
    assert {job.split("/")[2] for job in jobs if job.startswith("solve")} == {"imrt", "dagu", "ppa"}


def test_a_change_to_one_case_leaves_the_others_alone(project):
    project.study["cases"]["own"]["machine"] = {"arc_deg": 270}
    assert project.run("summary.csv") == {
        "import_case/own",
        "solve/own/imrt/w0.5_0.5",
        "collect/own",
        "summary",
    }


def test_a_derived_structure_recomputes_dose_only_as_the_beams_target(project):
    shoe, case = project.study["cases"]["shoe"], "cases/shoe/case.h5"
    shoe["structures"] = {
        "prv": {"of": ["cord"], "grow_mm": 8},
        "wide": {"of": ["target"], "grow_mm": 8},
    }
    assert project.run(case) == {"import_case/shoe"}
    structures = arctime.load_case(project.out / case).structures
    assert set(structures["prv"]) > set(structures["cord"])
    shoe["beams"]["target"] = ["wide"]
    assert project.run(case) == {"slice_dose/shoe", "import_case/shoe"}


AFTER_SOLVES = {"collect", "summary", "figure", "html_report", "all"}


@pytest.mark.parametrize(
    ("module", "rules"),
    [
        (
            "engines/slice.py",
            AFTER_SOLVES
            | {
                "slice_dose",
                "import_case",
                "imrt",
                "frontier",
                "dagu",
                "schedule",
                "ppa",
                "search",
            },
        ),
        ("optimise/stepped/mip/dagu.py", AFTER_SOLVES | {"dagu", "schedule", "ppa"}),
        ("optimise/stepped/best.py", AFTER_SOLVES | {"search"}),
        ("figures/curves.py", {"figure", "all"}),
        ("figures/report/page.js", {"html_report", "all"}),
    ],
)
def test_an_edit_to_the_library_reruns_its_stage_and_what_follows(project, module, rules):
    checkout = project.folder / "checkout"
    for folder in "src", "scripts", "workflow":
        shutil.copytree(ROOT / folder, checkout / folder)
    for file in "Snakefile", "environment.yml":
        shutil.copy(ROOT / file, checkout)
    with (checkout / "src" / "arctime" / module).open("a") as source:
        source.write("EDITED = 1\n")
    project.environment = {"PYTHONPATH": str(checkout / "src")}
    project.run("--dry-run")
    assert set(re.findall(r"^(?:local)?rule (\w+):", project.output, re.MULTILINE)) == rules
