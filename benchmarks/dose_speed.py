"""How soon one OpenKBP patient's dose is ready, and how long a product with it takes."""

import argparse
import importlib.util
import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from arctime.case.case import Case
from arctime.compiled import compile_seconds
from arctime.engines.outline import computed_angles, prepared
from arctime.engines.pyradplan.engine import compute_chunk
from arctime.patient.grid import Image
from arctime.study.reading import load_study
from harness import HERE, Line, case_of, publish

RIVAL_ANGLES = 6
"""pydosert's time grows with the angles, so it gets only these."""


def seconds(task: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time() - compile_seconds()
        task()
        times.append(time.process_time() - compile_seconds() - started)
    return min(times)


def product(
    name: str, reads: int, dose: Callable[[], object], transpose: Callable[[], object]
) -> Line:
    return {"code": name} | {
        key: 1e9 * seconds(task, 3) / reads
        for key, task in (("dose_ns", dose), ("transpose_ns", transpose))
    }


def pydosert_product(case: Case) -> Line:
    """On the box about the case's voxels, and counted by the case's own."""
    import pydosert
    import torch

    torch.set_num_threads(1)
    shape = tuple(np.rint(np.ptp(case.voxel_xyz_mm, axis=0) / 2.5).astype(int)[::-1] + 1)
    machine = pydosert.MachineConfig(
        preset=str(Path(pydosert.__file__).parent / "data/machine_presets/varian_10MV.json")
    )
    angles, middle = (
        case.gantry_deg[:: case.shape[0] // RIVAL_ANGLES].tolist(),
        tuple(1.25 * n for n in shape),
    )
    beams = pydosert.BeamSequence.create(
        angles, 60, (400, 400), middle, open_field_size=100, device="cpu"
    )
    engine = pydosert.DoseEngine(
        machine, 25, (2.5,) * 3, shape, beams, device="cpu", dtype=torch.float32
    )
    density, reads = torch.ones(1, *shape), case.n_voxels * len(angles)
    dose = 1e9 * seconds(lambda: engine.compute_dose(beams, density), 2) / reads
    both = 1e9 * seconds(lambda: engine.compute_dose(beams, density).sum().backward()) / reads
    return {"code": "pydosert", "dose_ns": dose, "transpose_ns": both - dose}


def products(case: Case, prototype: Path | None) -> Iterator[Line]:
    fluence, weights = np.ones(case.valid.size), np.ones(case.n_voxels)
    ours = case.influence.products(1, case.valid, np.arange(case.n_voxels), np.ones(case.shape))
    yield product(
        "arctime",
        case.n_entries,
        lambda: ours.exact_dose(fluence),
        lambda: ours.exact_prices(weights),
    )
    if prototype:
        places = np.array(case.isocenter_mm), case.voxel_xyz_mm - case.isocenter_mm
        beams = case.gantry_deg, case.column_edges_mm, case.row_edges_mm
        sys.path.append(str(prototype.parent))
        other = (
            importlib.import_module(prototype.stem)
            .Operator(Image(case.ct.grid, case.density), *places, *beams)
            .on()
        )
        yield product(
            "scalar prototype",
            case.n_entries,
            lambda: other.dose(fluence),
            lambda: other.prices(weights),
        )
    if importlib.util.find_spec("pydosert"):
        yield pydosert_product(case)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patient", type=Path)
    parser.add_argument("--prototype", type=Path, help="a module with another Operator to time")
    args, made = parser.parse_args(), []
    source = {"source": {"openkbp": args.patient.absolute()}}
    fine, coarse = (
        load_study(HERE / "neck.yaml", {"cases": {name: source}}).cases[name]
        for name in ("one_arc", "coarse_matrix")
    )
    ready = {"convolution, 2.5 mm": seconds(lambda: made.append(case_of(fine)))}
    print(f"peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")
    publish("products", list(products(made[0], args.prototype)))
    if importlib.util.find_spec("pyRadPlan"):
        started, patient, angles = time.process_time(), prepared(coarse), computed_angles(coarse)
        for first in range(0, len(angles), 15):
            compute_chunk(patient, coarse.full_beams, angles, part=slice(first, first + 15))
        ready["pyRadPlan, 5 mm"] = time.process_time() - started
    publish("ready", [{"dose": name, "core_s": value} for name, value in ready.items()])
