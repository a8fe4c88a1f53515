"""Reading any vendor's photon RTPLAN. Messages never quote the patient's name or ID."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

from arctime.errors import InputError, counted, naming
from arctime.files import PathLike
from arctime.patient.position import ENERGY_MV, SOURCE_AXIS_MM
from arctime.patient.sources.dicom_files import UNREADABLE, masked, read_file, uid_fingerprint
from arctime.reference.beams import code, given, read_beam
from arctime.reference.plan import BOLUS, ClinicPlan

TREATING = ("TREATMENT", "CONTINUATION", "")


@contextmanager
def dicom_file(
    path: PathLike, sop_class: str, modality: str, pixels: bool = True
) -> Iterator[Dataset]:
    """Yield a DICOM file's dataset.

    Args:
        path: The file's path.
        sop_class: The UID of the class that it must have.
        modality: What messages call that.
        pixels: Whether to read its pixels too.

    Raises:
        InputError: If it is missing or of another class, or the block finds it malformed.
    """
    if not Path(path).is_file():
        raise InputError("no such file")
    try:
        dataset = read_file(Path(path), pixels)
        if (kind := dataset.get("SOPClassUID")) == uid.RTIonPlanStorage:
            raise InputError("it is a plan of ions, and only photons are modelled")
        if kind != sop_class and code(dataset, "Modality") != modality:
            found = (
                f", but {kind.name}" if isinstance(kind, uid.UID) and not kind.is_private else ""
            )
            raise InputError(f"it is not a DICOM {modality}{found}")
        yield dataset
    except AttributeError as error:
        raise InputError(f"the attribute {str(error).split()[-1]} is missing") from None
    except (*UNREADABLE, TypeError, IndexError):
        raise InputError(f"it is cut short or damaged, or is not a DICOM {modality}") from None


def _name(plan: Dataset, beam: Dataset) -> str:
    label = masked(str(beam.get("BeamName") or "").strip(), [plan])
    return f"beam {int(beam.BeamNumber)}" + (f" ({label!r})" if label else "")


def _stands_still(beam: Dataset) -> bool:
    """As a field for setting up or imaging does."""
    still = len(set(given(beam, "GantryAngle"))) < 2 and code(beam, "BeamType") != "DYNAMIC"
    return still and len(beam.ControlPointSequence) <= 2


def _treatment_beams(
    plan: Dataset, group: Dataset, notes: list[str]
) -> Iterator[tuple[str, Dataset, float]]:
    """Each one's name, dataset and MU."""
    units = {
        int(r.ReferencedBeamNumber): r.get("BeamMeterset") for r in group.ReferencedBeamSequence
    }
    numbers = [int(beam.BeamNumber) for beam in plan.BeamSequence]
    listed = (
        r for one in plan.FractionGroupSequence for r in one.get("ReferencedBeamSequence", [])
    )
    calculated = any(reference.get("BeamMeterset") for reference in listed)
    for number in units:
        if numbers.count(number) != 1:
            raise InputError(f"it lists beam {number}, and holds {numbers.count(number)} of it")
    for number, beam in zip(numbers, plan.BeamSequence, strict=True):
        name, monitor_units = _name(plan, beam), units.get(number, 0)
        if code(beam, "TreatmentDeliveryType") not in TREATING:
            continue
        if monitor_units in (None, "") and calculated and _stands_still(beam):
            notes.append(f"{name} has no MU, and is left out as a setup field")
            continue
        if monitor_units in (None, "") or not 0 <= float(monitor_units) < np.inf:
            raise InputError(f"{name}: it has no MU (BeamMeterset); export a calculated plan")
        if float(monitor_units):
            yield name, beam, float(monitor_units)
        elif number in units or len(plan.FractionGroupSequence) == 1:
            notes.append(f"{name} gives no MU in the fraction, and is left out")


def _positions(plan: Dataset, beams: list[Dataset]) -> set[str]:
    used = {beam.get("ReferencedPatientSetupNumber") for beam in beams}
    setups = plan.get("PatientSetupSequence") or []
    used_setups = [one for one in setups if one.get("PatientSetupNumber") in used] or setups
    return {code(one, "PatientPosition") for one in used_setups} - {""}


def _other_radiation(beam: Dataset) -> Iterator[str]:
    energies = set(map(float, given(beam, "NominalBeamEnergy"))) - {ENERGY_MV}
    yield from (f"an energy of {energy:g} MV" for energy in sorted(energies))
    modes = beam.get("PrimaryFluenceModeSequence") or []
    if any(code(mode, "FluenceMode") == "NON_STANDARD" for mode in modes):
        yield "an unflattened beam"
    if (
        abs((distance := float(beam.get("SourceAxisDistance") or SOURCE_AXIS_MM)) - SOURCE_AXIS_MM)
        > 1
    ):
        yield f"a source {distance:g} mm from the axis"
    if beam.get("NumberOfBoli"):
        yield BOLUS


def _group(plan: Dataset, group: Dataset, place: int) -> ClinicPlan:
    """Setup and imaging beams are passed over."""
    notes: list[str] = []
    beams, datasets = [], []
    for name, dataset, monitor_units in _treatment_beams(plan, group, notes):
        with naming(name):
            beams.append(read_beam(dataset, name, monitor_units))
        datasets.append(dataset)
    if len(positions := _positions(plan, datasets)) > 1 and beams:
        cause = f"the plan's beams have the patient in {len(positions)} positions"
        beams[-1] = replace(beams[-1], unmodelled=(*beams[-1].unmodelled, cause))
    return ClinicPlan(
        tuple(beams),
        int(group.get("NumberOfFractionsPlanned") or 0) or None,
        next((beam.isocenter_mm for beam in beams if beam.isocenter_mm), None),
        min(positions, default=None),
        uid_fingerprint(plan.get("FrameOfReferenceUID")),
        uid_fingerprint(plan.get("SOPInstanceUID")),
        tuple(notes),
        tuple(dict.fromkeys(text for one in datasets for text in _other_radiation(one))),
        int(group.get("FractionGroupNumber") or place),
    )


def read_groups(path: PathLike) -> list[ClinicPlan]:
    """Return each fraction group that treats, whether or not its dose can be computed.

    Args:
        path: The file's path.

    Raises:
        InputError: If the file is no RTPLAN, or no beam of it treats.
    """
    with dicom_file(path, uid.RTPlanStorage, "RTPLAN") as plan:
        listed = [
            g for g in plan.get("FractionGroupSequence") or [] if g.get("ReferencedBeamSequence")
        ]
        if not listed or not plan.get("BeamSequence"):
            raise InputError("it holds no external beam with its MU, or is cut short")
        groups = [one for n, g in enumerate(listed, 1) if (one := _group(plan, g, n)).beams]
        if not groups:
            raise InputError(f"none of its {counted(len(plan.BeamSequence), 'beam')} treats")
    return [replace(group, n_groups=len(groups)) for group in groups]


def read_plan(path: PathLike, at_any_geometry: bool = False) -> ClinicPlan:
    """Return the first fraction group, to compute its dose.

    Args:
        path: The file's path.
        at_any_geometry: Whether the engine takes a turned couch and further isocentres.

    Raises:
        InputError: If its dose cannot be modelled.
    """
    plan = read_groups(path)[0]
    if obstacles := plan.unmodelled if at_any_geometry else plan.obstacles:
        raise InputError(obstacles[0])
    if plan.n_groups == 1:
        return plan
    note = f"of its {plan.n_groups} fraction groups only the first is read"
    return replace(plan, warnings=(note, *plan.warnings))
