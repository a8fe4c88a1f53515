"""The patient, study and frame of reference that exported files belong to."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.uid import ImplicitVRLittleEndian, generate_uid

from arctime.case.case import Case
from arctime.export.origin import files_of
from arctime.files import PathLike, atomic
from arctime.patient.grid import Grid
from arctime.result import package_versions

WARNING = "Research only. Not for treating patients."
COPIED = (
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "StudyInstanceUID",
    "StudyDate",
    "StudyTime",
    "StudyID",
    "AccessionNumber",
    "ReferringPhysicianName",
    "FrameOfReferenceUID",
    "PositionReferenceIndicator",
)


def item(**attributes: object) -> Dataset:
    """Return a dataset.

    Args:
        **attributes: Its attributes, by DICOM keyword.
    """
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def reference(dataset: Dataset) -> Dataset:
    """Return an item that refers to a dataset.

    Args:
        dataset: The DICOM dataset.
    """
    return item(
        ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID
    )


def decimal(value: float) -> str:
    """Return a number as a DICOM decimal string, which has at most 16 characters.

    Args:
        value: The number.
    """
    return f"{float(value) + 0.0:.10g}"


def long_string(text: str) -> str:
    """Return a name as a DICOM long string, which has at most 64 bytes and no backslash.

    Args:
        text: The name.
    """
    return text.replace("\\", "/").encode()[:64].decode(errors="ignore")


def image_plane(grid: Grid, corner_mm: Iterable[float], shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the attributes that place an axial image of 16-bit grey pixels.

    Args:
        grid: The grid that gives its spacing and thickness.
        corner_mm: The centre of its first pixel.
        shape: Its rows and columns.
    """
    return {
        "ImagePositionPatient": [decimal(mm) for mm in corner_mm],
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [decimal(grid.spacing_mm[axis]) for axis in (1, 0)],
        "SliceThickness": decimal(grid.spacing_mm[2]),
        "Rows": shape[0],
        "Columns": shape[1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
    }


class Context:
    """Identifiers are read from the source's folder here, since no file of ours holds them."""

    def __init__(self, case: Case, content: str, source: PathLike | None) -> None:
        """`content` tells one plan from another, so that only a repeated export repeats UIDs."""
        self._case = case
        self.structure_set: Dataset | None = None
        self._origin = item(
            PatientName="Phantom^Research",
            PatientID=f"arctime-{case.digest[:12]}",
            StudyInstanceUID=generate_uid(entropy_srcs=[case.digest, "study"]),
            FrameOfReferenceUID=generate_uid(entropy_srcs=[case.digest, "frame"]),
        )
        if source is not None:
            self._origin, self.structure_set = files_of(case, Path(source))
        # The case's hash leaves out where the beams and voxels are, which an export states.
        xyz = np.ascontiguousarray(case.voxel_xyz_mm, float)
        placed = [*case.isocenter_mm, *case.field_center_mm]
        self._entropy = [
            case.digest,
            content,
            hashlib.sha256(np.array(placed, float).tobytes() + xyz.tobytes()).hexdigest(),
            *(str(self._origin.get(name) or "") for name in COPIED),
            str(self.structure_set and self.structure_set.SOPInstanceUID),
        ]

    def dataset(self, sop_class: str, modality: str) -> Dataset:
        """Return the dataset of a plan's file, with the patient, the study and its own identifiers.

        Args:
            sop_class: The UID of its class.
            modality: Its modality.
        """
        return self._new(sop_class, modality, 1, self._entropy)

    def of_anatomy(self, sop_class: str, modality: str, number: int, *content: str) -> Dataset:
        """Return the same for a CT's slice or an RTSTRUCT, which the plans of one case share.

        Args:
            sop_class: The UID of its class.
            modality: Its modality.
            number: Its number in its series.
            *content: Whatever it states that the case does not decide.
        """
        case = self._case
        return self._new(sop_class, modality, number, [case.digest, case.geometry_digest, *content])

    def _new(self, sop_class: str, modality: str, number: int, entropy: list[str]) -> Dataset:
        dataset = item(
            SpecificCharacterSet="ISO_IR 192",
            SOPClassUID=sop_class,
            SOPInstanceUID=generate_uid(entropy_srcs=[*entropy, modality, str(number)]),
            SeriesInstanceUID=generate_uid(entropy_srcs=[*entropy, modality, "series"]),
            Modality=modality,
            SeriesNumber=1,
            InstanceNumber=number,
            SeriesDescription=WARNING,
            OperatorsName="",
            Manufacturer="arctime",
            SoftwareVersions=package_versions().get("arctime", ""),
        )
        dataset.update(item(**{name: str(self._origin.get(name) or "") for name in COPIED}))
        dataset.ensure_file_meta()
        dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
        return dataset


def write_dataset(dataset: Dataset, path: Path) -> None:
    """Write a DICOM file.

    Args:
        dataset: The DICOM dataset.
        path: The file's path.
    """
    with atomic(path) as scratch:
        pydicom.dcmwrite(scratch, dataset, enforce_file_format=True)
