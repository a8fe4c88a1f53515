"""One point of a study: everything that a result is solved for, bar the case."""

from collections.abc import Iterable
from typing import Any, Protocol, Self

from pydantic import Field, model_validator

from arctime.errors import InputError
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.study.base import Count, NonNegative, Positive, Section, is_empty
from arctime.study.engines import Traits
from arctime.study.goals import Constraint, Objective, OrderedGoal
from arctime.study.limits import check_limit
from arctime.study.machine import Machine, Step, round_to_grid
from arctime.study.models import MODELS, SOLVABLE

NEEDS_CONTINUOUS = (
    "the convolution engine serves continuous motion: give machine a preset or motion: continuous, "
    "or set beams.engine: pyradplan"
)


def check_weights(weights: tuple[float, ...], n_objectives: int) -> None:
    """Refuse a weight vector that does not suit the objectives.

    Args:
        weights: That vector.
        n_objectives: How many objectives there are.

    Raises:
        ValueError: If it has another length, or is all 0.
    """
    if len(weights) != n_objectives:
        raise ValueError(
            f"weights {list(weights)} has {len(weights)} numbers for {n_objectives} objectives"
        )
    if not any(weights):
        raise ValueError(f"weights {list(weights)} are all zero")


def check_models(models: Iterable[str], machine: Machine, objectives: Iterable[Objective]) -> None:
    """Refuse models that cannot solve these objectives on this machine.

    Args:
        models: Their names.
        machine: The machine's limits.
        objectives: The objectives.

    Raises:
        ValueError: If one cannot.
    """
    curved = next((goal.metric for goal in objectives if goal.curved), None)
    for model in models:
        kind = MODELS[model]
        on_steps = kind.method != "convex" and not machine.continuous
        if curved and on_steps:
            raise ValueError(
                f"metric '{curved}' needs motion: continuous, and not model '{model}' on steps"
            )
        if machine.continuous and not kind.continuous:
            usable = ", ".join(sorted(name for name in SOLVABLE if MODELS[name].continuous))
            raise ValueError(f"model '{model}' needs motion: stepped; continuous has {usable}")
        if on_steps and len(machine.arcs or ()) > 1:
            raise ValueError(f"model '{model}' needs motion: continuous for several arcs")


class BeamGrid(Protocol):
    """What a machine's limits are rounded to. Cases and their outlines have it."""

    @property
    def gantry_deg(self) -> Any: ...
    @property
    def beamlet_width_mm(self) -> float: ...
    @property
    def dose_unit(self) -> str: ...
    @property
    def arc_index(self) -> Any: ...
    @property
    def traits(self) -> Traits: ...


class Point(Section):
    """As the study states it."""

    constraints: tuple[Constraint, ...] = ()
    objectives: tuple[Objective, ...]
    weights: tuple[NonNegative, ...]
    order: tuple[OrderedGoal, ...] = Field(default=(), exclude_if=is_empty)
    machine: Machine = Machine()
    time_steps: Count | None = None
    time_seconds: Positive | None = None

    @model_validator(mode="after")
    def _weights_fit(self) -> Self:
        check_weights(self.weights, len(self.objectives))
        return self

    @property
    def typical_dose(self) -> float:
        """The scale of the goals, to which tolerances are relative: the dose that is asked for."""
        goals = [goal for _, goal in self.limits]
        wanted = [goal.level for goal in goals if goal.sign < 0]
        hoped = [goal.level or 0 for goal in self.objectives if goal.penalises_cold]
        ceilings = [goal.level for goal in goals if goal.sign > 0 and goal.level]
        return max(wanted, default=0) or max(hoped, default=0) or min(ceilings, default=1.0)

    @property
    def limits(self) -> list[tuple[str, DoseGoal]]:
        """Every goal of the constraints, with its structure."""
        return [(limit.structure, goal) for limit in self.constraints for goal in limit.goals]

    @property
    def linear_weights(self) -> list[float]:
        """Per unit of dose. A squared objective counts as at a fiftieth of the typical dose."""
        pairs = zip(self.objectives, self.weights, strict=True)
        return [w * (self.typical_dose / 50 if g.form == "squared" else 1) for g, w in pairs]

    @property
    def typical_objective(self) -> float:
        return self.typical_dose * sum(self.linear_weights)

    @property
    def light_objective(self) -> float:
        """The scale of claims on the objective. A heavy goal that is met adds nothing to it."""
        lightest = min(weight for weight in self.linear_weights if weight)
        return min(self.typical_objective, 10 * self.typical_dose * lightest)

    def on(self, beams: BeamGrid) -> "Problem":
        """Return the point with its machine and time rounded to a case's grid.

        Args:
            beams: A case or its outline.

        Raises:
            InputError: If the case cannot be used with this machine or time.
        """
        step = round_to_grid(
            self.machine, beams.gantry_deg, beams.beamlet_width_mm, beams.dose_unit, beams.arc_index
        )
        steps = self.time_steps
        if self.time_seconds is not None:
            # Continuous motion does not round its time, and may take less than a step.
            least = (step.seconds or 0) * self.machine.continuous
            steps = step.count_in(max(self.time_seconds, least))
        check_limit("time steps", steps or 0)
        if not beams.traits.stores_entries and steps and not self.machine.continuous:
            raise InputError(NEEDS_CONTINUOUS)
        machine = self.machine.under(beams.traits)
        return Problem(**dict(self) | {"step": step, "time_steps": steps, "machine": machine})


class Problem(Point):
    """With the machine and the time rounded to a case's grid."""

    step: Step
    held: tuple[Constraint, ...] = Field(default=(), exclude_if=is_empty)
    """Where the order changed a plan: each of its goals, or the value that the plan reaches of one
    that it misses. The bound is for the plans that keep these too. A certificate numbers them after
    the objectives."""

    @property
    def holding(self) -> Self:
        """The same problem, with its held goals after its other constraints."""
        update = {"constraints": (*self.constraints, *self.held), "held": (), "order": ()}
        return self.model_copy(update=update)

    @property
    def numbers_in_holding(self) -> list[int]:
        """For each of its terms, the number that the term has in `holding`."""
        n_limits, n_holding = len(self.limits), len(self.holding.limits)
        objectives = range(n_holding, n_holding + len(self.objectives))
        return [*range(n_limits), *objectives, *range(n_limits, n_holding)]

    @property
    def horizon(self) -> int:
        """T, for the models that have a time."""
        assert self.time_steps is not None
        return self.time_steps

    @property
    def duration(self) -> float:
        """The time in steps. Under continuous motion it need not be a whole number."""
        if self.machine.continuous and self.time_seconds and self.step.seconds:
            return self.time_seconds / self.step.seconds
        return self.horizon

    @property
    def variable_rate(self) -> bool:
        return self.machine.dose_rate == "variable"
