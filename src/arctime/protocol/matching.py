"""A case's goals in the names of one patient's structures."""

from collections.abc import Collection, Mapping
from typing import TypeVar

from arctime.errors import InputError, naming, suggest
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.study.case_goals import CaseGoals, Goals
from arctime.study.goals import Constraint, Objective
from arctime.study.organs import match_structure
from arctime.study.scorecard import Entry
from arctime.study.structures import Derived

Named = TypeVar("Named", Constraint, Objective, Entry)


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

    def find(self, name: str, loosely: bool = True) -> str | None:
        if plain(name) == EVERY_VOXEL:
            return name
        found = match_structure(name, self._every, self._aliases, loosely)
        if found not in self._usable:
            return None
        if plain(found) != plain(name):
            self.matched[name] = found
        return found

    def needed(self, name: str) -> str:
        """An unknown name stays, for the usual error."""
        return self.find(name, loosely=False) or name

    def wished(self, name: str) -> str | None:
        if (found := self.find(name)) is None:
            defect = match_structure(name, self._defects, self._aliases)
            self.absent[name] = (
                f"it cannot be used: {self._defects[defect]}"
                if defect
                else "the patient has no such structure"
            )
        return found

    def renamed(self, one: Named) -> Named:
        return one.model_copy(update={"structure": self.needed(one.structure)})

    def recipe(self, recipe: Derived) -> Derived:
        return recipe.model_copy(
            update={
                key: tuple(map(self.needed, getattr(recipe, key)))
                for key in ("of", "within", "minus")
            }
        )

    @property
    def warnings(self) -> list[str]:
        found = [
            f"'{name}' is taken to be the patient's '{own}'" for name, own in self.matched.items()
        ]
        return found + [
            f"the goals and any prescription for '{name}' are passed over: {why}"
            for name, why in self.absent.items()
        ]


def _prescription(goals: CaseGoals, matcher: Matcher) -> dict[str, float]:
    doses: dict[str, float] = {}
    for name, dose in goals.prescription.items():
        if (own := matcher.wished(name)) and doses.setdefault(own, dose) != dose:
            raise InputError(f"the patient's '{own}' would get both {doses[own]:g} and {dose:g} Gy")
    return doses


def matched(goals: Goals, known: Collection[str], defects: Mapping[str, str]) -> Goals:
    """With a note for each match, and for each goal that is passed over."""
    matcher = Matcher(goals, known, defects)
    with naming("prescription"):
        prescription = _prescription(goals, matcher)
    with naming("protocol"):
        protocol = [one.on(own) for one in goals.protocol if (own := matcher.wished(one.structure))]
    with naming("scorecard"):
        # Beside a protocol an absent structure is passed over. Otherwise it is an error.
        find = matcher.wished if goals.protocol else lambda name: matcher.find(name) or name
        scorecard = [one.on(own) for one in goals.scorecard if (own := find(one.structure))]
    with naming("aliases"):
        others = {
            "structures": {name: matcher.recipe(one) for name, one in goals.structures.items()},
            "constraints": tuple(map(matcher.renamed, goals.constraints)),
            "objectives": tuple(map(matcher.renamed, goals.objectives)),
        }
    listed = {
        "prescription": prescription,
        "protocol": tuple(protocol),
        "scorecard": tuple(scorecard),
    }
    own_goals = goals.model_copy(
        update=others | listed | {"notes": (*goals.notes, *matcher.warnings)}
    )
    if goals.targets and not own_goals.targets:
        name = goals.targets[0]
        raise InputError(
            f"protocol: the patient has no target, such as '{name}'; {suggest(name, known)}"
        )
    return own_goals
