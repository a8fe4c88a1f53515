"""A CT series as one volume in patient axes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset
from scipy import ndimage

from arctime.errors import InputError, counted
from arctime.patient.density import AIR_HU, UNSCANNED_HU
from arctime.patient.grid import Grid, Image
from arctime.patient.position import FLIPS, checked_position
from arctime.patient.skin import TISSUE_HU
from arctime.patient.sources.dicom_files import UNREADABLE, Series, read_file
from arctime.study.limits import check_limit

FINEST_CT_MM = 2.0
"""Finer CTs are averaged down to about this, since tracing rays through them is slow."""
WIDEST_FILLED_GAP_MM = 20.0
LEAST_MEASURED_HU = -1400
"""Noise takes air a little under -1000 HU. A value under this is a scanner's padding."""
SAME_PLACE_MM, REPEAT_SHARE = 0.01, 0.15
"""Slices are at one place if they are nearer than the first, or that share of the usual gap."""
MOST_DIFFERING_SHARE = 0.2
"""With different slices at more of its places, a series holds more than one scan."""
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
        """Return a numeric attribute, from the frame's own groups or else from the header.

        Args:
            name: Its DICOM keyword.
            default: What stands for it if it is missing.

        Raises:
            InputError: If it is missing and has no default.
        """
        per_frame = (self.header.get("PerFrameFunctionalGroupsSequence") or [])[
            self.frame : self.frame + 1
        ]
        groups = [*per_frame, *(self.header.get("SharedFunctionalGroupsSequence") or [])]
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
    def cosines(self) -> np.ndarray:
        """The six of its rows and columns, which are all 0 where it states none."""
        return np.broadcast_to(self.value("ImageOrientationPatient", 0.0), 6)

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

    def _is_padding(self, pixels: np.ndarray) -> np.ndarray:
        """Where the pixels hold the value, or the range, that the file declares to be no image."""
        stated = [self.header.get(key) for key in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
        # Files often store it with the wrong sign, or with no value representation at all.
        numbers = [
            int.from_bytes(one, "little") if isinstance(one, bytes) else one
            for one in stated
            if one is not None
        ]
        ends = np.array(numbers, np.int64).astype(pixels.dtype)
        if not len(ends):
            return np.zeros(pixels.shape, bool)
        labels, _ = ndimage.label((ends.min() <= pixels) & (pixels <= ends.max()))
        # Tissue may share the value, so padding counts only where it reaches a corner.
        corners = labels[[0, 0, -1, -1], [0, -1, 0, -1]]
        return np.isin(labels, corners[corners > 0])

    def hounsfield(self, pixels: np.ndarray) -> np.ndarray:
        """Return a slice's CT values by rising y and x, with NaN beyond the field of view.

        Args:
            pixels: Its stored values.
        """
        directions = self.directions
        hu = pixels * self.value("RescaleSlope", 1.0) + self.value("RescaleIntercept", 0.0)
        padding = self._is_padding(pixels)
        # Some files declare the value of plain air, which says nothing about the field of view.
        padding &= (hu < LEAST_MEASURED_HU) | (hu > TISSUE_HU)
        hu = np.where(padding | (hu < LEAST_MEASURED_HU), np.nan, hu)
        hu = hu[:: directions[1].sum(), :: directions[0].sum()]
        return hu if directions[0, 0] else hu.T


def _without_pictures(slices: list[Slice], notes: list[str]) -> list[Slice]:
    """A series may hold a scout or a summary, which is not typed as a localizer."""
    forms = [(one.header.Rows, one.header.Columns, *one.cosines.round(2)) for one in slices]
    usual = Counter(forms).most_common(1)[0][0]

    def is_picture(one: Slice, form: tuple[float, ...]) -> bool:
        upright = abs(one.cosines[2::3]).sum() > 0.9 or not one.cosines.any()
        return form != usual and (upright or "SECONDARY" in (one.header.get("ImageType") or []))

    kept = [one for one, form in zip(slices, forms, strict=True) if not is_picture(one, form)]
    if count := len(slices) - len(kept):
        notes.append(
            f"the CT series holds {counted(count, 'image')} other than its slices, left out"
        )
    return kept


def _without_repeats(slices: list[Slice], notes: list[str]) -> list[Slice]:
    """Two acquisitions that meet may each have a slice at one place, or nearly so."""
    gaps = np.diff([one.z_mm for one in slices])
    apart = gaps[gaps >= SAME_PLACE_MM]
    near = max(REPEAT_SHARE * float(np.median(apart)), SAME_PLACE_MM) if len(apart) else np.inf
    kept, differing = slices[:1], []
    for one in slices[1:]:
        if one.z_mm - kept[-1].z_mm >= near:
            kept.append(one)
        elif not np.array_equal(*(decode(s.header, s.z_mm)[s.frame] for s in (one, kept[-1]))):
            differing.append(one.z_mm)
    if len(differing) > MOST_DIFFERING_SHARE * len(kept):
        raise InputError(
            f"the CT has two slices at one position in {len(differing)} places, with different "
            "pixels; it may hold several phases of a 4D CT, so export one"
        )
    if count := len(slices) - len(kept):
        which = f"; at z = {differing[0]:g} mm they differ" if differing else ""
        notes.append(f"the CT repeats {counted(count, 'slice')}, and the first is used{which}")
    return kept


def slices_of(series: Series, notes: list[str] | None = None) -> list[Slice]:
    """List the slices that make a series' volume.

    Args:
        series: The headers of its files.
        notes: Gets a warning for the images that are left out.

    Returns:
        One slice for each place, by rising z.

    Raises:
        InputError: If many places have two different slices.
    """
    notes = [] if notes is None else notes
    slices = [Slice(h, frame) for h in series for frame in range(int(h.get("NumberOfFrames") or 1))]
    return _without_repeats(
        sorted(_without_pictures(slices, notes), key=lambda one: one.z_mm), notes
    )


def decode(header: Dataset, z_mm: float) -> np.ndarray:
    """Return the pixels of all of a file's frames.

    Args:
        header: The file's header.
        z_mm: Its place, for messages.

    Raises:
        InputError: If they cannot be read.
    """
    try:
        pixels = read_file(Path(header.filename), pixels=True).pixel_array
        return pixels.reshape(int(header.get("NumberOfFrames") or 1), header.Rows, header.Columns)
    except (*UNREADABLE, AttributeError, RuntimeError):
        syntax = header.file_meta.TransferSyntaxUID
        decoder = f", or {syntax.name} needs a decoder that pydicom lacks here"
        raise InputError(
            f"the CT slice at z = {z_mm:g} mm cannot be read: it is truncated or damaged"
            + (decoder if syntax.is_transfer_syntax and syntax.is_compressed else "")
        ) from None


def patient_position(slices: list[Slice], given: str | None, notes: list[str]) -> str:
    """Return how the patient lies.

    Args:
        slices: The CT's slices.
        given: What the study says, if anything.
        notes: The warnings so far, which any new ones join.

    Raises:
        InputError: If the slices disagree, or state one that is not supported.
    """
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
        blocks = blocks.reshape(rows, factor[1], columns, factor[0])
        means = np.nan_to_num(blocks, nan=AIR_HU).mean(axis=(1, 3))
        yield np.where(np.isnan(blocks).all(axis=(1, 3)), UNSCANNED_HU, means)


def read_ct(slices: list[Slice], notes: list[str]) -> tuple[Image, np.ndarray]:
    """Return the volume, with slices at their least spacing, and where each slice is or should be.

    Args:
        slices: The CT's slices.
        notes: The warnings so far, which any new ones join.

    Raises:
        InputError: If the slices do not make one volume.
    """
    layouts = np.array([one.layout for one in slices])
    if np.ptp(layouts, axis=0).max() > 0.01:
        raise InputError("the CT slices differ in their size, spacing or in-plane position")
    z_mm = np.array([one.z_mm for one in slices])
    if len(z_mm) < 2:
        raise InputError("the CT has a single slice")
    every_z = np.union1d(z_mm, _missing_positions(z_mm, notes))
    corner, spacing, counts = layouts[0]
    factor = np.maximum(FINEST_CT_MM // spacing, 1).astype(int)
    # One short gap, where two acquisitions meet, does not set the spacing of the whole volume.
    gaps = np.sort(np.diff(every_z))
    steps = round(np.ptp(z_mm) / max(gaps[0], gaps[min(2, len(gaps) - 1)] / 2))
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
