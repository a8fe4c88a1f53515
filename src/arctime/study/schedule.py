"""A gantry schedule of the user's own, for the model `ppa`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from arctime.study.base import Count, Index, Section

Angles = Annotated[tuple[Index, ...], Field(min_length=1)]


class Previous(Section):
    """PPA[step, angle] of equation 5."""

    step: Count
    angle: Index
    angles: Angles


class Schedule(Section):
    dwell: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    pos_angles: Annotated[tuple[Angles, ...], Field(min_length=1)] | None = None
    previous: tuple[Previous, ...] = ()
    band: Index = 0

    @model_validator(mode="after")
    def _is_one_schedule(self) -> Self:
        if self.dwell and self.pos_angles:
            raise ValueError("give dwell or pos_angles, not both")
        if self.previous and (self.band or not self.pos_angles):
            raise ValueError("previous goes with pos_angles, and without a band")
        return self

    @property
    def from_dagu(self) -> bool:
        return not (self.dwell or self.pos_angles)
