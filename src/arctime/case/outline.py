"""What a source holds, found without computing any dose."""

from dataclasses import replace

import numpy as np

from arctime.case.data import angles_along, check_size
from arctime.case.hdf5 import Outline, load_outline
from arctime.case.matrad import MU_PER_WEIGHT, matrad_outline
from arctime.case.phantoms import draw_phantom, phantom_of
from arctime.case.pyradplan import TG119_STRUCTURES, require_engine
from arctime.study.machine import Machine
from arctime.study.schema import CaseStudy
from arctime.study.sources import Source

# Guesses for a volume, until its beams are computed. They set the resources of its jobs.
FIELD_MM, BODY_MM3, ENTRY_MM3 = 130.0, 2e7, 1.5e6


def matrad_calibration(source: Source, machine: Machine) -> float | None:
    """MU per unit weight. A machine with no dose rate takes matRad's matrix as it is."""
    return source.mu_per_weight or (MU_PER_WEIGHT if machine.dose_rate_mu_min else None)


def computed_angles(case: CaseStudy) -> list[float]:
    return case.machine.angles(case.full_beams.angle_step_deg or 0)


def _volume_structures(source: Source) -> tuple[str, ...]:
    require_engine()
    if source.dicom is None:
        return TG119_STRUCTURES
    from arctime.case.dicom import contours, read_series

    drawn, body = contours(read_series(source.dicom))
    return (*drawn, *([] if body else ["body"]))


def _computed_outline(case: CaseStudy) -> Outline:
    beams, angles = case.full_beams, np.array(computed_angles(case))
    assert beams.voxel_mm and beams.beamlet_width_mm
    width = beams.beamlet_width_mm
    if case.source.kind == "slice":
        assert beams.columns
        patient = draw_phantom(phantom_of(case.source), beams.voxel_mm)
        voxels = int(patient.inside.sum())
        entries = voxels * len(angles) * beams.columns
        return Outline(
            angles, 1, beams.columns, width, "per_step", tuple(patient.masks), voxels, entries
        )
    side, voxel_mm3 = int(np.ceil(FIELD_MM / width)), beams.voxel_mm**3
    entries = int(len(angles) * side**2 * ENTRY_MM3 / voxel_mm3)
    structures = _volume_structures(case.source)
    return Outline(
        angles, side, side, width, "Gy/MU", structures, int(BODY_MM3 / voxel_mm3) + 1, entries
    )


def outline_of(case: CaseStudy) -> Outline:
    source = case.source
    if source.file:
        outline = load_outline(source.file)
    elif source.matrad:
        outline = matrad_outline(source.matrad, matrad_calibration(source, case.machine))
    else:
        outline = _computed_outline(case)
        check_size(outline.n_voxels, outline.shape, outline.n_entries)
        return outline
    return replace(
        outline, gantry_deg=outline.gantry_deg[angles_along(outline.gantry_deg, case.machine.arc)]
    )
