"""A plan as a DICOM RTPLAN: beams in IEC 61217, with the couch at 0."""

import numpy as np
from pydicom import Dataset
from pydicom.uid import RTPlanStorage, generate_uid

from arctime.beam import ABSENT_MM, Beam
from arctime.case.case import Case
from arctime.delivery.prescription import main_prescription
from arctime.dose.convolution.operator import beam_of
from arctime.export.context import WARNING, Context, decimal, item, long_string, reference
from arctime.study.problem import Problem


def _known(**values: float | None) -> dict[str, str]:
    return {keyword: decimal(value) for keyword, value in values.items() if value is not None}


def _device(kind: str, positions_mm: np.ndarray) -> Dataset:
    return item(
        RTBeamLimitingDeviceType=kind, LeafJawPositions=[decimal(mm) for mm in positions_mm]
    )


def _jaws(beam: Beam) -> dict[str, np.ndarray]:
    pairs = zip(("ASYMX", "ASYMY"), beam.jaws_mm[0], strict=True)
    return {name: places for name, places in pairs if places[1] < ABSENT_MM}


def _control_points(case: Case, problem: Problem, beam: Beam) -> list[Dataset]:
    jaws = [_device(name, places) for name, places in _jaws(beam).items()]
    leaves, gantry = np.hstack([beam.layers[0].left_mm, beam.layers[0].right_mm]), beam.gantry_deg
    sequence = [
        item(
            ControlPointIndex=index,
            CumulativeMetersetWeight=decimal(beam.meterset[index] / beam.monitor_units),
            GantryAngle=decimal(round(gantry[index], 6) % 360),
            GantryRotationDirection={1: "CW", 0: "NONE", -1: "CC"}[int(turn)],
            BeamLimitingDevicePositionSequence=[*jaws, _device("MLCX", leaves[index])],
        )
        for index, turn in enumerate(np.sign(np.diff(gantry, append=gantry[-1])))
    ]
    sequence[0].update(
        item(
            **_known(NominalBeamEnergy=case.energy_mv),
            DoseRateSet=decimal(problem.machine.dose_rate_mu_min or 0),
            BeamLimitingDeviceAngle=decimal(beam.collimator_deg % 360),
            BeamLimitingDeviceRotationDirection="NONE",
            PatientSupportAngle=0,
            PatientSupportRotationDirection="NONE",
            TableTopEccentricAngle=0,
            TableTopEccentricRotationDirection="NONE",
            TableTopPitchAngle=0.0,
            TableTopPitchRotationDirection="NONE",
            TableTopRollAngle=0.0,
            TableTopRollRotationDirection="NONE",
            TableTopVerticalPosition=None,
            TableTopLongitudinalPosition=None,
            TableTopLateralPosition=None,
            IsocenterPosition=[decimal(mm) for mm in case.isocenter_mm],
        )
    )
    return sequence


def _fluence_mode(case: Case) -> Dataset:
    if (model := beam_of(case.influence)) and not model.flattened:
        return item(FluenceMode="NON_STANDARD", FluenceModeID="FFF")
    return item(FluenceMode="STANDARD")


def _beam(case: Case, problem: Problem, number: int, beam: Beam) -> Dataset:
    sequence, (layer,) = _control_points(case, problem, beam), beam.layers
    jaws = [item(RTBeamLimitingDeviceType=name, NumberOfLeafJawPairs=1) for name in _jaws(beam)]
    leaves = item(
        RTBeamLimitingDeviceType="MLCX",
        NumberOfLeafJawPairs=len(layer.edges_mm) - 1,
        LeafPositionBoundaries=[decimal(mm) for mm in layer.edges_mm],
    )
    moves = np.diff(np.c_[beam.gantry_deg, layer.left_mm, layer.right_mm], axis=0).any(axis=1)
    return item(
        BeamNumber=number,
        BeamName=f"{'Arc' if np.ptp(beam.gantry_deg) else 'Field'} {number}",
        BeamType="DYNAMIC" if (moves & (np.diff(beam.meterset) > 0)).any() else "STATIC",
        PrimaryFluenceModeSequence=[_fluence_mode(case)],
        RadiationType="PHOTON",
        TreatmentMachineName=problem.machine.name or "arctime",
        TreatmentDeliveryType="TREATMENT",
        PrimaryDosimeterUnit="MU",
        **_known(SourceAxisDistance=case.source_axis_mm),
        BeamLimitingDeviceSequence=[*jaws, leaves],
        ReferencedPatientSetupNumber=1,
        NumberOfWedges=0,
        NumberOfCompensators=0,
        NumberOfBoli=0,
        NumberOfBlocks=0,
        FinalCumulativeMetersetWeight=1,
        NumberOfControlPoints=len(sequence),
        ControlPointSequence=sequence,
    )


def _add_dose_reference(plan: Dataset, target: str, prescribed_gy: float, mean_gy: float) -> None:
    """The reference is a target's mean dose. As in Eclipse's plans, each beam and control point is
    credited with its share of the MU."""
    uid = generate_uid(entropy_srcs=[plan.SOPInstanceUID, target])
    plan.DoseReferenceSequence = [
        item(
            DoseReferenceNumber=1,
            DoseReferenceUID=uid,
            DoseReferenceStructureType="SITE",
            DoseReferenceDescription=long_string(target),
            DoseReferenceType="TARGET",
            TargetPrescriptionDose=decimal(prescribed_gy),
        )
    ]
    (group,) = plan.FractionGroupSequence
    group.ReferencedDoseReferenceSequence = [item(ReferencedDoseReferenceNumber=1)]
    units = sum(float(beam.BeamMeterset) for beam in group.ReferencedBeamSequence)
    for beam in group.ReferencedBeamSequence:
        share = float(beam.BeamMeterset) / units
        beam.BeamDose = decimal(share * mean_gy / group.NumberOfFractionsPlanned)
    for point in (one for beam in plan.BeamSequence for one in beam.ControlPointSequence):
        point.ReferencedDoseReferenceSequence = [
            item(
                ReferencedDoseReferenceNumber=1,
                CumulativeDoseReferenceCoefficient=point.CumulativeMetersetWeight,
            )
        ]


def rt_plan(
    case: Case, problem: Problem, beams: list[Beam], dose: np.ndarray, context: Context
) -> Dataset:
    """Return an RTPLAN that is marked as for research only.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        beams: The beams.
        dose: Their dose in every voxel, over all fractions.
        context: The patient, study and frame of reference.
    """
    metersets = [
        item(ReferencedBeamNumber=number, BeamMeterset=decimal(beam.monitor_units))
        for number, beam in enumerate(beams, 1)
    ]
    fractions = item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=problem.machine.fractions,
        NumberOfBeams=len(beams),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=metersets,
    )
    dataset = context.dataset(RTPlanStorage, "RTPLAN")
    dataset.update(
        item(
            RTPlanLabel="RESEARCH ONLY",
            RTPlanDescription=WARNING,
            RTPlanDate="",
            RTPlanTime="",
            PlanIntent="RESEARCH",
            ApprovalStatus="UNAPPROVED",
            RTPlanGeometry="TREATMENT_DEVICE",
            PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition=case.position)],
            FractionGroupSequence=[fractions],
            BeamSequence=[_beam(case, problem, n, beam) for n, beam in enumerate(beams, 1)],
        )
    )
    if prescription := main_prescription(case, problem):
        voxels = case.voxels(prescription[0])
        mean_gy = float(np.average(dose[voxels], weights=case.counts[voxels]))
        _add_dose_reference(dataset, *prescription, mean_gy)
    if context.structure_set is not None:
        dataset.RTPlanGeometry = "PATIENT"
        dataset.ReferencedStructureSetSequence = [reference(context.structure_set)]
    return dataset
