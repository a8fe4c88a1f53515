"""A CT and an RTSTRUCT for a case that did not come from DICOM, so that a viewer can show it."""

import colorsys
from collections.abc import Collection, Iterator

import numpy as np
import shapely
from contourpy import contour_generator
from pydicom import Dataset
from pydicom.uid import CTImageStorage, RTStructureSetStorage

from arctime.case.case import Case
from arctime.export.context import (
    WARNING,
    Context,
    decimal,
    image_plane,
    item,
    long_string,
    reference,
)
from arctime.patient.grid import Grid, grid_of
from arctime.protocol.objective import helpers_among

STUDY_MANAGEMENT = "1.2.840.10008.3.1.2.3.1"
"""The class by which an RTSTRUCT refers to its study."""
GOLDEN_SHARE = 0.382
"""Hues that are this far apart never come near each other."""


def ct_images(case: Case, context: Context) -> list[Dataset]:
    """Return the slices of a case's CT.

    Args:
        case: A case that has a CT.
        context: The patient, study and frame of reference.
    """
    assert case.ct is not None
    grid, images = case.ct.grid, []
    for number, (z_mm, units) in enumerate(zip(grid.axis(2), case.ct.values, strict=True), 1):
        images.append(image := context.of_anatomy(CTImageStorage, "CT", number))
        image.update(
            item(
                ImageType=["DERIVED", "SECONDARY", "AXIAL"],
                PatientPosition=case.position,
                Laterality="",
                **image_plane(grid, (*grid.origin_mm[:2], z_mm), units.shape),
                KVP=None,
                AcquisitionNumber=None,
                PixelRepresentation=1,
                RescaleIntercept=0,
                RescaleSlope=1,
                PixelData=np.rint(units).clip(-(2**15), 2**15 - 1).astype("<i2").tobytes(),
            )
        )
    return images


def _masks(case: Case) -> Iterator[tuple[str, Grid, np.ndarray]]:
    """Yield each structure as finely as the case knows it, bar a protocol's helpers."""
    assert case.voxel_xyz_mm is not None
    lattice = None if case.sampling else grid_of(case.voxel_xyz_mm)
    helpers = helpers_among(case.structures)
    for name in (one for one in case.structures if one not in helpers):
        if case.sampling:
            cells = case.sampling.cells
            yield name, cells.grid, cells.mask(cells.members[name])
        elif lattice:
            xyz_mm = case.voxel_xyz_mm[case.structures[name]]
            yield name, lattice, lattice.fill(xyz_mm, np.ones(len(xyz_mm)), 0) > 0


def _outlines(grid: Grid, mask: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the loops about a plane's mask in mm. One about a hole lies inside another."""
    for loop in contour_generator(z=np.pad(mask, 1).astype(float), line_type="Separate").lines(0.5):
        corners = shapely.get_coordinates(shapely.simplify(shapely.LineString(loop), 0))
        yield grid.origin_mm[:2] + grid.spacing_mm[:2] * (corners[:-1] - 1)


def _contours(grid: Grid, mask: np.ndarray, images: list[Dataset]) -> Iterator[Dataset]:
    for image in images:
        z_mm = float(image.ImagePositionPatient[2])
        plane = int(np.floor((z_mm - grid.origin_mm[2]) / grid.spacing_mm[2] + 0.5))
        is_drawn = 0 <= plane < len(mask) and mask[plane].any()
        for loop in _outlines(grid, mask[plane]) if is_drawn else ():
            points = np.c_[loop.round(3), np.full(len(loop), z_mm)]
            yield item(
                ContourImageSequence=[reference(image)],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(points),
                ContourData=[decimal(mm) for mm in points.ravel()],
            )


def _frame_of(images: list[Dataset]) -> Dataset:
    first = images[0]
    series = item(
        SeriesInstanceUID=first.SeriesInstanceUID,
        ContourImageSequence=[reference(image) for image in images],
    )
    study = item(
        ReferencedSOPClassUID=STUDY_MANAGEMENT,
        ReferencedSOPInstanceUID=first.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    return item(FrameOfReferenceUID=first.FrameOfReferenceUID, RTReferencedStudySequence=[study])


def rt_struct(
    case: Case, targets: Collection[str], images: list[Dataset], context: Context
) -> Dataset | None:
    """Draw a case's structures on the slices of its CT.

    Args:
        case: The case.
        targets: The names of those that are targets.
        images: What `ct_images` gave.
        context: The patient, study and frame of reference.

    Returns:
        The RTSTRUCT, or None if the case's voxels lie on no grid.
    """
    regions, drawings, observations = [], [], []
    body = max(case.structures, key=case.size_of)
    for number, (name, grid, mask) in enumerate(_masks(case), 1):
        regions.append(
            item(
                ROINumber=number,
                ReferencedFrameOfReferenceUID=images[0].FrameOfReferenceUID,
                ROIName=long_string(name),
                ROIGenerationAlgorithm="AUTOMATIC",
            )
        )
        colour = colorsys.hsv_to_rgb(number * GOLDEN_SHARE % 1, 0.85, 255)
        drawings.append(item(ReferencedROINumber=number, ROIDisplayColor=list(map(int, colour))))
        if contours := list(_contours(grid, mask, images)):
            drawings[-1].ContourSequence = contours
        is_body = name == body and 2 * case.size_of(name) > case.counts.sum()
        kind = "PTV" if name in targets else "EXTERNAL" if is_body else "ORGAN"
        observations.append(
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=kind,
                ROIInterpreter="",
            )
        )
    if not regions:
        return None
    dataset = context.of_anatomy(RTStructureSetStorage, "RTSTRUCT", 1, *targets)
    dataset.update(
        item(
            StructureSetLabel="RESEARCH ONLY",
            StructureSetDescription=WARNING,
            StructureSetDate="",
            StructureSetTime="",
            ReferencedFrameOfReferenceSequence=[_frame_of(images)],
            StructureSetROISequence=regions,
            ROIContourSequence=drawings,
            RTROIObservationsSequence=observations,
        )
    )
    return dataset
