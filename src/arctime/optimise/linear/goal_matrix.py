"""The dose goals as rows of a dense matrix, for linear programs and the annealer."""

import numpy as np

from arctime.case.case import Case
from arctime.dose.sketch import transposed_product
from arctime.optimise import costs
from arctime.optimise.terms import MEAN, terms_of
from arctime.result import Certificate, Plan
from arctime.study.limits import has_many_beamlets
from arctime.study.problem import Problem

FEASIBILITY = 5e-7
"""The share of its level by which a constraint may be missed: about what the solvers keep to."""


class WatchedVoxels:
    """Which voxels get a row in the dense matrix. A pair is for a small case and a large one."""

    first: tuple[int, int] = 400, 1500
    """So many voxels of each objective and minimum have a row from the start, which keeps the first
    solution sensible."""
    most_added: int = 300
    """So many rows of one goal are added at a time, since neighbours hold each other back."""
    near: float = 0.01
    """A voxel joins when its dose is within this share of a limit, which saves most repairs."""
    most_repairs: int = 4
    """A plan is made again so often at most, while it breaks voxels that had no row. Each time it
    breaks far fewer."""
    near_in_mip: float = 0.08
    """A MIP is dear to solve again, so it takes the voxels within this share."""


class GoalMatrix:
    """The terms, and a growing set of their rows that the optimisers work with.

    Most voxels never bind, so rows join when a solution comes near them. Leaving a row out only
    relaxes the problem, so bounds stay valid; solutions are judged on every voxel. Rows on one
    voxel share a column of the dense influence `matrix` (beamlets, voxels).
    """

    def __init__(self, case: Case, problem: Problem) -> None:
        self.case, self.problem = case, problem
        self.terms = terms_of(case, problem)
        small = not has_many_beamlets(case.valid.size)
        self.matrix = np.empty((case.valid.size, 0), float if small else np.float32)
        self.term, self.voxel, self.column = (np.empty(0, int) for _ in range(3))
        self._column_of = np.full(case.n_voxels, -1, np.int32)
        wanted, first_rows = {}, WatchedVoxels.first[not small]
        for number, term in enumerate(self.terms):
            if term.cap == 0:
                continue
            if term.of_mean:
                mean = self._gathered(term.voxels, np.zeros(len(term.voxels), int), float)
                self._append(number, np.array([MEAN]), np.array([self.matrix.shape[1]]))
                mean = (mean / len(term.voxels)).astype(self.matrix.dtype)
                self.matrix = np.hstack([self.matrix, mean])
            elif term.sign < 0 or not term.hard:
                # Shuffled, since a regular stride would pick stripes of the voxel grid.
                wanted[number] = np.random.default_rng(0).permutation(term.voxels)[:first_rows]
        self._add(wanted)

    def __len__(self) -> int:
        return len(self.term)

    def per_row(self, name: str) -> np.ndarray:
        """Return an attribute of each row's term.

        Args:
            name: The attribute's name.
        """
        return np.array([getattr(term, name) for term in self.terms], float)[self.term]

    def _gathered(self, voxels: np.ndarray, places: np.ndarray, dtype: type) -> np.ndarray:
        out = self.case.influence.rows(voxels, places, dtype)
        out *= self.problem.step.dose_scale
        out[~self.case.valid.ravel()] = 0
        return out

    def _append(self, number: int, voxels: np.ndarray, columns: np.ndarray) -> None:
        self.term = np.append(self.term, np.full(len(voxels), number))
        self.voxel, self.column = np.append(self.voxel, voxels), np.append(self.column, columns)

    def _add(self, wanted: dict[int, np.ndarray]) -> None:
        voxels = np.unique(np.concatenate([np.empty(0, int), *wanted.values()]))
        new = voxels[self._column_of[voxels] < 0]
        if len(new):
            places = np.arange(len(new))
            self._column_of[new] = self.matrix.shape[1] + places
            columns = self._gathered(new, places, self.matrix.dtype.type)
            self.matrix = np.hstack([self.matrix, columns])
        for number, added in wanted.items():
            self._append(number, added, self._column_of[added])

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        """Return the dose of every voxel.

        Args:
            fluence: The fluence of each beamlet.
        """
        return self.case.dose_of(fluence) * self.problem.step.dose_scale

    @property
    def dose_work(self) -> float:
        """The cost of a pass over the full matrix, in the units of a work budget."""
        return costs.stepped_dose(self.case.influence.entries)

    def grow(
        self,
        dose: np.ndarray,
        near: float = 0.0,
        most: int = WatchedVoxels.most_added,
        always: bool = False,
    ) -> bool:
        """Add the missing rows that matter at a dose, and those that nearly do.

        Args:
            dose: The dose of every voxel.
            near: How nearly, as a share of the dose at which a term's rows start to matter.
            most: The most rows that a term gains.
            always: Whether near rows join even if none matters yet.

        Returns:
            Whether a missing row mattered.
        """
        wanted, needed = {}, False
        for number, term in enumerate(self.terms):
            if term.of_mean or term.cap == 0:
                continue
            excess = term.excess(dose)
            held = np.isin(term.voxels, self.voxel[self.term == number])
            threshold = term.threshold(excess[held])
            scale = max(abs(term.level + term.sign * threshold), 1e-9)
            over = np.where(held, -np.inf, excess - threshold) / scale
            needed |= bool(over.max() > FEASIBILITY)
            candidates = np.flatnonzero(over > -near)
            ranked = candidates[np.argsort(-over[candidates], kind="stable")]
            # The worst voxels are neighbours: half are taken from all over instead.
            others = np.random.default_rng(0).permutation(ranked[most // 2 :])[: most // 2]
            wanted[number] = term.voxels[np.append(ranked[: most // 2], others)]
        if needed or always:
            self._add(wanted)
        return needed

    def objective(self, dose: np.ndarray) -> float:
        """Return the weighted sum of the objectives.

        Args:
            dose: The dose of every voxel.
        """
        return sum(term.value(term.excess(dose)) for term in self.terms if not term.hard)

    def satisfied(self, dose: np.ndarray) -> bool:
        """Return whether a dose meets the constraints on every voxel.

        Args:
            dose: The dose of every voxel.
        """
        return all(
            term.excess(dose).max() <= FEASIBILITY * max(1, term.level)
            for term in self.terms
            if term.hard
        )

    def value_of(self, plan: Plan) -> float:
        """Return a plan's objective on every voxel; infinite where it breaks a constraint.

        Args:
            plan: The plan's steps.
        """
        dose = self.dose(plan.fluence(self.case.shape))
        return self.objective(dose) if self.satisfied(dose) else np.inf

    def admissible(self, multipliers: np.ndarray) -> np.ndarray:
        """Return multipliers for every row, within their caps and totals despite any rounding.

        Args:
            multipliers: One for each of the goals' rows.
        """
        padded = np.pad(multipliers, (0, len(self) - len(multipliers)))
        clipped = np.clip(padded, 0, self.per_row("cap"))
        sums = np.bincount(self.term, clipped, len(self.terms))[self.term]
        total = self.per_row("total")
        return clipped * np.divide(total, sums, out=np.ones(len(self)), where=sums > total)

    def prices(self, multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the cost of each beamlet (A, R, M) and a constant, whose sum no objective is
        below.

        Args:
            multipliers: One for each of the goals' rows.
        """
        signed = multipliers * self.per_row("sign")[: len(multipliers)]
        by_column = np.bincount(self.column[: len(signed)], signed, self.matrix.shape[1])
        cost = self.matrix @ by_column.astype(self.matrix.dtype)
        constant = -signed @ self.per_row("level")[: len(signed)]
        return cost.astype(float).reshape(self.case.shape), float(constant)

    def exact_prices(self, multipliers: np.ndarray) -> tuple[np.ndarray, float]:
        """Return `prices` from the full matrix in double precision, for bounds that are reported.

        Args:
            multipliers: One for each of the goals' rows.
        """
        cost, constant = self.prices(multipliers)
        if self.matrix.dtype == float:
            return cost, constant
        weight = np.zeros(self.case.n_voxels)
        for row in np.flatnonzero(multipliers):
            term = self.terms[self.term[row]]
            voxels = term.voxels if term.of_mean else self.voxel[row : row + 1]
            weight[voxels] += term.sign * multipliers[row] / len(voxels)
        cost = transposed_product(self.case.dose, weight)
        return cost.reshape(
            self.case.shape
        ) * self.case.valid * self.problem.step.dose_scale, constant

    def certificate(
        self, multipliers: np.ndarray, bound: float, leaf_arcs: np.ndarray | None = None
    ) -> Certificate:
        """Return a certificate with only the rows that are used.

        Args:
            multipliers: Sets of them, as (sets, rows).
            bound: What they prove.
            leaf_arcs: The set and the arc of each bound that needs the leaves' speed.
        """
        used = multipliers.any(axis=0)
        arcs = np.empty((0, 3), int) if leaf_arcs is None else leaf_arcs
        return Certificate(self.term[used], self.voxel[used], multipliers[:, used], arcs, bound)
