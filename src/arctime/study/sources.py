"""Where a case comes from, and the table of sources. docs/extending.md says how to add one."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import h5py
from pydantic import AfterValidator, Discriminator, Field, Tag, ValidationInfo, model_validator

from arctime.study.base import Name, Positive, Section
from arctime.study.shapes import Phantom, Point


def beside_the_study(path: Path, info: ValidationInfo) -> Path:
    """Return a path made absolute, from the study's folder.

    Args:
        path: The path as the study gives it.
        info: Pydantic's context, which has the study's folder.
    """
    if "\\" in str(path) and not path.drive:  # Typed on Windows.
        path = Path(str(path).replace("\\", "/"))
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(folder, path.expanduser()).absolute()


def _phantom_kind(value: Any) -> str:
    return "(named)" if isinstance(value, str) else "(shapes)"


StudyPath = Annotated[Path, AfterValidator(beside_the_study)]
AnyPhantom = Annotated[
    Annotated[Literal["horseshoe", "pancreas", "tg119", "c-shape"], Tag("(named)")]
    | Annotated[Phantom, Tag("(shapes)")],
    Discriminator(_phantom_kind),
]


def _rising(table: tuple[Point, ...]) -> tuple[Point, ...]:
    for (hu, density), (next_hu, next_density) in pairwise(table):
        if next_hu <= hu or next_density < density:
            raise ValueError("list [HU, density] pairs by rising HU, with no density that falls")
    if table[0][1] < 0 or table[-1][1] > 25:
        raise ValueError("densities are relative to water, from 0 to 25; are the pairs reversed?")
    return table


HuTable = Annotated[tuple[Point, ...], Field(min_length=2), AfterValidator(_rising)]
Switches = Annotated[
    Annotated[bool, Tag("(all)")] | Annotated[dict[Name, bool], Tag("(each)")],
    Discriminator(lambda value: "(each)" if isinstance(value, dict) else "(all)"),
]
VOLUME_PHANTOMS = "tg119", "c-shape"
PATIENT_KEYS = "body", "hu_table", "position", "density_overrides"


@dataclass(frozen=True)
class SourceKind:
    """Functions are named as module:function, and imported on first use."""

    patient: str | None = None
    """Reads anatomy with no dose yet, from the path, the voxel size and the source."""
    case: str | None = None
    """Reads a finished matrix, from the path and any calibration."""
    keys: tuple[str, ...] = ()
    """The source's further keys that may go with it."""
    folder: bool = False
    recognises: str | None = None
    """Says whether a path is of this kind. Without it, any file or folder is."""
    dose: str | None = None
    """Reads the dose that it may hold from another planning system, from the path."""


# `inspect` and `init --from` take a path for the first of these that it fits.
SOURCES: dict[str, SourceKind] = {
    "openkbp": SourceKind(
        patient="arctime.patient.sources.openkbp:load_openkbp",
        keys=("mu_per_weight", *PATIENT_KEYS),
        folder=True,
        recognises="arctime.patient.sources.openkbp:is_openkbp",
        dose="arctime.patient.sources.openkbp:reference_dose",
    ),
    "dicom": SourceKind(
        patient="arctime.patient.sources.dicom:load_dicom",
        keys=("mu_per_weight", *PATIENT_KEYS, "structure_set", "series"),
        folder=True,
    ),
    "matrad": SourceKind(
        patient="arctime.patient.sources.matrad:load_matrad_patient",
        case="arctime.case.matrad:load_matrad",
        keys=("mu_per_weight", *PATIENT_KEYS),
        recognises="arctime.patient.sources.matrad:is_matrad",
    ),
    "file": SourceKind(case="arctime.case.file:load_case"),
    "phantom": SourceKind(
        patient="arctime.patient.sources.phantoms:load_phantom", keys=("mu_per_weight",)
    ),
}


@lru_cache
def _holds_dose(path: Path, _modified: int) -> bool:
    """Whether a matRad file has a dij. One that cannot be read is left for its reader to refuse."""
    from scipy import io

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r", locking=False) as file:
                names = set(file)
        else:
            names = {name for name, *_ in io.whosmat(path)}
    except (OSError, ValueError, TypeError, IndexError, io.matlab.MatReadError):
        return True
    return "dij" in names or not {"ct", "cst"} <= names


class Source(Section):
    phantom: AnyPhantom | None = None
    file: StudyPath | None = None
    matrad: StudyPath | None = None
    dicom: StudyPath | None = None
    openkbp: StudyPath | None = None
    mu_per_weight: Positive | None = None
    body: Name | None = None
    structure_set: Name | None = None
    series: Name | None = None
    position: Literal["HFS", "HFP", "FFS", "FFP"] | None = None
    hu_table: HuTable | None = None
    density_overrides: Switches | None = None

    @model_validator(mode="after")
    def _is_one_source(self) -> Self:
        given = self.model_dump(exclude_none=True).keys()
        if len(given & SOURCES.keys()) != 1:
            raise ValueError(f"give exactly one of {', '.join(SOURCES)}")
        for key in given - {self.origin, *SOURCES[self.origin].keys}:
            users = [name for name, kind in SOURCES.items() if key in kind.keys]
            raise ValueError(f"{key} is for {', '.join(users)} sources")
        if self.mu_per_weight and self.kind == "slice":
            raise ValueError("mu_per_weight is for 3D sources")
        for key in given & PATIENT_KEYS if self.kind != "volume" else ():
            raise ValueError(f"{key} is for a patient whose dose arctime computes from a CT")
        return self

    @property
    def origin(self) -> str:
        """Its key in the table."""
        return next(name for name in SOURCES if getattr(self, name) is not None)

    @property
    def kind(self) -> Literal["slice", "volume", "file", "matrad"]:
        """Slices get their dose from our pencil beam and volumes from `beams.engine`."""
        if path := self.matrad:
            ready = not path.is_file() or _holds_dose(path, path.stat().st_mtime_ns)
            return "matrad" if ready else "volume"
        if self.phantom not in (None, *VOLUME_PHANTOMS):
            return "slice"
        return "volume" if SOURCES[self.origin].patient else "file"

    @property
    def reader(self) -> str:
        kind = SOURCES[self.origin]
        return str(kind.patient if self.kind in ("slice", "volume") else kind.case)

    @property
    def path(self) -> Path | None:
        return None if self.phantom else getattr(self, self.origin)
