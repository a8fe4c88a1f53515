"""A CT series as one volume in patient axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset

from arctime.errors import InputError
from arctime.patient.density import AIR_HU
from arctime.patient.grid import Grid, Image
from arctime.patient.position import FLIPS, checked_position
from arctime.patient.sources.dicom_files import UNREADABLE, Series, read_file
from arctime.study.limits import check_limit

FINEST_CT_MM = 2.0
"""Finer CTs are averaged down to about this, since tracing rays through them is slow."""
WIDEST_FILLED_GAP_MM = 20.0
GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}
"""Where an enhanced CT keeps each frame's attributes."""


@dataclass(frozen=True)
class Slice:
    header: Dataset
    frame: int

    def value(self, name: str, default: float | None = None) -> Any:
        own = (self.header.get("PerFrameFunctionalGroupsSequence") or [])[
            self.frame : self.frame + 1
        ]
        groups = [*own, *(self.header.get("SharedFunctionalGroupsSequence") or [])]
        for place in (
            *(item for group in groups for item in group.get(GROUPS[name]) or []),
            self.header,
        ):
            if place.get(name) not in (None, ""):
                return np.array(place.get(name), float)
        if default is None:
            raise InputError(f"a required DICOM attribute is missing: {name}")
        return default

    @property
    def z_mm(self) -> float:
        return float(self.value("ImagePositionPatient")[2])

    @property
    def directions(self) -> np.ndarray:
        """In x and y: the way along a row of pixels, then the way down a column."""
        cosines = self.value("ImageOrientationPatient").reshape(2, 3)
        if np.abs(cosines - np.rint(cosines)).max() > 1e-3 or np.rint(cosines[:, 2]).any():
            raise InputError("the CT slices are tilted or rotated; only axial slices are supported")
        return np.rint(cosines[:, :2]).astype(int)

    @property
    def layout(self) -> np.ndarray:
        """For x and y: the least pixel centre, the spacing and the count."""
        directions, spacing = self.directions, self.value("PixelSpacing")[::-1]
        counts = np.array([self.header.Columns, self.header.Rows])
        corner = self.value("ImagePositionPatient")[:2]
        least = np.minimum(corner, corner + (spacing * (counts - 1)) @ directions)
        return np.array([least, spacing @ abs(directions), counts @ abs(directions)])

    def hounsfield(self, pixels: np.ndarray) -> np.ndarray:
        """By rising y and x."""
        directions = self.directions
        hu = pixels * self.value("RescaleSlope", 1.0) + self.value("RescaleIntercept", 0.0)
        hu = hu[:: directions[1].sum(), :: directions[0].sum()]
        return hu if directions[0, 0] else hu.T


def slices_of(series: Series) -> list[Slice]:
    """By rising z."""
    slices = [Slice(h, frame) for h in series for frame in range(int(h.get("NumberOfFrames") or 1))]
    return sorted(slices, key=lambda one: one.z_mm)


def decode(header: Dataset, z_mm: float) -> np.ndarray:
    """All the frames of a file."""
    try:
        pixels = read_file(Path(header.filename), pixels=True).pixel_array
        return pixels.reshape(int(header.get("NumberOfFrames") or 1), header.Rows, header.Columns)
    except (*UNREADABLE, AttributeError, RuntimeError):
        syntax = header.file_meta.TransferSyntaxUID
        decoder = f", or {syntax.name} needs the decoder in arctime[clinical]"
        raise InputError(
            f"the CT slice at z = {z_mm:g} mm cannot be read: it is truncated or damaged"
            + (decoder if syntax.is_transfer_syntax and syntax.is_compressed else "")
        ) from None


def patient_position(slices: list[Slice], given: str | None, notes: list[str]) -> str:
    stated = {str(one.header.get("PatientPosition") or "").strip().upper() for one in slices} - {""}
    if given is not None:
        if stated - {given}:
            notes.append(
                f"source.position is {given}, but the CT says {' and '.join(sorted(stated))}"
            )
        return given
    if len(stated) > 1:
        raise InputError("the CT slices differ in their patient position; give source.position")
    if stated:
        return checked_position(stated.pop())
    # A scanner's rows and columns keep to the room, so they show how the patient lay.
    seen = slices[0].directions.tolist()
    guess = next((p for p, (x, y, _) in FLIPS.items() if seen == [[x, 0], [0, y]]), "HFS")
    notes.append(
        f"the CT states no patient position, so it was taken as {guess} from the slices' "
        "orientation; source.position overrides that"
    )
    return guess


def _missing_positions(z_mm: np.ndarray, notes: list[str]) -> list[float]:
    """Where slices should be. A run of three or more wide gaps is a change of thickness."""
    gaps, missing = np.diff(z_mm).tolist(), []
    runs = [list(run) for _, run in groupby(range(len(gaps)), lambda n: round(gaps[n], 1))]
    for run in runs:
        nearby = np.delete(gaps, run)[max(run[0] - 3, 0) : run[0] + 3]
        usual = np.sort(nearby)[len(nearby) // 2] if len(nearby) else np.inf
        for gap in run if len(run) < 3 and gaps[run[0]] > 1.5 * usual else []:
            if gaps[gap] > max(WIDEST_FILLED_GAP_MM, 2.1 * usual):
                raise InputError(
                    f"{gaps[gap]:g} mm of CT slices are missing or unreadable after z = "
                    f"{z_mm[gap]:g} mm, which is too much to fill in"
                )
            missing += np.linspace(z_mm[gap], z_mm[gap + 1], round(gaps[gap] / usual) + 1)[
                1:-1
            ].tolist()
    if missing:
        places = ", ".join(f"{z:g}" for z in missing)
        notes.append(
            f"a CT slice is missing at z = {places} mm, and was filled in from its neighbours"
        )
    return missing


def _layers(slices: list[Slice], factor: np.ndarray) -> Iterator[np.ndarray]:
    header, frames = None, np.empty(0)
    for one in slices:
        if one.header is not header:
            header, frames = one.header, decode(one.header, one.z_mm)
        hu = one.hounsfield(frames[one.frame]).clip(AIR_HU, np.iinfo(np.int16).max)
        rows, columns = np.array(hu.shape) // factor[::-1]
        blocks = hu[: rows * factor[1], : columns * factor[0]]
        yield blocks.reshape(rows, factor[1], columns, factor[0]).mean(axis=(1, 3))


def read_ct(slices: list[Slice], notes: list[str]) -> tuple[Image, np.ndarray]:
    """The volume, with slices at their least spacing, and where each slice is or should be."""
    layouts = np.array([one.layout for one in slices])
    if np.ptp(layouts, axis=0).max() > 0.01:
        raise InputError("the CT slices differ in their size, spacing or in-plane position")
    z_mm = np.array([one.z_mm for one in slices])
    if len(z_mm) < 2 or np.diff(z_mm).min() < 0.01:
        raise InputError("the CT has a single slice, or two slices at one position")
    every_z = np.union1d(z_mm, _missing_positions(z_mm, notes))
    corner, spacing, counts = layouts[0]
    factor = np.maximum(FINEST_CT_MM // spacing, 1).astype(int)
    steps = round(np.ptp(z_mm) / np.diff(every_z).min())
    grid = Grid(
        np.append(corner + spacing * (factor - 1) / 2, z_mm[0]),
        np.append(spacing * factor, np.ptp(z_mm) / steps),
        (*(int(n) for n in counts // factor), steps + 1),
    )
    check_limit("voxels", np.prod(grid.size) / 10)
    layers = list(_layers(slices, factor))
    volume = np.empty(grid.shape, np.int16)
    nearest = every_z[np.abs(grid.axis(2)[:, None] - every_z).argmin(axis=1)]
    for layer, place in zip(volume, np.interp(nearest, z_mm, range(len(z_mm))), strict=True):
        below, above = layers[int(place)], layers[int(np.ceil(place))]
        layer[:] = np.rint(below + place % 1 * (above - below))
    return Image(grid, volume), every_z
