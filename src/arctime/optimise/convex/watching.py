"""Computing only the rows that matter, which is an active-set method.

A row is *watched* while it has a multiplier or is near its level. A row that is well beyond its
level, with its multiplier at the cap, is *pinned*: its price is added once and not computed again.
No proof depends on this choice, since a bound is always priced in full.
"""

from dataclasses import replace

import numpy as np

from arctime.dose.influence import Part
from arctime.optimise import costs
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.tuning import Watching
from arctime.optimise.terms import Geud, Soft, Term


class Watched:
    """Some rows of a Lagrangian. Its vectors have an entry for each of them.

    Attributes:
        rows: Their numbers among all the rows.
        sign: The sign of each.
        hard: Whether each belongs to a constraint.
        terms: Each term that has such rows, after their places here.
        work: What an excess, a projection and a price cost together.
    """

    def __init__(
        self, lagrangian: Lagrangian, rows: np.ndarray, pins: np.ndarray, pinned: Prices
    ) -> None:
        """Gather the rows.

        Args:
            lagrangian: The goals.
            rows: The rising numbers of the rows to watch. They include all the means.
            pins: For every row its multiplier if it is pinned, and else 0.
            pinned: What the pinned rows add to the prices.
        """
        self.lagrangian, self.rows, self._pins, self._pinned = lagrangian, rows, pins, pinned
        self.sign, self.hard = lagrangian.sign[rows], lagrangian.hard[rows]
        self._level = lagrangian.level[rows]
        on_voxels = rows[rows < len(lagrangian.voxel)]
        self._voxels, self._place = np.unique(lagrangian.voxel[on_voxels], return_inverse=True)
        self._part = lagrangian.products.on(self._voxels)
        self.terms: list[tuple[np.ndarray, Term]] = []
        for span, term in lagrangian.term_rows:
            if not len(places := np.arange(*np.searchsorted(rows, [span.start, span.stop]))):
                continue
            if term.of_mean and not term.hard:  # Its row is scaled, and so is its weight.
                weight = term.total / lagrangian.scale[span.start]
                term = replace(term, cap=weight, total=weight)
            self.terms.append((places, term.among(rows[places] - span.start)))
        of_geud = sum(len(places) for places, term in self.terms if isinstance(term, Geud))
        self.work = costs.goals_step(self._part.work, len(rows), of_geud, lagrangian.linear.size)

    def spread(self, multipliers: np.ndarray) -> np.ndarray:
        """Fill in the rows that are not watched.

        Args:
            multipliers: Those of the watched rows.

        Returns:
            Those of all the rows.
        """
        spread = self._pins.copy()
        spread[self.rows] = multipliers
        return spread

    def change(self, fluence: np.ndarray) -> np.ndarray:
        """Multiply the signed rows by a fluence.

        Args:
            fluence: A change of each beamlet's fluence.

        Returns:
            The change of each row's excess.
        """
        means = self.lagrangian.mean_rows @ fluence.ravel()
        return self.sign * np.append(self._part.dose(fluence)[self._place], means)

    def excess(self, fluence: np.ndarray) -> np.ndarray:
        """Measure a fluence against the levels, by quick products.

        Args:
            fluence: That of each beamlet.

        Returns:
            How far each row lies on the bad side of its level.
        """
        error = np.zeros(len(self.rows))
        error[: len(self._place)] = self.lagrangian.dose_error[self._voxels][self._place]
        return self.change(fluence) + self.sign * (error - self._level)

    def pull(self, multipliers: np.ndarray) -> np.ndarray:
        """Apply the transpose of `change`.

        Args:
            multipliers: Those of the watched rows.

        Returns:
            What they add to each beamlet's price, as a flat array.
        """
        signed, split = self.sign * multipliers, len(self._place)
        prices = self._part.prices(np.bincount(self._place, signed[:split], len(self._voxels)))
        if split == len(signed):
            return prices
        return prices + signed[split:] @ self.lagrangian.mean_rows

    @property
    def fixed_prices(self) -> np.ndarray:
        """The part of each beamlet's price that the watched multipliers do not change."""
        return self.lagrangian.linear + self.lagrangian.price_error + self._pinned.cost

    def ray_prices(self, multipliers: np.ndarray) -> Prices:
        """Price the constraints alone, by quick products.

        Args:
            multipliers: Those of the watched rows. The objectives' are passed over.

        Returns:
            Approximate prices.
        """
        hard = multipliers * self.hard
        cost = (self.pull(hard) + self.lagrangian.price_error).reshape(self.lagrangian.case.shape)
        return Prices(cost, self.constant(hard) - self._pinned.constant)

    def constant(self, multipliers: np.ndarray) -> float:
        """Compute the part of a bound that no fluence changes.

        Args:
            multipliers: Those of the watched rows.

        Returns:
            That part, with the pinned rows'.
        """
        charge = float((self.sign * multipliers) @ self._level)
        return self._pinned.constant - charge - self.conjugate(multipliers)

    def conjugate(self, multipliers: np.ndarray) -> float:
        """Sum the terms' conjugates.

        Args:
            multipliers: Those of the watched rows.

        Returns:
            What they take off the bound.
        """
        return sum(term.conjugate(multipliers[places]) for places, term in self.terms)

    def project(self, multipliers: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        """Take every term's proximal step.

        Args:
            multipliers: Any values for the watched rows.
            step: The length of the step along the excess that led to them. It may differ among
                the rows of a separable term.

        Returns:
            Multipliers that the terms allow.
        """
        multipliers = np.maximum(multipliers, 0)
        for places, term in self.terms:
            steps = (
                step[places if term.separable else places[0]]
                if isinstance(step, np.ndarray)
                else step
            )
            multipliers[places] = term.project(multipliers[places], steps)
        return multipliers

    def estimate(self, fluence: np.ndarray, multipliers: np.ndarray) -> float:
        """Guess what a fluence will be worth once it meets the constraints.

        Args:
            fluence: That of each beamlet.
            multipliers: Those of the watched rows, which say what meeting them costs.

        Returns:
            The objective, with a charge for the constraints that are broken.
        """
        excess = self.excess(fluence)
        value = sum(term.estimate(excess[at], multipliers[at]) for at, term in self.terms)
        linear = (self.lagrangian.linear + self._pinned.cost) @ fluence.ravel()
        return float(value + linear + self._pinned.constant)


class Watcher:
    """Chooses the rows of one Lagrangian to watch, and remembers what it saw of the others.

    Attributes:
        lagrangian: The goals.
        releases: Whether they include dose-volume goals as those were written.
    """

    def __init__(self, lagrangian: Lagrangian) -> None:
        """Begin with nothing seen.

        Args:
            lagrangian: The goals.
        """
        self.lagrangian = lagrangian
        self.releases = any(term.exempt > 0 for _, term in lagrangian.term_rows)
        # A row can be pinned if no other row's multiplier limits its own.
        self._caps, self._widths = np.full(len(lagrangian), np.inf), np.zeros(len(lagrangian))
        for rows, term in () if lagrangian.products.approximates else lagrangian.term_rows:
            if type(term) in (Term, Soft) and not term.of_mean and term.separable:
                self._caps[rows] = term.cap * term.counts_of(term.voxels)
                self._widths[rows] = term.width
        self._nearer = np.zeros(len(lagrangian), np.float32)
        for rows, term in lagrangian.term_rows:
            self._nearer[rows] = Watching.nearer_if_capped * (term.separable and not term.hard)
        self._pins = np.zeros(len(lagrangian))
        self._pinned_cost = np.zeros(lagrangian.case.n_beamlets)
        self._seen_dose = np.zeros(lagrangian.case.n_voxels)
        self._random = np.random.default_rng(0)
        self._shortlist: tuple[np.ndarray, Part] | None = None

    def _margins(self, fluence: np.ndarray, voxels: np.ndarray, part: Part) -> np.ndarray:
        """Give each row's excess over what matters. Only these voxels' doses are computed anew."""
        goals = self.lagrangian
        goals.budget.spend(costs.all_excesses(part.work, len(goals)))
        self._seen_dose[voxels] = goals.dose_error[voxels] + part.dose(fluence)
        values = np.append(self._seen_dose[goals.voxel], goals.mean_rows @ fluence.ravel())
        excess = goals.sign * (values - goals.level)
        for rows, term in goals.term_rows:
            if not (term.hard or term.of_mean):
                excess[rows] -= term.threshold(excess[rows])
        return excess

    def _look(self, fluence: np.ndarray, thorough: bool) -> np.ndarray:
        goals = self.lagrangian
        if self._shortlist and not thorough:
            return self._margins(fluence, *self._shortlist)
        excess = self._margins(fluence, goals.voxels, goals.on_all_voxels)
        if len(goals.voxels) > Watching.many_voxels:
            near = excess[: len(goals.voxel)] > -Watching.shortlist_dose
            voxels = np.unique(goals.voxel[near])
            self._shortlist = voxels, goals.products.on(voxels)
        return excess

    def _released(self, badness: np.ndarray) -> np.ndarray:
        """Mark the worst of each dose-volume goal's bad rows, as many as it exempts."""
        released = np.zeros(len(badness), bool)
        for rows, term in self.lagrangian.term_rows:
            if term.exempt > 0:
                released[rows][term.worst(badness[rows], term.exempt)] = True
        return released & (badness > 0)

    def _left_for_later(self, near: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Mark the new rows that a sample of each term's leaves out.

        A row whose multiplier is at its cap can hold no neighbour back, so each such row makes
        room for one more. A constraint is not sampled, since with no cap its whole force would
        gather on the sample and be slow to spread again.
        """
        left = np.zeros(len(near), bool)
        for rows, term in self.lagrangian.term_rows:
            new = np.flatnonzero(near[rows] & (multipliers[rows] == 0))
            if term.hard or not term.separable or len(new) <= Watching.most_new_rows:
                continue
            caps = term.cap * (1 - 1e-6) * term.counts_of(term.voxels)
            most = Watching.most_new_rows + np.count_nonzero(multipliers[rows] >= caps)
            if len(new) > most:
                left[rows][self._random.permutation(new)[most:]] = True
        return left

    def _priced(self, pins: np.ndarray) -> Prices:
        """Give what these pins add. Only those that have changed are priced anew."""
        goals = self.lagrangian
        if (change := goals.sign * (pins - self._pins)).any():
            weights = goals.by_voxel(change)
            goals.budget.spend(goals.products.pass_work * np.mean(weights != 0))
            self._pinned_cost = self._pinned_cost + goals.products.exact_prices(weights)
        self._pins = pins
        return Prices(
            self._pinned_cost, -float(pins @ (goals.sign * goals.level + self._widths / 2))
        )

    def watch(
        self,
        fluence: np.ndarray,
        multipliers: np.ndarray,
        within: float,
        look: int = 0,
        dose_per_multiplier: float = 0.0,
        is_sampled: bool = False,
    ) -> Watched:
        """Choose the rows that have a multiplier, or are near to getting one.

        Args:
            fluence: The fluence at which to look.
            multipliers: One for every row.
            within: How near a row's dose must be to mattering.
            look: How many looks the caller has had. Where the voxels are many, only every few
                take in all of them.
            dose_per_multiplier: A dose-volume goal releases its worst rows. In choosing those, a
                row's multiplier counts as this many times as much excess.
            is_sampled: Whether to take only a sample of the new rows, where they are many.

        Returns:
            The watched rows.
        """
        excess = self._look(fluence, look % Watching.thorough_every == 0)
        band = within - self._nearer
        pinned = (multipliers >= self._caps * (1 - 1e-6)) & (excess > band + self._widths)
        near = ((multipliers > 0) | (excess > -band)) & ~pinned
        near[len(self.lagrangian.voxel) :] = True
        if is_sampled:
            near &= ~self._left_for_later(near, multipliers)
        if self.releases:
            badness = excess + dose_per_multiplier * multipliers
            near &= ~self._released(np.where(near, badness, -np.inf))
        pins = np.where(pinned, self._caps, 0)
        return Watched(self.lagrangian, np.flatnonzero(near), pins, self._priced(pins))
