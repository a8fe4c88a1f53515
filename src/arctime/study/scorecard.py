"""Goals as a clinic lists them: only to be reported, or in a protocol with their priorities."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from arctime.study.base import Count, Name, Section
from arctime.study.dose_goals import LEAST_UNLIKELY_GY, WrittenGoal
from arctime.study.goal_tables import GoalTable, read_goal_table
from arctime.study.sources import beside_the_study

HARD = "hard"


def _priority(value: Any) -> Any:
    word = str(value).strip().casefold()
    if word in (HARD, "mandatory", "required"):
        return HARD
    if number := re.fullmatch(r"(?:p|priority)?\s*([1-9]\d*)(?:[.,]0*)?", word):
        return int(number[1])
    raise ValueError(f"expected hard, or 1, 2 and so on; not {value!r:.40}")


Priority = Annotated[Literal["hard"] | Annotated[Count, Field(le=1000)], BeforeValidator(_priority)]


class Entry(Section):
    structure: Name
    goal: WrittenGoal
    variation: WrittenGoal | None = None
    """A milder form of the goal that is still acceptable."""
    _asked_as: str = ""

    @property
    def asked_as(self) -> str:
        """The structure's name in the study, before it was matched to a patient's."""
        return self._asked_as or self.structure

    def on(self, structure: str) -> Self:
        own = self.model_copy(update={"structure": structure})
        own._asked_as = self.asked_as
        return own


class RankedGoal(Entry):
    priority: Priority = 1

    @model_validator(mode="after")
    def _has_its_unit(self) -> Self:
        for goal in filter(None, (self.goal, self.variation)):
            if goal.bare and goal.level >= LEAST_UNLIKELY_GY:
                raise ValueError(
                    f"the dose in '{goal.text}' could be in Gy, cGy or %; write its unit"
                )
        return self

    @property
    def rank(self) -> int:
        """0 for a hard goal."""
        return 0 if self.priority == "hard" else self.priority


def table_at(path: Path, ranked: bool) -> GoalTable:
    table = read_goal_table(path)
    for goal in () if ranked else table.goals:
        del goal["priority"]
    return table


def _from_file(ranked: bool) -> BeforeValidator:
    def read(value: Any, info: ValidationInfo) -> Any:
        named = isinstance(value, str | Path)
        return table_at(beside_the_study(Path(value), info), ranked).goals if named else value

    return BeforeValidator(read)


Scorecard = Annotated[tuple[Entry, ...], _from_file(ranked=False)]
Protocol = Annotated[tuple[RankedGoal, ...], _from_file(ranked=True)]
