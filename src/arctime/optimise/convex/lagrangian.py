"""The dose goals for first-order methods: a multiplier for each voxel of each term.

Only the rows that have a multiplier, or are near to getting one, are computed in an iteration.
"""

from dataclasses import dataclass, replace

import numpy as np

from arctime.case.case import Case
from arctime.dose.influence import Part
from arctime.optimise import costs
from arctime.optimise.budget import Budget
from arctime.optimise.convex.tuning import Convex, PrimalDualSteps, Watching
from arctime.optimise.terms import MEAN, ROUNDING_ALLOWANCE, Geud, Squared, Term, terms_of
from arctime.study.problem import Problem


@dataclass(frozen=True)
class Prices:
    """cost . fluence + constant is at most the objective of any fluence that meets the goals."""

    cost: np.ndarray
    constant: float


def balancing_units(case: Case) -> np.ndarray:
    """With no limit on time, a beamlet that only grazes the patient may deserve a huge fluence.
    A larger unit lets a first-order method get there."""
    totals = case.influence.strengths()
    strength = totals / np.quantile(totals[totals > 0], Convex.strong_quantile)
    power = Convex.balancing_power if case.engine == "matrix" else Convex.operator_balancing_power
    return strength.clip(Convex.least_strength, 1).reshape(case.shape) ** -power


class Lagrangian:
    """Rows run through the terms on single voxels, and then the means that have a level.

    An objective that is a mean needs no row: it is the fixed price `linear`.
    """

    def __init__(
        self, case: Case, problem: Problem, budget: Budget, terms: list[Term] | None = None
    ) -> None:
        self.case, self.problem, self.budget = case, problem, budget
        self.terms = terms or terms_of(case, problem)
        used = [(number, term) for number, term in enumerate(self.terms) if term.cap > 0]
        single = [(number, term) for number, term in used if not term.of_mean]
        limits = [(number, term) for number, term in used if term.of_mean and not term.linear]
        self._means = [(number, term) for number, term in used if term.linear]
        self._voxel = np.concatenate([np.empty(0, int), *(term.voxels for _, term in single)])
        self._voxels = np.unique(self._voxel)
        self.unit = np.ones(case.shape) if problem.time_steps else balancing_units(case)
        """The fluence of one unit of each beamlet's variable."""
        self.influence = case.influence.products(
            problem.step.dose_scale, case.valid, self._voxels, self.unit
        )
        self._everywhere = self.influence.on(self._voxels)
        budget.spend(self.influence.set_up_work)
        sizes = [len(term.voxels) for _, term in single] + [1] * len(limits)
        self.term = np.repeat([number for number, _ in single + limits], sizes).astype(int)
        ends = np.cumsum(sizes)
        self._slices = [
            (slice(end - size, end), term)
            for end, size, (_, term) in zip(ends, sizes, single + limits, strict=True)
        ]
        self.linear = self._mean_prices([(term, term.total) for _, term in self._means])
        rows = np.array([self._mean_prices([(term, 1)]) for _, term in limits]).reshape(
            -1, case.valid.size
        )
        self._limit_scale = (
            PrimalDualSteps.mean_row_norm * self.row_norm / np.linalg.norm(rows, axis=1).clip(1e-30)
        )
        self._limit_rows = rows * self._limit_scale[:, None]
        self.scale = np.append(np.ones(len(self._voxel)), self._limit_scale)
        self.sign, self.hard = self._per_row("sign"), self._per_row("hard") > 0
        self.level = self._per_row("level") * self.scale
        self._dose_error, self._price_error = np.zeros(case.n_voxels), np.zeros(case.valid.size)

        self._pin = np.full(len(self), np.inf)
        """The cap of each row whose multiplier is limited by no other's."""
        for own, term in [] if self.influence.approximates else self._slices[: len(single)]:
            if type(term) is Term and term.total >= term.cap * len(term.voxels) * (1 - 1e-9):
                self._pin[own] = term.cap
        self._pinned_rows, self._pinned_cost = np.zeros(len(self)), np.zeros(case.valid.size)
        self.releases = any(term.hard and term.exempt > 0 for _, term in single)
        """Whether it has dose-volume goals as they were written."""
        self._seen_dose = np.zeros(case.n_voxels)
        self._shortlist: tuple[np.ndarray, Part] | None = None

    def __len__(self) -> int:
        return len(self.term)

    def adopted(self, other: "Lagrangian", multipliers: np.ndarray) -> np.ndarray:
        """The multipliers of another with these terms, on only some of their voxels."""
        if other is self:
            return multipliers
        own, theirs = (
            one.term * (self.case.n_voxels + 1)
            + np.append(one._voxel, np.full(len(one._limit_rows), self.case.n_voxels))
            for one in (self, other)
        )
        adopted = np.zeros(len(self))
        _, here, there = np.intersect1d(own, theirs, assume_unique=True, return_indices=True)
        adopted[here] = (multipliers * other.scale)[there] / self.scale[here]
        return adopted

    def _per_row(self, name: str) -> np.ndarray:
        return np.array([getattr(term, name) for term in self.terms], float)[self.term]

    def _mean_prices(self, weighted: list[tuple[Term, float]]) -> np.ndarray:
        weights = np.zeros(self.case.n_voxels)
        for term, weight in weighted:
            weights[term.voxels] += weight / len(term.voxels)
        return self._exact_prices(weights)

    def _exact_prices(self, weights: np.ndarray) -> np.ndarray:
        self.budget.spend(self.influence.pass_work)
        return self.influence.exact_prices(weights)

    @property
    def row_norm(self) -> float:
        """About the length of the longer rows of the matrix."""
        signs = np.random.default_rng(0).choice([-1, 1], self.case.valid.size)
        doses = self._everywhere.dose(signs)
        return float(np.sqrt(np.mean(doses**2))) if doses.any() else 1.0

    def beamlet_curvature(self, rows: np.ndarray) -> float:
        """The mean, over the beamlets, of their squared dose summed over these rows."""
        count, beamlets = int(np.count_nonzero(rows)), int(self.case.valid.sum())
        return max(count, 1) * self.row_norm**2 / max(beamlets, 1)

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray:
        """Of every voxel. The approximation is corrected to agree at this fluence."""
        self.budget.spend(self.influence.pass_work)
        dose = self.influence.exact_dose(fluence)
        if not self.influence.approximates:
            return dose
        self.budget.spend(self._everywhere.work)
        self._dose_error[self._voxels] = dose[self._voxels] - self._everywhere.dose(fluence)
        return dose

    def exact_prices(self, multipliers: np.ndarray, ray: bool = False) -> Prices:
        """The approximation is corrected to agree at these multipliers.

        A ray prices the constraints alone, and corrects nothing.
        """
        signed, split = self.sign * multipliers * (self.hard | (not ray)), len(self._voxel)
        weights = np.bincount(self._voxel, signed[:split], self.case.n_voxels).astype(float)
        cost = self._exact_prices(weights)
        if self.influence.approximates and not ray:
            self._price_error = cost - self._everywhere.prices(weights[self._voxels])
        cost = cost + signed[split:] @ self._limit_rows + (0 if ray else self.linear)
        doubt = 2 * self.influence.error * float(np.abs(signed) @ np.abs(self.level))
        return Prices(cost.reshape(self.case.shape), self.constant(multipliers, ray) - doubt)

    def constant(self, multipliers: np.ndarray, ray: bool = False) -> float:
        multipliers = multipliers * (self.hard | (not ray))
        conjugates = (term.conjugate(multipliers[own]) for own, term in self._slices)
        return float(-(self.sign * multipliers) @ self.level) - sum(conjugates)

    def rounding(self, multipliers: np.ndarray) -> float:
        """What the verifier may take off a bound, for the rounding of its sums."""
        return ROUNDING_ALLOWANCE * float(multipliers @ np.abs(self.level))

    def reward(self, multipliers: np.ndarray) -> np.ndarray:
        """Each beamlet's dose to the rows, under these multipliers and whatever their signs."""
        split = len(self._voxel)
        weights = np.bincount(self._voxel, multipliers[:split], self.case.n_voxels).astype(float)
        reward = self._exact_prices(weights) + multipliers[split:] @ self._limit_rows
        return reward.reshape(self.case.shape)

    def objective(self, dose: np.ndarray) -> float:
        return sum(term.value(term.excess(dose)) for term in self.terms if not term.hard)

    def scales_allowed(self, dose: np.ndarray) -> tuple[float, float]:
        """The least and the most that a dose can be multiplied by within the constraints."""
        least, most = 0.0, np.inf
        for term in self.terms:
            if term.hard:
                excess, place = term.excess(dose), -1 - max(term.exempt, 0)
                worst = term.level + term.sign * float(np.partition(excess, place)[place])
                ratio = term.level / worst if worst > 0 else np.inf
                if term.sign > 0:
                    most = min(most, ratio)
                elif term.level > 0:
                    least = max(least, ratio)
        return least, most

    def _shortfalls(self, fluence: np.ndarray, voxels: np.ndarray, part: Part) -> np.ndarray:
        """Each row's excess over what matters. Only these voxels' doses are computed anew."""
        self.budget.spend(costs.all_excesses(part.work, len(self)))
        self._seen_dose[voxels] = self._dose_error[voxels] + part.dose(fluence)
        values = np.append(self._seen_dose[self._voxel], self._limit_rows @ fluence.ravel())
        excess = self.sign * (values - self.level)
        for own, term in self._slices:
            if not (term.hard or term.of_mean):
                excess[own] -= term.threshold(excess[own])
        return excess

    def _look(self, fluence: np.ndarray, thorough: bool) -> np.ndarray:
        if self._shortlist and not thorough:
            return self._shortfalls(fluence, *self._shortlist)
        excess = self._shortfalls(fluence, self._voxels, self._everywhere)
        if len(self._voxels) > Watching.many_voxels:
            voxels = np.unique(self._voxel[excess[: len(self._voxel)] > -Watching.shortlisted])
            self._shortlist = voxels, self.influence.on(voxels)
        return excess

    def watch(
        self,
        fluence: np.ndarray,
        held: np.ndarray,
        within: float = PrimalDualSteps.near,
        look: int = 0,
        give: float = 0.0,
        pinning: bool = True,
    ) -> "Watched":
        """The rows that have a multiplier in `held`, and those that are near to mattering at this
        fluence. Those that are well beyond their level and at their cap are *pinned* there.

        Of a method's looks, only every few take in all the voxels of a large case. A dose-volume
        goal lets its worst rows go, where a multiplier counts as `give` times as much dose.
        """
        excess = self._look(fluence, look % Watching.thorough_every == 0)
        pinned = (held >= self._pin * (1 - 1e-6)) & (excess > within) & pinning
        near = ((held > 0) | (excess > -within)) & ~pinned
        near[len(self._voxel) :] = True
        if self.releases:
            near &= ~self._released(np.where(near, excess + give * held, -np.inf))
        return Watched(self, np.flatnonzero(near), np.flatnonzero(pinned))

    def _released(self, badness: np.ndarray) -> np.ndarray:
        """Of each dose-volume goal's bad rows, the worst that it exempts."""
        released = np.zeros(len(self), bool)
        for own, term in self._slices:
            if term.hard and term.exempt > 0:
                worst = np.argpartition(-badness[own], term.exempt - 1)[: term.exempt]
                released[own][worst] = True
        return released & (badness > 0)

    def _pinned(self, rows: np.ndarray) -> Prices:
        """What these rows add at their caps. Only those that have changed are priced anew."""
        signed = np.zeros(len(self))
        signed[rows] = (self.sign * self._pin)[rows]
        if (change := (signed - self._pinned_rows)[: len(self._voxel)]).any():
            weights = np.bincount(self._voxel, change, self.case.n_voxels)
            self.budget.spend(self.influence.pass_work * np.mean(weights != 0))
            self._pinned_cost = self._pinned_cost + self.influence.exact_prices(weights)
        self._pinned_rows = signed
        return Prices(self._pinned_cost, -float(signed @ self.level))

    def certificate_rows(self, multipliers: np.ndarray, ray: np.ndarray) -> tuple[np.ndarray, ...]:
        """The terms, voxels and values of sets of multipliers (K, rows), with the means' own."""
        voxel = np.append(self._voxel, np.full(len(self._limit_rows) + len(self._means), MEAN))
        term = np.append(self.term, [number for number, _ in self._means]).astype(int)
        own = np.outer(~ray, [one.total for _, one in self._means])
        values = np.hstack([multipliers * self.scale * (self.hard | ~ray[:, None]), own])
        used = values.any(axis=0)
        return term[used], voxel[used], values[:, used]


class Watched:
    """Some of the rows. Its vectors have an entry for each of them."""

    def __init__(self, lagrangian: Lagrangian, rows: np.ndarray, pinned: np.ndarray) -> None:
        self.lagrangian, self.rows = lagrangian, rows
        self._pinned_rows, self._pinned = pinned, lagrangian._pinned(pinned)
        self.sign, self._level, self.hard = (
            lagrangian.sign[rows],
            lagrangian.level[rows],
            lagrangian.hard[rows],
        )
        single = rows[rows < len(lagrangian._voxel)]
        self._voxels, self._place = np.unique(lagrangian._voxel[single], return_inverse=True)
        self._matrix = lagrangian.influence.on(self._voxels)
        numbers = lagrangian.term[rows]
        self.terms: list[tuple[np.ndarray, Term]] = []
        for number in np.unique(numbers):
            own, term = np.flatnonzero(numbers == number), lagrangian.terms[number]
            if term.of_mean and not term.hard:  # Its row is scaled, and so is its weight.
                weight = term.total / lagrangian.scale[rows[own[0]]]
                term = replace(term, cap=weight, total=weight)
            self.terms.append((own, term))
        self.bend = np.zeros(len(rows))
        """The second derivative of the conjugates, where they are smooth."""
        for own, term in self.terms:
            if isinstance(term, Squared):
                self.bend[own] = len(term.voxels) / (2 * term.total)
        curved = sum(len(own) for own, term in self.terms if isinstance(term, Geud))
        self.work = costs.goals_step(self._matrix.work, len(rows), curved, lagrangian.linear.size)
        """Of an excess, a projection and a price, in the units of a work budget."""

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Over all the rows."""
        spread = np.zeros(len(self.lagrangian))
        spread[self.rows], spread[self._pinned_rows] = (
            values,
            self.lagrangian._pin[self._pinned_rows],
        )
        return spread

    def change(self, fluence: np.ndarray) -> np.ndarray:
        """What a change of fluence does to each row's excess."""
        means = self.lagrangian._limit_rows @ fluence.ravel()
        return self.sign * np.append(self._matrix.dose(fluence)[self._place], means)

    def excess(self, fluence: np.ndarray) -> np.ndarray:
        error = np.zeros(len(self.rows))
        error[: len(self._place)] = self.lagrangian._dose_error[self._voxels][self._place]
        return self.change(fluence) + self.sign * (error - self._level)

    def pull(self, multipliers: np.ndarray) -> np.ndarray:
        """The transpose of `change`."""
        signed, split = self.sign * multipliers, len(self._place)
        prices = self._matrix.prices(np.bincount(self._place, signed[:split], len(self._voxels)))
        return (
            prices + signed[split:] @ self.lagrangian._limit_rows if split < len(signed) else prices
        )

    @property
    def fixed_prices(self) -> np.ndarray:
        return self.lagrangian.linear + self.lagrangian._price_error + self._pinned.cost

    def prices(self, multipliers: np.ndarray, ray: bool = False) -> Prices:
        cost = self.pull(multipliers) + (self.lagrangian._price_error if ray else self.fixed_prices)
        cost = cost.reshape(self.lagrangian.case.shape)
        return Prices(cost, self.constant(multipliers) - (self._pinned.constant if ray else 0))

    def constant(self, multipliers: np.ndarray) -> float:
        own = float(-(self.sign * multipliers) @ self._level) - self.conjugate(multipliers)
        return own + self._pinned.constant

    def conjugate(self, multipliers: np.ndarray) -> float:
        return sum(term.conjugate(multipliers[rows]) for rows, term in self.terms)

    def project(self, multipliers: np.ndarray, step: float) -> np.ndarray:
        """Onto those that the terms allow, after a step of this size along the excess."""
        multipliers = np.maximum(multipliers, 0)
        for rows, term in self.terms:
            multipliers[rows] = term.project(multipliers[rows], step)
        return multipliers

    def estimate(self, fluence: np.ndarray, multipliers: np.ndarray) -> float:
        """The objective, with a charge for the constraints that are broken."""
        excess = self.excess(fluence)
        value = sum(term.estimate(excess[rows], multipliers[rows]) for rows, term in self.terms)
        linear = (self.lagrangian.linear + self._pinned.cost) @ fluence.ravel()
        return float(value + linear + self._pinned.constant)
