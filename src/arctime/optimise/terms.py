"""The dose goals in the one form that every optimiser uses.

Each goal is a *term*, with an excess g = sign * (dose - level) on each of its voxels. Its value is
the most that y . g - conjugate(y) can be, over its multipliers y >= 0. So any such multipliers give
a linear function of the dose that is never above the term, which is what a bound is made of.

The multipliers of a plain term are at most `cap` and sum to at most `total`. With no cap that is a
constraint; with one it is a maximum, a mean or a tail mean.

Rockafellar and Uryasev, "Optimization of conditional value-at-risk", J. Risk 2 (2000) 21.
Romeijn and others, "A novel linear programming approach to fluence map optimization for intensity
modulated radiation therapy treatment planning", Phys. Med. Biol. 48 (2003) 3521.
"""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.optimise.projections import project_geud, project_multipliers
from arctime.study.goals import Objective
from arctime.study.problem import Problem

MEAN = -1
"""In a certificate, the voxel of a multiplier that is on a structure's mean."""
ROUNDING_ALLOWANCE = 1e-11
"""The share of a bound's terms that covers what the verifier allows for rounding."""
RAY_MARGIN = 1e-6
"""The constraints' multipliers alone, a *ray*, prove that no plan exists once their bound is above
0. It must be so by this share of its constant, which covers the rounding of the prices."""
MOST_BEND = 3.0
"""A gEUD's multiplier takes a plain gradient step, and no quasi-Newton one, where its limit bends
this many times as sharply as the bound does."""


@dataclass(frozen=True)
class Boundary:
    """The shape of the limits on a term's multipliers, where those multipliers lie."""

    free: np.ndarray
    """For each multiplier, whether it is off its own limits."""
    normal: np.ndarray | None = None
    """The direction in which the free ones together lie on a limit, if they do."""
    tied: np.ndarray | None = None
    """Which of them share the largest value, where only that value is charged."""
    bend: np.ndarray | float = 0.0
    """The curvature that the conjugate or a curved limit adds to the bound, for each, times the
    length of the gradient step."""


@dataclass(frozen=True)
class Term:
    """A constraint, or an objective that is a maximum, a mean or a tail mean."""

    voxels: np.ndarray
    sign: int
    """1 if a high dose is bad, and -1 if a low one is."""
    level: float
    cap: float = np.inf
    total: float = np.inf
    of_mean: bool = False
    """Whether it has one excess, that of the voxels' mean dose."""
    exempt: int = 0
    """The voxels that a dose-volume goal lets lie beyond the level."""

    @property
    def hard(self) -> bool:
        """Whether it is a constraint."""
        return bool(np.isinf(self.cap))

    @property
    def linear(self) -> bool:
        """Whether it is an objective that is just a mean dose."""
        return self.of_mean and not self.hard and self.sign > 0 and not self.level

    def excess(self, dose: np.ndarray) -> np.ndarray:
        """Measure a dose against the level.

        Args:
            dose: The dose of every voxel of the case.

        Returns:
            How far each of the term's voxels, or their mean, lies on the bad side of the level.
        """
        values = dose[self.voxels]
        return self.sign * ((values.mean(keepdims=True) if self.of_mean else values) - self.level)

    def value(self, excess: np.ndarray) -> float:
        """Evaluate an objective.

        Args:
            excess: That of its voxels. Those that add nothing may be left out.

        Returns:
            Its weighted value.
        """
        if self.cap == 0:
            return 0.0
        worst = np.sort(excess[excess > 0])[::-1]
        return float(np.clip(self.total - self.cap * np.arange(len(worst)), 0, self.cap) @ worst)

    def threshold(self, excess: np.ndarray) -> float:
        """Find where voxels begin to matter.

        Args:
            excess: That of all its voxels.

        Returns:
            The excess below which a further voxel would change nothing.
        """
        count = np.inf if self.hard else np.ceil(self.total / self.cap - 1e-9)
        beyond = excess[excess > 0]
        if count > len(beyond):
            return 0.0
        return float(np.partition(beyond, -int(count))[-int(count)])

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        """Take the proximal step of the conjugate.

        Args:
            multipliers: Any that are not negative. They may be overwritten.
            step: The length of the gradient step that led to them.

        Returns:
            The multipliers that the term allows and that best balance nearness to those given
            against the conjugate.
        """
        if not self.hard:
            project_multipliers(multipliers, np.arange(len(multipliers)), self.cap, self.total)
        return multipliers

    def conjugate(self, multipliers: np.ndarray) -> float:
        """Price a set of multipliers.

        Args:
            multipliers: Some that the term allows.

        Returns:
            What they take off the bound.
        """
        return 0.0

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        """Describe the limits that a projection has put multipliers on.

        Args:
            multipliers: What `project` gave.
            pushed: What it was given.

        Returns:
            The shape of those limits.
        """
        free = multipliers > 0
        if self.hard:
            return Boundary(free)
        if self.cap < self.total:
            free &= multipliers < self.cap * (1 - 1e-9)
        at_total = multipliers.sum() >= self.total * (1 - 1e-9)
        return Boundary(free, normal=np.ones(len(free)) if at_total else None)

    def estimate(self, excess: np.ndarray, multipliers: np.ndarray) -> float:
        """Guess what the term will cost once the constraints are met.

        Args:
            excess: That of some of its voxels.
            multipliers: Those of the same voxels.

        Returns:
            An objective's value, or twice the multipliers' charge for a broken constraint.
        """
        return 2 * float(multipliers @ excess.clip(0)) if self.hard else self.value(excess)


@dataclass(frozen=True)
class Squared(Term):
    """An objective that is `total` times the mean squared excess."""

    def value(self, excess: np.ndarray) -> float:
        return self.total * float(np.sum(excess.clip(0) ** 2)) / len(self.voxels)

    def threshold(self, excess: np.ndarray) -> float:
        return 0.0

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        return multipliers / (1 + step * len(self.voxels) / (2 * self.total))

    def conjugate(self, multipliers: np.ndarray) -> float:
        return len(self.voxels) * float(multipliers @ multipliers) / (4 * self.total)

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        shrinking = pushed.sum() / multipliers.sum() if multipliers.any() else 1.0
        return Boundary(multipliers > 0, bend=shrinking - 1)


@dataclass(frozen=True)
class Geud(Term):
    """An objective that is `total` times the generalised mean. Every voxel always matters.

    Its multipliers lie in a ball of the dual norm. What a projection onto that ball removes is in
    proportion to the dose for which the result would be the gradient, and is normal to the ball.
    """

    power: float = 2.0

    def value(self, excess: np.ndarray) -> float:
        top = max(float(excess.max()), 1e-300)
        mean = float(np.mean((excess.clip(0) / top) ** self.power))
        return self.total * top * mean ** (1 / self.power)

    def threshold(self, excess: np.ndarray) -> float:
        return -np.inf

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        if step:
            return project_geud(multipliers, self.total, self.power)
        # After no step any allowed multipliers will do, and shrinking them is much cheaper.
        top, dual = max(float(multipliers.max()), 1e-300), self.power / (self.power - 1)
        norm = top * len(multipliers) * float(np.mean((multipliers / top) ** dual)) ** (1 / dual)
        return multipliers * min(self.total / max(norm, 1e-300), 1)

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        removed = (pushed - multipliers).clip(0)
        if not removed.any():
            return Boundary(multipliers > 0)
        bend = removed / np.maximum((self.power - 1) * multipliers, 1e-300)
        free = (multipliers > 0) & (bend < MOST_BEND)
        return Boundary(free, normal=removed, bend=bend * free)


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

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        free = multipliers > 0
        return Boundary(free, tied=free & (multipliers >= multipliers.max() * (1 - 1e-6)))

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
    """Write a problem's goals as terms.

    Args:
        case: The case, whose structures give the voxels.
        problem: The goals.

    Returns:
        The constraints and then the objectives, which is how certificates number them.
    """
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
