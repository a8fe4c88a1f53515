"""The whole study file."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from arctime.study.base import Count, Name, Positive, Section
from arctime.study.beams import BEAM_DEFAULTS, WIDTH_STEP_MM, Beams
from arctime.study.case_goals import CaseGoals
from arctime.study.cohorts import with_members
from arctime.study.figures import Figures, Show
from arctime.study.limits import LIMITS
from arctime.study.machine import NEW_IN_0_3, Machine, check_clear
from arctime.study.models import MODELS, Model
from arctime.study.problem import NEEDS_CONTINUOUS, Point, check_models, check_weights
from arctime.study.references import ReferencePlan, check_can_time
from arctime.study.schedule import Schedule
from arctime.study.solver import Solver
from arctime.study.sources import Source, beside_the_study

SOURCE_DOSE = "source"
"""As the value of `match`, it stands for the dose that the source brings."""


class CaseStudy(CaseGoals):
    source: Source
    beams: Beams = Beams()
    cohort: Name | None = None
    time_steps: tuple[Annotated[Count, Field(le=LIMITS["time steps"])], ...] = ()
    time_seconds: tuple[Positive, ...] = ()
    machine: Machine = Machine()
    models: Annotated[tuple[Model, ...], Field(min_length=1)] = ("imrt", "best")
    schedule: Schedule = Schedule()
    show: Show = Show()
    solver: Solver = Solver()
    reference_plans: dict[Name, ReferencePlan] = Field(default_factory=dict)
    match: Name | None = None
    """A dose to be at least as good as. A run replaces it by the protocol that it gives."""

    @field_validator("match")
    @classmethod
    def _named_or_a_path(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name is None or name == SOURCE_DOSE or name in info.data.get("reference_plans", ()):
            return name
        if not (path := beside_the_study(Path(name), info)).exists():
            raise ValueError(f"'{name}' is not {SOURCE_DOSE}, a reference plan's name, or a file")
        return str(path)

    @model_validator(mode="before")
    @classmethod
    def _with_engine(cls, data: Any, info: ValidationInfo) -> Any:
        """A study that version 0.2 could run keeps its engine. Any newer key brings the new one."""
        if not isinstance(data, dict):
            return data
        source, beams, machine = (
            part if isinstance(part := data.get(key), dict) else {}
            for key in ("source", "beams", "machine")
        )
        newer = [beams.get("model"), *map(machine.get, NEW_IN_0_3)]
        newer += [
            data.get(key) or None
            for key in ("prescription", "protocol", "aliases", "cohort", "match")
        ]
        if beams.get("engine") or not (
            any(one is not None for one in newer) or source.get("phantom") == "c-shape"
        ):
            return data
        with suppress(ValidationError):
            if Source.model_validate(source, context=info.context).kind == "volume":
                return data | {"beams": beams | {"engine": "convolution"}}
        return data

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.objectives and not self.weights:
            raise ValueError("weights is missing")
        if self.order and not self.objectives:
            raise ValueError("order needs objectives; a protocol brings its own order")
        if self.match and self.protocol:
            raise ValueError("give match or protocol, not both")
        if self.match and self.source.kind == "slice":
            raise ValueError("match needs a 3D source, or a case whose voxels have positions")
        if not (self.objectives or self.protocol or self.match):
            raise ValueError("objectives is missing; give objectives and weights, or a protocol")
        for weights in self.weights:
            check_weights(weights, len(self.objectives))
        if self.time_steps and self.time_seconds:
            raise ValueError("give time_steps or time_seconds, not both")
        if not self.times and any(MODELS[model].timed for model in self.models):
            raise ValueError("time_steps or time_seconds is missing")
        if self.show.weights is not None and self.show.weights not in self.weights:
            raise ValueError(f"show.weights {list(self.show.weights)} is not among the weights")
        if self.show.time is not None and self.show.time not in self.times:
            raise ValueError(f"show.time {self.show.time:g} is not among the times")
        check_models(self.models, self.machine, self.objectives)
        return self

    @model_validator(mode="after")
    def _beams_fit(self) -> Self:
        kind = self.kind
        if kind == "convolution" and self.times and not self.machine.continuous:
            raise ValueError(NEEDS_CONTINUOUS)
        if self.cohort and kind in ("volume", "slice"):
            raise ValueError(
                "a cohort needs beams.engine: convolution, or cases that bring their dose"
            )
        for arc in self.machine.computed_arcs if kind in BEAM_DEFAULTS else ():
            if self.machine.continuous:
                check_clear(arc)
            if kind == "slice" and arc.collimator_deg:
                raise ValueError("machine.arcs: a slice has one leaf pair, and no collimator angle")
        usable = set(BEAM_DEFAULTS.get(kind, ()))
        if kind in BEAM_DEFAULTS:
            usable |= (
                {"target"}
                if kind == "slice"
                else {"target", "isocenter_mm", "field_mm", "engine", "chunk_angles"}
            )
        if kind in BEAM_DEFAULTS and not self.is_adaptive:
            usable.add("sampling")
        for key in self.beams.model_dump(exclude_none=True).keys() - usable:
            what = "pyRadPlan" if kind == "volume" else "this kind of source"
            way_out = "; set beams.engine: convolution" if kind == "volume" else ""
            raise ValueError(f"beams.{key} does not apply to {what}{way_out * (key == 'sampling')}")
        if kind == "volume" and (width := self.beams.beamlet_width_mm or 0) % WIDTH_STEP_MM:
            low = width - width % WIDTH_STEP_MM
            raise ValueError(
                f"beams.beamlet_width_mm: pyRadPlan would round {width:g} mm down to {low:g}, and "
                f"lose dose between the beamlets; use a multiple of {WIDTH_STEP_MM}"
            )
        if self.match:  # Its targets are known once the dose has been read.
            return self
        if self.derives_objective and not self.targets:
            raise ValueError("no target: give a prescription, or a goal that asks for dose")
        if kind in BEAM_DEFAULTS and not self.full_beams.target:
            raise ValueError("no target: give a constraint with min, or beams.target")
        return self

    @model_validator(mode="after")
    def _references_fit(self) -> Self:
        if self.reference_plans:
            check_can_time(self.machine)
            if self.time_steps:
                raise ValueError("reference_plans needs time_seconds in place of time_steps")
            if len({name.casefold() for name in self.reference_plans}) < len(self.reference_plans):
                raise ValueError("two reference plans' names differ only in upper and lower case")
        return self

    @property
    def kind(self) -> str:
        """The source's, except that a volume is pyRadPlan's unless it is the convolution's."""
        convolved = self.source.kind == "volume" and self.beams.engine == "convolution"
        return "convolution" if convolved else self.source.kind

    @property
    def depends_on_names(self) -> bool:
        return super().depends_on_names or bool(self.match)

    @property
    def is_adaptive(self) -> bool:
        """Whether its dose is computed on points of unequal volume."""
        return self.beams.sampling == "adaptive"

    @property
    def times(self) -> list[float]:
        """In the unit that the study gave them in."""
        return sorted({*self.time_steps, *self.time_seconds})

    @property
    def weight_vectors(self) -> list[tuple[float, ...]]:
        """An objective that is still to be derived has the empty one."""
        return list(dict.fromkeys(self.weights)) or [()]

    @property
    def models_run(self) -> list[str]:
        """The listed models, and DAGU where PPA takes its schedule from it."""
        models: list[str] = list(dict.fromkeys(self.models))
        if "ppa" in models and self.schedule.from_dagu and "dagu" not in models:
            models.insert(models.index("ppa"), "dagu")
        return models

    @property
    def has_plans(self) -> bool:
        return any(MODELS[model].gives_plan for model in self.models)

    def goal_keys(self, *left_out: str) -> dict[str, Any]:
        """Return the keys of the case's goals.

        Args:
            *left_out: Those that are not wanted.
        """
        return self.model_dump(
            mode="json", include=set(CaseGoals.model_fields) - set(left_out), exclude_none=True
        )

    def point_keys(self, weights: tuple[float, ...], time: float | None) -> dict[str, Any]:
        """Return the keys of one point, for `point_on`.

        Args:
            weights: Its weight vector.
            time: Its treatment time, or None for IMRT.
        """
        if not self.depends_on_names:
            return self.point(weights, time).model_dump(mode="json", exclude_none=True)
        keys = self.delivery(time)
        machine = keys["machine"].model_dump(mode="json", exclude_none=True)
        goals = self.goal_keys("structures", "scorecard", "weights", "notes")
        return keys | {"machine": machine, "weights": list(weights), "goals": goals}

    def dose_keys(self) -> dict[str, Any]:
        """Return the keys of a case with no source, which has only what the convolution engine's
        dose depends on.
        """
        arcs = [arc.model_dump() for arc in self.machine.computed_arcs]
        head = self.machine.model_dump(
            include={"preset", "transmission", "min_gap_mm"}, exclude_none=True
        )
        speeds = {"motion": "continuous", "gantry_speed_deg_s": 1, "leaf_speed_mm_s": 1}
        keys = self.goal_keys("scorecard", "objectives", "weights", "order", "notes")
        if not self.derives_objective:
            plain = self.model_copy(update={"protocol": (), "prescription": {}}).targets
            wanted = [{"structure": name, "metric": "mean_below", "level": 1} for name in plain]
            objectives = [{"structure": "all", "metric": "mean"}, *wanted]
            keys |= {
                "constraints": [],
                "objectives": objectives,
                "weights": [[1] * len(objectives)],
            }
        beams = self.beams.model_dump(mode="json", exclude={"model"}, exclude_none=True)
        return keys | {
            "beams": beams,
            "machine": speeds | head | {"arcs": arcs},
            "models": ["imrt"],
        }

    def delivery(self, time: float | None) -> dict[str, Any]:
        """Return a point's machine and time.

        Without a time, only the machine's dose scale matters.

        Args:
            time: Its treatment time, or None for IMRT.
        """
        if time is None:
            return {"machine": self.machine.physical}
        return {
            "machine": self.machine,
            "time_seconds" if self.time_seconds else "time_steps": time,
        }

    def point(self, weights: tuple[float, ...], time: float | None) -> Point:
        """Return one point of the case.

        Args:
            weights: Its weight vector.
            time: Its treatment time, or None for IMRT.
        """
        goals = {"constraints": self.constraints, "objectives": self.objectives, "weights": weights}
        return Point.model_validate(goals | {"order": self.order} | self.delivery(time))

    @property
    def shown(self) -> tuple[tuple[float, ...], float | None]:
        """The weights and time whose plan is pictured."""
        middle = self.weight_vectors[(len(self.weight_vectors) - 1) // 2]
        return self.show.weights or middle, self.show.time or max(self.times, default=None)

    @property
    def stated_beams(self) -> dict[str, Any] | None:
        """The keys of `beams` that the study gives. None for a source that brings its dose."""
        computed = self.kind in BEAM_DEFAULTS
        return self.beams.model_dump(mode="json", exclude_none=True) if computed else None

    @property
    def full_beams(self) -> Beams:
        """`beams` with its defaults."""
        given = self.beams.model_dump(exclude_none=True)
        defaults = {**BEAM_DEFAULTS[self.kind], "target": self.targets}
        return Beams.model_validate(defaults | given)


class Study(Section):
    cases: Annotated[dict[Name, CaseStudy], Field(min_length=1)]
    solver: Solver = Solver()
    figures: Figures = Figures()
    paper: bool = False
    out: Annotated[str, Field(min_length=1)] = "results"

    @model_validator(mode="before")
    @classmethod
    def _with_cohorts(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("cases"), dict):
            return data
        return data | {"cases": with_members(data["cases"], info)}

    @property
    def cohorts(self) -> dict[str, list[str]]:
        """The names of each one's cases."""
        found: dict[str, list[str]] = {}
        for name, case in self.cases.items():
            if case.cohort:
                found.setdefault(case.cohort, []).append(name)
        return found

    def snapshot(self) -> dict[str, Any]:
        """Return keys that read back as the same study, from any folder."""
        keys = self.model_dump(mode="json", exclude_unset=True)
        for name, case in self.cases.items():
            if case.kind == "volume" and not case.beams.engine:
                # It came from a preset. Stated, it would change the engine.
                keys["cases"][name].get("machine", {}).pop("leaf_span_mm", None)
        return keys

    def solver_of(self, name: str) -> Solver:
        """Return the study's settings, with those that the case gives in their place.

        Args:
            name: The case's name.
        """
        overriding = self.cases[name].solver.model_dump(exclude_unset=True)
        return Solver(**self.solver.model_dump() | overriding)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        points = sum(len(c.weight_vectors) * max(len(c.times), 1) for c in self.cases.values())
        if points > LIMITS["points"]:
            raise ValueError(f"{points:,} points is over the limit of {LIMITS['points']:,}")
        if len({name.casefold() for name in self.cases}) < len(self.cases):
            raise ValueError("two case names differ only in upper and lower case")
        if self.paper and not {"horseshoe", "pancreas"} <= self.cases.keys():
            raise ValueError("paper: true needs cases named horseshoe and pancreas")
        return self
