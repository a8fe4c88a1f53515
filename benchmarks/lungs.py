"""The dose of optimised plans on a real chest, against Monte Carlo. Nothing was fitted to these.

The chest is LUNG1-001 of NSCLC-Radiomics. It is planned as it is, and again with a tumour of 2 cm
painted into its other lung.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import ndimage

import arctime
from arctime.case.case import Case
from arctime.case.loading import read_patient
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.dose.convolution.geometry import DEPTH_BINS
from arctime.dose.convolution.operator import Convolution
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import field_of
from arctime.engines.field import isocenter
from arctime.engines.outline import lattice_of, prepared_patient
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from arctime.protocol.fitting import point_on
from arctime.result import Result
from arctime.study.reading import load_study
from harness import HERE, OUT, Line, each_in_a_process, publish
from lung_phantoms import gray_per_unit
from monte_carlo import simulate

TUMOUR_MM, CLEAR_MM = 20.0, 20.0
"""The painted tumour's diameter, and its least distance from any other tissue."""


def with_painted_tumour(patient: Patient, lung: str) -> Patient:
    """The tumour is water, where the lung is furthest from its own surface."""
    depth_mm = ndimage.distance_transform_edt(patient.masks[lung], patient.grid.spacing_mm[::-1])
    assert depth_mm.max() >= TUMOUR_MM / 2 + CLEAR_MM
    centre = patient.grid.centres(depth_mm == depth_mm.max())[0]

    def ball(grid: Grid) -> np.ndarray:
        z, y, x = np.ix_(*(grid.axis(axis) - centre[axis] for axis in (2, 1, 0)))
        return x**2 + y**2 + z**2 <= (TUMOUR_MM / 2) ** 2

    painted = ball(patient.ct.grid)
    return replace(
        patient,
        ct=Image(patient.ct.grid, np.where(painted, 0, patient.ct.values)),
        density=np.where(painted, 1, patient.densities.values),
        masks=patient.masks | {"GTV-1": ball(patient.grid)},
    )


def planned(name: str, folder: Path) -> tuple[Case, Result]:
    source = {"cases": {name: {"source": {"dicom": str(folder)}} for name in ("chest", "painted")}}
    stated = load_study(HERE / "lungs.yaml", source).cases[name]
    patient = read_patient(stated.source, lattice_of(stated))
    if name == "painted":
        patient = with_painted_tumour(patient, "Lung-Right")
    study, patient = prepared_patient(stated, patient)
    beams, machine = study.full_beams, study.machine
    field = field_of(patient, beams, machine.computed_arcs, machine.preset)
    case = convolution_case(patient, field, isocenter(patient, beams), load_beam_model(beams.model))
    point = point_on(case, stated.point_keys((), stated.times[0]))
    return case, arctime.solve(case, **point.model_dump(), solver={"threads": 1})


def compared(name: str, folder: Path, histories: int) -> list[Line]:
    """The simulation's scale comes from water phantoms, and not from the patient."""
    case, result = planned(name, folder)
    geometry = case.dose.geometry
    uncorrected = Convolution(replace(geometry, lung=None, depth=geometry.depth % DEPTH_BINS))
    lines, plain = [], uncorrected.dose(result.fluence.ravel())
    scale = result.problem.step.dose_scale
    ours, theirs = case.dose_of(result.fluence) * scale, simulate(case, result.fluence, histories)
    for structure in "GTV-1", "PTV", "Lungs":
        voxels = case.voxels(structure)
        mean, error = theirs.mean_in(voxels)
        simulated_gy = mean * scale * gray_per_unit(OUT / "phantoms")
        line = {
            "case": name,
            "structure": structure,
            "our_mean_gy": ours[voxels].mean(),
            "simulated_gy": simulated_gy,
            "difference_percent": 100 * (ours[voxels].mean() / simulated_gy - 1),
            "standard_error_percent": 100 * error,
            "uncorrected_percent": 100 * (scale * plain[voxels].mean() / simulated_gy - 1),
            "solve_s": result.solve_seconds,
        }
        lines.append(line)
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the DICOM folder of LUNG1-001")
    parser.add_argument("--histories", type=int, default=8_000_000)
    args = parser.parse_args()
    gray_per_unit(OUT / "phantoms")  # Here, so that two processes do not both simulate those.
    tasks = [(name, args.folder.absolute(), args.histories) for name in ("chest", "painted")]
    publish("lungs", [line for lines in each_in_a_process(compared, tasks) for line in lines])
