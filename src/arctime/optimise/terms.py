"""The dose goals in the one form that every optimiser uses.

Each goal is a *term*, with an excess g = sign * (dose - level) on each of its voxels. Its value is
the most that y . g - conjugate(y) can be, over its multipliers y >= 0. So any such multipliers give
a linear function of the dose that is never above the term, which is what a bound is made of.

The multipliers of a plain term are at most `cap` and sum to at most `total`. With no cap that is a
constraint; with one it is a maximum, a mean or a tail mean. A point that stands for several equal
voxels has the sum of their multipliers, and so has their caps together.

Rockafellar and Uryasev, "Optimization of conditional value-at-risk", J. Risk 2 (2000) 21.
Romeijn and others, "A novel linear programming approach to fluence map optimization for intensity
modulated radiation therapy treatment planning", Phys. Med. Biol. 48 (2003) 3521.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from arctime.case.case import Case
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.optimise.projections import power_mean, project_geud, project_multipliers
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
    """Which of them share the largest value for one voxel, where only that value is charged."""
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
    width: float = 0.0
    """The excess at which a soft term's multipliers reach their cap."""
    counts: np.ndarray | None = None
    """How many equal voxels each of its points stands for, if not 1."""
    size: int = 0
    """How many all its points stand for."""

    def __post_init__(self) -> None:
        if not self.size:
            size = len(self.voxels) if self.counts is None else int(self.counts.sum())
            object.__setattr__(self, "size", size)

    def counts_of(self, rows: np.ndarray) -> np.ndarray:
        """Say how many voxels each row stands for.

        Args:
            rows: A value for each of its rows.

        Returns:
            Those counts. The row of a mean has 1.
        """
        return np.ones(len(rows)) if self.counts is None or self.of_mean else self.counts

    def among(self, places: np.ndarray) -> Self:
        """Keep some of its rows, where the others are known to add nothing.

        Args:
            places: Their places among its rows.

        Returns:
            The term for vectors that have only those rows.
        """
        return (
            self
            if self.counts is None or self.of_mean
            else replace(self, counts=self.counts[places])
        )

    def worst(self, badness: np.ndarray, count: float) -> np.ndarray:
        """Find its worst rows.

        Args:
            badness: A value for each of its rows.
            count: How many voxels they may stand for together.

        Returns:
            The places of as many as that allows, taken from the very worst on.
        """
        most = int(np.clip(count, 0, len(badness)))
        places = np.argpartition(-badness, max(most - 1, 0))[:most]
        if self.counts is None:
            return places
        places = places[np.argsort(-badness[places], kind="stable")]
        return places[self.counts[places].cumsum() <= count]

    def worst_after(self, excess: np.ndarray, count: float) -> float:
        """Pass over its worst rows.

        Args:
            excess: That of each of its rows.
            count: How many voxels to pass over.

        Returns:
            The largest excess of the others.
        """
        others = np.delete(excess, self.worst(excess, count)) if count > 0 else excess
        return float(others.max(initial=-np.inf))

    def released_in(self, dose: np.ndarray) -> "Term":
        """Return a dose-volume goal as a convex term, without the voxels that it exempts.

        Args:
            dose: That of every voxel of the case. It decides which those are.
        """
        if self.exempt <= 0:
            return self
        kept = np.delete(np.arange(len(self.voxels)), self.worst(self.excess(dose), self.exempt))
        keys = vars(self.among(kept)) | {"voxels": self.voxels[kept], "exempt": 0}
        return Term(**keys) if len(kept) else NO_TERM

    @property
    def hard(self) -> bool:
        """Whether it is a constraint."""
        return bool(np.isinf(self.cap))

    @property
    def is_idle(self) -> bool:
        """Whether it is a floor of 0, which no dose can break."""
        return self.sign < 0 and self.level <= 0

    @property
    def separable(self) -> bool:
        """Whether no row's multiplier limits another's."""
        return self.total >= self.cap * self.size * (1 - 1e-9)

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
        if self.of_mean:
            values = np.average(values, weights=self.counts, keepdims=True)
        return self.sign * (values - self.level)

    def value(self, excess: np.ndarray) -> float:
        """Evaluate an objective.

        Args:
            excess: That of its rows. Equal voxels that add nothing may be left out.

        Returns:
            Its weighted value.
        """
        if self.cap == 0:
            return 0.0
        beyond = np.flatnonzero(excess > 0)
        beyond = beyond[np.argsort(-excess[beyond])]
        caps = self.cap * self.counts_of(excess)[beyond]
        return float(np.clip(self.total - (caps.cumsum() - caps), 0, caps) @ excess[beyond])

    def threshold(self, excess: np.ndarray) -> float:
        """Find where voxels begin to matter.

        Args:
            excess: That of all its voxels.

        Returns:
            The excess below which a further voxel would change nothing.
        """
        count = np.inf if self.hard else np.ceil(self.total / self.cap - 1e-9)
        if count >= self.size or count > self.counts_of(excess)[beyond := excess > 0].sum():
            return 0.0
        return self.among(np.flatnonzero(beyond)).worst_after(excess[beyond], count - 1)

    def project(self, multipliers: np.ndarray, step: Any) -> np.ndarray:
        """Take the proximal step of the conjugate.

        Args:
            multipliers: Any that are not negative. They may be overwritten.
            step: The length of the gradient step that led to them. Each row of a separable term
                may have its own.

        Returns:
            The multipliers that the term allows and that best balance nearness to those given
            against the conjugate.
        """
        if self.hard:
            return multipliers
        caps = self.cap * self.counts_of(multipliers)
        if self.separable:
            return np.minimum(multipliers, caps)
        project_multipliers(multipliers, np.arange(len(multipliers)), caps, self.total)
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
            free &= multipliers < self.cap * (1 - 1e-9) * self.counts_of(multipliers)
        at_total = not self.separable and multipliers.sum() >= self.total * (1 - 1e-9)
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


NO_TERM = Term(np.empty(0, int), 1, 0.0, cap=0, total=0)
"""It has no rows, and keeps the later terms' numbers as they are."""


@dataclass(frozen=True)
class Squared(Term):
    """An objective that is `total` times the mean squared excess."""

    separable = True

    def value(self, excess: np.ndarray) -> float:
        return self.total * float(self.counts_of(excess) @ excess.clip(0) ** 2) / self.size

    def threshold(self, excess: np.ndarray) -> float:
        return 0.0

    def project(self, multipliers: np.ndarray, step: Any) -> np.ndarray:
        return multipliers / (1 + step * self.size / (2 * self.total * self.counts_of(multipliers)))

    def conjugate(self, multipliers: np.ndarray) -> float:
        each = multipliers / self.counts_of(multipliers)
        return self.size * float(multipliers @ each) / (4 * self.total)

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        free = multipliers > 0
        return Boundary(
            free, bend=np.divide(pushed, multipliers, np.ones(len(free)), where=free) - 1
        )


@dataclass(frozen=True)
class Soft(Squared):
    """An objective that is `total` times the mean of Huber's function of the excess.

    That function is a square up to the `width`, and goes on from there with a slope of 1.
    """

    def value(self, excess: np.ndarray) -> float:
        curved = excess.clip(0, self.width)
        charges = curved * (excess - curved / 2) / self.width
        return self.cap * float(self.counts_of(excess) @ charges)

    def project(self, multipliers: np.ndarray, step: Any) -> np.ndarray:
        caps = self.cap * self.counts_of(multipliers)
        return np.minimum(multipliers / (1 + step * self.width / caps), caps)

    def conjugate(self, multipliers: np.ndarray) -> float:
        each = multipliers / self.counts_of(multipliers)
        return self.width * float(multipliers @ each) / (2 * self.cap)

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        squared = super().boundary(multipliers, pushed)
        free = squared.free & (multipliers < self.cap * (1 - 1e-9) * self.counts_of(multipliers))
        return Boundary(free, bend=squared.bend * free)


@dataclass(frozen=True)
class Geud(Term):
    """An objective that is `total` times the generalised mean. Every voxel always matters.

    Its multipliers lie in a ball of the dual norm. What a projection onto that ball removes is in
    proportion to the dose for which the result would be the gradient, and is normal to the ball.
    """

    power: float = 2.0
    separable = False

    def value(self, excess: np.ndarray) -> float:
        return self.total * power_mean(
            excess.clip(0), self.counts_of(excess) / self.size, self.power
        )

    def threshold(self, excess: np.ndarray) -> float:
        return -np.inf

    def project(self, multipliers: np.ndarray, step: Any) -> np.ndarray:
        volumes = self.counts_of(multipliers) / self.size
        if step:
            return project_geud(multipliers, volumes, self.total, self.power)
        # After no step any allowed multipliers will do, and shrinking them is much cheaper.
        norm = power_mean(multipliers / volumes, volumes, self.power / (self.power - 1))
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
    separable = False

    def project(self, multipliers: np.ndarray, step: Any) -> np.ndarray:
        # What is shaved off above a common level for each voxel sums to the step's allowance.
        counts = self.counts_of(multipliers)
        each, level = multipliers / counts, 0.0
        above, weights = each[each > 0], counts[each > 0] ** 2
        while len(above):
            level = (above @ weights - step * self.allowed) / weights.sum()
            if (is_above := above > level).all():
                break
            above, weights = above[is_above], weights[is_above]
        return np.minimum(multipliers, max(level, 0) * counts)

    def conjugate(self, multipliers: np.ndarray) -> float:
        return self.allowed * float((multipliers / self.counts_of(multipliers)).max(initial=0))

    def boundary(self, multipliers: np.ndarray, pushed: np.ndarray) -> Boundary:
        free, each = multipliers > 0, multipliers / self.counts_of(multipliers)
        return Boundary(free, tied=free & (each >= each.max() * (1 - 1e-6)))

    def estimate(self, excess: np.ndarray, multipliers: np.ndarray) -> float:
        counts = self.counts_of(excess)
        beyond = max(float(counts @ excess.clip(0)) - self.allowed, 0)
        return 2 * float((multipliers / counts).max()) * beyond


@dataclass(frozen=True)
class Shortfall(Term):
    """An objective that charges the dose beyond a goal's level, bar the voxels that it exempts.

    It is not convex, so it serves only plans. Under a high enough weight it acts as a constraint
    wherever that can be met, and it does no harm where that cannot.
    """

    def value(self, excess: np.ndarray) -> float:
        excess = excess.copy()
        excess[self.worst(excess, self.exempt)] = 0
        return super().value(excess)

    def threshold(self, excess: np.ndarray) -> float:
        return 0.0

    def estimate(self, excess: np.ndarray, multipliers: np.ndarray) -> float:
        return super().value(excess)


def _points_of(case: Case, structure: str) -> dict[str, Any]:
    voxels = case.voxels(structure)
    return {
        "voxels": voxels,
        "counts": case.counts[voxels].astype(float) if case.sampling else None,
    }


def _objective_term(case: Case, goal: Objective, weight: float) -> Term:
    keys = _points_of(case, goal.structure)
    keys |= {"sign": -1 if goal.penalises_cold else 1, "level": goal.level or 0.0, "total": weight}
    if weight and goal.form == "squared":
        return Squared(**keys, cap=weight)
    if weight and goal.form == "power":
        return Geud(**keys, cap=weight, power=goal.power or 1)
    if weight and goal.width:
        return Soft(**keys, cap=weight / case.size_of(goal.structure), width=goal.width)
    averaged = (goal.fraction or 1) * case.size_of(goal.structure) if goal.form == "tail" else 1
    return Term(**keys, cap=weight / max(averaged, 1), of_mean=goal.form in ("mean", "power"))


def constraint_term(case: Case, name: str, goal: DoseGoal) -> Term:
    """Return a goal as a constraint.

    Args:
        case: The case, whose structures give the voxels.
        name: The goal's structure.
        goal: The goal.
    """
    return Term(
        **_points_of(case, name),
        sign=goal.sign,
        level=goal.level,
        of_mean=goal.kind == "mean",
        exempt=case.exempt(name, goal),
    )


def terms_of(case: Case, problem: Problem) -> list[Term]:
    """Write a problem's goals as terms.

    Args:
        case: The case, whose structures give the voxels.
        problem: The goals.

    Returns:
        The constraints and then the objectives, which is how certificates number them.
    """
    limits = [constraint_term(case, name, goal) for name, goal in problem.limits]
    pairs = zip(problem.objectives, problem.weights, strict=True)
    return limits + [_objective_term(case, goal, w) for goal, w in pairs]
