"""A certified bound on every continuous plan: the least, over all courses, of each one's bound.

A course says where each arc starts and ends. Any multipliers bound every course, and best the one
that they were found for, so the lowest course is solved until none is much lower than a solved one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from arctime.optimise import costs
from arctime.optimise.continuous.tuning import CourseBound
from arctime.optimise.convex.ascent import DualAscent
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.primal_dual import PrimalDual, State
from arctime.optimise.travel import Course, Travel
from arctime.result import Certificate

RAY_MARGIN = 1e-6


@dataclass(frozen=True)
class Entry:
    multipliers: sparse.csr_array
    """Of one row, since few of a large case's are not 0."""
    meterset_price: float
    prices: Prices
    ray: bool = False

    def blended(self, other: "Entry", share: float) -> "Entry":
        """Prices are linear in the multipliers, so a blend needs no product with the matrix."""

        def mix(own: Any, theirs: Any) -> Any:
            return own + share * (theirs - own)

        prices = Prices(
            mix(self.prices.cost, other.prices.cost),
            mix(self.prices.constant, other.prices.constant),
        )
        return Entry(
            mix(self.multipliers, other.multipliers),
            mix(self.meterset_price, other.meterset_price),
            prices,
        )


def _unrecorded(meterset_price: float, prices: Prices, ray: bool = False) -> Entry:
    """For a look at approximate prices."""
    return Entry(sparse.csr_array((1, 1)), meterset_price, prices, ray)


@dataclass(frozen=True)
class Solved:
    state: State
    estimate: float
    """Of the course's relaxed optimum."""


class CourseProver:
    def __init__(self, lagrangian: Lagrangian, travel: Travel, report: Callable[[], None]) -> None:
        self.lagrangian, self.travel, self.budget, self._report = (
            lagrangian,
            travel,
            lagrangian.budget,
            report,
        )
        self.bounds = np.where(travel.spare >= -1e-9, 0.0, np.inf)
        self.solved: dict[Course, Solved] = {}
        self._entries: list[Entry] = []
        self._owners = np.zeros(self.bounds.shape, int)
        """The identity of the entry that gives each course its bound."""

    @property
    def bound(self) -> float:
        return float(self.bounds.min()) * (1 - 1e-9)

    def converging(self, course: Course) -> bool:
        """Whether a solved course's relaxation has come near a solution."""
        return bool(
            self.solved[course].estimate
            <= CourseBound.converging * self.bounds[course]
            + 0.01 * self.lagrangian.problem.typical_objective
        )

    def _charge(self, entry: Entry) -> tuple[np.ndarray, float]:
        refund = entry.meterset_price and entry.meterset_price * self.travel.most_meterset
        return self.travel.rates(
            entry.prices.cost, entry.meterset_price
        ), entry.prices.constant - refund

    def _value(self, entry: Entry, course: Course) -> float:
        self.budget.spend(costs.one_course(entry.prices.cost.size))
        rates, constant = self._charge(entry)
        return constant + self.travel.least_cost(rates, course)

    def _table(self, entry: Entry) -> np.ndarray:
        self.budget.spend(costs.all_courses(self.bounds.size))
        rates, constant = self._charge(entry)
        table = constant + self.travel.least_costs(rates)
        return np.where(table > RAY_MARGIN * abs(constant), np.inf, 0) if entry.ray else table

    def _record(self, entry: Entry) -> None:
        if ((table := self._table(entry)) > self.bounds).any():
            self._owners[table > self.bounds] = id(entry)
            np.maximum(self.bounds, table, out=self.bounds)
            self._entries.append(entry)
            self._report()

    def forget(self, recent: int) -> None:
        """All but the recent entries, and those that a course's bound rests on."""
        needed = {*np.unique(self._owners).tolist(), *map(id, self._entries[-recent:])}
        self._entries = [entry for entry in self._entries if id(entry) in needed]

    def _blend(self, course: Course) -> None:
        """Improve a course's best multipliers by mixing in those that are next best for it."""
        usable = [entry for entry in self._entries[-CourseBound.most_sets :] if not entry.ray]
        ranked = sorted(
            ((self._value(entry, course), n) for n, entry in enumerate(usable)), reverse=True
        )
        if len(ranked) < 2:
            return
        value, best = ranked[0][0], usable[ranked[0][1]]
        for _, number in (
            ranked[1 : CourseBound.blended_sets] + ranked[CourseBound.blended_sets :: 3]
        ):
            for share in CourseBound.blend_shares:
                if (
                    mixed := self._value(blend := best.blended(usable[number], share), course)
                ) > value:
                    value, best = mixed, blend
                    break
        self._record(best)

    def _may_be_ray(self, method: PrimalDual | DualAscent, course: Course) -> bool:
        """Whether the constraints' multipliers alone seem to show that the course is infeasible."""
        entry = _unrecorded(method.state.meterset_price, method.ray_prices(), ray=True)
        return bool((np.isinf(self._table(entry)) & np.isfinite(self.bounds))[course])

    def prove(self, method: PrimalDual | DualAscent, course: Course) -> None:
        """Record what a method's multipliers prove at exact prices."""
        state = method.state
        kept = sparse.csr_array(state.multipliers[None]), state.meterset_price
        self._record(Entry(*kept, self.lagrangian.exact_prices(state.multipliers)))
        if self._may_be_ray(method, course):
            self._record(
                Entry(*kept, self.lagrangian.exact_prices(state.multipliers, ray=True), ray=True)
            )
        self._blend(course)

    def apart(self, course: Course, other: Course) -> int:
        """The sectors that only one of them visits."""
        return int(np.sum(self.travel.of(course)[0] != self.travel.of(other)[0]))

    def nearest(self, course: Course) -> Solved | None:
        apart = {one: self.apart(one, course) for one in self.solved}
        return self.solved[min(apart, key=apart.__getitem__)] if apart else None

    def solve(self, course: Course, until: float, tolerance: float, others: float = np.inf) -> None:
        """Until the budget's use reaches `until`, or the bound is within `tolerance` of the
        course's optimum, or it passes that of the `others`."""
        near = self.nearest(course)
        method, checks = (
            PrimalDual(self.lagrangian, self.travel, course, near.state if near else None),
            0,
        )
        if near:
            self.lagrangian.exact_dose(method.fluence)
            self.lagrangian.exact_prices(near.state.multipliers)
        while True:
            method.iterate(CourseBound.iterations_per_check)
            checks, state, estimate = checks + 1, method.state, method.estimate()
            rough = self._value(_unrecorded(state.meterset_price, method.prices()), course)
            late = self.budget.used >= until
            if not (late or checks % CourseBound.checks_per_pass == 0 or rough > 1.002 * others):
                continue
            self.prove(method, course)
            bound = self.bounds[course]
            if late or bound >= others or abs(estimate - bound) <= tolerance * estimate + 1e-9:
                break
            self.lagrangian.exact_dose(method.fluence)
        self.solved[course] = Solved(state, estimate)
        self.solved = {c: one for c, one in self.solved.items() if np.isfinite(self.bounds[c])}

    def tighten(
        self, share: float, tolerance: float, most_work: float, among: np.ndarray | bool = True
    ) -> None:
        """Solve the lowest courses, for up to `most_work` each, within `share` of the budget."""
        blended: set[Course] = set()
        while self.budget.left(share) > 0 or (not self.solved and self.budget.left() > 0):
            bounds = np.where(among, self.bounds, np.inf)
            course = tuple(map(int, np.unravel_index(bounds.argmin(), bounds.shape)))
            if np.isinf(bounds[course]):
                return
            leader = min(self.solved, key=bounds.__getitem__, default=course)
            if leader in self.solved and bounds[course] >= bounds[leader] * (1 - tolerance / 2):
                course, aim = leader, self.solved[leader].estimate
                if aim - bounds[leader] <= tolerance * aim + 1e-9:
                    return
            elif course not in blended:
                blended.add(course)
                self._blend(course)
                continue
            others = min((bounds[one] for one in self.solved if one != course), default=np.inf)
            until = self.budget.used + min(most_work, max(self.budget.left(share), most_work / 4))
            self.solve(course, until, tolerance, others * (1 + tolerance))

    def certificate(self) -> Certificate:
        """As few sets of multipliers as cover every course."""
        bound, chosen = self.bound, []
        uncovered = (self.travel.spare >= -1e-9) & (bound > 0)
        covers = [self._table(entry) >= bound for entry in self._entries]
        while uncovered.any():
            number = int(np.argmax([np.count_nonzero(cover & uncovered) for cover in covers]))
            chosen.append(self._entries[number])
            uncovered &= ~covers[number]
        multipliers = np.array([entry.multipliers.toarray() for entry in chosen]).reshape(
            len(chosen), len(self.lagrangian)
        )
        term, voxel, values = self.lagrangian.certificate_rows(
            multipliers, np.array([one.ray for one in chosen], bool)
        )
        prices = np.array([entry.meterset_price for entry in chosen], float)
        return Certificate(
            term, voxel, values, np.empty((0, 3), int), bound, prices, self.travel.block
        )
