"""The tutorial's commands, as they are written, on a small patient."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rtplans
import synthetic
from project import ROOT, read_table

MIDDLE = np.reshape(synthetic.STRUCTURES["PTV 50/25"][0], (3, 2)).mean(axis=1).tolist()
COARSE = "beams: {sampling: adaptive, voxel_mm: 5, angle_step_deg: 30, beamlet_width_mm: 10}"
PROTOCOL = "Structure,Goal,Priority\nPTV 50/25,D95% >= 95%,1\nCord,Dmean <= 0.5 Gy,2\n"


@pytest.mark.xdist_group("long")
def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    synthetic.write_dicom(tmp_path / "patient")
    (tmp_path / "protocol.csv").write_text(PROTOCOL)
    arc = rtplans.beam([181, 360, 539], [0, 0.5, 1], [rtplans.opening(-20, 20)] * 3)
    arc.ControlPointSequence[0].update({"PatientSupportAngle": 10, "IsocenterPosition": MIDDLE})
    rtplans.write_plan(tmp_path / "patient" / "plan", (arc, 250), fractions=25)
    page = (ROOT / "docs" / "tutorial.md").read_text()
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed, study = "", tmp_path / "first" / "study.yaml"
    for command in re.findall(r"^\$ (arctime .*)", page, re.MULTILINE):
        if command.startswith("arctime run"):
            small = re.sub(r"beams: .*", COARSE, study.read_text())
            study.write_text(small + "solver: {work: 1.5}\n")
            command += " -- --omit-from figure"
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env=os.environ | path, capture_output=True, text=True
        )
        assert done.returncode == 0, (command, done.stderr)
        printed += done.stdout
    for words in (
        "Wrote first/study.yaml",
        "No plan of 60 s",
        "rechecked",
        ": verified",
        "delivery time:",
    ):
        assert words in page and words in printed

    # The folder's own plan is scored too, with its turned couch.
    scores = read_table(tmp_path / "results" / "scorecard.csv")
    assert (
        20 < next(float(one["value"]) for one in scores if one["model"] == "reference:clinic") < 60
    )
    assert "the couch is turned by 10 degrees" in printed
