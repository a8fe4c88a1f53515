"""What a case asks of the dose: ordinary keys, or a clinic's prescription and protocol."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationInfo, model_validator

from arctime.errors import InputError
from arctime.nomenclature.dose_goals import MOST_GY, DoseGoal, with_prescription
from arctime.nomenclature.organs import match_structure
from arctime.sheets.reading import GoalTable
from arctime.study.base import Count, Name, NonNegative, Number, Section, is_empty, validated
from arctime.study.goals import Constraint, Objective, OrderedGoal
from arctime.study.scorecard import Protocol, Scorecard, table_in
from arctime.study.structures import Derived, Names

Prescription = dict[Name, Annotated[Number, Field(gt=0, le=MOST_GY)]]
Aliases = dict[Name, Names]


def _stated_fractions(data: dict[str, Any]) -> int | None:
    machine = data.get("machine")
    stated = (
        machine.get("fractions")
        if isinstance(machine, dict)
        else getattr(machine, "fractions", None)
    )
    try:
        return int(validated(Count, stated))
    except InputError:  # A bad value is reported under its own key.
        return None


def _with_table(data: dict[str, Any], key: str, table: GoalTable) -> dict[str, Any]:
    """The study's own prescription overrides the table's, and its aliases join the table's."""
    try:
        doses = validated(Prescription, data.get("prescription") or {})
        aliases = validated(Aliases, data.get("aliases") or {})
        notes = [*validated(tuple[str, ...], data.get("notes") or ()), *table.notes]
        for name, others in table.aliases.items():
            aliases[name] = tuple(dict.fromkeys([*aliases.get(name, ()), *others]))
        for name, dose in table.prescription.items():
            target = match_structure(name, doses, aliases) or name
            if doses.setdefault(target, dose) != dose:
                notes.append(
                    f"'{name}' gets the study's {doses[target]:g} Gy, not the {key}'s {dose:g}"
                )
    except InputError:  # Each is reported under its own key.
        return data | {key: table.goals}
    more = {"prescription": doses, "aliases": aliases, "notes": notes}
    return data | {key: table.goals} | {name: value for name, value in more.items() if value}


def _with_tables(data: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    for key in "protocol", "scorecard":
        try:
            table = table_in(data.get(key), info, key == "protocol", _stated_fractions(data))
        except ValueError as error:
            data = data | {key: error}
        else:
            data = _with_table(data, key, table) if table else data
    return data


def prescription_for(structure: str, doses: Mapping[str, float], aliases: Aliases) -> float:
    """Return the dose that 100% stands for: the structure's own, or else the highest.

    Args:
        structure: The structure's name.
        doses: Each target's prescription.
        aliases: The study's other names for structures.
    """
    target = match_structure(structure, doses, aliases)
    return doses[target] if target else max(doses.values())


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
            dose = prescription_for(str(entry.get("structure")), doses, aliases)
        except InputError as error:
            raise ValueError(f"prescription: {error}") from None
        return entry | {
            key: with_prescription(entry[key], dose)
            for key in ("goal", "variation")
            if entry.get(key)
        }

    lists = [
        key
        for key in ("protocol", "scorecard", "constraints", "order")
        if isinstance(data.get(key), list | tuple)
    ]
    return data | {key: [whole(entry) for entry in data[key]] for key in lists}


class CaseGoals(Section):
    structures: dict[Name, Derived] = Field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    scorecard: Scorecard = ()
    objectives: tuple[Objective, ...] = ()
    weights: tuple[tuple[NonNegative, ...], ...] = ()
    order: tuple[OrderedGoal, ...] = Field(default=(), exclude_if=is_empty)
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
        listed += [goal for one in self.order for goal in (one.goal, one.variation)]
        return [goal for goal in (*(limit.goal for limit in self.constraints), *listed) if goal]

    @property
    def targets(self) -> list[str]:
        """Whatever the goals want dose in."""
        goals = [(limit.structure, goal) for limit in self.constraints for goal in limit.goals]
        goals += [(one.structure, one.goal) for one in self.protocol]
        goals += [(one.structure, one.goal) for one in self.order]
        wanted = {name for name, goal in goals if goal.sign < 0 < goal.level}
        hoped = {goal.structure for goal in self.objectives if goal.penalises_cold}
        return sorted({*wanted, *hoped, *self.prescription})


Goals = TypeVar("Goals", bound=CaseGoals)
