"""A case whose dose is a convolution operator."""

import numpy as np

from arctime.case.case import Case, check_size
from arctime.dose.convolution.beam_model import BeamModel
from arctime.dose.convolution.geometry import Geometry, in_tiles
from arctime.dose.convolution.lung import FOR_6_MV, LungCorrection
from arctime.dose.convolution.operator import Convolution
from arctime.engines.convolution.field import Field
from arctime.engines.convolution.tracing import Tracer
from arctime.patient.patient import Patient


def pitch_for(voxel_mm: float) -> float:
    """Return the spacing of the maps, which need be no finer than the voxels that read them.

    Args:
        voxel_mm: The voxels' spacing.
    """
    return 1.25 if voxel_mm < 2 else 2.5


def convolution_case(
    patient: Patient,
    field: Field,
    isocenter_mm: np.ndarray,
    beam: BeamModel,
    lung: LungCorrection | None = FOR_6_MV,
) -> Case:
    """Return a patient's case, with its depths traced.

    Args:
        patient: The patient's anatomy.
        field: The angles and the beamlets.
        isocenter_mm: The isocentre, in patient axes.
        beam: The beam model.
        lung: The correction for low densities. Only an older case's recheck has none.
    """
    xyz, rows, columns = (
        patient.grid.centres(patient.inside),
        field.row_edges_mm,
        field.column_edges_mm,
    )
    valid = field.valid
    check_size(len(xyz), valid.shape, len(xyz) * len(valid), explicit=False)
    order = in_tiles(xyz, patient.grid.spacing_mm.max())
    tracer = Tracer(patient.densities, patient.position, xyz[order], isocenter_mm, lung=lung)
    depth = tracer.depths(field.gantry_deg, beam.source_axis_mm)
    angles, pitch = (
        (field.gantry_deg, field.collimator_deg),
        pitch_for(patient.grid.spacing_mm.max()),
    )
    return Case(
        Convolution(
            Geometry(beam, order, tracer.xyz_mm, *angles, rows, columns, depth, pitch, lung)
        ),
        field.gantry_deg,
        len(rows) - 1,
        len(columns) - 1,
        patient.structures,
        beamlet_width_mm=round(float(columns[1] - columns[0]), 9),
        leaf_width_mm=float(np.diff(rows).min()),
        dose_unit="Gy/MU",
        voxel_xyz_mm=xyz,
        beamlet_valid=valid,
        isocenter_mm=tuple(isocenter_mm.tolist()),
        field_center_mm=(columns[[0, -1]].mean(), rows[[0, -1]].mean()),
        ct=patient.ct,
        position=patient.position,
        origin=patient.origin,
        warnings=patient.warnings,
        arc_index=field.arc_index if field.arc_index.any() else None,
        collimator_deg=field.collimator_deg if field.collimator_deg.any() else None,
        colours=patient.colours,
        frame=patient.frame,
        density=patient.densities.values,
        energy_mv=beam.energy_mv,
        source_axis_mm=beam.source_axis_mm,
        leaf_edges_mm=rows,
    )
