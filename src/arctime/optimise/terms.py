"""The dose goals in the one form that every optimiser uses.

Each goal is a term with an excess g = sign * (dose - level) on each of its voxels. Its value is
the most that y . g - conjugate(y) can be, over its multipliers y >= 0. Those of a plain term are at
most `cap` and sum to at most `total`. With no cap that is a constraint; with one it is a maximum, a
mean or a tail mean.
"""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.optimise.projections import project_geud, project_multipliers
from arctime.study.goals import Objective
from arctime.study.problem import Problem

MEAN = -1
ROUNDING_ALLOWANCE = 1e-11
"""Of the size of a bound's terms. It covers what the verifier allows for rounding."""


@dataclass(frozen=True)
class Term:
    voxels: np.ndarray
    sign: int
    level: float
    cap: float = np.inf
    total: float = np.inf
    of_mean: bool = False
    exempt: int = 0
    """The voxels that a dose-volume goal lets lie beyond the level."""

    @property
    def hard(self) -> bool:
        return bool(np.isinf(self.cap))

    @property
    def linear(self) -> bool:
        """Whether it is an objective that is just a mean dose."""
        return self.of_mean and not self.hard and self.sign > 0 and not self.level

    def excess(self, dose: np.ndarray) -> np.ndarray:
        values = dose[self.voxels]
        return self.sign * ((values.mean(keepdims=True) if self.of_mean else values) - self.level)

    def value(self, excess: np.ndarray) -> float:
        if self.cap == 0:
            return 0.0
        worst = np.sort(excess[excess > 0])[::-1]
        return float(np.clip(self.total - self.cap * np.arange(len(worst)), 0, self.cap) @ worst)

    def threshold(self, excess: np.ndarray) -> float:
        """The excess below which a further voxel would change nothing."""
        count = np.inf if self.hard else np.ceil(self.total / self.cap - 1e-9)
        beyond = excess[excess > 0]
        return (
            float(np.partition(beyond, -int(count))[-int(count)]) if count <= len(beyond) else 0.0
        )

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        """The proximal step of the conjugate, from multipliers >= 0."""
        if not self.hard:
            project_multipliers(multipliers, np.arange(len(multipliers)), self.cap, self.total)
        return multipliers

    def conjugate(self, multipliers: np.ndarray) -> float:
        return 0.0

    def estimate(self, excess: np.ndarray, multipliers: np.ndarray) -> float:
        """An objective's value, or a charge for a constraint that is broken."""
        return 2 * float(multipliers @ excess.clip(0)) if self.hard else self.value(excess)


@dataclass(frozen=True)
class Squared(Term):
    """`total` times the mean squared excess."""

    def value(self, excess: np.ndarray) -> float:
        return self.total * float(np.sum(excess.clip(0) ** 2)) / len(self.voxels)

    def threshold(self, excess: np.ndarray) -> float:
        return 0.0

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        return multipliers / (1 + step * len(self.voxels) / (2 * self.total))

    def conjugate(self, multipliers: np.ndarray) -> float:
        return len(self.voxels) * float(multipliers @ multipliers) / (4 * self.total)


@dataclass(frozen=True)
class Geud(Term):
    """`total` times the generalised mean. Every voxel has a row, always."""

    power: float = 2.0

    def value(self, excess: np.ndarray) -> float:
        top = max(float(excess.max()), 1e-300)
        return (
            self.total
            * top
            * float(np.mean((excess.clip(0) / top) ** self.power)) ** (1 / self.power)
        )

    def threshold(self, excess: np.ndarray) -> float:
        return -np.inf

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        return project_geud(multipliers, self.total, self.power)


@dataclass(frozen=True)
class Allowance(Term):
    """A constraint that the positive excesses sum to at most `allowed`."""

    allowed: float = 0.0

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        shaved = multipliers.copy()
        project_multipliers(shaved, np.arange(len(shaved)), np.inf, step * self.allowed)
        return (multipliers - shaved).clip(0)

    def conjugate(self, multipliers: np.ndarray) -> float:
        return self.allowed * float(multipliers.max(initial=0))

    def estimate(self, excess: np.ndarray, multipliers: np.ndarray) -> float:
        return 2 * float(multipliers.max()) * max(float(excess.clip(0).sum()) - self.allowed, 0)


def _objective_term(voxels: np.ndarray, goal: Objective, weight: float) -> Term:
    sign, level = -1 if goal.penalises_cold else 1, goal.level or 0.0
    if weight and goal.form == "squared":
        return Squared(voxels, sign, level, weight, weight)
    if weight and goal.form == "power":
        return Geud(voxels, sign, level, weight, weight, power=goal.power or 1)
    mean = goal.form in ("mean", "power")
    counted = max(1.0, (goal.fraction or 1) * len(voxels)) if goal.form == "tail" else 1.0
    return Term(voxels, sign, level, weight / counted, weight, mean)


def terms_of(case: Case, problem: Problem) -> list[Term]:
    """In the order that certificates number them."""
    limits = [
        Term(
            case.voxels(name),
            goal.sign,
            goal.level,
            of_mean=goal.kind == "mean",
            exempt=case.exempt(name, goal),
        )
        for name, goal in problem.limits
    ]
    pairs = zip(problem.objectives, problem.weights, strict=True)
    return limits + [_objective_term(case.voxels(goal.structure), goal, w) for goal, w in pairs]
