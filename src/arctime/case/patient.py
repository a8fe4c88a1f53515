"""Anatomy before any dose is computed."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from arctime.case.grid import Grid, Image
from arctime.case.names import (
    EVERY_VOXEL,
    find_structure,
    plain,
    structure_datasets,
    write_structures,
)
from arctime.files import PathLike, create_hdf5, open_hdf5

FORMAT, VERSION = "arctime.patient", 1
AIR_HU = -1000


@dataclass(frozen=True)
class Patient:
    ct: Image
    """In Hounsfield units."""
    grid: Grid
    """Where dose is computed."""
    masks: dict[str, np.ndarray]

    @property
    def inside(self) -> np.ndarray:
        """The voxels of the case: those in any structure, the body among them."""
        return np.logical_or.reduce(list(self.masks.values()))

    @property
    def structures(self) -> dict[str, np.ndarray]:
        """Indices into the voxels of the case."""
        inside = self.inside
        return {name: np.flatnonzero(mask[inside]) for name, mask in self.masks.items()}

    def union(self, names: Iterable[str]) -> np.ndarray:
        return np.logical_or.reduce(
            [
                self.inside
                if plain(name) == EVERY_VOXEL
                else self.masks[find_structure(name, self.masks)]
                for name in names
            ]
        )


def save_patient(patient: Patient, path: PathLike) -> None:
    with create_hdf5(path, FORMAT, VERSION) as file:
        patient.ct.write(file, "ct")
        Image(patient.grid, patient.inside).write(file, "inside")
        write_structures(file, patient.structures)


def load_patient(path: PathLike) -> Patient:
    with open_hdf5(path, FORMAT, VERSION) as file:
        inside = Image.read(file["inside"])
        cells = np.flatnonzero(inside.values)
        masks = {}
        for name, voxels in structure_datasets(file).items():
            masks[name] = np.zeros(inside.grid.shape, bool)
            masks[name].flat[cells[voxels[()]]] = True
        return Patient(Image.read(file["ct"]), inside.grid, masks)
