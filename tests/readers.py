"""DICOM readers that others wrote."""

import os
import shutil
import subprocess

import pytest
from pydicom import dicomio


def assert_conforms(path):
    if shutil.which("dciodvfy") is None:
        assert "CI" not in os.environ
        pytest.skip("dciodvfy (dicom3tools) is not installed")
    lines = subprocess.run(
        ["dciodvfy", path], capture_output=True, text=True, check=False
    ).stderr.splitlines()
    assert {"RTPlan", "RTDose", "RTStructureSet", "CTImage"} & set(lines)
    assert [line for line in lines if "Error" in line] == []


def histogram_by_dicompyler(structure_set, dose_file, number):
    # dicompyler-core 0.5.6 imports this name, which pydicom 3 dropped.
    dicomio.read_file = dicomio.dcmread
    from dicompylercore import dvhcalc

    return dvhcalc.get_dvh(structure_set, str(dose_file), number)
