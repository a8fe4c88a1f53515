"""The dose of optimised plans on a real chest, against Monte Carlo. Nothing was fitted to these.

The chest is LUNG1-001 of NSCLC-Radiomics. It is planned as it is, and again with a tumour of 2 cm
painted into its other lung.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import arctime
from arctime.case.case import Case
from arctime.engines.convolution.elsewhere import Traced, geometry_of, on_lattice
from arctime.protocol.fitting import point_on
from arctime.result import Result
from arctime.study.reading import load_study
from harness import HERE, OUT, Line, case_of, each_in_a_process, publish
from lung_phantoms import gray_per_unit
from monte_carlo import simulate
from painted_lung import write_painted

PAINTED = (OUT / "painted").absolute()


def planned(name: str, folder: Path) -> tuple[Case, Result]:
    folders = {"chest": folder, "painted": PAINTED}
    sources = {"cases": {one: {"source": {"dicom": str(at)}} for one, at in folders.items()}}
    study = load_study(HERE / "lungs.yaml", sources).cases[name]
    case = case_of(study)
    point = point_on(case, study.point_keys((), study.times[0]))
    return case, arctime.solve(case, **point.model_dump(), solver={"threads": 1})


def compared(name: str, folder: Path, histories: int) -> list[Line]:
    """The simulation's scale comes from water phantoms, and not from the patient."""
    planned_on, result = planned(name, folder)
    case = on_lattice(planned_on)  # The simulation scores voxels.
    uncorrected = Traced(case, case.voxel_xyz_mm, replace(geometry_of(case), lung=None))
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
    parser.add_argument("--histories", type=int, default=5_000_000)
    args = parser.parse_args()
    gray_per_unit(OUT / "phantoms")  # Here, so that two processes do not both simulate those.
    write_painted(args.folder, PAINTED)
    tasks = [(name, args.folder.absolute(), args.histories) for name in ("chest", "painted")]
    publish("lungs", [line for lines in each_in_a_process(compared, tasks) for line in lines])
