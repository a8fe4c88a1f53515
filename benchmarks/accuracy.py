"""The convolution engine beside measurements, Eclipse, pyRadPlan and a Monte Carlo.

docs/dose.md says what the data folder holds. A comparison whose data or package is absent is
passed over.
"""

import argparse
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pydicom
from scipy import ndimage

from arctime.case.case import Case
from arctime.commission.fitting import fit_beam
from arctime.commission.reading import read_measurements
from arctime.commission.report import TOLERANCE, comparisons
from arctime.dose.convolution.beam_model import BeamModel, load_beam_model
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import Field
from arctime.engines.field import isocenter
from arctime.engines.pyradplan import engine
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from arctime.patient.sources.openkbp import load_openkbp
from arctime.reference.dose import dose_of_plan
from arctime.reference.rtplan import read_plan
from arctime.study.beams import Beams
from arctime.study.machine import Machine
from arctime.study.sources import Source
from harness import Line, publish

DENSITIES = 1.0, 1.1, 1.19
"""Tried for the cylinder, whose material is not known: from water to PMMA."""
WIDE_CUT_OFF_MM = 120.0


def line(against: str, measure: str, value: float) -> Line:
    return {"against": against, "measure": measure, "percent": value}


def pass_rate(
    spacing_mm: np.ndarray, theirs: np.ndarray, ours: np.ndarray, percent: float, mm: float
) -> float:
    """Global gamma, above a tenth of the maximum. The search is in 0.5 mm steps."""
    steps = np.mgrid[-4:5, -4:5, -4:5].reshape(3, -1).T * mm / 4
    steps = steps[np.argsort(lengths := np.linalg.norm(steps, axis=1))][: np.sum(lengths <= mm)]
    left = np.argwhere(theirs > 0.1 * theirs.max())
    count, allowed = len(left), percent / 100 * theirs.max()
    for step in steps:
        near = ndimage.map_coordinates(ours, (left + step / spacing_mm[::-1]).T, order=1)
        left = left[((near - theirs[tuple(left.T)]) / allowed) ** 2 + step @ step / mm**2 > 1]
    return 100 * (1 - len(left) / count)


def case_of(
    patient: Patient,
    centre_mm: np.ndarray,
    beam: BeamModel,
    edges_mm: np.ndarray,
    gantry_deg: list[float],
    collimator_deg: float = 0,
) -> Case:
    ends, zeros = edges_mm[[0, -1]], np.zeros(len(gantry_deg), int)
    field = Field(
        np.array(gantry_deg),
        zeros + collimator_deg,
        zeros,
        edges_mm,
        edges_mm,
        np.array([[ends, ends]]),
    )
    return convolution_case(patient, field, centre_mm, beam)


def volume(patient: Patient, dose: np.ndarray) -> np.ndarray:
    whole = np.zeros(patient.grid.shape)
    whole[patient.inside] = dose
    return whole


def phantom(grid: Grid, density: np.ndarray) -> Patient:
    return Patient(Image(grid, np.zeros(grid.shape)), grid, {"body": density > 0}, density)


def measured(data: Path) -> Iterator[Line]:
    for name, beam in ("agility", load_beam_model("agility-6mv")), ("elekta_scans", None):
        found = read_measurements(data / "beam" / name)
        compared = comparisons(beam or fit_beam(found), found)
        for kind in dict.fromkeys(one.kind for one in compared):
            errors = np.concatenate([one.errors for one in compared if one.kind == kind])
            if kind == "profile":
                yield line(name, "profiles within 2%/2 mm", 100 * np.mean(errors <= 1))
            else:
                yield line(name, f"worst {kind}", 100 * TOLERANCE * errors.max())


def eclipse(data: Path) -> Iterator[Line]:
    file, plan = (
        pydicom.dcmread(data / "cylinder/RTDOSE.dcm"),
        read_plan(data / "cylinder/RTPLAN.dcm"),
    )
    spacing = np.array([*file.PixelSpacing[::-1], np.diff(file.GridFrameOffsetVector)[0]], float)
    theirs = file.pixel_array * float(file.DoseGridScaling)
    grid = Grid(np.array(file.ImagePositionPatient, float), spacing, theirs.shape[::-1])
    for density in DENSITIES:
        patient = phantom(grid, density * (theirs > 0))
        case = case_of(
            patient,
            np.array(plan.isocenter_mm),
            load_beam_model("generic-6mv"),
            np.array([-5.0, 5]),
            [0],
        )
        ours = volume(patient, dose_of_plan(case, Machine(preset="millennium-120"), plan).values)
        high = theirs > 0.5 * theirs.max()
        ours *= theirs[high].sum() / ours[high].sum()
        yield line(
            f"Eclipse, at a density of {density:g}",
            "pass 3%/2 mm",
            pass_rate(spacing, theirs, ours, 3, 2),
        )


def pyradplan(data: Path) -> Iterator[Line]:
    """Random openings of 10 mm beamlets at seven angles, with the collimator at 30 degrees."""
    folder = data / "openkbp" / "pt_12"
    patient = load_openkbp(folder, 3.0, Source(openkbp=folder))
    beams = Beams(beamlet_width_mm=10, target=["PTV70"])
    angles, edges, random = (
        np.arange(10.0, 360, 51).tolist(),
        np.arange(-60.0, 61, 10),
        np.random.default_rng(0),
    )
    middles = (edges[1:] + edges[:-1]) / 2
    ends = np.sort(random.uniform(-70, 70, (2, len(angles), len(middles), 1)), axis=0)
    opened = (ends[0] < middles) & (middles < ends[1])
    centres, theirs = np.stack(np.meshgrid(middles, middles), axis=-1), 0.0
    with patch.object(engine, "CUT_OFF_MM", WIDE_CUT_OFF_MM):
        for angle, own in zip(angles, opened, strict=True):
            theirs += engine.beamlet_doses(patient, beams, [angle], [centres[own]], 30).dose.sum(
                axis=1
            )
    case = case_of(
        patient, isocenter(patient, beams), load_beam_model("generic-6mv"), edges, angles, 30
    )
    doses = (volume(patient, one) for one in (theirs / engine.MU_PER_WEIGHT, case.dose_of(opened)))
    yield line(
        "pyRadPlan, in Gy/MU", "pass 2%/2 mm", pass_rate(patient.grid.spacing_mm, *doses, 2, 2)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    args, lines = parser.parse_args(), []
    for there, lazily in (
        ((args.data / "beam").is_dir(), measured(args.data)),
        ((args.data / "cylinder").is_dir(), eclipse(args.data)),
        (
            (args.data / "openkbp").is_dir() and importlib.util.find_spec("pyRadPlan"),
            pyradplan(args.data),
        ),
    ):
        lines += lazily if there else []
    publish("accuracy", lines)
