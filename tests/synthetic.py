"""An asymmetric water phantom as DICOM files, and a small many-row case."""

from types import SimpleNamespace

import numpy as np
import pydicom
from pydicom.uid import CTImageStorage, ImplicitVRLittleEndian, RTDoseStorage, RTStructureSetStorage

import arctime
from arctime.study.engines import TRAITS

NAME, PATIENT_ID, ROOT = "Secretname^Ada", "ID7734991", "1.2.826.0.1.3680043.8.498.777"
FRAME = f"{ROOT}.1"
ORIGIN, PIXEL, SIZE = (-70.0, -90.0), (4.0, 5.0), (45, 32)
SLICES_MM = 100 + 5.0 * np.arange(21)
# (x0, x1, y0, y1, z0, z1) in DICOM axes. The organ is left of, behind and above the target.
BODY = (-52.5, 87.5, -72.5, 47.5, 100, 200)
TARGET = (2.5, 42.5, -32.5, -2.5, 130, 165)
ORGAN = (47.5, 67.5, 2.5, 22.5, 150, 175)
RING, HOLE = (-42.5, -2.5, -42.5, -2.5, 140, 155), (-32.5, -12.5, -32.5, -12.5, 140, 155)
BONE = (-30, -10, 10, 30, 100, 200)
STRUCTURES = {
    "Outer Contour": [BODY],
    "PTV 50/25": [TARGET],
    "Spinal  Cord": [ORGAN],
    "ring": [RING, HOLE],
}


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def inside(box, x, y, z):
    return (box[0] < x) & (x < box[1]) & (box[2] < y) & (y < box[3]) & (box[4] <= z) & (z <= box[5])


def _dataset(sop_class, uid, modality):
    dataset = item(
        SOPClassUID=sop_class,
        SOPInstanceUID=uid,
        Modality=modality,
        PatientName=NAME,
        PatientID=PATIENT_ID,
        StudyInstanceUID=f"{ROOT}.2",
        SeriesInstanceUID=f"{ROOT}.3.{len(modality)}",
        FrameOfReferenceUID=FRAME,
    )
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    dataset.file_meta.MediaStorageSOPClassUID = sop_class
    dataset.file_meta.MediaStorageSOPInstanceUID = uid
    return dataset


def ct_slices():
    x, y = np.meshgrid(*(o + p * np.arange(n) for o, p, n in zip(ORIGIN, PIXEL, SIZE, strict=True)))
    for number, z in enumerate(SLICES_MM):
        hu = np.where(inside(BONE, x, y, z), 500, np.where(inside(BODY, x, y, z), 0, -1000))
        dataset = _dataset(CTImageStorage, f"{ROOT}.4.{number}", "CT")
        dataset.set_pixel_data(
            (hu + 1024).astype(np.uint16), "MONOCHROME2", 16, generate_instance_uid=False
        )
        dataset.update(
            item(
                PatientPosition="HFS",
                ImagePositionPatient=[*ORIGIN, z],
                ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
                PixelSpacing=list(PIXEL[::-1]),
                RescaleSlope=1,
                RescaleIntercept=-1024,
            )
        )
        yield dataset


def structure_set(structures):
    """With no ReferencedFrameOfReferenceSequence, as some systems export it."""

    def loops(boxes):
        return [
            item(
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=4,
                ContourData=[x0, y0, z, x1, y0, z, x1, y1, z, x0, y1, z],
            )
            for x0, x1, y0, y1, z0, z1 in boxes
            for z in SLICES_MM[(z0 <= SLICES_MM) & (z1 >= SLICES_MM)]
        ]

    numbered = list(enumerate(structures.items(), 1))
    dataset = _dataset(RTStructureSetStorage, f"{ROOT}.5", "RTSTRUCT")
    dataset.StructureSetROISequence = [
        item(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID=FRAME)
        for n, (name, _) in numbered
    ]
    dataset.ROIContourSequence = [
        item(ReferencedROINumber=n, ContourSequence=loops(boxes)) for n, (_, boxes) in numbered
    ]
    return dataset


def write_rtdose(path, dose_at):
    """An RTDOSE of a whole plan, on voxels of 5 mm about the body. `dose_at` takes x, y and z."""
    corner = -60.0, -80.0, 90.0
    z, y, x = np.meshgrid(*(corner[n] + 5.0 * np.arange(32) for n in (2, 1, 0)), indexing="ij")
    dose, dataset = dose_at(x, y, z), _dataset(RTDoseStorage, f"{ROOT}.6", "RTDOSE")
    scaling = float(f"{dose.max() / 50_000:.6g}")
    pixels = np.rint(dose / scaling).astype(np.uint16)
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    dataset.update(
        item(
            ImagePositionPatient=list(corner),
            ImageOrientationPatient=[1, 0, 0, 0, 1, 0],
            PixelSpacing=[5, 5],
            GridFrameOffsetVector=(5.0 * np.arange(32)).tolist(),
            DoseGridScaling=scaling,
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="PLAN",
        )
    )
    pydicom.dcmwrite(path, dataset, implicit_vr=True, enforce_file_format=True)
    return path


def write_dicom(folder, structures=STRUCTURES, edit=None, preamble=True):
    """File names hold the patient's ID, and do not sort as the slices do."""
    folder.mkdir(parents=True, exist_ok=True)
    datasets = [*ct_slices(), structure_set(structures)]
    if edit:
        edit(datasets)
    for number, dataset in enumerate(datasets):
        path = folder / f"{PATIENT_ID}_{number * 7 % 23}"
        if not preamble:
            del dataset.file_meta
        pydicom.dcmwrite(path, dataset, implicit_vr=True, enforce_file_format=preamble)
    return folder


MACHINE = {"gantry_speed_deg_s": 6, "leaf_speed_mm_s": 5, "dose_rate_mu_min": 100, "fractions": 5}


def cube_case(angle_step_deg=20, rows=4, columns=5):
    """Parallel Gaussian beamlets of 10 mm through a cube of 8 mm voxels."""
    z, y, x = (axis.ravel() * 8.0 for axis in np.mgrid[-3:4, -4:5, -4:5])
    angles = (180 + np.arange(0, 360, angle_step_deg)) % 360
    beamlets = []
    for gantry, row, column in np.ndindex(len(angles), rows, columns):
        g = np.radians(angles[gantry])
        across = x * np.cos(g) + y * np.sin(g) - 10 * (column - (columns - 1) / 2)
        along, depth = z - 10 * (row - (rows - 1) / 2), 50 - x * np.sin(g) + y * np.cos(g)
        beamlets.append(0.006 * np.exp(-(across**2 + along**2) / 60 - 0.005 * depth))
    masks = {
        "target": (np.hypot(x, y) < 13) & (abs(z) < 10),
        "organ": (np.hypot(x - 16, y - 16) < 9) & (z > 0),
    }
    return arctime.case_from_matrix(
        np.array(beamlets).T,
        masks,
        angles,
        n_rows=rows,
        dose_unit="Gy/MU",
        voxel_xyz_mm=np.c_[x, y, z] + (10, -20, 150),
        isocenter_mm=(10, -20, 150),
    )


CUBE_POINT = {
    "constraints": [{"structure": "target", "min": 2}, {"structure": "all", "max": 2.6}],
    "objectives": [
        {"structure": "target", "metric": "max"},
        {"structure": "organ", "metric": "mean"},
    ],
    "weights": [0.5, 0.5],
}


def matrix_size(n_beamlets):
    """As much of a case as its default budgets go by."""
    return SimpleNamespace(
        n_beamlets=n_beamlets, n_entries=0, traits=TRAITS["matrix"], is_adaptive=False
    )
