"""The workflow inside another one, and under Snakemake's ways of deploying it."""

import copy
import subprocess
import sys
from importlib import metadata

import pytest
import yaml

import arctime
from arctime.running.deployment import job_environment
from project import ROOT, STUDY, read_table

IMPORTER = """
import arctime

configfile: "mine.yaml"

module plans:
    snakefile: str(arctime.workflow_root() / "Snakefile")
    config: config["arctime"]
    {prefix}

use rule * from plans as plans_*

rule mine:
    input: "{folder}/summary.csv"
    output: "copy.csv"
    params: cases=list(config["arctime"]["cases"])
    shell: "test {{params.cases}} = own && cp {{input}} {{output}}"
"""


def snakemake(folder, *arguments):
    command = [sys.executable, "-m", "snakemake", "-c", "2", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(("prefix", "folder"), [('prefix: "sub"', "sub/out"), ("", "out")])
def test_as_a_module_it_runs_the_config_that_it_is_given(horseshoe, tmp_path, prefix, folder):
    arctime.save_case(horseshoe, tmp_path / "own.h5")
    (tmp_path / "Snakefile").write_text(IMPORTER.format(prefix=prefix, folder=folder))
    study = {"cases": {"own": copy.deepcopy(STUDY["cases"]["own"])}, "out": "out"}

    def run():
        (tmp_path / "mine.yaml").write_text(yaml.safe_dump({"arctime": study, "other": 1}))
        code, output = snakemake(tmp_path, "copy.csv")
        assert code == 0, output
        (row,) = read_table(tmp_path / "copy.csv")
        assert (row["case"], (tmp_path / folder / row["file"]).is_file()) == ("own", True)
        return float(row["objective"]), "Nothing to be done" in output

    objective, _ = run()
    assert run() == (objective, True)
    study["cases"]["own"]["constraints"][0]["min"] = 25
    assert run() == (pytest.approx(objective / 2), False)


def test_the_jobs_conda_environment_names_this_arctime_by_its_address(tmp_path, monkeypatch):
    def packages(root):
        return yaml.safe_load(job_environment(root, tmp_path).read_text())["dependencies"][-1][
            "pip"
        ]

    assert {f"arctime[clinical] @ {ROOT.as_uri()}", "pyradplan==0.5.0"} <= set(packages(ROOT))
    installed = tmp_path / "installed"
    installed.mkdir()
    (installed / "environment.yml").write_text((ROOT / "environment.yml").read_text())
    record = '{"url": "file:///code", "vcs_info": {"vcs": "git", "commit_id": "abc"}}'
    (installed / "direct_url.json").write_text(record)
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.PathDistribution(installed))
    assert packages(installed)[-1] == "arctime[clinical] @ git+file:///code@abc"


def test_a_default_storage_provider_is_refused(tmp_path):
    code, output = snakemake(
        tmp_path,
        "-s",
        ROOT / "Snakefile",
        "--default-storage-provider",
        "fs",
        "--default-storage-prefix",
        "x",
    )
    assert code != 0
    assert "arctime does not work with --default-storage-provider" in output
