"""Keeping a minimum or a maximum between the points that a plan was made on.

Such a limit is on every place in its structure, so there is no end to its rows. The plan's dose is
therefore computed on *probes*, which are at most half as far apart as its points. The probes that
come near a limit become rows of their own, and the plan is refined again. That is an exchange
method.

Hettich and Kortanek, "Semi-infinite programming", SIAM Review 35 (1993) 380.
"""

import logging
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import ndimage

from arctime.case.case import Case
from arctime.engines.convolution.elsewhere import Traced, with_points
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.incumbent import Incumbent
from arctime.optimise.continuous.refining import Refiner
from arctime.optimise.continuous.tuning import Probing, Refining
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.tuning import Watching
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.terms import NO_TERM, Term
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.patient.sampling import sample
from arctime.result import AddedPoints

log = logging.getLogger(__name__)
STILL_BROKEN = "the plan breaks a limit between its points, and none was found that does not"
SEED = 2
"""Neither a case's points nor the recheck's have this seed."""


def limits_to_probe(goals: Lagrangian) -> list[int]:
    """Find the constraints that hold at every place in a structure.

    Args:
        goals: What a plan must meet.

    Returns:
        Their numbers. A case on a lattice has none, since it knows no more than its voxels.
    """
    case = goals.case
    shaped = {EVERY_VOXEL, *case.sampling.cells.members} if case.sampling else set()
    return [
        number
        for number, (name, goal) in enumerate(goals.problem.limits)
        if goal.kind != "mean"
        and not case.exempt(name, goal)
        and (goal.sign > 0 or goal.level > 0)
        and plain(name) in map(plain, shaped)
    ]


def _beside(case: Case, voxels: np.ndarray, xyz_mm: np.ndarray) -> np.ndarray:
    """Mark the places that lie within a few of the case's spacings of some of its points."""
    assert case.sampling is not None and case.voxel_xyz_mm is not None
    grid = case.sampling.cells.grid.with_spacing(2 * case.sampling.voxel_mm)
    holds_one = grid.fill(case.voxel_xyz_mm[voxels], np.ones(len(voxels)), 0) > 0
    return ndimage.binary_dilation(holds_one, np.ones((3, 3, 3), bool))[grid.nearest(xyz_mm)]


class Probes:
    """The probes of one solve. Each entry is one probe under one limit."""

    def __init__(self, goals: Lagrangian, fluence: np.ndarray, budget: Budget) -> None:
        """Draw the probes.

        Args:
            goals: What a plan must meet, among which are limits to probe.
            fluence: A plan's. No probe is drawn where its dose is far from the limit.
            budget: What the mending is charged to.
        """
        self._budget = budget
        case, limits, numbers = goals.case, goals.problem.limits, limits_to_probe(goals)
        assert case.sampling is not None
        cells, names = case.sampling.cells, [limits[number][0] for number in numbers]
        targets = case.targets_of(goals.problem)
        targets = [name for name in targets if name in cells.members]
        xyz_mm, _ = sample(cells, targets, case.sampling.finer_mm, SEED, names)
        labels = cells.labels[cells.grid.nearest(xyz_mm)]
        dose, inside = goals.exact_dose(fluence), []
        for name, term in zip(names, (goals.terms[number] for number in numbers), strict=True):
            places = np.flatnonzero(cells.union([name])[labels])
            near = term.voxels[term.excess(dose) > -Watching.shortlist_dose]
            inside.append(places[_beside(case, near, xyz_mm[places])])
        self._goals, self._xyz_mm = goals, xyz_mm[np.concatenate(inside)]
        self._term = np.repeat(numbers, [len(places) for places in inside])
        self._sign = np.array([goal.sign for _, goal in limits])[self._term]
        self._level = np.array([goal.level for _, goal in limits])[self._term]
        self._excess, self._is_added = np.zeros(len(self._term)), np.zeros(len(self._term), bool)

    def find_broken(self, fluence: np.ndarray) -> bool:
        """Compute a plan's dose on the probes, and forget those that are far from their limits.

        Args:
            fluence: The plan's fluence.

        Returns:
            Whether it breaks a limit on any of them.
        """
        goals = self._goals
        if not len(self._term):
            return False
        dose = Traced(goals.case, self._xyz_mm).dose(fluence) * goals.problem.step.dose_scale
        excess = self._sign * (dose - self._level)
        kept = (excess > -Watching.shortlist_dose) | self._is_added
        self._xyz_mm, self._term, self._sign, self._level, self._is_added, self._excess = (
            values[kept]
            for values in (
                self._xyz_mm,
                self._term,
                self._sign,
                self._level,
                self._is_added,
                excess,
            )
        )
        return bool((self._excess > Probing.broken_dose).any())

    def with_near_ones(self) -> Lagrangian:
        """Add the probes that were near their limits at the latest look.

        Returns:
            The goals, and after them a constraint on each limit's added probes.
        """
        goals = self._goals
        self._is_added |= self._excess > -Watching.near_dose
        numbers, terms = self._term[self._is_added], list(goals.terms)
        for number in range(len(goals.problem.limits)):
            limit, voxels = terms[number], goals.case.n_voxels + np.flatnonzero(numbers == number)
            level = limit.level * (1 - limit.sign * Probing.clearance)
            terms.append(Term(voxels, limit.sign, level) if len(voxels) else NO_TERM)
        case = with_points(goals.case, self._xyz_mm[self._is_added])
        return Lagrangian(case, goals.problem, self._budget, terms)

    @property
    def added_points(self) -> AddedPoints:
        """The probes that have been added so far."""
        return AddedPoints(self._term[self._is_added], self._xyz_mm[self._is_added])


@dataclass(frozen=True)
class Mended:
    """A plan after mending."""

    incumbent: Incumbent
    added_points: AddedPoints | None = None
    """The probes on which it keeps the limits too."""
    note: str = ""


def mended(first: Incumbent, refiner: Refiner, budget: Budget) -> Mended:
    """Refine a plan until it keeps its limits on the probes, or warn that it does not.

    Args:
        first: The plan, if there is one.
        refiner: Its motion.
        budget: What the mending is charged to.

    Returns:
        The last plan that met the constraints on the case's own points.
    """
    best = Mended(first)
    if first.fluence is None or not limits_to_probe(refiner.lagrangian):
        return best
    probes = Probes(refiner.lagrangian, first.fluence, budget)
    for mends in count():
        assert best.incumbent.fluence is not None
        if not probes.find_broken(best.incumbent.fluence):
            return best
        if mends == Probing.most_mends:
            break
        goals = probes.with_near_ones()
        refiner, found = refiner.under(Watcher(goals)), Incumbent(goals, lambda: None)
        refiner.refine(Refining.least_rounds, Refining.plan_softness, Refining.last_softness)
        found.settle(refiner)
        if found.plan is None:
            break
        best = Mended(found, probes.added_points)
    log.warning("warning: %s", STILL_BROKEN)
    return Mended(best.incumbent, best.added_points, STILL_BROKEN)
