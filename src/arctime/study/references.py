"""A plan from elsewhere, to be set beside the study's own."""

from pathlib import Path
from typing import Annotated

from pydantic import Discriminator, Tag

from arctime.study.base import Number, Section
from arctime.study.machine import Machine
from arctime.study.scorecard import Entry
from arctime.study.sources import StudyPath

OneOrMorePaths = Annotated[
    Annotated[StudyPath, Tag("(one)")] | Annotated[tuple[StudyPath, ...], Tag("(several)")],
    Discriminator(lambda value: "(several)" if isinstance(value, list | tuple) else "(one)"),
]


class ReferencePlan(Section):
    file: StudyPath
    isocenter_mm: tuple[Number, Number, Number] | None = None
    normalise: Entry | None = None
    dose: OneOrMorePaths | None = None

    @property
    def dose_paths(self) -> tuple[Path, ...]:
        return (self.dose,) if isinstance(self.dose, Path) else self.dose or ()


def check_can_time(machine: Machine) -> None:
    """Refuse a machine whose speeds are too few to time a reference plan.

    Args:
        machine: The machine's limits.

    Raises:
        ValueError: If one is missing.
    """
    for key in "gantry_speed_deg_s", "leaf_speed_mm_s", "dose_rate_mu_min":
        if not getattr(machine, key):
            raise ValueError(f"a reference plan needs machine.{key} or a preset, to be timed")
