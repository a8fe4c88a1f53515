"""Continuous motion in the optimisers' terms: sectors, their least times, and how far arcs go.

A sector is the part of an arc that is nearest to one computed angle. Times are in steps, and the
meterset in steps at the full dose rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from math import prod

import numpy as np

from arctime.case.case import Case
from arctime.case.route import NUDGE_DEG, Passage, route_of, way_deg
from arctime.optimise.apertures import cheapest_openings, spans_of
from arctime.optimise.edge_limit import EdgeLimit
from arctime.study.problem import Problem

MOST_COURSES = 200_000
"""Beyond this, the ends of arcs are grouped in blocks."""
Course = tuple[int, ...]
"""For each arc, the number of one of its reaches."""


@dataclass(frozen=True)
class Reaches:
    """The ways in which one arc can be used, the first of which is not at all.

    Each stands for the plans whose first and last sectors lie in two blocks of sectors.
    """

    visited: np.ndarray
    """(n, sectors): where such a plan can be."""
    least: np.ndarray
    """(n, sectors): the time that it must spend there."""
    starts_deg: np.ndarray
    ends_deg: np.ndarray
    """(n, 2): the places of the gantry between which it begins, and between which it ends."""


class AnyOrder:
    """What `imrt` and `spg` have in place of a `Travel`: the gantry's moves take no time."""

    leak, most_meterset, in_order = 0.0, np.inf, True
    edge_limit: EdgeLimit | None = None

    def __init__(self, case: Case, problem: Problem) -> None:
        self.case, self.angle = case, np.arange(case.shape[0])
        self.time = np.inf if problem.time_steps is None else problem.duration
        self.passable = case.valid | problem.machine.shines_when_shut
        """The beamlets that an opening may cover."""
        everywhere, nowhere = np.ones((1, len(self.angle)), bool), np.zeros((1, 2))
        self.reaches = [Reaches(everywhere, 0.0 * everywhere, nowhere, nowhere)]
        self.sectors, self.spare = [self.angle], np.array([self.time])

    def fluence(self, opened: np.ndarray, meterset: np.ndarray) -> np.ndarray:
        """Return the fluence by the case's angles, which here are the sectors.

        Args:
            opened: Each sector's fluence through the open leaves.
            meterset: Each sector's meterset.
        """
        return opened


class Travel:
    def __init__(self, case: Case, problem: Problem) -> None:
        machine, step_s = problem.machine, problem.step.seconds or 1
        self.case, self.problem, self.route = case, problem, route_of(case, machine)
        self.angle = np.concatenate([passage.angles for passage in self.route])
        """The case's angle of each sector."""
        first, end = np.moveaxis(spans_of(case.valid)[..., None], 2, 0)
        columns = np.arange(case.n_columns)
        self.passable = (first <= columns) & (columns < end)
        """The beamlets that an opening may cover."""
        self.in_order = np.array_equal(self.angle, range(case.shape[0]))
        ends = np.cumsum([len(passage.angles) for passage in self.route])
        self.sectors = np.split(np.arange(ends[-1]), ends[:-1])
        """Of each arc."""
        self.degrees_per_step = (machine.gantry_speed_deg_s or 0) * step_s
        self.leak = machine.transmission or 0.0
        self.time = problem.duration
        self.most_meterset = (machine.max_mu or np.inf) / (problem.step.monitor_units or 1)
        self.edge_limit = EdgeLimit(case, machine, self.route) if machine.max_edge_per_mm else None
        self.block = 1
        while prod(len(self._blocks(len(sectors))) + 1 for sectors in self.sectors) > MOST_COURSES:
            self.block += 1
        self.reaches = [self._reaches(passage) for passage in self.route]
        self.crossing = reduce(np.add.outer, [one.least.sum(axis=1) for one in self.reaches])
        """Of each course: the least time on its arcs."""
        self.spare = self.time - self.crossing - self._changes()
        """Of each course; negative where it does not fit the time."""
        if machine.end == "last":
            self.spare[np.indices(self.spare.shape).min(axis=0) == 0] = -1

    def _blocks(self, count: int) -> list[tuple[int, int]]:
        if self.problem.machine.end == "last":
            return [(0, count)]
        starts = range(0, count, self.block)
        firsts = starts if self.problem.machine.start == "any" else [0]
        return [(first, last) for first in firsts for last in starts if first <= last]

    def _reaches(self, passage: Passage) -> Reaches:
        borders, machine = passage.borders_deg, self.problem.machine
        whole = machine.end == "last"
        crossing = np.diff(borders.clip(NUDGE_DEG, passage.least_end_deg if whole else None))
        sector = np.arange(len(crossing))
        first, last = np.array(self._blocks(len(sector))).T[..., None]
        crossed = sector < last
        if machine.start == "any":
            crossed &= sector >= first + self.block
        visited = (first <= sector) & (sector < last + self.block)
        least = crossed * crossing / self.degrees_per_step
        starts, ends = (
            borders[np.hstack([one, one + self.block]).clip(max=len(sector))]
            for one in (first, last)
        )
        if whole:
            ends[:, 0] = passage.least_end_deg
        elif machine.gantry == "both-ways":
            starts = ends = np.c_[starts[:, 0], ends[:, 1]]
        if machine.start == "first":
            starts = np.full(starts.shape, [0, NUDGE_DEG])
        parts = visited, least, passage.place_deg(starts), passage.place_deg(ends)
        return Reaches(*(np.pad(part, [(1, 0), (0, 0)]) for part in parts))

    def successions(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield each two arcs, and the courses in which the second is the next one used."""
        grid = np.indices(self.crossing.shape, sparse=True)
        for early, late in combinations(range(len(grid)), 2):
            skipped = sum(grid[early + 1 : late]) == 0
            yield early, late, (grid[early] > 0) & (grid[late] > 0) & skipped

    def _changes(self) -> np.ndarray:
        """Of each course: the least time between its arcs."""
        grid, total = np.indices(self.crossing.shape, sparse=True), np.zeros(self.crossing.shape)
        least = (self.problem.machine.arc_change_s or 0) / (self.problem.step.seconds or 1)
        for early, late, follows in self.successions():
            ends, starts = self.reaches[early].ends_deg, self.reaches[late].starts_deg
            way = way_deg(self.route, ends[grid[early]], starts[grid[late]])
            total += follows * np.maximum(way / self.degrees_per_step, least)
        return total

    def of(self, course: Course) -> tuple[np.ndarray, np.ndarray, float]:
        """Return whether a course visits each sector, its least time there, and the time left over.

        Args:
            course: Where each arc starts and ends.
        """
        pairs = list(zip(self.reaches, course, strict=True))
        visited = np.concatenate([reaches.visited[number] for reaches, number in pairs])
        least = np.concatenate([reaches.least[number] for reaches, number in pairs])
        return visited, least, float(self.spare[course])

    def longest(self, among: np.ndarray) -> Course:
        """Return the course that takes the gantry longest.

        Args:
            among: For each course, whether it may be chosen.
        """
        crossing = np.where(among, self.crossing, -np.inf)
        return tuple(map(int, np.unravel_index(crossing.argmax(), crossing.shape)))

    def fluence(self, opened: np.ndarray, meterset: np.ndarray) -> np.ndarray:
        """Return the fluence by the case's angles, with what leaks.

        Args:
            opened: Each sector's fluence through the open leaves.
            meterset: Each sector's meterset.
        """
        total = (
            (1 - self.leak) * opened + self.leak * meterset[:, None, None] if self.leak else opened
        )
        if self.in_order:
            return total
        fluence = np.zeros(self.case.shape)
        for sectors in self.sectors:
            fluence[self.angle[sectors]] += total[sectors]
        return fluence

    def rates(
        self, cost: np.ndarray, meterset_price: float, of_edges: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the least that a step in each sector can cost, with leaves of any speed.

        Args:
            cost: The price of each beamlet.
            meterset_price: The price of a step's meterset.
            of_edges: The multipliers of the limit on edges, if there are any.
        """
        machine, width_mm = self.problem.machine, self.case.beamlet_width_mm
        cost = cost * self.case.valid
        cost = cost if self.in_order else cost[self.angle]
        rate, of_sides = self.leak * cost.sum(axis=(1, 2)) + meterset_price, np.zeros((0, 0, 0))
        if self.edge_limit and of_edges is not None:
            largest = float(np.abs(of_edges).max())
            of_sides, of_step = self.edge_limit.prices(of_edges.astype(float), largest)
            rate += of_step
        # The verifier lets a pair of leaves come a millionth of a mm nearer than the least gap.
        gap = max((machine.min_gap_mm or 0) - 1e-6, 0) / width_mm
        wider = (machine.dosimetric_leaf_gap_mm or 0) / 2 / width_mm
        return np.minimum(rate + cheapest_openings((1 - self.leak) * cost, of_sides, gap, wider), 0)

    def least_cost(self, rates: np.ndarray, course: Course) -> float:
        """Return the cost of the time that a course must spend in each sector, with the rest in the
        cheapest.

        Args:
            rates: The cost of a step in each sector.
            course: Where each arc starts and ends.
        """
        visited, least, spare = self.of(course)
        return float(least @ rates + spare * rates[visited].min(initial=0))

    def least_costs(self, rates: np.ndarray) -> np.ndarray:
        """Return `least_cost` of every course, which is infinite where it does not fit the time.

        Args:
            rates: The cost of a step in each sector.
        """
        pairs = list(zip(self.reaches, self.sectors, strict=True))
        crossing = reduce(np.add.outer, [one.least @ rates[sectors] for one, sectors in pairs])
        cheapest = reduce(
            np.minimum.outer, [(one.visited * rates[sectors]).min(axis=1) for one, sectors in pairs]
        )
        return np.where(self.spare >= -1e-9, crossing + self.spare.clip(0) * cheapest, np.inf)
