"""Anatomy before any dose is computed."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from arctime.files import PathLike, create_hdf5, open_hdf5, text_attribute
from arctime.patient.cells import Cells
from arctime.patient.density import density_of
from arctime.patient.grid import Grid, Image
from arctime.patient.names import (
    EVERY_VOXEL,
    find_structure,
    plain,
    structure_datasets,
    write_structures,
)

FORMAT, VERSION = "arctime.patient", 2
DESCRIPTION = "position", "body", "kinds", "defects", "warnings", "origin", "colours", "frame"


@dataclass(frozen=True)
class Patient:
    ct: Image
    """In Hounsfield units."""
    grid: Grid
    """Where dose is computed."""
    masks: dict[str, np.ndarray]
    density: np.ndarray | None = None
    """On the CT's grid. Without it, the default table gives it."""
    position: str = "HFS"
    body: str | None = None
    """The structure that the skin bounds."""
    kinds: dict[str, str] = field(default_factory=dict)
    defects: dict[str, str] = field(default_factory=dict)
    """The source's structures that cannot be used, and why."""
    warnings: tuple[str, ...] = ()
    origin: str = ""
    """The fingerprint of the DICOM files that it came from."""
    colours: dict[str, str] = field(default_factory=dict)
    frame: str = ""
    """The fingerprint of their frame of reference."""
    cells: Cells | None = None
    """The same structures at about 1 mm, where the lattice asked for them."""

    @property
    def densities(self) -> Image:
        values = density_of(self.ct.values) if self.density is None else self.density
        return Image(self.ct.grid, values)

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
        """Return the mask of some structures together.

        Args:
            names: Their names.
        """
        return np.logical_or.reduce(
            [
                self.inside
                if plain(name) == EVERY_VOXEL
                else self.masks[find_structure(name, self.masks, self.defects)]
                for name in names
            ]
        )


def mask_of(voxels: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return indices into a case's voxels as a mask.

    Args:
        voxels: Those indices.
        inside: The mask of all the case's voxels.
    """
    mask = np.zeros(inside.shape, bool)
    mask.flat[np.flatnonzero(inside)[voxels]] = True
    return mask


def save_patient(patient: Patient, path: PathLike) -> None:
    """Write a patient file.

    Args:
        patient: The patient's anatomy.
        path: The file's path.
    """
    with create_hdf5(path, FORMAT, VERSION) as file:
        patient.ct.write(file, "ct")
        Image(patient.grid, patient.inside).write(file, "inside")
        write_structures(file, patient.structures)
        if patient.density is not None:
            patient.densities.write(file, "density")
        if patient.cells:
            patient.cells.write(file.create_group("cells"))
        file.attrs["description"] = json.dumps({key: getattr(patient, key) for key in DESCRIPTION})


def load_patient(path: PathLike) -> Patient:
    """Return the patient in a file.

    Args:
        path: The file's path.
    """
    with open_hdf5(path, FORMAT, VERSION) as file:
        inside = Image.read(file["inside"])
        masks = {
            name: mask_of(voxels[()], inside.values)
            for name, voxels in structure_datasets(file).items()
        }
        told = (
            json.loads(text_attribute(file, "description")) if "description" in file.attrs else {}
        )
        told["warnings"] = tuple(told.get("warnings", ()))
        density = file["density"][()] if "density" in file else None
        cells = Cells.read(file["cells"]) if "cells" in file else None
        return Patient(Image.read(file["ct"]), inside.grid, masks, density, cells=cells, **told)
