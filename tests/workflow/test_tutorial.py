"""The tutorial's commands, as they are written, on a small patient."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import synthetic
from project import ROOT

COARSE = "beams: {voxel_mm: 5, angle_step_deg: 30, beamlet_width_mm: 10}"
PROTOCOL = "Structure,Goal,Priority\nPTV 50/25,D95% >= 95%,1\nCord,Dmean <= 0.5 Gy,2\n"


@pytest.mark.xdist_group("long")
def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    synthetic.write_dicom(tmp_path / "patient")
    (tmp_path / "protocol.csv").write_text(PROTOCOL)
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
    for words in "Wrote first/", "no plan of 120 s", "rechecked", ": verified", "delivery time:":
        assert words in page and words in printed
