"""The least that a continuous plan can cost at given prices. docs/proofs.md has the proof."""

from collections.abc import Iterator
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from arctime.case.case import Case
from arctime.case.route import NUDGE_DEG, Passage, way_deg
from arctime.study.problem import Problem
from arctime.verifier.control_points import checked_route
from arctime.verifier.faults import require
from arctime.verifier.openings import step_prices

MOST_COURSES = 5_000_000


def _ends(count: int, block: int, free_start: bool) -> list[tuple[slice, slice]]:
    """For each pair of blocks that hold an arc's lowest and highest sector: the sectors that the
    gantry may visit, and those that it must cross from side to side."""
    firsts = range(0, count, block) if free_start else [0]
    return [
        (slice(first, last + block), slice(first + block if free_start else 0, last))
        for first in firsts
        for last in range(first, count, block)
    ]


class Courses:
    """Every way in which the arcs can start and end, or be left out."""

    def __init__(self, case: Case, problem: Problem, block: object) -> None:
        require(
            isinstance(block, int | np.integer) and block >= 1, "certificate: block is malformed"
        )
        self._machine, self._route = problem.machine, checked_route(case, problem)
        self._case, self._step_s = case, problem.step.seconds or 1
        free = problem.machine.start == "any"
        self._ends = [_ends(len(one.angles), int(str(block)), free) for one in self._route]
        if whole := problem.machine.end == "last":
            self._ends = [[(slice(0, len(one.angles)),) * 2] for one in self._route]
        require(
            prod(len(ends) + 1 for ends in self._ends) <= MOST_COURSES,
            "certificate: block is too small",
        )
        self._spare = np.array(problem.duration)
        for passage, ends in zip(self._route, self._ends, strict=True):
            steps = self._crossing_steps(passage)
            self._spare = np.subtract.outer(
                self._spare, [0, *(steps[crossed].sum() for _, crossed in ends)]
            )
        self._charge_changes(int(str(block)))
        if whole:
            self._spare[np.indices(self._spare.shape).min(axis=0) == 0] = -1

    def _stands(self, arc: int, block: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of an arc's uses, the range of places where it can begin, and where end."""
        passage, machine = self._route[arc], self._machine
        begins, stops = [(0.0, 0.0)], [(0.0, 0.0)]
        for visited, crossed in self._ends[arc]:
            borders = passage.borders_deg[visited.start : visited.stop + 1]
            begin = borders[0], borders[: block + 1][-1]
            stop = borders[crossed.stop - visited.start], borders[-1]
            if machine.end == "last":
                stop = passage.least_end_deg, borders[-1]
            elif machine.gantry == "both-ways":
                begin = stop = borders[0], borders[-1]
            begins.append(begin if machine.start == "any" else (0, NUDGE_DEG))
            stops.append(stop)
        return passage.place_deg(np.array(begins)), passage.place_deg(np.array(stops))

    def _charge_changes(self, block: int) -> None:
        """From each arc to the next one used: the gantry's way, and at least `arc_change_s`."""
        machine, count = self._machine, len(self._route)
        stands = [self._stands(arc, block) for arc in range(count)]
        for early, late in combinations(range(count), 2):
            way = way_deg(self._route, stands[early][1][1:, None], stands[late][0][1:])
            seconds = np.maximum(way / (machine.gantry_speed_deg_s or 1), machine.arc_change_s or 0)
            used, after = slice(1, None), count - 1 - late
            index: Any = (..., used, *[0] * (late - early - 1), used, *[slice(None)] * after)
            self._spare[index] -= seconds.reshape(*seconds.shape, *[1] * after) / self._step_s

    def _crossing_steps(self, passage: Passage) -> np.ndarray:
        most = passage.least_end_deg if self._machine.end == "last" else np.inf
        widths = np.diff(np.minimum(np.maximum(passage.borders_deg, NUDGE_DEG), most))
        return widths / (self._machine.gantry_speed_deg_s or 1) / self._step_s

    def _of_each_arc(self, rates: list[np.ndarray]) -> Iterator[tuple[list[float], list[float]]]:
        for passage, ends, arc_rates in zip(self._route, self._ends, rates, strict=True):
            crossing = arc_rates * self._crossing_steps(passage)
            yield (
                [0, *(crossing[crossed].sum() for _, crossed in ends)],
                [0, *(arc_rates[visited].min() for visited, _ in ends)],
            )

    def least_costs(
        self,
        cost: np.ndarray,
        meterset_price: float,
        saved: np.ndarray,
        of_edges: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return each course's least cost as (times, courses...), which is infinite where it takes
        too long.

        Args:
            cost: The price of each beamlet.
            meterset_price: The price of a step's meterset.
            saved: The steps by which each time is shorter than the problem's.
            of_edges: The multipliers of the limit on edges, if there are any.
        """
        steps = step_prices(self._case, self._machine, self._route, cost, of_edges)
        rates = [np.minimum(of_arc + meterset_price, 0) for of_arc in steps]
        crossing, cheapest = np.zeros(()), np.zeros(())
        for own_crossing, own_cheapest in self._of_each_arc(rates):
            crossing, cheapest = (
                np.add.outer(crossing, own_crossing),
                np.minimum.outer(cheapest, own_cheapest),
            )
        spare = np.add.outer(-saved, self._spare)
        return np.where(spare >= -1e-9, crossing + spare.clip(0) * cheapest, np.inf)
