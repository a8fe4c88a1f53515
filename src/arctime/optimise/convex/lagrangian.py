"""The dose goals for first-order methods: a multiplier for each voxel of each term.

Multipliers turn the goals into a *price* for each beamlet and a constant, whose sum is at most the
objective of any fluence that meets the constraints. The cheapest deliverable fluence at those
prices therefore bounds every plan. That is Lagrangian duality.

A *row* is one voxel of one term, or the mean of a term on a mean. Most rows are far from their
level and have no multiplier, so an iteration computes only the *watched* ones.

Boyd and Vandenberghe, "Convex Optimization" (2004), chapter 5.
"""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.convex.tuning import Scaling
from arctime.optimise.terms import MEAN, ROUNDING_ALLOWANCE, Term, terms_of
from arctime.study.problem import Problem


@dataclass(frozen=True)
class Prices:
    """cost . fluence + constant is at most the objective of any fluence that meets the goals."""

    cost: np.ndarray
    constant: float


def _balancing_units(case: Case) -> np.ndarray:
    """With no limit on time, a beamlet that only grazes the patient may deserve a huge fluence.
    A larger unit lets a first-order method get there."""
    totals = case.influence.strengths()
    strength = totals / np.quantile(totals[totals > 0], Scaling.strong_quantile)
    strength = strength.clip(Scaling.least_strength, 1).reshape(case.shape)
    return strength**-case.traits.balancing_power


class Lagrangian:
    """A problem's goals as rows: first those on single voxels, and then the means with a level.

    An objective that is a plain mean needs no row, since its price never changes.

    Attributes:
        terms: The goals.
        unit: The fluence of one unit of each beamlet's variable.
        products: The optimiser's view of the influence.
        voxel: The voxel of each row that has one.
        voxels: The same without repeats.
        on_all_voxels: The quick products on those.
        term: The number of each row's term.
        term_rows: Each term that has rows, after the slice of those rows.
        sign: Each row's sign.
        level: Each row's level, scaled as the row is.
        hard: Whether each row belongs to a constraint.
        scale: What each row is multiplied by, so that all are of like length.
        mean_rows: The beamlets' doses to each mean that has a level, scaled.
        linear: The price of the objectives that are plain means.
        dose_error: What quick products lack of each voxel's dose, at the latest exact one.
        price_error: The same for each beamlet's price.
    """

    def __init__(
        self, case: Case, problem: Problem, budget: Budget, terms: list[Term] | None = None
    ) -> None:
        """Lay out the rows.

        Args:
            case: The case.
            problem: The goals and the machine, in standard units.
            budget: What every product is charged to.
            terms: Those to use in place of the problem's, with the same numbers.
        """
        self.case, self.problem, self.budget = case, problem, budget
        self.terms = terms or terms_of(case, problem)
        used = [(number, term) for number, term in enumerate(self.terms) if term.cap > 0]
        on_voxels = [(number, term) for number, term in used if not term.of_mean]
        on_means = [(number, term) for number, term in used if term.of_mean and not term.linear]
        self._plain_means = [(number, term) for number, term in used if term.linear]

        self.voxel = np.concatenate([np.empty(0, int), *(term.voxels for _, term in on_voxels)])
        self.voxels = np.unique(self.voxel)
        self.unit = np.ones(case.shape) if problem.time_steps else _balancing_units(case)
        scale = problem.step.dose_scale
        self.products = case.influence.products(scale, case.valid, self.voxels, self.unit)
        self.on_all_voxels = self.products.on(self.voxels)
        budget.spend(self.products.set_up_work)

        sizes = [len(term.voxels) for _, term in on_voxels] + [1] * len(on_means)
        self.term = np.repeat([number for number, _ in on_voxels + on_means], sizes).astype(int)
        self.term_rows = [
            (slice(end - size, end), term)
            for end, size, (_, term) in zip(
                np.cumsum(sizes), sizes, on_voxels + on_means, strict=True
            )
        ]
        self.linear = self._mean_prices([(term, term.total) for _, term in self._plain_means])
        means = np.array([self._mean_prices([(term, 1)]) for _, term in on_means])
        means = means.reshape(-1, case.n_beamlets)
        lengths = np.linalg.norm(means, axis=1).clip(1e-30)
        mean_scale = Scaling.mean_row_length * self.row_length() / lengths
        self.mean_rows = means * mean_scale[:, None]
        self.scale = np.append(np.ones(len(self.voxel)), mean_scale)
        self.sign, self.hard = self._per_row("sign"), self._per_row("hard") > 0
        self.level = self._per_row("level") * self.scale
        self.dose_error, self.price_error = np.zeros(case.n_voxels), np.zeros(case.n_beamlets)

    def __len__(self) -> int:
        return len(self.term)

    def _per_row(self, name: str) -> np.ndarray:
        return np.array([getattr(term, name) for term in self.terms], float)[self.term]

    def _mean_prices(self, weighted: list[tuple[Term, float]]) -> np.ndarray:
        weights = np.zeros(self.case.n_voxels)
        for term, weight in weighted:
            weights[term.voxels] += weight * (1 if term.counts is None else term.counts) / term.size
        return self._voxel_prices(weights)

    def _voxel_prices(self, weights: np.ndarray) -> np.ndarray:
        self.budget.spend(self.products.pass_work)
        return self.products.exact_prices(weights)

    def row_length(self) -> float:
        """Return the typical length of a voxel's row, estimated from a fluence of random signs."""
        signs = np.random.default_rng(0).choice([-1, 1], self.case.n_beamlets)
        doses = self.on_all_voxels.dose(signs)
        return float(np.sqrt(np.mean(doses**2))) if doses.any() else 1.0

    def _keys(self) -> np.ndarray:
        """Give each row a number that only its term and its voxel decide."""
        return (self.term << 32) + np.append(self.voxel, np.full(len(self.mean_rows), MEAN))

    def by_voxel(self, values: np.ndarray) -> np.ndarray:
        """Gather the rows' values on their voxels.

        Args:
            values: One for each row. Those of the means are passed over.

        Returns:
            Their sum on each voxel of the case.
        """
        return np.bincount(self.voxel, values[: len(self.voxel)], self.case.n_voxels).astype(float)

    def adopted(self, other: "Lagrangian", multipliers: np.ndarray) -> np.ndarray:
        """Carry multipliers over from a Lagrangian whose terms have other voxels.

        Args:
            other: The Lagrangian that they belong to. Its terms have the same numbers.
            multipliers: One for each of its rows.

        Returns:
            One for each row here, which is 0 where the other has no such row.
        """
        if other is self:
            return multipliers
        adopted = np.zeros(len(self))
        _, here, there = np.intersect1d(
            self._keys(), other._keys(), assume_unique=True, return_indices=True
        )
        adopted[here] = (multipliers * other.scale)[there] / self.scale[here]
        return adopted

    def beamlet_curvature(self) -> float:
        """Estimate how strongly one beamlet acts on a row.

        Returns:
            A typical beamlet's squared dose to a typical voxel.
        """
        return self.row_length() ** 2 / max(int(self.case.valid.sum()), 1)

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray:
        """Compute a dose in full, and correct the quick products to agree at this fluence.

        Args:
            fluence: That of each beamlet.

        Returns:
            The dose of every voxel.
        """
        self.budget.spend(self.products.pass_work)
        dose = self.products.exact_dose(fluence)
        if self.products.approximates:
            self.budget.spend(self.on_all_voxels.work)
            self.dose_error[self.voxels] = dose[self.voxels] - self.on_all_voxels.dose(fluence)
        return dose

    def exact_prices(self, multipliers: np.ndarray, ray: bool = False) -> Prices:
        """Compute prices in full, and correct the quick products to agree at these multipliers.

        Args:
            multipliers: One for each row.
            ray: Whether to price the constraints alone. That corrects nothing.

        Returns:
            The prices, with a constant that allows for the products' rounding.
        """
        signed = self.sign * multipliers * (self.hard | (not ray))
        weights = self.by_voxel(signed)
        cost = self._voxel_prices(weights)
        if self.products.approximates and not ray:
            self.price_error = cost - self.on_all_voxels.prices(weights[self.voxels])
        cost = cost + signed[len(self.voxel) :] @ self.mean_rows + (0 if ray else self.linear)
        doubt = 2 * self.products.error * float(np.abs(signed) @ np.abs(self.level))
        return Prices(cost.reshape(self.case.shape), self.constant(multipliers, ray) - doubt)

    def correct_at(self, fluence: np.ndarray, multipliers: np.ndarray) -> None:
        """Make the quick products exact at one point, if they are not so everywhere.

        Args:
            fluence: Where the dose is to be exact.
            multipliers: Where the prices are.
        """
        if self.products.approximates:
            self.exact_dose(fluence)
            self.exact_prices(multipliers)

    def constant(self, multipliers: np.ndarray, ray: bool = False) -> float:
        """Compute the part of a bound that no fluence changes.

        Args:
            multipliers: One for each row.
            ray: Whether to count the constraints alone.

        Returns:
            Minus the multipliers' charge on the levels, less the conjugates.
        """
        multipliers = multipliers * (self.hard | (not ray))
        conjugates = (term.conjugate(multipliers[rows]) for rows, term in self.term_rows)
        return float(-(self.sign * multipliers) @ self.level) - sum(conjugates)

    def rounding(self, multipliers: np.ndarray) -> float:
        """Allow for the rounding of the verifier's sums.

        Args:
            multipliers: One for each row.

        Returns:
            The most that the verifier will take off their bound.
        """
        return ROUNDING_ALLOWANCE * float(multipliers @ np.abs(self.level))

    def reward(self, multipliers: np.ndarray) -> np.ndarray:
        """Price the beamlets as if every row's sign were 1.

        Args:
            multipliers: One for each row.

        Returns:
            Each beamlet's dose to the rows, weighted by them.
        """
        of_means = multipliers[len(self.voxel) :] @ self.mean_rows
        return (self._voxel_prices(self.by_voxel(multipliers)) + of_means).reshape(self.case.shape)

    def objective(self, dose: np.ndarray) -> float:
        """Evaluate the objectives.

        Args:
            dose: That of every voxel.

        Returns:
            Their weighted sum.
        """
        return sum(term.value(term.excess(dose)) for term in self.terms if not term.hard)

    def scales_allowed(self, dose: np.ndarray) -> tuple[float, float]:
        """Find what a dose can be multiplied by within the constraints.

        Args:
            dose: That of every voxel.

        Returns:
            The least factor and the greatest. If the least is the larger, none will do.
        """
        least, most = 0.0, np.inf
        for term in self.terms:
            if term.hard:
                worst = term.level + term.sign * term.worst_after(term.excess(dose), term.exempt)
                ratio = term.level / worst if worst > 0 else np.inf
                if term.sign > 0:
                    most = min(most, ratio)
                elif term.level > 0:
                    least = max(least, ratio)
        return least, most

    def certificate_rows(self, multipliers: np.ndarray, ray: np.ndarray) -> tuple[np.ndarray, ...]:
        """Write multipliers as a certificate holds them: unscaled, and with the plain means'.

        Args:
            multipliers: Some sets of them, as (sets, rows).
            ray: For each set, whether it is a ray.

        Returns:
            The term and the voxel of each row that any set uses, and the sets' values there.
        """
        voxel = np.append(self.voxel, np.full(len(self.mean_rows) + len(self._plain_means), MEAN))
        term = np.append(self.term, [number for number, _ in self._plain_means]).astype(int)
        of_means = np.outer(~ray, [mean.total for _, mean in self._plain_means])
        values = np.hstack([multipliers * self.scale * (self.hard | ~ray[:, None]), of_means])
        used = values.any(axis=0)
        return term[used], voxel[used], values[:, used]
