"""A case's goals in the names of one patient's structures."""

from collections.abc import Collection, Mapping
from typing import TypeVar

from arctime.errors import InputError, naming, suggest
from arctime.nomenclature.dose_goals import DoseGoal, parse_goal, with_prescription
from arctime.nomenclature.organs import both_sides, match_structure
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.study.case_goals import CaseGoals, Goals, prescription_for
from arctime.study.goals import Constraint, Objective, OrderedGoal
from arctime.study.scorecard import Entry
from arctime.study.structures import Derived

Named = TypeVar("Named", Constraint, Objective, Entry, OrderedGoal)
Listed = TypeVar("Listed", bound=Constraint | Entry)
JOINED_BY = " and "
"""It names the union of a left and a right organ."""


class Matcher:
    """It remembers each match that is more than a spelling, and each name that has none."""

    def __init__(
        self, goals: CaseGoals, known: Collection[str], defects: Mapping[str, str]
    ) -> None:
        self._aliases, self._defects = goals.aliases, defects
        self._usable = [*known, *(name for name in goals.structures if name not in defects)]
        self._every = list(dict.fromkeys([*self._usable, *defects]))
        self.matched: dict[str, str] = {}
        self.absent: dict[str, str] = {}
        self.joined: dict[str, Derived] = {}
        """The recipes of the paired organs that a goal takes as one."""
        self._paired: list[str] = []

    def find(self, name: str, loosely: bool = True) -> str | None:
        """Return the patient's usable structure that a name means, or None.

        Args:
            name: The name in the study.
            loosely: Whether another name of the same organ will do.
        """
        if plain(name) == EVERY_VOXEL:
            return name
        found = match_structure(name, self._every, self._aliases, loosely)
        if found not in self._usable:
            return None
        if plain(found) != plain(name):
            self.matched[name] = found
        return found

    def needed(self, name: str) -> str:
        """Return the structure that a name means exactly.

        An unknown name stays, for the usual error.

        Args:
            name: The name in the study.
        """
        return self.find(name, loosely=False) or name

    def wished(self, name: str) -> str | None:
        """Return the structure that a name means, or note why there is none.

        Args:
            name: The name in the study.
        """
        if (found := self.find(name)) is None:
            defect = match_structure(name, self._defects, self._aliases)
            self.absent[name] = (
                f"it cannot be used: {self._defects[defect]}"
                if defect
                else "the patient has no such structure"
            )
        return found

    def each_meant(self, name: str) -> list[str]:
        """Return the structures that a protocol's goal is on, which are two for either side.

        Args:
            name: The name in the study.
        """
        if match_structure(name, self._every, self._aliases) is None:
            pair, together = both_sides(name, self._usable)
            both = " and ".join(f"'{one}'" for one in pair)
            if together:
                self._paired.append(f"'{name}' is taken to be the patient's {both} together")
                if (union := JOINED_BY.join(pair)) not in self._usable:
                    self.joined[union] = Derived(of=tuple(pair))
                return [union]
            if pair:
                self._paired.append(f"the goals for '{name}' are put on {both}, each by itself")
                return pair
        return list(filter(None, [self.wished(name)]))

    def renamed(self, one: Named) -> Named:
        """Return a constraint or an objective on the patient's structure.

        Args:
            one: That goal.
        """
        return one.model_copy(update={"structure": self.needed(one.structure)})

    def recipe(self, recipe: Derived) -> Derived:
        """Return a derived structure's recipe in the patient's names.

        Args:
            recipe: The recipe in the study's.
        """
        return recipe.model_copy(
            update={
                key: tuple(map(self.needed, getattr(recipe, key)))
                for key in ("of", "within", "minus")
            }
        )

    @property
    def warnings(self) -> list[str]:
        found = [
            f"'{name}' is taken to be the patient's '{theirs}'"
            for name, theirs in self.matched.items()
        ]
        return (
            found
            + list(dict.fromkeys(self._paired))
            + [
                f"the goals and any prescription for '{name}' are passed over: {why}"
                for name, why in self.absent.items()
            ]
        )


def _prescription(goals: CaseGoals, matcher: Matcher) -> dict[str, float]:
    doses: dict[str, float] = {}
    for name, dose in goals.prescription.items():
        if (structure := matcher.wished(name)) and doses.setdefault(structure, dose) != dose:
            raise InputError(
                f"the patient's '{structure}' would get both {doses[structure]:g} and {dose:g} Gy"
            )
    return doses


def _of_present_prescription(
    entries: tuple[Listed, ...], stated: CaseGoals, present: Mapping[str, float], notes: list[str]
) -> tuple[Listed, ...]:
    """A percentage is of a prescription that this patient has, and not of one that is passed over.

    `entries` are in the patient's names, and `present` is the prescription in those names.
    """

    def rebased(goal: DoseGoal, entry: Listed) -> DoseGoal:
        asked_as = entry.asked_as if isinstance(entry, Entry) else entry.structure
        before = prescription_for(asked_as, stated.prescription, stated.aliases)
        now = present.get(entry.structure) or max(present.values(), default=before)
        if goal.prescription_gy != before or (now == before and present):
            return goal
        notes.append(
            f"in '{goal.written}' of '{entry.structure}', 100% is {now:g} Gy, "
            + (f"and not {before:g} Gy" if present else "though the patient lacks that target")
        )
        return parse_goal(with_prescription(goal.written, now))

    def whole(entry: Listed) -> Listed:
        goals = {key: getattr(entry, key, None) for key in ("goal", "variation")}
        return entry.model_copy(  # type: ignore[return-value]
            update={key: rebased(goal, entry) for key, goal in goals.items() if goal}
        )

    return tuple(map(whole, entries)) if stated.prescription else entries


def matched(goals: Goals, known: Collection[str], defects: Mapping[str, str]) -> Goals:
    """Return goals in a patient's names, with a note for each match and each goal that is passed
    over.

    Args:
        goals: A case's goals.
        known: The names of the source's usable structures.
        defects: The names of those that cannot be used, each with the reason.

    Raises:
        InputError: If the patient has none of a protocol's targets.
    """
    matcher = Matcher(goals, known, defects)
    with naming("prescription"):
        prescription = _prescription(goals, matcher)
    with naming("protocol"):
        protocol = [
            one.on(structure)
            for one in goals.protocol
            for structure in matcher.each_meant(one.structure)
        ]
    with naming("scorecard"):
        # Beside a protocol an absent structure is passed over. Otherwise it is an error.
        find = matcher.wished if goals.protocol else lambda name: matcher.find(name) or name
        scorecard = [
            one.on(structure) for one in goals.scorecard if (structure := find(one.structure))
        ]
    with naming("aliases"):
        others = {
            "structures": {name: matcher.recipe(one) for name, one in goals.structures.items()}
            | matcher.joined,
            "objectives": tuple(map(matcher.renamed, goals.objectives)),
        }
        constraints = tuple(map(matcher.renamed, goals.constraints))
        others["order"] = tuple(map(matcher.renamed, goals.order))
    notes = [*goals.notes, *matcher.warnings]
    listed = {
        "prescription": prescription,
        "protocol": _of_present_prescription(tuple(protocol), goals, prescription, notes),
        "scorecard": _of_present_prescription(tuple(scorecard), goals, prescription, notes),
        "constraints": _of_present_prescription(constraints, goals, prescription, notes),
    }
    own_goals = goals.model_copy(update=others | listed | {"notes": tuple(notes)})
    if goals.targets and not own_goals.targets:
        name = goals.targets[0]
        raise InputError(
            f"protocol: the patient has no target, such as '{name}'; {suggest(name, known)}"
        )
    return own_goals
