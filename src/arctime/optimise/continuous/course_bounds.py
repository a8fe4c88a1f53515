"""What is proven of each course, and the certificate that says so.

A *course* says in which sectors each arc starts and ends. Every plan follows some course, so the
least of the courses' bounds holds for every plan. Any multipliers bound every course at once, and
best the one that they were found for. So each course keeps the highest bound that any set has
given it. docs/proofs.md has the proof.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from arctime.optimise import costs
from arctime.optimise.continuous.tuning import Blending
from arctime.optimise.convex.ascent import DualAscent
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.responses import Response
from arctime.optimise.convex.tuning import Ascent
from arctime.optimise.terms import RAY_MARGIN
from arctime.optimise.travel import Course, Travel
from arctime.result import Certificate


@dataclass(frozen=True)
class _Proof:
    """One set of multipliers, with the exact prices that they give."""

    multipliers: sparse.csr_array
    """A matrix of one row, since most of them are 0."""
    meterset_price: float
    prices: Prices
    of_edges: np.ndarray | None
    """The multipliers of the limit on edges, if the machine has one."""
    ray: bool = False

    def blended(self, other: "_Proof", share: float) -> "_Proof":
        """Prices are linear in the multipliers, so a blend needs no product with the influence."""

        def mix(mine: Any, theirs: Any) -> Any:
            return mine + share * (theirs - mine)

        cost = mix(self.prices.cost, other.prices.cost)
        return _Proof(
            mix(self.multipliers, other.multipliers),
            mix(self.meterset_price, other.meterset_price),
            Prices(cost, mix(self.prices.constant, other.prices.constant)),
            None if self.of_edges is None else mix(self.of_edges, other.of_edges),
        )


class CourseBounds:
    """The proven bound of every course.

    Attributes:
        of: The bounds, indexed by course. One is infinite where no plan can follow its course.
    """

    def __init__(self, lagrangian: Lagrangian, travel: Travel, report: Callable[[], None]) -> None:
        """Begin with a bound of 0 on each course that fits the time.

        Args:
            lagrangian: The goals.
            travel: The courses.
            report: What to call whenever a course's bound has risen.
        """
        self._lagrangian, self._travel, self._report = lagrangian, travel, report
        self.of = np.where(travel.spare >= -1e-9, 0.0, np.inf)
        self._proofs: list[_Proof] = []
        # For each course, the identity of the proof that gives it its bound.
        self._owners = np.zeros(self.of.shape, int)

    def under(self, lagrangian: Lagrangian) -> "CourseBounds":
        """Return these bounds under further constraints, for which every proof still holds.

        Args:
            lagrangian: The present goals under the same numbers, and others after them.
        """
        other = CourseBounds(lagrangian, self._travel, self._report)
        other.of = self.of.copy()
        for proof in self._proofs:
            adopted = lagrangian.adopted(self._lagrangian, proof.multipliers.toarray()[0])
            other._proofs.append(replace(proof, multipliers=sparse.csr_array(adopted[None])))
            other._owners[self._owners == id(proof)] = id(other._proofs[-1])
        return other

    @property
    def least(self) -> float:
        """The bound on every plan."""
        return float(self.of.min()) * (1 - 1e-9)

    def _charges(self, proof: _Proof) -> tuple[np.ndarray, float]:
        """Give the least cost of a step in each sector, and the bound's constant."""
        price, cost = proof.meterset_price, proof.prices.cost
        self._lagrangian.budget.spend(costs.one_course(cost.size))
        refund = price and price * self._travel.most_meterset
        return self._travel.rates(cost, price, proof.of_edges), proof.prices.constant - refund

    def _on_course(self, proof: _Proof, course: Course) -> float:
        rates, constant = self._charges(proof)
        return constant + self._travel.least_cost(rates, course)

    def _on_all_courses(self, proof: _Proof) -> np.ndarray:
        self._lagrangian.budget.spend(costs.all_courses(self.of.size))
        rates, constant = self._charges(proof)
        table = constant + self._travel.least_costs(rates)
        return np.where(table > RAY_MARGIN * abs(constant), np.inf, 0) if proof.ray else table

    def _record(self, proof: _Proof) -> None:
        table = self._on_all_courses(proof)
        if (raised := table > self.of).any():
            self._owners[raised], self.of[raised] = id(proof), table[raised]
            self._proofs.append(proof)
            self._report()

    def _blend(self, course: Course) -> None:
        """Improve a course's best multipliers by mixing in those that are next best for it. The
        bound is concave in them, so a mixture is often above both."""
        usable = [proof for proof in self._proofs if not proof.ray]
        if len(usable) < 2:
            return
        values = [self._on_course(proof, course) for proof in usable]
        first, *others = np.argsort(values, kind="stable")[::-1]
        value, best = values[first], usable[first]
        for number in others[: Blending.recent_sets]:
            for share in Ascent.blend_shares:
                blend = best.blended(usable[number], share)
                if (mixed := self._on_course(blend, course)) > value:
                    value, best = mixed, blend
                    break
        self._record(best)

    def add(self, ascent: DualAscent[Response], course: Course) -> None:
        """Record what an ascent's multipliers prove at exact prices.

        Args:
            ascent: An ascent on these goals.
            course: The course that they were mainly found for.
        """
        multipliers, edges = ascent.multipliers, ascent.edge_prices
        proof = _Proof(
            sparse.csr_array(multipliers[None]),
            ascent.meterset_price,
            self._lagrangian.exact_prices(multipliers),
            edges.multipliers if edges else None,
        )
        self._record(proof)
        rough_ray = replace(proof, prices=ascent.ray_prices, ray=True)
        if np.isinf(self._on_all_courses(rough_ray)[course]) and np.isfinite(self.of[course]):
            prices = self._lagrangian.exact_prices(multipliers, ray=True)
            self._record(replace(rough_ray, prices=prices))
        self._blend(course)
        recent = self._proofs[-Blending.recent_sets :]
        needed = {*np.unique(self._owners).tolist(), *map(id, recent)}
        self._proofs = [proof for proof in self._proofs if id(proof) in needed]

    def certificate(self) -> Certificate:
        """Choose few sets of multipliers that together give every course the least bound.

        Returns:
            Their certificate.
        """
        bound, chosen = self.least, []
        uncovered = (self._travel.spare >= -1e-9) & (bound > 0)
        covers = [self._on_all_courses(proof) >= bound for proof in self._proofs]
        while uncovered.any():
            number = int(np.argmax([np.count_nonzero(cover & uncovered) for cover in covers]))
            chosen.append(self._proofs[number])
            uncovered &= ~covers[number]
        multipliers = np.array([proof.multipliers.toarray() for proof in chosen])
        term, voxel, values = self._lagrangian.certificate_rows(
            multipliers.reshape(len(chosen), len(self._lagrangian)),
            np.array([proof.ray for proof in chosen], bool),
        )
        prices = np.array([proof.meterset_price for proof in chosen], float)
        no_ranges = np.empty((0, 3), int)
        edges = [proof.of_edges for proof in chosen if proof.of_edges is not None]
        of_edges = np.array(edges, float) if edges else None
        block = self._travel.block
        return Certificate(term, voxel, values, no_ranges, bound, prices, block, of_edges)
