"""A copy of the chest LUNG1-001 whose GTV is a tumour of 2 cm, painted into its other lung.

The tumour is water, and lies where that lung is furthest from its own surface.
"""

import argparse
from pathlib import Path

import numpy as np
import pydicom
from pydicom import Dataset
from scipy import ndimage

from arctime.patient.sources.dicom import load_dicom

RADIUS_MM, CLEAR_MM = 10.0, 20.0
"""The tumour's radius, and its least distance from any other tissue."""
GTV, LUNG = "GTV-1", "Lung-Right"


def deepest_point_mm(folder: Path) -> np.ndarray:
    patient = load_dicom(folder, 2.5)
    depth_mm = ndimage.distance_transform_edt(patient.masks[LUNG], patient.grid.spacing_mm[::-1])
    assert depth_mm.max() >= RADIUS_MM + CLEAR_MM
    return patient.grid.centres(depth_mm == depth_mm.max())[0]


def paint(image: Dataset, centre_mm: np.ndarray) -> list[Dataset]:
    """Paint one slice, and return the tumour's contours on it."""
    x, y, z = np.array(image.ImagePositionPatient, float)
    if (squared := RADIUS_MM**2 - (z - centre_mm[2]) ** 2) <= 0:
        return []
    rows, columns = np.indices((image.Rows, image.Columns))
    down, across = map(float, image.PixelSpacing)
    distance = np.hypot(x + across * columns - centre_mm[0], y + down * rows - centre_mm[1])
    pixels = image.pixel_array.copy()
    pixels[distance**2 <= squared] = -image.RescaleIntercept / image.RescaleSlope
    image.PixelData = pixels.tobytes()
    turn = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    points = np.c_[np.cos(turn), np.sin(turn), 0 * turn] * squared**0.5 + [*centre_mm[:2], z]
    contour = Dataset()
    contour.ContourGeometricType, contour.NumberOfContourPoints = "CLOSED_PLANAR", len(points)
    contour.ContourData = points.round(3).ravel().tolist()
    return [contour]


def write_painted(folder: Path, out: Path) -> None:
    centre_mm = deepest_point_mm(folder)
    files = [pydicom.dcmread(path) for path in sorted(folder.rglob("*.dcm"))]
    contours = [one for file in files if file.Modality == "CT" for one in paint(file, centre_mm)]
    (structures,) = (file for file in files if file.Modality == "RTSTRUCT")
    (number,) = (roi.ROINumber for roi in structures.StructureSetROISequence if roi.ROIName == GTV)
    for roi in structures.ROIContourSequence:
        if roi.ReferencedROINumber == number:
            roi.ContourSequence = contours
    out.mkdir(parents=True, exist_ok=True)
    for index, file in enumerate(files):
        file.save_as(out / f"{index}.dcm")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the DICOM folder of LUNG1-001")
    parser.add_argument("out", type=Path, help="the folder to write")
    args = parser.parse_args()
    write_painted(args.folder, args.out)
