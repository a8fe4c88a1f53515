"""Where a case comes from, and the beams that are computed for it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from arctime.study.base import Count, Name, NonNegative, Number, Positive, Section
from arctime.study.limits import LIMITS

Point = tuple[Number, Number]


class Ellipse(Section):
    center_mm: Point = (0, 0)
    half_axes_mm: tuple[Positive, Positive]
    rotation_deg: Number = 0


class RingSector(Section):
    center_mm: Point = (0, 0)
    inner_mm: NonNegative
    outer_mm: Positive
    from_deg: Number = 0
    to_deg: Number = 360

    @model_validator(mode="after")
    def _has_an_area(self) -> Self:
        if self.inner_mm >= self.outer_mm:
            raise ValueError("inner_mm must be less than outer_mm")
        return self


class Shape(Section):
    """Seen from the feet: x to the patient's left, y anterior, the isocentre at (0, 0)."""

    name: Name
    ellipse: Ellipse | None = None
    ring_sector: RingSector | None = None
    polygon: Annotated[tuple[Point, ...], Field(min_length=3)] | None = None
    density: Annotated[NonNegative, Field(le=25)] | None = None

    @model_validator(mode="after")
    def _is_one_shape(self) -> Self:
        if sum(kind is not None for kind in (self.ellipse, self.ring_sector, self.polygon)) != 1:
            raise ValueError("give exactly one of ellipse, ring_sector and polygon")
        return self


class Phantom(Section):
    shapes: Annotated[tuple[Shape, ...], Field(min_length=1)]


def _beside_the_study(path: Path, info: ValidationInfo) -> Path:
    if "\\" in str(path) and not path.drive:  # Typed on Windows.
        path = Path(str(path).replace("\\", "/"))
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(folder, path.expanduser()).absolute()


def _phantom_kind(value: Any) -> str:
    return "(named)" if isinstance(value, str) else "(shapes)"


StudyPath = Annotated[Path, AfterValidator(_beside_the_study)]
AnyPhantom = Annotated[
    Annotated[Literal["horseshoe", "pancreas", "tg119"], Tag("(named)")]
    | Annotated[Phantom, Tag("(shapes)")],
    Discriminator(_phantom_kind),
]


class Source(Section):
    phantom: AnyPhantom | None = None
    file: StudyPath | None = None
    matrad: StudyPath | None = None
    dicom: StudyPath | None = None
    mu_per_weight: Positive | None = None

    @model_validator(mode="after")
    def _is_one_source(self) -> Self:
        if (
            sum(kind is not None for kind in (self.phantom, self.file, self.matrad, self.dicom))
            != 1
        ):
            raise ValueError("give exactly one of phantom, file, matrad and dicom")
        if self.mu_per_weight is not None and self.kind in ("slice", "file"):
            raise ValueError("mu_per_weight is for matrad, dicom and tg119 sources")
        return self

    @property
    def kind(self) -> Literal["slice", "volume", "file", "matrad"]:
        """Slices get their dose from our pencil beam and volumes from pyRadPlan."""
        if self.dicom is not None or self.phantom == "tg119":
            return "volume"
        return "slice" if self.phantom else "file" if self.file else "matrad"

    @property
    def path(self) -> Path | None:
        return self.file or self.matrad or self.dicom


class Beams(Section):
    """How a phantom or CT is discretised. Unset keys take the defaults of the source's kind."""

    voxel_mm: Positive | None = None
    angle_step_deg: Annotated[Number, Field(ge=360 / LIMITS["angles"], le=180)] | None = None
    beamlet_width_mm: Positive | None = None
    columns: Annotated[Count, Field(le=LIMITS["beamlets in a row"])] | None = None
    leaf_width_mm: Positive | None = None
    open_arc_dose: Positive | None = None
    target: tuple[Name, ...] | None = None
    isocenter_mm: tuple[Number, Number, Number] | None = None
    chunk_angles: Count | None = None


BEAM_DEFAULTS: dict[str, dict[str, float]] = {
    "slice": {
        "voxel_mm": 4,
        "angle_step_deg": 4,
        "beamlet_width_mm": 20,
        "columns": 4,
        "leaf_width_mm": 20,
        "open_arc_dose": 70,
    },
    "volume": {"voxel_mm": 5, "angle_step_deg": 4, "beamlet_width_mm": 10, "chunk_angles": 15},
}
