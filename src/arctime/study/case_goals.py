"""What a case asks of the dose: ordinary keys, or a clinic's prescription and protocol."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationInfo, model_validator

from arctime.errors import InputError
from arctime.study.base import Name, NonNegative, Number, Section, validated
from arctime.study.dose_goals import DoseGoal, with_prescription
from arctime.study.goals import Constraint, Objective
from arctime.study.organs import match_structure
from arctime.study.scorecard import Protocol, Scorecard, table_at
from arctime.study.sources import beside_the_study
from arctime.study.structures import Derived, Names

MOST_GY = 200
Prescription = dict[Name, Annotated[Number, Field(gt=0, le=MOST_GY)]]
Aliases = dict[Name, Names]


def _with_tables(data: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    for key in "protocol", "scorecard":
        if isinstance(data.get(key), str | Path):
            try:
                table = table_at(beside_the_study(Path(data[key]), info), ranked=key == "protocol")
            except ValueError:  # It is reported under its own key.
                continue
            data = data | {key: table.goals}
            if table.notes and isinstance(notes := data.get("notes") or [], list | tuple):
                data["notes"] = [*notes, *table.notes]
    return data


def _in_gray(data: dict[str, Any]) -> dict[str, Any]:
    """A percentage is of the structure's own prescription, or else of the highest."""
    try:
        doses = validated(Prescription, data.get("prescription") or {})
        aliases = validated(Aliases, data.get("aliases") or {})
    except InputError:  # Each is reported under its own key.
        return data

    def whole(entry: Any) -> Any:
        if not isinstance(entry, dict) or not doses:
            return entry
        try:
            own = match_structure(str(entry.get("structure")), doses, aliases)
        except InputError as error:
            raise ValueError(f"prescription: {error}") from None
        dose = doses[own] if own else max(doses.values())
        return entry | {
            key: with_prescription(entry[key], dose)
            for key in ("goal", "variation")
            if entry.get(key)
        }

    lists = [
        key
        for key in ("protocol", "scorecard", "constraints")
        if isinstance(data.get(key), list | tuple)
    ]
    return data | {key: [whole(entry) for entry in data[key]] for key in lists}


class CaseGoals(Section):
    structures: dict[Name, Derived] = Field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    scorecard: Scorecard = ()
    objectives: tuple[Objective, ...] = ()
    weights: tuple[tuple[NonNegative, ...], ...] = ()
    prescription: Prescription = Field(default_factory=dict)
    protocol: Protocol = ()
    aliases: Aliases = Field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _read_goals(cls, data: Any, info: ValidationInfo) -> Any:
        return _in_gray(_with_tables(data, info)) if isinstance(data, dict) else data

    @property
    def derives_objective(self) -> bool:
        return not self.objectives

    @property
    def depends_on_names(self) -> bool:
        """Whether what is solved is known only once the patient's structures are."""
        return bool(self.protocol or self.prescription or self.aliases)

    @property
    def written_goals(self) -> list[DoseGoal]:
        listed = [
            goal for one in (*self.protocol, *self.scorecard) for goal in (one.goal, one.variation)
        ]
        return [goal for goal in (*(limit.goal for limit in self.constraints), *listed) if goal]

    @property
    def targets(self) -> list[str]:
        """Whatever the goals want dose in."""
        goals = [(limit.structure, goal) for limit in self.constraints for goal in limit.goals]
        goals += [(one.structure, one.goal) for one in self.protocol]
        wanted = {name for name, goal in goals if goal.sign < 0 < goal.level}
        hoped = {goal.structure for goal in self.objectives if goal.penalises_cold}
        return sorted({*wanted, *hoped, *self.prescription})


Goals = TypeVar("Goals", bound=CaseGoals)
