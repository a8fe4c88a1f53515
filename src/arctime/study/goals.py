"""Dose constraints and objectives: C_d and f(d) in equation 1."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from arctime.study.base import Name, NonNegative, Positive, Section


class Constraint(Section):
    structure: Name
    min: NonNegative | None = None
    max: NonNegative | None = None
    max_mean: NonNegative | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.min is None and self.max is None and self.max_mean is None:
            raise ValueError("give at least one of min, max and max_mean")
        return self


class Objective(Section):
    """A convex, non-negative function of one structure's dose."""

    structure: Name
    metric: Literal["max", "mean", "mean_above", "mean_below", "hot_tail", "cold_tail"]
    level: NonNegative | None = None
    fraction: Annotated[Positive, Field(le=1)] | None = None

    @model_validator(mode="after")
    def _has_its_parameters(self) -> Self:
        users = {
            "level": ("mean_above", "mean_below", "cold_tail"),
            "fraction": ("hot_tail", "cold_tail"),
        }
        for key, metrics in users.items():
            if (getattr(self, key) is not None) != (self.metric in metrics):
                verb = "needs" if self.metric in metrics else "takes no"
                raise ValueError(f"metric '{self.metric}' {verb} '{key}'")
        return self

    @property
    def penalises_cold(self) -> bool:
        return self.metric in ("mean_below", "cold_tail")

    @property
    def label(self) -> str:
        words = [self.structure, self.metric.replace("_", " ")]
        if self.fraction is not None:
            words.append(f"{100 * self.fraction:g}%")
        if self.level is not None:
            words.append(f"{'below ' if self.fraction else ''}{self.level:g}")
        return " ".join(words)
