"""What the RTPLAN in a patient's folder prescribes."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydicom import Dataset, uid

from arctime.errors import InputError
from arctime.files import begins_as_dicom
from arctime.patient.patient import Patient
from arctime.patient.sources.dicom_files import UNREADABLE, read_file, uid_fingerprint
from arctime.reference.rtplan import read_plan
from arctime.study.case_goals import MOST_GY


@dataclass(frozen=True)
class Prescribed:
    doses_gy: tuple[float, ...] = ()
    """Highest first."""
    fractions: int | None = None
    file: Path | None = None
    """If it can be a reference plan."""


def _plans_in(folder: Path, frame: str) -> list[Dataset]:
    """Copies count once, and a plan on another CT not at all."""
    plans: dict[str, Dataset] = {}
    for file in sorted(filter(Path.is_file, folder.rglob("*"))):
        with suppress(*UNREADABLE), file.open("rb") as stream:
            if (
                begins_as_dicom(stream.read(132))
                and (plan := read_file(file)).get("SOPClassUID") == uid.RTPlanStorage
            ):
                own = uid_fingerprint(plan.get("FrameOfReferenceUID"))
                if not own or not frame or own == frame:
                    plans.setdefault(str(plan.get("SOPInstanceUID", file)), plan)
    return list(plans.values())


def _prescribed(plan: Dataset) -> Prescribed:
    references = plan.get("DoseReferenceSequence") or []
    doses = {float(one.get("TargetPrescriptionDose") or 0) for one in references}
    fractions = sum(
        int(one.get("NumberOfFractionsPlanned") or 0)
        for one in plan.get("FractionGroupSequence") or []
    )
    return Prescribed(
        tuple(sorted((round(dose, 2) for dose in doses if 0 < dose <= MOST_GY), reverse=True)),
        fractions or None,
    )


def prescribed_in(folder: Path, patient: Patient, notes: list[str]) -> Prescribed:
    if not (plans := _plans_in(folder, patient.frame)):
        return Prescribed()
    try:
        found = {_prescribed(plan) for plan in plans}
    except (*UNREADABLE, TypeError):
        notes.append("the prescription in the folder's RTPLAN cannot be read")
        return Prescribed()
    if len(plans) > 1:
        unused = (
            "their prescription is used"
            if len(found) == 1
            else "their prescriptions differ and none is used"
        )
        notes.append(f"the folder has {len(plans)} RTPLANs; {unused}. Name one in reference_plans")
        return found.pop() if len(found) == 1 else Prescribed()
    own, file = found.pop(), Path(str(plans[0].filename))
    try:
        read = read_plan(file, "convolution")
        if read.isocenter_mm is None or read.position not in (None, patient.position):
            raise InputError("it does not say where it lies on this patient")
    except InputError as error:
        notes.append(f"the folder's RTPLAN cannot be a reference: {error}")
        return own
    return Prescribed(own.doses_gy, own.fractions, file)
