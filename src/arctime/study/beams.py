"""The beams that are computed for a source."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, ValidationInfo

from arctime.study.base import Count, Name, Number, Positive, Section
from arctime.study.limits import LIMITS
from arctime.study.presets import LEAF_REACH_MM
from arctime.study.shapes import Point
from arctime.study.sources import beside_the_study


def _low_to_high(limits: Point) -> Point:
    if not -LEAF_REACH_MM <= limits[0] < limits[1] <= LEAF_REACH_MM:
        raise ValueError(f"give the low edge and then the high, within {LEAF_REACH_MM:g} mm of 0")
    return limits


Range = Annotated[Point, AfterValidator(_low_to_high)]


BUILT_IN_BEAMS = "generic-6mv", "generic-6mv-fff", "agility-6mv"


def _built_in_or_path(name: str, info: ValidationInfo) -> str:
    return name if name in BUILT_IN_BEAMS else str(beside_the_study(Path(name), info))


BeamName = Annotated[str, Field(min_length=1), AfterValidator(_built_in_or_path)]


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
    field_mm: tuple[Range, Range] | None = None
    engine: Literal["convolution", "pyradplan"] | None = None
    model: BeamName | None = None
    sampling: Literal["lattice", "adaptive"] | None = None


WIDTH_STEP_MM = 0.5
"""pyRadPlan rounds a beamlet's width down to a multiple of this."""
BEAM_DEFAULTS: dict[str, dict[str, Any]] = {
    "slice": {
        "voxel_mm": 4,
        "angle_step_deg": 4,
        "beamlet_width_mm": 20,
        "columns": 4,
        "leaf_width_mm": 20,
        "open_arc_dose": 70,
    },
    "volume": {"voxel_mm": 5, "angle_step_deg": 4, "beamlet_width_mm": 10, "chunk_angles": 15},
    "convolution": {
        "voxel_mm": 2.5,
        "angle_step_deg": 4,
        "beamlet_width_mm": 5,
        "model": BUILT_IN_BEAMS[0],
        "sampling": "lattice",
    },
}
