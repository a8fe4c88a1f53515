"""What the RTPLAN in a patient's folder prescribes, and the machine that it is for."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydicom import Dataset, uid

from arctime.errors import InputError
from arctime.files import begins_as_dicom, files_under
from arctime.nomenclature.dose_goals import MOST_GY
from arctime.nomenclature.organs import plain
from arctime.patient.patient import Patient
from arctime.patient.position import ENERGY_MV
from arctime.patient.sources.dicom_files import (
    UNREADABLE,
    choose,
    read_file,
    read_folder,
    uid_fingerprint,
)
from arctime.reference.beams import code
from arctime.reference.machines import dose_rate_of, preset_of
from arctime.reference.plan import ClinicPlan
from arctime.reference.rtplan import read_groups
from arctime.study.presets import PRESETS
from arctime.study.sources import Source

USUAL_PRESET = "millennium-120"


@dataclass(frozen=True)
class Prescribed:
    doses_gy: tuple[float, ...] = ()
    """Those that it gives to no structure in particular, highest first."""
    fractions: int | None = None
    by_structure: dict[str, float] = field(default_factory=dict)
    file: Path | None = None
    """If it can be a reference plan."""
    preset: str = USUAL_PRESET
    dose_rate_mu_min: float | None = None
    """Where it is not the preset's."""
    unflattened: bool = False

    @property
    def highest_gy(self) -> float:
        """The highest dose that it prescribes, or 0."""
        return max([*self.doses_gy, *self.by_structure.values()], default=0)


def _plans_in(folder: Path, frame: str) -> list[Dataset]:
    """Copies count once, and a plan on another CT not at all."""
    plans: dict[str, Dataset] = {}
    for file in files_under(folder):
        with suppress(*UNREADABLE), file.open("rb") as stream:
            if (
                begins_as_dicom(stream.read(132))
                and (plan := read_file(file)).get("SOPClassUID") == uid.RTPlanStorage
            ):
                plan_frame = uid_fingerprint(plan.get("FrameOfReferenceUID"))
                if not plan_frame or not frame or plan_frame == frame:
                    plans.setdefault(str(plan.get("SOPInstanceUID", file)), plan)
    return list(plans.values())


def _roi_names(source: Source) -> dict[int, str]:
    assert source.dicom is not None
    drawn = choose(read_folder(source.dicom), source.structure_set, source.series, [])[1]
    rois = drawn.get("StructureSetROISequence") or []
    return {roi.get("ROINumber"): str(roi.get("ROIName") or "").strip() for roi in rois}


def _target_references(plan: Dataset) -> list[Dataset]:
    """The dose at a calculation point is no prescription, unless the plan states no other."""
    stated = [
        one
        for one in plan.get("DoseReferenceSequence") or []
        if 0 < float(one.get("TargetPrescriptionDose") or 0) <= MOST_GY
        and code(one, "DoseReferenceType") != "ORGAN_AT_RISK"
    ]
    at_points = "COORDINATES", "POINT"
    of_volumes = [one for one in stated if code(one, "DoseReferenceStructureType") not in at_points]
    return of_volumes or stated


def _from_beam_doses(groups: list[Dataset]) -> float:
    return sum(
        int(group.get("NumberOfFractionsPlanned") or 0) * float(beam.get("BeamDose") or 0)
        for group in groups
        for beam in group.get("ReferencedBeamSequence") or []
    )


def _prescribed(plan: Dataset, source: Source, patient: Patient) -> Prescribed:
    references, groups = _target_references(plan), plan.get("FractionGroupSequence") or []
    by_number = _roi_names(source) if any("ReferencedROINumber" in r for r in references) else {}
    by_name = {plain(name): name for name in patient.masks}
    doses, by_structure = set(), {}
    for one in references:
        named = by_number.get(one.get("ReferencedROINumber"), one.get("DoseReferenceDescription"))
        dose = round(float(one.TargetPrescriptionDose), 2)
        if structure := by_name.get(plain(str(named or ""))):
            by_structure[structure] = dose
        else:
            doses.add(dose)
    if not references and 0 < (total := _from_beam_doses(groups)) <= MOST_GY:
        doses.add(round(total, 2))
    fractions = sum(int(one.get("NumberOfFractionsPlanned") or 0) for one in groups)
    return Prescribed(tuple(sorted(doses, reverse=True)), fractions or None, by_structure)


def _with_machine(prescribed: Prescribed, plan: ClinicPlan, notes: list[str]) -> Prescribed:
    preset, rate = preset_of(plan), dose_rate_of(plan)
    if preset is None:
        notes.append(f"no preset has the RTPLAN's leaves, so the machine is a {USUAL_PRESET}")
    prescribed = replace(prescribed, preset=preset or USUAL_PRESET)
    if rate and rate != PRESETS[prescribed.preset].keys["dose_rate_mu_min"]:
        notes.append(f"the dose rate is {rate:g} MU/min, as the RTPLAN says")
        prescribed = replace(prescribed, dose_rate_mu_min=rate)
    if not any(beam.flattened for beam in plan.beams):
        notes.append("the beam is a generic unflattened one, since the RTPLAN's is unflattened")
        prescribed = replace(prescribed, unflattened=True)
    for energy in sorted({beam.energy_mv or ENERGY_MV for beam in plan.beams} - {ENERGY_MV}):
        notes.append(f"the RTPLAN's beam is of {energy:g} MV, and the study's of {ENERGY_MV:g} MV")
    return prescribed


def _check_can_be_reference(plan: ClinicPlan, patient: Patient) -> None:
    if plan.unmodelled:
        raise InputError(plan.unmodelled[0])
    if plan.position not in (None, patient.position):
        raise InputError(
            f"it treats the patient lying {plan.position}, and the CT is {patient.position}; "
            f"source: {{position: {plan.position}}} plans for that position"
        )
    if plan.isocenter_mm is None:
        raise InputError("it does not say where it lies on this patient")


def prescribed_in(source: Source, patient: Patient, notes: list[str]) -> Prescribed:
    """Read what the RTPLAN beside a patient's CT prescribes.

    Args:
        source: Of any kind. Only a DICOM folder can hold a plan.
        patient: As it was read from the source.
        notes: Gets a warning for whatever is taken from the plan, or cannot be.

    Returns:
        The prescription and the machine, which are empty or usual where there is no single plan.
    """
    if not source.dicom or not (plans := _plans_in(source.dicom, patient.frame)):
        return Prescribed()
    try:
        first, *others = (_prescribed(plan, source, patient) for plan in plans)
    except (*UNREADABLE, TypeError):
        notes.append("the prescription in the folder's RTPLAN cannot be read")
        return Prescribed()
    if others:
        agree = all(other == first for other in others)
        use = (
            "their prescription is used" if agree else "their prescriptions differ and none is used"
        )
        notes.append(f"the folder has {len(plans)} RTPLANs; {use}. Name one in reference_plans")
        return first if agree else Prescribed()
    file = Path(str(plans[0].filename))
    try:
        first = _with_machine(first, plan := read_groups(file)[0], notes)
        _check_can_be_reference(plan, patient)
    except InputError as error:
        notes.append(f"the folder's RTPLAN cannot be a reference: {error}")
        return first
    return replace(first, file=file)
