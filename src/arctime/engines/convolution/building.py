"""A case whose dose is a convolution operator."""

from collections.abc import Iterable

import numpy as np

from arctime.case.case import Case, check_size
from arctime.dose.convolution.beam_model import BeamModel
from arctime.dose.convolution.geometry import Geometry, in_tiles
from arctime.dose.convolution.lung import FOR_6_MV, LungCorrection
from arctime.dose.convolution.operator import Convolution
from arctime.engines.convolution.field import Field, field_of
from arctime.engines.convolution.tracing import Tracer
from arctime.engines.field import isocenter
from arctime.patient.patient import Patient
from arctime.patient.sampling import sample
from arctime.protocol.objective import helper_structures
from arctime.study.schema import CaseStudy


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
    targets: Iterable[str] = (),
    organs: Iterable[str] | None = None,
) -> Case:
    """Return a patient's case, with its depths traced.

    Args:
        patient: The patient's anatomy. With cells it gets points of unequal volume, and without
            them the voxels of its lattice.
        field: The angles and the beamlets.
        isocenter_mm: The isocentre, in patient axes.
        beam: The beam model.
        lung: The correction for low densities.
        targets: The structures about which such points are densest.
        organs: Those in which they are dense too, if not all the smaller ones.
    """
    voxel_mm = float(patient.grid.spacing_mm.max())
    if patient.cells:
        xyz, sampling = sample(patient.cells, targets, voxel_mm, organs=organs)
        structures = patient.cells.structures_at(xyz)
    else:
        xyz, sampling, structures = patient.grid.centres(patient.inside), None, patient.structures
    rows, columns, valid = field.row_edges_mm, field.column_edges_mm, field.valid
    check_size(len(xyz), valid.shape, len(xyz) * len(valid), explicit=False)
    order = in_tiles(xyz, voxel_mm)
    tracer = Tracer(patient.densities, patient.position, xyz[order], isocenter_mm, lung=lung)
    depth = tracer.depths(field.gantry_deg, beam.source_axis_mm)
    angles, pitch = (
        (field.gantry_deg, field.collimator_deg),
        pitch_for(voxel_mm),
    )
    return Case(
        Convolution(
            Geometry(beam, order, tracer.xyz_mm, *angles, rows, columns, depth, pitch, lung)
        ),
        field.gantry_deg,
        len(rows) - 1,
        len(columns) - 1,
        structures,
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
        sampling=sampling,
    )


def case_for(study: CaseStudy, patient: Patient, beam: BeamModel) -> Case:
    """Compute the case that a study asks for.

    Args:
        study: One case of the study, in the patient's names.
        patient: The patient, with the study's structures.
        beam: The beam model.

    Returns:
        The case.
    """
    beams, machine = study.full_beams, study.machine
    field = field_of(patient, beams, machine.computed_arcs, machine.preset)
    targets = dict.fromkeys([*(beams.target or ()), *study.targets])
    helpers = helper_structures(study) if study.derives_objective else {}
    organs = [name for name in patient.masks if name not in helpers]
    centre_mm = isocenter(patient, beams)
    return convolution_case(patient, field, centre_mm, beam, targets=targets, organs=organs)
