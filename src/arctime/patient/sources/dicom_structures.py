"""The regions of an RTSTRUCT. A defect stays with its region, and stops no other."""

from collections import defaultdict
from contextlib import suppress

import numpy as np
from pydicom import Dataset

from arctime.errors import InputError, counted
from arctime.patient.body import is_body_candidate
from arctime.patient.grid import Grid
from arctime.patient.regions import Region
from arctime.patient.sources.contours import ContourSolid, plane_shape
from arctime.patient.sources.dicom_files import UNREADABLE

OTHER_FRAME = "it is in another frame of reference than the CT"
MOST_DENSITY = 25.0


def _loops(contours: list[Dataset], notes: list[str]) -> list[np.ndarray]:
    """Raises InputError with the region's defect."""
    loops, unclosed = [], 0
    for contour in contours:
        try:
            data = contour.get("ContourData")
            if isinstance(data, bytes):  # Explicit VR stores over 64 kB as UN (PS3.5, 6.2.2).
                data = data.decode("ascii").strip("\0 ").split("\\")
            points = np.array([] if data is None else data, float).reshape(-1, 3)
        except (*UNREADABLE, TypeError):
            raise InputError("one of its contours is not a list of points") from None
        if not np.isfinite(points).all():
            raise InputError("one of its contours is not a list of points")
        if len(points) < 3:
            continue
        ends_meet = np.abs(points[0] - points[-1]).max() < 0.01
        if not (
            ends_meet or str(contour.get("ContourGeometricType") or "CLOSED").startswith("CLOSED")
        ):
            unclosed += 1
        elif np.ptp(points[:, 2]) > 0.1:
            raise InputError("it has contours that are not axial")
        else:
            loops.append(points)
    if not loops:
        raise InputError("it has no closed contour")
    if unclosed:
        notes.append(f"has {counted(unclosed, 'open contour')}, left out")
    return loops


def _solid(
    contours: list[Dataset], z_mm: np.ndarray, grid: Grid, one_piece: bool, notes: list[str]
) -> ContourSolid:
    loops = _loops(contours, notes)
    corner = (
        grid.origin_mm - grid.spacing_mm * 1.5,
        grid.origin_mm + grid.spacing_mm * (np.array(grid.size) + 0.5),
    )
    by_slice: dict[int, dict[float, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    reach, beyond = np.diff(z_mm).max() / 2 + 0.01, 0
    for loop in loops:
        apart = z_mm - loop[0, 2]
        number, within = int(np.abs(apart).argmin()), (corner[0] <= loop) & (loop <= corner[1])
        beyond += bool(abs(apart[number]) > reach or not within[:, :2].all())
        if abs(apart[number]) <= reach:
            by_slice[number][float(apart[number])].append(loop[:, :2])
    exclusive = any(one.get("ContourGeometricType") == "CLOSEDPLANAR_XOR" for one in contours)
    planes, joined = {}, 0
    for number, by_offset in by_slice.items():
        nearest = min(by_offset, key=abs)
        on_plane = [
            loop for z, loops in by_offset.items() if abs(z - nearest) < 0.11 for loop in loops
        ]
        planes[number], crossed = plane_shape(on_plane, exclusive)
        joined += crossed
    if not any(shape.area for shape in planes.values()):
        raise InputError("it lies outside the CT" if beyond else "its contours enclose nothing")
    solid = ContourSolid(planes, z_mm, one_piece)
    for count, noun, note in (
        (beyond, "contour", "reaches outside the CT with {}, and is cut off there"),
        (joined, "slice", "has crossing or repeated loops on {}, which were joined"),
        (solid.slices_filled, "slice", "skips {}, filled in from the contours on either side"),
        (solid.gaps_left, "gap", "has {} along the patient, taken to lie between separate parts"),
    ):
        if count:
            notes.append(note.format(counted(count, noun)))
    return solid


def _density(observation: Dataset, notes: list[str]) -> float | None:
    given = {}
    for item in observation.get("ROIPhysicalPropertiesSequence") or []:
        try:
            given[item.get("ROIPhysicalProperty")] = float(item.get("ROIPhysicalPropertyValue"))
        except (TypeError, ValueError):
            continue
    density = given.get("REL_ELEC_DENSITY", given.get("REL_MASS_DENSITY"))
    if density is not None and 0 <= density <= MOST_DENSITY:
        if "REL_ELEC_DENSITY" not in given:
            notes.append("overrides the mass density, which was taken as electron density")
        return density
    if given:
        notes.append("has a physical property that is no usable density, and was ignored")
    return None


def regions_of(
    structure_set: Dataset, frame: str | None, slice_z_mm: np.ndarray, grid: Grid
) -> list[Region]:
    """Return a structure set's regions, in the order of the file.

    Args:
        structure_set: The RTSTRUCT.
        frame: The CT's frame of reference.
        slice_z_mm: The places of its slices.
        grid: Its grid.
    """
    contours: dict[int, list[Dataset]] = defaultdict(list)
    observations = {}
    for item in structure_set.get("ROIContourSequence") or []:
        contours[item.get("ReferencedROINumber")] += item.get("ContourSequence") or []
    for item in structure_set.get("RTROIObservationsSequence") or []:
        observations[item.get("ReferencedROINumber")] = item
    rois = structure_set.get("StructureSetROISequence") or []
    numbers, regions = [roi.get("ROINumber") for roi in rois], []
    for roi, number in zip(rois, numbers, strict=True):
        name = str(roi.get("ROIName") or "").strip() or f"ROI {number}"
        observation = observations.get(number, Dataset())
        kind = str(observation.get("RTROIInterpretedType") or "").upper()
        notes: list[str] = []
        try:
            if roi.get("ReferencedFrameOfReferenceUID") not in (None, "", frame):
                raise InputError(OTHER_FRAME)
            if numbers.count(number) > 1:
                raise InputError("it shares its ROI number with another structure")
            solid = _solid(contours[number], slice_z_mm, grid, is_body_candidate(name, kind), notes)
        except InputError as defect:
            regions.append(Region(name, None, kind, str(defect)))
            continue
        density = _density(observation, notes)
        regions.append(Region(name, solid, kind, "", density, [f"'{name}' {n}" for n in notes]))
    return regions


def colours_of(structure_set: Dataset) -> dict[str, str]:
    """Return the structures' colours, as #rrggbb.

    A colour that cannot be read is only left out.

    Args:
        structure_set: The RTSTRUCT.
    """
    rois, colours = structure_set.get("StructureSetROISequence") or [], {}
    names = {roi.get("ROINumber"): str(roi.get("ROIName") or "").strip() for roi in rois}
    for item in structure_set.get("ROIContourSequence") or []:
        with suppress(*UNREADABLE, TypeError, KeyError, AttributeError):
            if len(parts := bytes(map(int, item.ROIDisplayColor))) == 3:
                colours[names[item.ReferencedROINumber]] = f"#{parts.hex()}"
    return colours
