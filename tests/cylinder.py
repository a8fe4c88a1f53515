"""A water cylinder of radius 90 mm as a DICOM folder, with whatever a test changes in it."""

from itertools import count

import numpy as np
import pydicom
from pydicom import uid

from arctime.patient.sources.dicom import load_dicom
from arctime.study.sources import Source
from synthetic import item

Z = np.arange(-45, 46, 3.0)
X, Y = np.meshgrid(np.arange(-141, 142, 2.0), np.arange(-121, 152, 2.0))
WATER = np.where(np.hypot(X, Y) < 90, 0, -1000)
MIDDLE = Z[10:21]


def loops(points, zs=MIDDLE, kind="CLOSED_PLANAR"):
    return [
        item(
            ContourGeometricType=kind,
            NumberOfContourPoints=len(points),
            ContourData=np.c_[points, np.full(len(points), z)].round(2).ravel().tolist(),
        )
        for z in zs
    ]


def ring(radius, x=0, y=0):
    turn = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    return np.c_[x + radius * np.cos(turn), y + radius * np.sin(turn)]


def disc(radius, x=0, y=0, zs=MIDDLE, **more):
    return loops(ring(radius, x, y), zs, **more)


def roi(name, contours, kind="", density=None):
    return name, contours, kind, density


BODY, PTV = roi("BODY", disc(90, zs=Z), "EXTERNAL"), roi("PTV", disc(25), "PTV")


def image(hu, cosines=(1, 0, 0, 0, 1, 0)):
    """The attributes of a slice, whose pixels are stored along these directions."""
    along, down = np.reshape(cosines, (2, 3))
    x, y, hu = (
        a[:: down.sum(), :: along.sum()] if along[0] else a.T[:: down.sum(), :: along.sum()]
        for a in (X, Y, hu)
    )
    return {
        "ImageOrientationPatient": list(cosines),
        "ImagePositionPatient": [x[0, 0], y[0, 0]],
        "Rows": hu.shape[0],
        "Columns": hu.shape[1],
        "PixelData": hu.astype("<i2").tobytes(),
    }


class Folder:
    def __init__(self, path, patient="P1"):
        self.path, self.patient, self._numbers = path, patient, count(1)
        path.mkdir(parents=True, exist_ok=True)

    def save(self, name, kind, syntax=uid.ImplicitVRLittleEndian, **attributes):
        own = {"SOPInstanceUID": f"1.2.9.{next(self._numbers)}", "PatientID": self.patient}
        dataset = item(SOPClassUID=kind, StudyInstanceUID="1.2.8", **own | attributes)
        dataset.ensure_file_meta()
        dataset.file_meta.TransferSyntaxUID = syntax
        pydicom.dcmwrite(self.path / name, dataset, enforce_file_format=True)

    def slice_attributes(self, hu, z, cosines=(1, 0, 0, 0, 1, 0), series=1):
        pixels = image(hu, cosines)
        return pixels | {
            "ImagePositionPatient": [*pixels["ImagePositionPatient"], z],
            "SeriesInstanceUID": f"1.2.7.{series}",
            "SeriesNumber": series,
            "FrameOfReferenceUID": "1.2.6",
            "PatientPosition": "HFS",
            "PixelSpacing": [2, 2],
            "SamplesPerPixel": 1,
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 1,
            "PhotometricInterpretation": "MONOCHROME2",
        }

    def ct(self, hu=WATER, zs=Z, cosines=(1, 0, 0, 0, 1, 0), series=1, **changes):
        for z in zs:
            attributes = self.slice_attributes(hu(z) if callable(hu) else hu, z, cosines, series)
            self.save(f"ct{series}_{z}", uid.CTImageStorage, **attributes | changes)
        return self

    def structures(self, *rois, name="rs.dcm", **attributes):
        def override(density):
            return [item(ROIPhysicalProperty="REL_ELEC_DENSITY", ROIPhysicalPropertyValue=density)]

        numbered = list(enumerate(rois, 1))
        self.save(
            name,
            uid.RTStructureSetStorage,
            StructureSetROISequence=[
                item(ROINumber=n, ROIName=one[0], ReferencedFrameOfReferenceUID="1.2.6")
                for n, one in numbered
            ],
            ROIContourSequence=[
                item(ReferencedROINumber=n, ContourSequence=one[1]) for n, one in numbered
            ],
            RTROIObservationsSequence=[
                item(
                    ReferencedROINumber=n,
                    RTROIInterpretedType=kind,
                    ROIPhysicalPropertiesSequence=[] if density is None else override(density),
                )
                for n, (_, _, kind, density) in numbered
            ],
            **attributes,
        )
        return self

    def load(self, voxel_mm=3, **choices):
        return load_dicom(self.path, voxel_mm, Source(dicom=self.path, **choices))


def cm3(patient, name):
    return patient.masks[name].sum() * patient.grid.voxel_cm3


def warns(patient, words):
    return any(words in text for text in patient.warnings)
