"""Goals as a clinic lists them: only to be reported, or in a protocol with their priorities."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, model_validator
from pydantic.json_schema import SkipJsonSchema

from arctime.errors import suggest
from arctime.nomenclature.dose_goals import LEAST_UNLIKELY_GY, WrittenGoal
from arctime.sheets.columns import ROLES
from arctime.sheets.reading import GoalTable, Request, read_goal_table
from arctime.sheets.statements import HARD, priority_in
from arctime.study.base import Count, Name, Section, explain
from arctime.study.sources import StudyPath
from arctime.study.structures import Names


def _priority(value: Any) -> Any:
    if (word := priority_in(str(value))) is None:
        raise ValueError(f"expected hard, or 1, 2 and so on; not {value!r:.40}")
    return HARD if word == HARD else int(word or 1)


Priority = Annotated[Literal["hard"] | Annotated[Count, Field(le=1000)], BeforeValidator(_priority)]


class Entry(Section):
    structure: Name
    goal: WrittenGoal
    variation: WrittenGoal | None = None
    """A milder form of the goal that is still acceptable."""
    line: SkipJsonSchema[str] = Field("", exclude=True)
    """The line of a table that it was read from. No result depends on it."""
    _asked_as: str = ""

    @property
    def asked_as(self) -> str:
        """The structure's name in the study, before it was matched to a patient's."""
        return self._asked_as or self.structure

    def on(self, structure: str) -> Self:
        """Return the same goal on another structure.

        It remembers the name that it was asked under.

        Args:
            structure: The structure's name.
        """
        moved = self.model_copy(update={"structure": structure})
        moved._asked_as = self.asked_as
        return moved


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


class TableFile(Section):
    """A CSV or XLSX file of goals, with what its own headings leave unsaid."""

    file: StudyPath
    columns: dict[str, Names] = Field(default_factory=dict)
    """By role, the heading, number or letter of each column that has it."""
    sheet: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _by_role(cls, data: Any) -> Any:
        """`columns` may also be written from each heading to its role."""
        if not isinstance(data, dict) or not isinstance(data.get("columns"), Mapping):
            return data
        columns: dict[str, list[Any]] = {}
        for key, value in data["columns"].items():
            role, names = (value, key) if key not in ROLES and value in ROLES else (key, value)
            if role not in ROLES:
                raise ValueError(f"columns: unknown role '{role}'; {suggest(str(role), ROLES)}")
            columns.setdefault(role, []).extend(names if isinstance(names, list) else [names])
        return data | {"columns": columns}


def table_in(
    value: Any, info: ValidationInfo, ranked: bool, fractions: int | None
) -> GoalTable | None:
    """Read the table that a `protocol` or a `scorecard` names.

    Args:
        value: The key's value in the study.
        info: Pydantic's context, which has the study's folder.
        ranked: Whether it is a protocol.
        fractions: The case's number of fractions, if it states one.

    Returns:
        The table, or None where the value lists its goals itself.

    Raises:
        ValueError: If the file, or the keys that describe it, cannot be read.
    """
    if not isinstance(value, str | Path) and not (isinstance(value, dict) and "goal" not in value):
        return None
    keys = value if isinstance(value, dict) else {"file": value}
    try:
        named = TableFile.model_validate(keys, context=info.context)
    except ValidationError as error:
        raise ValueError(explain(error)) from None
    return read_goal_table(Request(named.file, fractions, named.columns, named.sheet, ranked))


def _unless_refused(value: Any) -> Any:
    """A table is read with its whole case. Its fault is raised here, under its own key."""
    if isinstance(value, ValueError):
        raise value
    return value


Scorecard = Annotated[tuple[Entry, ...], BeforeValidator(_unless_refused)]
Protocol = Annotated[tuple[RankedGoal, ...], BeforeValidator(_unless_refused)]
