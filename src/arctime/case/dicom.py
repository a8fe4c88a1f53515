"""A patient from a folder of DICOM CT slices and an RTSTRUCT.

Messages never quote a file name or an identifying attribute, since they end up in logs.
"""

import logging
import struct
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
from matplotlib.path import Path as Polygon
from pydicom import Dataset
from pydicom.errors import BytesLengthException, InvalidDicomError
from pydicom.uid import CTImageStorage, ImplicitVRLittleEndian, RTStructureSetStorage
from scipy import ndimage

from arctime.case.grid import Grid, Image
from arctime.case.names import plain
from arctime.case.patient import AIR_HU, Patient
from arctime.errors import InputError

log = logging.getLogger(__name__)

BODY_NAMES = ("body", "external", "skin", "outer contour", "patient")
BODY_HU = -400
FINEST_CT_MM = 2.0
"""Finer CTs are averaged down to about this, since tracing rays through them is slow."""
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


@dataclass(frozen=True)
class Series:
    """The headers of one CT, by rising z, and its structure set."""

    slices: list[Dataset]
    structure_set: Dataset
    grid: Grid
    """Of the CT, with slices at their least spacing."""

    @property
    def z_mm(self) -> np.ndarray:
        return np.array([float(header.ImagePositionPatient[2]) for header in self.slices])


def _read(path: Path, pixels: bool = False) -> Dataset:
    pydicom.config.settings.reading_validation_mode = pydicom.config.IGNORE
    # Its warnings and log lines quote the values that they complain of.
    logging.getLogger("pydicom").disabled = True
    with warnings.catch_warnings(action="ignore"):
        dataset = pydicom.dcmread(path, force=True, stop_before_pixels=not pixels)
    if "TransferSyntaxUID" not in dataset.file_meta:
        explicit = dataset.original_encoding[0] is False
        dataset.file_meta.TransferSyntaxUID = (
            pydicom.uid.ExplicitVRLittleEndian if explicit else ImplicitVRLittleEndian
        )
    return dataset


def _headers(folder: Path) -> dict[str, list[Dataset]]:
    """By SOP class. Stray files are passed over, and copies of a file count once."""
    if not folder.is_dir():
        raise InputError("no such folder")
    found: dict[str, dict[str, Dataset]] = defaultdict(dict)
    for path in sorted(folder.rglob("*")):
        try:
            if not path.is_file():
                continue
            with path.open("rb") as stream:
                start = stream.read(132)
            # Without a preamble, a file starts with a tag of group 2 or 8.
            if start[128:] == b"DICM" or start[:2] in (b"\2\0", b"\10\0"):
                header = _read(path)
                found[header.get("SOPClassUID", "")].setdefault(
                    header.get("SOPInstanceUID", path.name), header
                )
        except UNREADABLE:
            continue
    return {kind: list(by_uid.values()) for kind, by_uid in found.items()}


def _ct_grid(slices: list[Dataset]) -> Grid:
    first = slices[0]
    position = first.get("PatientPosition") or "unstated"
    if position != "HFS":
        raise InputError(
            f"the patient position is {position}; only head first supine (HFS) is supported"
        )
    if any(
        not np.allclose(np.array(s.ImageOrientationPatient, float), [1, 0, 0, 0, 1, 0], atol=1e-3)
        for s in slices
    ):
        raise InputError("the CT slices are tilted or rotated; only axial slices are supported")
    layouts = np.array(
        [[*s.ImagePositionPatient[:2], *s.PixelSpacing[::-1], s.Columns, s.Rows] for s in slices],
        float,
    )
    if np.ptp(layouts, axis=0).max() > 0.01:
        raise InputError("the CT slices differ in their size, spacing or in-plane position")
    z = np.array([float(s.ImagePositionPatient[2]) for s in slices])
    gaps = np.diff(z)
    if not len(gaps) or gaps.min() < 0.01:
        raise InputError("the CT has a single slice, or two slices at one position")
    around = np.pad(gaps, 1, constant_values=0)
    if (lone := (gaps > 1.5 * np.maximum(around[:-2], around[2:])) & (len(gaps) > 1)).any():
        raise InputError(f"a CT slice is missing or unreadable after z = {z[lone.argmax()]:g} mm")
    count = round((z[-1] - z[0]) / gaps.min())
    x, y, dx, dy, columns, rows = layouts[0]
    return Grid(
        np.array([x, y, z[0]]),
        np.array([dx, dy, (z[-1] - z[0]) / count]),
        (int(columns), int(rows), count + 1),
    )


def read_series(folder: Path) -> Series:
    headers = _headers(folder)
    slices = [
        s for s in headers.get(CTImageStorage, []) if "LOCALIZER" not in s.get("ImageType", [])
    ]
    sets = headers.get(RTStructureSetStorage, [])
    for kind, count in (
        ("CT series", len({s.get("SeriesInstanceUID") for s in slices})),
        ("RTSTRUCT files", len(sets)),
    ):
        if count != 1:
            raise InputError(f"the folder holds {count} {kind}; it must hold exactly one")
    try:
        slices.sort(key=lambda header: float(header.ImagePositionPatient[2]))
        frames = {
            roi.get("ReferencedFrameOfReferenceUID") for roi in sets[0].StructureSetROISequence
        }
        if frames - {None, "", slices[0].FrameOfReferenceUID}:
            raise InputError("the RTSTRUCT is in another frame of reference than the CT")
        return Series(slices, sets[0], _ct_grid(slices))
    except AttributeError as error:
        raise InputError(
            f"a required DICOM attribute is missing: {str(error).split()[-1]}"
        ) from None


def contours(series: Series) -> tuple[dict[str, list[np.ndarray]], str | None]:
    """Each structure's closed contours, and the name of the body's if there is one."""
    rois = series.structure_set
    names = {
        int(roi.ROINumber): str(roi.get("ROIName") or f"ROI {roi.ROINumber}").strip()
        for roi in rois.StructureSetROISequence
    }
    kinds = {
        int(o.ReferencedROINumber): o.get("RTROIInterpretedType")
        for o in rois.get("RTROIObservationsSequence", [])
    }
    drawn: dict[str, list[np.ndarray]] = {}
    external = []
    for roi in rois.get("ROIContourSequence", []):
        number = int(roi.ReferencedROINumber)
        closed = [
            c
            for c in roi.get("ContourSequence", [])
            if c.get("ContourGeometricType", "").startswith("CLOSED")
        ]
        loops = [np.array(c.ContourData, float).reshape(-1, 3) for c in closed]
        if not loops or number not in names or kinds.get(number) == "SUPPORT":
            continue
        if names[number] in drawn:
            raise InputError(f"two structures are named '{names[number]}'")
        if any(np.ptp(loop[:, 2]) > 0.1 for loop in loops):
            raise InputError(f"structure '{names[number]}' has contours that are not axial")
        drawn[names[number]] = loops
        external += [names[number]] * (kinds.get(number) == "EXTERNAL")
    return drawn, next(iter(external + [name for name in drawn if plain(name) in BODY_NAMES]), None)


def _rasterise(loops: list[np.ndarray], slice_z_mm: np.ndarray, grid: Grid) -> np.ndarray:
    """A voxel is inside where an odd number of its nearest slice's contours enclose it."""
    planes: dict[int, dict[float, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    reach = np.diff(slice_z_mm).max() / 2 + 0.01
    for loop in loops:
        apart = np.abs(slice_z_mm - loop[0, 2])
        if apart.min() <= reach:
            planes[int(apart.argmin())][round(float(apart.min()), 1)].append(loop[:, :2])
    points = np.stack(np.meshgrid(grid.axis(0), grid.axis(1)), axis=-1)
    mask = np.zeros(grid.shape, bool)
    for layer, z in zip(mask, grid.axis(2), strict=True):
        near = planes.get(int(np.abs(slice_z_mm - z).argmin()))
        for loop in near[min(near)] if near else []:
            box = ((points >= loop.min(axis=0)) & (points <= loop.max(axis=0))).all(axis=-1)
            layer[box] ^= Polygon(loop).contains_points(points[box])
    return mask


def _read_ct(series: Series) -> Image:
    fine = series.grid
    factor = np.maximum(FINEST_CT_MM // fine.spacing_mm[:2], 1).astype(int)
    columns, rows = np.array(fine.size[:2]) // factor
    layers = []
    for header in series.slices:
        try:
            pixels = _read(Path(header.filename), pixels=True).pixel_array
        except (*UNREADABLE, AttributeError, RuntimeError):
            raise InputError(
                f"the CT slice at z = {float(header.ImagePositionPatient[2]):g} mm cannot be read: "
                "it is truncated, or no decoder is installed for "
                f"{header.file_meta.TransferSyntaxUID.name}"
            ) from None
        hu = pixels * float(header.get("RescaleSlope", 1)) + float(
            header.get("RescaleIntercept", 0)
        )
        blocks = (
            hu[: rows * factor[1], : columns * factor[0]]
            .clip(AIR_HU, 3071)
            .reshape(rows, factor[1], columns, factor[0])
        )
        layers.append(np.rint(blocks.mean(axis=(1, 3))).astype(np.int16))
    scale = np.append(factor, 1)
    grid = Grid(
        fine.origin_mm + fine.spacing_mm * (scale - 1) / 2,
        fine.spacing_mm * scale,
        (int(columns), int(rows), fine.size[2]),
    )
    return Image(grid, np.array(layers)[np.abs(grid.axis(2)[:, None] - series.z_mm).argmin(axis=1)])


def _body_from_ct(ct: Image) -> np.ndarray:
    """The largest connected piece of tissue, with its lungs and gas filled in."""
    pieces, count = ndimage.label(ct.values > BODY_HU)
    if not count:
        raise InputError("there is no body contour, and the CT holds only air")
    largest = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    return np.array([ndimage.binary_fill_holes(layer) for layer in largest])


def load_dicom(folder: Path, voxel_mm: float) -> Patient:
    series = read_series(folder)
    ct = _read_ct(series)
    grid = ct.grid.with_spacing(voxel_mm)
    drawn, body = contours(series)
    masks = {name: _rasterise(loops, series.z_mm, grid) for name, loops in drawn.items()}
    if body is None:
        log.info("no body contour: taking the body from the CT")
        tissue = _body_from_ct(ct)
        masks["body"] = ct.grid.sample(tissue, grid)
    else:
        tissue = _rasterise(drawn[body], series.z_mm, ct.grid)
    for name in [name for name, mask in masks.items() if not mask.any()]:
        log.warning(
            "structure '%s' holds the centre of no %g mm voxel, and is left out", name, voxel_mm
        )
        del masks[name]
    # The couch and whatever else lies outside the body are not modelled.
    return Patient(
        Image(ct.grid, np.where(tissue, ct.values, AIR_HU).astype(np.int16)), grid, masks
    )
