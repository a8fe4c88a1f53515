"""The case file."""

import json
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from arctime.arguments import checked
from arctime.case.case import Case, check_size, voxel_indices
from arctime.dose.convolution.operator import read_convolution
from arctime.dose.matrix import entry_bytes, read_matrix
from arctime.errors import InputError
from arctime.files import PathLike, attribute, create_hdf5, member, open_hdf5, text_attribute
from arctime.patient.cells import Cells
from arctime.patient.grid import Image
from arctime.patient.names import structure_datasets, write_structures
from arctime.patient.sampling import Sampling
from arctime.study.engines import TRAITS, Traits

FORMAT, VERSION = "arctime.case", 4
BEAM_FACTS = "energy_mv", "source_axis_mm"


@dataclass(frozen=True)
class Outline:
    """What is known of a case without its matrix. Sizes are estimates until it is computed."""

    gantry_deg: np.ndarray
    n_rows: int
    n_columns: int
    beamlet_width_mm: float
    dose_unit: str
    structures: tuple[str, ...]
    n_voxels: int
    n_entries: int
    has_positions: bool = True
    defects: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    arc_index: np.ndarray | None = None
    collimator_deg: np.ndarray | None = None
    isocenter_mm: tuple[float, ...] = Case.isocenter_mm
    position: str = Case.position
    frame: str = ""
    entry_bytes: int = 8
    engine: str = "matrix"
    derived: tuple[str, ...] = ()
    """Those of the structures and defects that the study makes."""
    is_adaptive: bool = False

    @property
    def traits(self) -> Traits:
        """What can be done with its dose."""
        return TRAITS[self.engine]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.gantry_deg), self.n_rows, self.n_columns

    @property
    def n_beamlets(self) -> int:
        return len(self.gantry_deg) * self.n_rows * self.n_columns


def dose_shape(file: h5py.File) -> tuple[int, int]:
    """Return a case file's numbers of voxels and beamlets.

    Args:
        file: The open file.

    Raises:
        InputError: If it does not state them.
    """
    shape = np.ravel(member(file, "dose").attrs.get("shape", []))
    if shape.size != 2:
        raise InputError("attribute 'shape' of dose must be (voxels, beamlets)")
    return int(shape[0]), int(shape[1])


def _text(file: h5py.File, name: str, default: str) -> str:
    return text_attribute(file, name) if name in file.attrs else default


def _outline(file: h5py.File) -> Outline:
    n_voxels, n_beamlets = dose_shape(file)
    engine = _text(file["dose"], "engine", "matrix")
    if engine not in TRAITS:
        raise InputError(f"dose: there is no engine '{engine}'")
    traits = TRAITS[engine]
    angles, stored = (
        member(file, "gantry_deg"),
        member(file, traits.entries_dataset),
    )
    entries = stored.size
    shape = angles.size, int(attribute(file, "n_rows")), int(attribute(file, "n_columns"))
    check_size(n_voxels, shape, entries, traits.stores_entries)
    if n_beamlets != np.prod(shape):
        raise InputError(
            f"dose has {n_beamlets} columns, but gantry_deg, n_rows and n_columns make {shape}"
        )
    return Outline(
        angles[()].astype(float).ravel(),
        shape[1],
        shape[2],
        float(attribute(file, "beamlet_width_mm")),
        text_attribute(file, "dose_unit"),
        tuple(structure_datasets(file)),
        n_voxels,
        entries,
        "voxel_xyz_mm" in file,
        warnings=tuple(map(str, json.loads(_text(file, "warnings", "[]")))),
        arc_index=file["arc_index"][()].astype(int) if "arc_index" in file else None,
        collimator_deg=file["collimator_deg"][()].astype(float)
        if "collimator_deg" in file
        else None,
        isocenter_mm=tuple(map(float, file.attrs.get("isocenter_mm", Case.isocenter_mm))),
        position=_text(file, "position", Case.position),
        frame=_text(file, "frame", ""),
        entry_bytes=entry_bytes(entries, stored.dtype.itemsize == 4)
        if traits.stores_entries
        else 2,
        engine=engine,
        is_adaptive="sampling" in file,
    )


def load_outline(path: PathLike) -> Outline:
    """Return what a case file holds, without reading its dose.

    Args:
        path: The file's path.

    Raises:
        InputError: If it is no valid case file.
    """
    with open_hdf5(path, FORMAT, VERSION) as file:
        return _outline(file)


def _read_sampling(group: h5py.Group) -> Sampling:
    sizes = (float(attribute(group, name)) for name in ("part_cc", "voxel_mm"))
    return Sampling(Cells.read(member(group, "cells")), member(group, "counts")[()], *sizes)


def _write_sampling(group: h5py.Group, sampling: Sampling) -> None:
    group.attrs.update(part_cc=sampling.part_cc, voxel_mm=sampling.voxel_mm)
    group["counts"] = sampling.counts
    sampling.cells.write(group.create_group("cells"))


def case_keys(file: h5py.File) -> dict[str, Any]:
    """Return all the fields of a `Case` but its dose.

    Args:
        file: The open file.
    """
    outline, datasets = _outline(file), structure_datasets(file)
    return {
        "gantry_deg": outline.gantry_deg,
        "n_rows": outline.n_rows,
        "n_columns": outline.n_columns,
        "structures": {
            name: voxel_indices(name, data[()], outline.n_voxels) for name, data in datasets.items()
        },
        "beamlet_width_mm": outline.beamlet_width_mm,
        "leaf_width_mm": float(attribute(file, "leaf_width_mm")),
        "dose_unit": outline.dose_unit,
        "voxel_xyz_mm": file["voxel_xyz_mm"][()].astype(float) if "voxel_xyz_mm" in file else None,
        "beamlet_valid": file["beamlet_valid"][()] != 0 if "beamlet_valid" in file else None,
        "isocenter_mm": outline.isocenter_mm,
        "field_center_mm": tuple(file.attrs.get("field_center_mm", Case.field_center_mm)),
        "ct": Image.read(file["ct"]) if "ct" in file else None,
        "density": file["density"][()] if "density" in file else None,
        "leaf_edges_mm": file["leaf_edges_mm"][()] if "leaf_edges_mm" in file else None,
        "sampling": _read_sampling(file["sampling"]) if "sampling" in file else None,
        "position": outline.position,
        "frame": outline.frame,
        "origin": _text(file, "origin", ""),
        "warnings": outline.warnings,
        "arc_index": outline.arc_index,
        "collimator_deg": outline.collimator_deg,
        "colours": dict(json.loads(_text(file, "colours", "{}"))),
        **{name: float(attribute(file, name)) for name in BEAM_FACTS if name in file.attrs},
    }


@checked
def load_case(path: PathLike) -> Case:
    """Read and validate a case file.

    Args:
        path: The file's path.

    Returns:
        The case.

    Raises:
        InputError: If the file is missing, damaged, inconsistent or of a newer version.
    """
    with open_hdf5(path, FORMAT, VERSION) as file:
        keys = case_keys(file)
        if "engine" in file["dose"].attrs:
            case = Case(dose=read_convolution(file["dose"]), **keys)
            case.check_placement()
            return case
        return Case(dose=read_matrix(file, dose_shape(file)), **keys)


@checked
def save_case(case: Case, path: PathLike) -> None:
    """Write a case file.

    Args:
        case: The case, with its influence and structures.
        path: The file's path.

    Raises:
        ArctimeError: If the disk is full.
    """
    # The oldest version that holds it, since an older reader would misread any other.
    simple = case.position == "HFS" and case.arc_index is None and case.collimator_deg is None
    version = 3 if case.leaf_edges_mm is not None else 1 if simple else 2
    version = 4 if case.sampling else max(version, case.influence.file_version)
    with create_hdf5(path, FORMAT, version) as file:
        file.attrs["warnings"] = json.dumps(case.warnings)
        file.attrs["colours"] = json.dumps(case.colours)
        for name in (
            "n_rows",
            "n_columns",
            "beamlet_width_mm",
            "leaf_width_mm",
            "dose_unit",
            "isocenter_mm",
            "field_center_mm",
            "position",
            "origin",
            "frame",
            *BEAM_FACTS,
        ):
            if getattr(case, name) is not None:
                file.attrs[name] = getattr(case, name)
        for name in (
            "gantry_deg",
            "voxel_xyz_mm",
            "beamlet_valid",
            "arc_index",
            "collimator_deg",
            "leaf_edges_mm",
        ):
            if getattr(case, name) is not None:
                file[name] = getattr(case, name)
        file.create_group("dose").attrs["shape"] = case.influence.shape
        case.influence.write(file["dose"])
        write_structures(file, case.structures)
        if case.sampling:
            _write_sampling(file.create_group("sampling"), case.sampling)
        if case.ct is not None:
            case.ct.write(file, "ct")
            if case.density is not None:
                Image(case.ct.grid, case.density).write(file, "density")
