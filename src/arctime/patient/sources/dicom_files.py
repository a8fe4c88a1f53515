"""Finding a CT and its structure set among the files of a folder.

Messages end up in logs, so they never quote the patient's name or ID.
"""

import fnmatch
import hashlib
import logging
import re
import struct
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pydicom
from pydicom import Dataset, uid
from pydicom.errors import BytesLengthException, InvalidDicomError

from arctime.errors import InputError, counted
from arctime.files import begins_as_dicom, files_under
from arctime.patient.names import plain

CT_CLASSES = (
    uid.CTImageStorage,
    uid.EnhancedCTImageStorage,
    uid.LegacyConvertedEnhancedCTImageStorage,
)
UNREADABLE = (
    InvalidDicomError,
    BytesLengthException,
    OSError,
    EOFError,
    ValueError,
    KeyError,
    NotImplementedError,
    struct.error,
)
Series = list[Dataset]


def read_file(path: Path, pixels: bool = False) -> Dataset:
    """Return a DICOM file's dataset, however loosely it keeps the standard.

    Args:
        path: The file's path.
        pixels: Whether to read its pixels too.
    """
    pydicom.config.settings.reading_validation_mode = pydicom.config.IGNORE
    # Its warnings and log lines quote the values that they complain of.
    logging.getLogger("pydicom").disabled = True
    with warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not pixels)
    if "TransferSyntaxUID" not in dataset.file_meta:
        explicit = dataset.original_encoding[0] is False
        dataset.file_meta.TransferSyntaxUID = (
            uid.ExplicitVRLittleEndian if explicit else uid.ImplicitVRLittleEndian
        )
    return dataset


def masked(text: str, headers: list[Dataset]) -> str:
    """Return a text with * for each of the patient's identifiers.

    Args:
        text: That text.
        headers: Datasets that hold the identifiers.
    """
    keys = "PatientID", "PatientName", "PatientBirthDate", "AccessionNumber"
    values = {str(header.get(key) or "") for header in headers for key in keys}
    words = {word for value in values for word in re.split(r"[\^\s,=]+", value) if len(word) > 1}
    for word in sorted(words, key=len, reverse=True):
        text = re.sub(re.escape(word), "*", text, flags=re.IGNORECASE)
    return text


def uid_fingerprint(value: object) -> str:
    """Return a hash that tells one UID from another without holding it.

    Empty where there is none.

    Args:
        value: The UID.
    """
    text = str(value or "").strip()
    return text and hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True)
class Folder:
    """Headers only."""

    path: Path
    series: list[Series]
    structure_sets: list[Dataset]
    unreadable: int
    """How many files began as DICOM and could not be read."""

    def masked(self, text: str) -> str:
        """Return a text with * for each identifier in the folder's files.

        Args:
            text: That text.
        """
        return masked(text, [*(series[0] for series in self.series), *self.structure_sets])

    def file_name(self, header: Dataset) -> str:
        """Return a file's path within the folder.

        Args:
            header: The DICOM dataset.
        """
        return Path(header.filename).relative_to(self.path).as_posix()


def read_folder(path: Path) -> Folder:
    """Return the headers of a folder's CT series and structure sets.

    Stray files are passed over, and copies of a file count once.

    Args:
        path: That folder.

    Raises:
        InputError: If there is no such folder.
    """
    if not path.is_dir():
        raise InputError("no such folder")
    series: dict[str, dict[str, Dataset]] = defaultdict(dict)
    sets: dict[bytes, Dataset] = {}
    unreadable = 0
    for file in files_under(path):
        start = b""
        try:
            with file.open("rb") as stream:
                start = stream.read(132)
            if not begins_as_dicom(start):
                continue
            header = read_file(file)
            kind = header.get("SOPClassUID")
            if kind in CT_CLASSES and "LOCALIZER" not in (header.get("ImageType") or []):
                # With its place, since some anonymisers give every slice one UID.
                key = f"{header.get('SOPInstanceUID', file)} {header.get('ImagePositionPatient')}"
                series[header.get("SeriesInstanceUID", "")].setdefault(key, header)
            elif kind == uid.RTStructureSetStorage:
                # By content, since an edited set often keeps its UID.
                sets.setdefault(structure_bytes(header), header)
        except UNREADABLE:
            unreadable += start[128:] == b"DICM"
    slices = [list(one.values()) for one in series.values()]
    return Folder(path, slices, list(sets.values()), unreadable)


def structure_bytes(structure_set: Dataset) -> bytes:
    """Return what tells one structure set from another, however its file was encoded.

    Args:
        structure_set: The RTSTRUCT.
    """
    names = [str(roi.get("ROIName")) for roi in structure_set.get("StructureSetROISequence") or []]
    sizes = [
        [int(loop.get("NumberOfContourPoints") or 0) for loop in roi.get("ContourSequence") or []]
        for roi in structure_set.get("ROIContourSequence") or []
    ]
    return repr((str(structure_set.get("SOPInstanceUID")), names, sizes)).encode()


def _frames_of(structure_set: Dataset) -> set[str]:
    rois = structure_set.get("StructureSetROISequence") or []
    return {frame for roi in rois if (frame := roi.get("ReferencedFrameOfReferenceUID"))}


def _shares_frame(structure_set: Dataset, series: Series) -> bool:
    frames = _frames_of(structure_set)
    return not frames or series[0].get("FrameOfReferenceUID") in frames


def _referred_series(folder: Folder, structure_set: Dataset) -> list[Series] | None:
    """Those that it names, or whose slices it names. None where it names none."""
    named = {
        series.get("SeriesInstanceUID")
        for frame in structure_set.get("ReferencedFrameOfReferenceSequence") or []
        for study in frame.get("RTReferencedStudySequence") or []
        for series in study.get("RTReferencedSeriesSequence") or []
    } | {
        image.get("ReferencedSOPInstanceUID")
        for roi in structure_set.get("ROIContourSequence") or []
        for loop in (roi.get("ContourSequence") or [])[:1]
        for image in loop.get("ContourImageSequence") or []
    }
    if not (named := named - {None, ""}):
        return None
    keys = "SeriesInstanceUID", "SOPInstanceUID"
    return [one for one in folder.series if named & {h.get(key) for h in one for key in keys}]


def _list_sets(folder: Folder, sets: list[Dataset]) -> str:
    return "".join(
        folder.masked(
            f"\n  file '{folder.file_name(one)}', label '{one.get('StructureSetLabel') or ''}'"
        )
        + f", {counted(len(one.get('StructureSetROISequence') or []), 'structure')}"
        for one in sets
    )


def _list_series(folder: Folder, found: list[Series]) -> str:
    numbers = [str(series[0].get("SeriesNumber") or "") for series in found]
    lines = []
    for series, number in zip(found, numbers, strict=True):
        distinct = number and numbers.count(number) == 1
        name = f"number {number}" if distinct else f"UID {series[0].get('SeriesInstanceUID')}"
        slices = sum(int(header.get("NumberOfFrames") or 1) for header in series)
        description = folder.masked(str(series[0].get("SeriesDescription") or ""))
        lines.append(f"\n  {name}, {slices} slices" + (f", '{description}'" if description else ""))
    return "".join(lines)


def _sets_named(folder: Folder, wanted: str) -> list[Dataset]:
    """By label or file name, in which * stands for anything."""
    wanted = plain(wanted.replace("\\", "/"))

    def names(one: Dataset) -> list[str]:
        label, file = str(one.get("StructureSetLabel") or ""), folder.file_name(one)
        return [plain(name) for name in (label, file, Path(file).name)]

    return [one for one in folder.structure_sets if wanted in names(one)] or [
        one for one in folder.structure_sets if fnmatch.filter(names(one), wanted)
    ]


def _series_named(folder: Folder, wanted: str) -> list[Series]:
    found = [
        series
        for series in folder.series
        if wanted == series[0].get("SeriesInstanceUID")
        or (wanted.isdecimal() and int(wanted) == series[0].get("SeriesNumber"))
    ]
    if len(found) != 1:
        listed = _list_series(folder, folder.series)
        raise InputError(f"source.series fits {len(found)} of the CT series; they are:{listed}")
    return found


def _choose_set(
    folder: Folder, wanted: str | None, series: list[Series], notes: list[str]
) -> Dataset:
    sets = folder.structure_sets
    if wanted is not None:
        if len(found := _sets_named(folder, wanted)) != 1:
            raise InputError(
                f"source.structure_set fits {len(found)} of the RTSTRUCT files; they are:"
                + _list_sets(folder, sets)
            )
        return found[0]
    fitting = [one for one in sets if any(_shares_frame(one, ct) for ct in series)] or sets
    if len(series) < len(folder.series):
        fitting = [
            one
            for one in fitting
            if any(ct is series[0] for ct in _referred_series(folder, one) or ())
        ] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"the folder holds {len(fitting)} RTSTRUCT files; choose one with source.structure_set:"
            + _list_sets(folder, fitting)
        )
    if len(sets) > 1:
        notes.append(f"of {len(sets)} RTSTRUCT files, the one that belongs to the CT was taken")
    return fitting[0]


def choose(
    folder: Folder, structure_set: str | None, series: str | None, notes: list[str]
) -> tuple[Series, Dataset]:
    """Return the CT and the structure set that the study names, or that belong together.

    Args:
        folder: The folder's headers.
        structure_set: The study's choice of one, if any.
        series: The study's choice of a CT, if any.
        notes: The warnings so far, which any new ones join.

    Raises:
        InputError: If there is none, or more than one would do.
    """
    for count, kind in (
        (len(folder.series), "CT series"),
        (len(folder.structure_sets), "RTSTRUCT files"),
    ):
        if not count:
            damaged = f", and {folder.unreadable} damaged files" if folder.unreadable else ""
            raise InputError(f"the folder holds 0 {kind}{damaged}")
    if folder.unreadable:
        notes.append(f"{counted(folder.unreadable, 'damaged DICOM file')} could not be read")
    offered = folder.series if series is None else _series_named(folder, series)
    chosen = _choose_set(folder, structure_set, offered, notes)
    if not (fitting := [one for one in offered if _shares_frame(chosen, one)]):
        raise InputError("the RTSTRUCT is in another frame of reference than the CT")
    referred = _referred_series(folder, chosen)
    drawn_on = [one for one in fitting if any(one is other for other in referred or ())]
    if len(fitting := drawn_on or fitting) > 1:
        raise InputError(
            f"the folder holds {len(fitting)} CT series that the RTSTRUCT could belong to; choose "
            f"one with source.series:{_list_series(folder, fitting)}"
        )
    if referred is not None and not drawn_on:
        notes.append("the RTSTRUCT was drawn on another CT series, in the same frame of reference")
    elif len(offered) > 1:
        notes.append(f"of {len(offered)} CT series, the one that the RTSTRUCT belongs to was taken")
    return fitting[0], chosen
