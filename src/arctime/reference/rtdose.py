"""A planning system's own dose, on a case's voxels."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid
from scipy.interpolate import RegularGridInterpolator

from arctime.errors import InputError
from arctime.patient.sources.dicom_files import uid_fingerprint
from arctime.reference.beams import code
from arctime.reference.dose_file import PlanDose
from arctime.reference.plan import ClinicPlan
from arctime.reference.rtplan import dicom_file

SUMMATIONS = "PLAN", "FRACTION", "FRACTION_SESSION", "BEAM", "BEAM_SESSION"
"""DICOM's FRACTION is a whole fraction group, and a SESSION one of its fractions."""


@dataclass(frozen=True)
class _Part:
    """What an RTDOSE says that it is the dose of."""

    path: Path
    summation: str
    plans: frozenset[str]
    groups: frozenset[int]
    beams: frozenset[int]
    identity: str

    @classmethod
    def at(cls, path: Path) -> "_Part":
        with dicom_file(path, uid.RTDoseStorage, "RTDOSE", pixels=False) as dose:
            plans = dose.get("ReferencedRTPlanSequence") or []
            groups = [g for one in plans for g in one.get("ReferencedFractionGroupSequence") or []]
            beams = [b for one in groups for b in one.get("ReferencedBeamSequence") or []]
            return cls(
                path,
                code(dose, "DoseSummationType"),
                frozenset(uid_fingerprint(one.get("ReferencedSOPInstanceUID")) for one in plans),
                frozenset(int(n) for g in groups if (n := g.get("ReferencedFractionGroupNumber"))),
                frozenset(int(one.ReferencedBeamNumber) for one in beams),
                uid_fingerprint(dose.get("SOPInstanceUID")) or str(path),
            )

    @property
    def of_beams(self) -> bool:
        return self.summation.startswith("BEAM")

    def misfit(self, plan: ClinicPlan) -> str:
        """Why it is no dose of the plan's fraction group, if it is none."""
        if self.summation not in SUMMATIONS:
            return f"it is the dose of a {self.summation or 'part'}; export that of the whole plan"
        if plan.n_groups > 1 and self.summation == "PLAN":
            return f"it sums all {plan.n_groups} fraction groups; export that of group {plan.group}"
        if self.summation != "PLAN" and (others := self.groups - {plan.group}):
            return f"it is the dose of fraction group {min(others)}, not of group {plan.group}"
        if plan.n_groups > 1 and not self.groups and not self.beams:
            return f"it does not say which of the {plan.n_groups} fraction groups it is for"
        return ""


def _parts_in(folder: Path) -> Iterator[_Part]:
    for path in sorted(filter(Path.is_file, folder.iterdir())):
        with suppress(InputError):
            yield _Part.at(path)


def _candidates(paths: Sequence[Path]) -> list[_Part]:
    """A folder stands for the RTDOSEs in it, and one beam's dose for its fellows beside it too."""
    parts = [one for p in paths for one in (_parts_in(p) if p.is_dir() else [_Part.at(p)])]
    if len(paths) == 1 and paths[0].is_file() and (first := parts[0]).of_beams and first.plans:
        beside = _parts_in(paths[0].parent)
        parts += [
            p
            for p in beside
            if (p.summation, p.plans, p.groups) == (first.summation, first.plans, first.groups)
        ]
    distinct = {(part.identity, part.beams): part for part in reversed(parts)}
    return sorted(distinct.values(), key=lambda part: part.path)


def holds_rtdose(folder: Path) -> bool:
    """Return whether a folder has an RTDOSE.

    Args:
        folder: That folder.
    """
    return any(_parts_in(folder))


def dose_files(paths: Sequence[Path]) -> list[Path]:
    """Return all that a reference plan's `dose` may be read from.

    Args:
        paths: Its files and folders.
    """
    return [part.path for part in _candidates(paths)]


def _chosen(paths: Sequence[Path], plan: ClinicPlan) -> list[_Part]:
    """One dose of the whole fraction group, or one of each of its beams."""
    if not (parts := _candidates(paths)):
        raise InputError("the folder holds no RTDOSE")
    parts = [part for part in parts if plan.identity in part.plans] or parts
    if not (fitting := [part for part in parts if not part.misfit(plan)]):
        raise InputError(parts[0].misfit(plan))
    if len(whole := [part for part in fitting if not part.of_beams]) > 1:
        raise InputError(f"{len(whole)} files hold a dose of the whole plan; name one")
    if whole or (
        len(fitting) == len(plan.beams) == 1 and not fitting[0].beams and plan.n_groups == 1
    ):
        return whole or fitting
    if not all(part.beams for part in fitting):
        raise InputError("it is the dose of a beam, and does not say which; export the plan's")
    for beam in plan.beams:
        if (count := sum(beam.number in part.beams for part in fitting)) != 1:
            raise InputError(f"the doses are those of single beams, and {beam.name} has {count}")
    return [part for part in fitting if part.beams & {beam.number for beam in plan.beams}]


def _check_unit_and_frame(dose: Dataset, wanted: str, whose: str) -> None:
    if (unit := code(dose, "DoseUnits")) != "GY":
        raise InputError(f"its unit is {unit or 'not stated'}, not Gy")
    if code(dose, "DoseType") == "ERROR":
        raise InputError("it holds a difference of doses")
    frame = uid_fingerprint(dose.get("FrameOfReferenceUID"))
    if frame and wanted and frame != wanted:
        raise InputError(f"it is in another frame of reference than the {whose}")


def _check(dose: Dataset, part: _Part, plan: ClinicPlan) -> Iterator[str]:
    """Yields the warnings."""
    _check_unit_and_frame(dose, plan.frame, "plan")
    if plan.identity not in part.plans:
        yield "its RTDOSE does not name it as its plan"
    if code(dose, "DoseType") == "EFFECTIVE":
        yield "its RTDOSE is an effective dose, not a physical one"


def _interpolator(dose: Dataset) -> tuple[RegularGridInterpolator, np.ndarray, np.ndarray]:
    """With the origin and the axes (frame, row, column) of its coordinates."""
    along, down = np.reshape(np.array(dose.ImageOrientationPatient, float), (2, 3))
    origin, offsets = np.array(dose.ImagePositionPatient, float), dose.GridFrameOffsetVector
    try:
        values = dose.pixel_array * float(dose.DoseGridScaling)
    except RuntimeError:
        raise InputError("its pixels are compressed in a way that cannot be read") from None
    if values.ndim != 3 or len(values) != np.size(offsets):
        raise InputError("it does not hold a volume of dose")
    # The offsets count from the first frame, or else are the frames' own z.
    frames = np.array(offsets, float) - float(offsets[0])
    rows, columns = (
        float(mm) * np.arange(n) for mm, n in zip(dose.PixelSpacing, values.shape[1:], strict=True)
    )
    between = RegularGridInterpolator((frames, rows, columns), values, bounds_error=False)
    return between, origin, np.array([np.cross(along, down), down, along])


def _values_at(dose: Dataset, part: _Part, fractions: int, xyz_mm: np.ndarray) -> np.ndarray:
    between, origin, axes = _interpolator(dose)
    times = fractions if part.summation.endswith("SESSION") else 1
    return times * between(((xyz_mm - origin) @ axes.T).round(6))


def read_rtdose(paths: Sequence[Path], plan: ClinicPlan, xyz_mm: np.ndarray) -> PlanDose:
    """Return an RTDOSE at points in the plan's own frame, with NaN outside its grid.

    Args:
        paths: Its files and folders.
        plan: The clinic's plan.
        xyz_mm: The points, as (n, 3).
    """
    total, warnings = np.zeros(len(xyz_mm)), list[str]()
    for part in _chosen(paths, plan):
        with dicom_file(part.path, uid.RTDoseStorage, "RTDOSE") as dose:
            warnings += _check(dose, part, plan)
            total += _values_at(dose, part, plan.fractions or 1, xyz_mm)
    return PlanDose(total, tuple(dict.fromkeys(warnings)))


def read_rtdose_alone(path: Path, frame: str, fractions: int, xyz_mm: np.ndarray) -> np.ndarray:
    """Return the dose of a whole course from RTDOSEs whose plan is not at hand.

    Args:
        path: A file, or a folder. It holds one dose of a whole plan, or one of each beam.
        frame: The fingerprint of the patient's frame of reference, if it has one.
        fractions: What the dose of one session is multiplied by.
        xyz_mm: The points in patient axes, as (n, 3).

    Returns:
        Their doses, with NaN outside the RTDOSE's grid.

    Raises:
        InputError: If there is no such dose, or several, or it is another patient's.
    """
    parts = [part for part in _candidates([path]) if part.summation in (*SUMMATIONS, "MULTI_PLAN")]
    if not parts:
        raise InputError("it holds no RTDOSE of a plan or of its beams")
    whole = [part for part in parts if not part.of_beams]
    beams = [part.beams for part in parts]
    is_one_plan = (
        len({part.plans for part in parts}) == 1 and all(beams) and len({*beams}) == len(beams)
    )
    if len(whole) > 1 or not (whole or is_one_plan):
        raise InputError("it holds the RTDOSEs of several plans; give the path of one")
    total = np.zeros(len(xyz_mm))
    for part in whole or parts:
        with dicom_file(part.path, uid.RTDoseStorage, "RTDOSE") as dose:
            _check_unit_and_frame(dose, frame, "patient")
            total += _values_at(dose, part, fractions, xyz_mm)
    return total
