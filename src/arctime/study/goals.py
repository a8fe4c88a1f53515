"""Dose constraints and objectives: C_d and f(d) in equation 1."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, model_validator

from arctime.nomenclature.dose_goals import DoseGoal, Kind, WrittenGoal
from arctime.study.base import Count, Name, NonNegative, Number, Positive, Section
from arctime.study.metrics import METRICS, Form, Metric


class Constraint(Section):
    structure: Name
    min: NonNegative | None = None
    max: NonNegative | None = None
    max_mean: NonNegative | None = None
    goal: WrittenGoal | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if not self.goals:
            raise ValueError("give at least one of min, max, max_mean and goal")
        return self

    @property
    def goals(self) -> list[DoseGoal]:
        """In the order that certificates number them."""
        keys: list[tuple[Kind, int, float | None]] = [
            ("min", -1, self.min),
            ("max", 1, self.max),
            ("mean", 1, self.max_mean),
        ]
        plain = [
            DoseGoal.plain(kind, sign, level) for kind, sign, level in keys if level is not None
        ]
        return [*plain, self.goal] if self.goal else plain


class Objective(Section):
    """A convex, non-negative function of one structure's dose."""

    structure: Name
    metric: Metric
    level: NonNegative | None = None
    fraction: Annotated[Positive, Field(le=1)] | None = None
    power: Annotated[Number, Field(ge=1, le=100)] | None = None
    width: Positive | None = None

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        needed = METRICS[self.metric].needs
        for key in "level", "power", "fraction", "width":
            if (getattr(self, key) is not None) != (key in needed):
                verb = "needs" if key in needed else "takes no"
                raise ValueError(f"metric '{self.metric}' {verb} '{key}'")
        return self

    @property
    def form(self) -> Form:
        return "mean" if self.power == 1 else METRICS[self.metric].form

    @property
    def penalises_cold(self) -> bool:
        return METRICS[self.metric].cold

    @property
    def curved(self) -> bool:
        """Whether no linear program can hold it."""
        return self.form in ("squared", "soft", "power")

    @property
    def label(self) -> str:
        name = METRICS[self.metric].label.format(power=self.power) or self.metric.replace("_", " ")
        words = [self.structure, name]
        if self.fraction is not None:
            words.append(f"{100 * self.fraction:g}%")
        if self.level is not None:
            words.append(f"{'below ' if self.fraction else ''}{self.level:g}")
        return " ".join(words)


class OrderedGoal(Section):
    """A goal that `best` gives up for no goal of a later priority, and for no objective."""

    structure: Name
    goal: WrittenGoal
    variation: WrittenGoal | None = None
    """A milder form of the goal that is still acceptable."""
    priority: Count = 1
    margin: NonNegative = 0.0
    """The dose by which a plan that is made to meet the goal tries to pass it."""


class LossQuestion(Section):
    """How near can a missed goal come to being met, if nothing that ranks as high is given up?"""

    missed: Constraint
    hard: tuple[Constraint, ...] = ()
    others: tuple[Constraint, ...] = ()
    """The other goals of the same or an earlier priority."""
    prescription: dict[Name, Positive] = Field(default_factory=dict)


def objective_unit(objectives: Iterable[Objective], dose_unit: str) -> str:
    """Name the unit of a weighted sum of objectives.

    Args:
        objectives: Its terms.
        dose_unit: The case's. One that is not in Gy/MU has no absolute scale.

    Returns:
        Such as "Gy" or "dose units".
    """
    unit = "Gy" if dose_unit == "Gy/MU" else "dose units"
    powers = {goal.form == "squared" for goal in objectives}
    return " and ".join(f"{unit}²" if squared else unit for squared in sorted(powers)) or unit
