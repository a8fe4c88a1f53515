"""What was found of a clinic's plan, in numbers and in words."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arctime.result import Result
from arctime.study.scorecard import Entry

COMPARED_FROM = 0.1
"""Doses are compared where the planning system's is above this share of its maximum."""
SAME_TIME = 0.02
"""A study's time within this share of the plan's gives as tight a bound as its own would."""


@dataclass(frozen=True)
class Scores:
    """Of one dose."""

    dose: np.ndarray
    objective: float
    objective_values: list[float]
    goals: list[dict[str, Any]]
    """Each constraint and scorecard entry, with its `value` and whether it is `met`."""

    @property
    def missed(self) -> list[dict[str, Any]]:
        """Of the constraints."""
        return [goal for goal in self.goals if goal["imposed"] and not goal["met"]]


@dataclass(frozen=True)
class Assessment:
    seconds: float
    monitor_units: float
    """Of one fraction, once normalised."""
    seconds_between_beams: float
    """What the gantry and the leaves need. `seconds` counts the gantry's, or `arc_change_s`."""
    warnings: tuple[str, ...]
    ours: Scores | None = None
    """Of the dose that we compute, if we can."""
    factor: float = 1.0
    normalised_from: tuple[Entry, float] | None = None
    """The goal that set the factor, and its value before."""
    rtdose: Scores | None = None
    rtdose_difference: tuple[float, float] | None = None
    """Ours less the planning system's: the mean, and the root of the mean square."""
    why_not: str = ""
    """Why the bound does not cover the plan. Empty where it does."""
    study_keys: str = ""
    """The YAML that would give a study the plan's arcs and machine, if it lacks them."""
    result: Result | None = None
    """The plan as the study's machine delivers it, verified and with the bound's certificate."""
    best: list[Result] = field(default_factory=list)
    """Our own plans of the same weights."""
    complexity: dict[str, float] = field(default_factory=dict)
    """Its `edge_per_mm`, `mcs` and `mu_per_gy`, as it was planned."""

    @property
    def objective(self) -> float | None:
        return self.ours.objective if self.ours else None

    @property
    def lower_bound(self) -> float | None:
        return self.result.lower_bound if self.result else None

    @property
    def gap(self) -> float | None:
        bound, objective = self.lower_bound, self.objective
        return max(objective / bound - 1, 0) if bound and objective is not None else None

    def __str__(self) -> str:
        """In plain words."""
        sentences = [*_delivery(self)]
        sentences += (
            _distance(self) if self.result else [f"The bound does not cover it: {self.why_not}."]
        )
        return " ".join([*sentences, *(_against_rtdose(self) if self.rtdose else ())])


def _delivery(found: Assessment) -> Iterator[str]:
    yield f"It takes {found.seconds:.1f} s and {found.monitor_units:.0f} MU on the study's machine."
    if found.seconds_between_beams >= 1:
        yield f"The moves between its beams need {found.seconds_between_beams:.0f} s."
    if found.normalised_from:
        entry, before = found.normalised_from
        yield (
            f"Its MU were multiplied by {found.factor:.4f}, so that {entry.structure} just meets "
            f"{entry.goal.text}; before that the value was {before:.2f}."
        )
    if found.ours:
        yield f"Its objective is {found.ours.objective:.5g}."


def _distance(found: Assessment) -> Iterator[str]:
    assert found.result and found.result.objective is not None and found.objective is not None
    bound = f"the proven bound at its time, {found.lower_bound:.5g}"
    yield (
        f"That is {found.gap:.1%} above {bound}."
        if found.gap is not None
        else f"It is above {bound}."
    )
    if abs(found.result.objective - found.objective) > 1e-3 * found.objective:
        yield (
            "With jaws at the edge of the computed beamlets, as in our plans, its objective would "
            f"be {found.result.objective:.5g}."
        )
    times = {(r.problem.time_seconds or 0): r.objective or 0 for r in found.best}
    matching = [time for time, value in times.items() if value <= found.objective * (1 + 1e-6)]
    if matching:
        time = min(matching)
        yield f"The shortest time at which our plan matches it is {time:.4g} s ({times[time]:.5g})."
    else:
        yield "None of our plans matches it."
    if not any(abs(time / found.seconds - 1) <= SAME_TIME for time in times):
        yield f"Adding {np.ceil(found.seconds):.0f} to time_seconds would tighten that bound."


def _against_rtdose(found: Assessment) -> Iterator[str]:
    assert found.rtdose is not None
    yield f"Its RTDOSE has the objective {found.rtdose.objective:.5g}."
    if found.rtdose_difference:
        mean, spread = found.rtdose_difference
        yield (
            f"Where that is over {COMPARED_FROM:.0%} of its maximum, our dose less the RTDOSE "
            f"has a mean of {mean:+.2f} Gy and a root mean square of {spread:.2f} Gy."
        )
