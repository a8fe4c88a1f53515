"""The treatment machine, and how its physical limits round to the grid."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from arctime.errors import InputError
from arctime.study.base import Count, Number, Positive, Section

ROUNDING = 1e-9
TURNS = {"steady": (1, 1), "forward": (0, 1), "both-ways": (-1, 1)}
"""The least and the most that the angle index can change in one step."""


class Arc(Section):
    """Which gantry angles are used, and in what order. Unset keys keep the source's own."""

    start_deg: Number | None = None
    direction: Literal["clockwise", "counterclockwise"] | None = None
    arc_deg: Annotated[Positive, Field(le=360)] | None = None

    def angles(self, spacing_deg: float) -> list[float]:
        """IEC 61217 angles to compute: by default a full clockwise turn from posterior."""
        sense = -1 if self.direction == "counterclockwise" else 1
        start = 180.0 if self.start_deg is None else self.start_deg
        full_turn = math.ceil(360 / spacing_deg - ROUNDING)
        count = min(math.floor((self.arc_deg or 360) / spacing_deg + ROUNDING) + 1, full_turn)
        return [(start + sense * spacing_deg * index) % 360 for index in range(count)]


class Machine(Arc):
    gantry: Literal["both-ways", "forward", "steady"] = "both-ways"
    start: Literal["first", "any"] = "first"
    leaf_step: Count | None = None
    dose_rate: Literal["fixed", "variable"] = "fixed"
    interdigitation: bool = True
    gantry_speed_deg_s: Positive | None = None
    leaf_speed_mm_s: Positive | None = None
    dose_rate_mu_min: Positive | None = None
    fractions: Count = 1

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.leaf_step is not None and self.leaf_speed_mm_s is not None:
            raise ValueError("give leaf_step or leaf_speed_mm_s, not both")
        for key in ("leaf_speed_mm_s", "dose_rate_mu_min"):
            if getattr(self, key) is not None and self.gantry_speed_deg_s is None:
                raise ValueError(f"{key} needs gantry_speed_deg_s, which sets a step's duration")
        return self

    @property
    def physical(self) -> "Machine":
        """The limits that set the dose of a step, without the rules of motion."""
        keys = {"gantry_speed_deg_s", "leaf_speed_mm_s", "dose_rate_mu_min", "fractions"}
        return Machine(**self.model_dump(include=keys))

    @property
    def arc(self) -> Arc:
        return Arc(start_deg=self.start_deg, direction=self.direction, arc_deg=self.arc_deg)


class Step(Section):
    """What the machine can do in one time step of one case."""

    leaf_step: Count
    seconds: Positive | None = None
    monitor_units: Positive | None = None
    dose_scale: Positive = 1.0
    """Multiplies the case's matrix to give the dose of one step, over all fractions."""

    def count_in(self, seconds: float) -> int:
        if self.seconds is None:
            raise InputError("time_seconds needs a physical machine: machine.gantry_speed_deg_s")
        count = math.floor(seconds / self.seconds + ROUNDING)
        if count < 1:
            raise InputError(f"{seconds:g} s is less than one time step ({self.seconds:.3g} s)")
        return count


def angle_gaps(gantry_deg: ArrayLike) -> np.ndarray:
    """How far the gantry turns between neighbours, the short way round."""
    return np.abs((np.diff(gantry_deg) + 180) % 360 - 180)


def round_to_grid(
    machine: Machine, gantry_deg: ArrayLike, beamlet_width_mm: float, dose_unit: str
) -> Step:
    """Round every limit towards a slower machine, so that each plan can be delivered."""
    leaf_step, seconds, units = machine.leaf_step or 1, None, None
    if machine.gantry_speed_deg_s is not None:
        seconds = float(max(angle_gaps(gantry_deg), default=1.0)) / machine.gantry_speed_deg_s
        if machine.leaf_speed_mm_s is not None:
            beamlet_s = beamlet_width_mm / machine.leaf_speed_mm_s
            seconds = max(seconds, beamlet_s)
            leaf_step = math.floor(seconds / beamlet_s + ROUNDING)
        if machine.dose_rate_mu_min is not None:
            units = machine.dose_rate_mu_min / 60 * seconds
    scale = 1.0
    if dose_unit == "Gy/MU":
        if units is None:
            raise InputError(
                "the case's dose is in Gy/MU, so machine needs gantry_speed_deg_s and "
                "dose_rate_mu_min"
            )
        scale = units * machine.fractions
    return Step(leaf_step=leaf_step, seconds=seconds, monitor_units=units, dose_scale=scale)
