"""A patient from a folder of DICOM CT slices and an RTSTRUCT."""

import hashlib
from dataclasses import replace
from pathlib import Path

from pydicom import Dataset

from arctime.errors import InputError
from arctime.patient.anatomy import build_patient
from arctime.patient.body import is_body_candidate
from arctime.patient.grid import Lattice
from arctime.patient.patient import Patient
from arctime.patient.sources.dicom_ct import Slice, decode, patient_position, read_ct, slices_of
from arctime.patient.sources.dicom_files import (
    choose,
    read_folder,
    structure_bytes,
    uid_fingerprint,
)
from arctime.patient.sources.dicom_structures import OTHER_FRAME, colours_of, regions_of
from arctime.study.sources import Source


def fingerprint(slices: list[Slice], structure_set: Dataset) -> str:
    """Return a hash that tells this CT and structure set from any other, and reveals nothing of
    them.

    Args:
        slices: The CT's slices.
        structure_set: The RTSTRUCT.
    """
    middle = slices[len(slices) // 2]
    keys = "PatientID", "PatientName", "FrameOfReferenceUID", "SeriesInstanceUID"
    digest = hashlib.sha256(repr([str(middle.header.get(key) or "") for key in keys]).encode())
    digest.update(structure_bytes(structure_set))
    digest.update(decode(middle.header, middle.z_mm)[middle.frame].astype("<i4").tobytes())
    return digest.hexdigest()


def load_dicom(folder: Path, voxel_mm: float | Lattice, source: Source | None = None) -> Patient:
    """Return the patient in a DICOM folder.

    Args:
        folder: That folder.
        voxel_mm: The voxels' side, or their lattice.
        source: Where the case comes from, with the study's choices.

    Raises:
        InputError: If its files are missing, malformed, or do not belong together.
    """
    source, notes = source or Source(dicom=folder), list[str]()
    series, structure_set = choose(read_folder(folder), source.structure_set, source.series, notes)
    try:
        slices = slices_of(series, notes)
        position = patient_position(slices, source.position, notes)
        ct, slice_z_mm = read_ct(slices, notes)
    except AttributeError as error:
        missing = str(error).split()[-1]
        raise InputError(f"a required DICOM attribute is missing: {missing}") from None
    except (IndexError, TypeError, ValueError):
        raise InputError("a CT slice's position, orientation or spacing is malformed") from None
    regions = regions_of(structure_set, series[0].get("FrameOfReferenceUID"), slice_z_mm, ct.grid)
    bodies = [region for region in regions if is_body_candidate(region.name, region.kind)]
    if source.body is None and {body.defect for body in bodies} == {OTHER_FRAME}:
        raise InputError(f"structure '{bodies[0].name}': {OTHER_FRAME}")
    patient = build_patient(ct, regions, voxel_mm, source, position, notes)
    colours = {
        name: one for name, one in colours_of(structure_set).items() if name in patient.masks
    }
    frame = uid_fingerprint(series[0].get("FrameOfReferenceUID"))
    return replace(patient, origin=fingerprint(slices, structure_set), frame=frame, colours=colours)
