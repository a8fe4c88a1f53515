"""Small cases of the convolution engine: a block of water with a slab of lung in it."""

from dataclasses import replace

import numpy as np

from arctime.dose.convolution.beam_model import load_beam_model
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import field_of
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from arctime.patient.regions import MaskSolid, cells_of
from arctime.study.beams import Beams
from arctime.study.machine import Machine

MACHINE = {"preset": "millennium-120", "fractions": 25}
POINT = {
    "constraints": [{"structure": "body", "max": 56}],
    "objectives": [
        {"structure": "target", "metric": "mean_below", "level": 50},
        {"structure": "organ", "metric": "mean"},
        {"structure": "body", "metric": "mean"},
    ],
    "weights": [10, 0.5, 1],
    "machine": MACHINE,
    "time_seconds": 90,
}


def block(voxel_mm=5.0, half_mm=(50, 50, 25), lung=0.3, position="HFS"):
    half = np.array(half_mm, float)
    grid = Grid(-half, np.full(3, voxel_mm), tuple(int(n) for n in 2 * half / voxel_mm + 1))
    z, y, x = np.meshgrid(*(grid.axis(axis) for axis in (2, 1, 0)), indexing="ij")
    masks = {
        "body": np.ones(grid.shape, bool),
        "target": np.hypot(np.hypot(x, y), z) < 16,
        "organ": np.hypot(x - 24, y - 8) < 9,
    }
    return Patient(Image(grid, 0 * x), grid, masks, np.where(x < -30, lung, 1.0), position)


def with_cells(patient):
    """The same patient for adaptive points. Each structure fills its voxels."""
    solids = {name: MaskSolid(Image(patient.grid, mask)) for name, mask in patient.masks.items()}
    return replace(patient, cells=cells_of(patient.grid, solids))


def case_on(patient=None, machine=MACHINE, model="generic-6mv", **beams):
    patient, machine = patient or block(), Machine(**machine)
    beams = Beams(**{"angle_step_deg": 30, "beamlet_width_mm": 5, "target": ["target"]} | beams)
    field = field_of(patient, beams, machine.computed_arcs, machine.preset)
    return convolution_case(patient, field, np.zeros(3), load_beam_model(model), targets=["target"])
