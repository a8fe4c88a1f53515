"""A plan's dose computed again, on voxels, angles and beamlets that it was not planned on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from arctime.arguments import checked
from arctime.case.case import Case
from arctime.case.route import route_of
from arctime.engines.convolution.elsewhere import Traced, in_field
from arctime.engines.convolution.field import halved
from arctime.errors import InputError
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.cells import Cells
from arctime.patient.grid import grid_of
from arctime.patient.names import plain
from arctime.patient.sampling import FINE_MM, sample
from arctime.result import ContinuousPlan, Result
from arctime.study.problem import Problem
from arctime.verifier.audit import verify
from arctime.verifier.control_points import along_arcs, delivered_fluence
from arctime.verifier.metrics import doses_in, metrics_of, objective_value, score


@dataclass(frozen=True)
class Recheck:
    """What needs a structure that is too small to have a voxel here is None."""

    objective: float | None
    structures: dict[str, dict[str, float | None]]
    """The columns of metrics.csv."""
    goals: list[tuple[float, bool] | None]
    """The value of each constraint and further goal, and whether it is met."""


SEED = 1
"""No points that a plan is made on have this seed."""


def _interpolated(case: Case) -> Cells:
    """Guess the structures between the voxels of a lattice, where the source is not at hand."""
    assert case.ct is not None and case.voxel_xyz_mm is not None
    if (planned := grid_of(case.voxel_xyz_mm)) is None:
        raise InputError("the case's voxels lie on no grid")
    half = planned.spacing_mm / 2
    cells = Cells.about(
        case.ct.grid, np.vstack([case.voxel_xyz_mm - half, case.voxel_xyz_mm + half])
    )
    for name, voxels in case.structures.items():
        box = cells.grid.box_of(case.voxel_xyz_mm[voxels], planned.spacing_mm)
        grid = cells.grid.part(box)
        share = ndimage.affine_transform(
            planned.fill(case.voxel_xyz_mm[voxels], np.ones(len(voxels)), 0),
            (grid.spacing_mm / planned.spacing_mm)[::-1],
            ((grid.origin_mm - planned.origin_mm) / planned.spacing_mm)[::-1],
            grid.shape,
            output=np.float32,
            order=1,
            mode="grid-constant",
        )
        cells = cells.with_mask(name, share > 0.5, box)
    return cells


class Rechecker:
    """Rechecks the plans of one case and machine.

    Attributes:
        case: The case on the recheck's points, angles and beamlets.
    """

    def __init__(
        self, case: Case, problem: Problem, cells: Cells | None = None, scored: Iterable[str] = ()
    ) -> None:
        """Draw the points.

        Args:
            case: A case of the convolution engine.
            problem: The machine, and the goals, which say what the targets are.
            cells: The source's structures, for a case on a lattice.
            scored: The structures of further goals.
        """
        self._planned_route = route_of(case, problem.machine)
        field, self._route = halved(case, self._planned_route)
        cells = case.sampling.cells if case.sampling else cells or _interpolated(case)
        voxel_mm = case.sampling.finer_mm if case.sampling else FINE_MM
        organs = [*scored, *(name for name, _ in problem.limits)]
        organs += [goal.structure for goal in problem.objectives]
        xyz_mm, sampling = sample(cells, case.targets_of(problem), voxel_mm, SEED, organs)
        self.case = in_field(case, field, xyz_mm, sampling)
        self._lost = {*map(plain, case.structures)} - {*map(plain, self.case.structures)}

    def dose(self, result: Result) -> np.ndarray:
        """Return a plan's dose on the recheck's voxels.

        Args:
            result: A result for the case.
        """
        return self.case.dose_of(self._fluence(result))

    def dose_at(self, xyz_mm: np.ndarray, result: Result) -> np.ndarray:
        """Return a plan's dose at any points, from the recheck's angles and beamlets.

        Args:
            xyz_mm: The points in patient axes, as (n, 3).
            result: A result for the case.
        """
        return Traced(self.case, xyz_mm).dose(self._fluence(result))

    def _fluence(self, result: Result) -> np.ndarray:
        plan, problem = result.plan, result.problem
        assert isinstance(plan, ContinuousPlan)
        along = along_arcs(self._planned_route, plan.arc, plan.gantry_deg)
        fluence = delivered_fluence(self.case, problem, self._route, plan, along)
        return fluence * problem.step.dose_scale

    def of(self, result: Result, further: Sequence[tuple[str, DoseGoal]] = ()) -> Recheck:
        """Return a plan's scores on the recheck's voxels.

        Args:
            result: A result for the case.
            further: Structures and goals to score beside the constraints.
        """
        case, problem, dose = self.case, result.problem, self.dose(result)
        objective = None
        if not any(plain(goal.structure) in self._lost for goal in problem.objectives):
            values = [
                objective_value(goal, *doses_in(case, goal.structure, dose))
                for goal in problem.objectives
            ]
            objective = float(np.dot(problem.weights, values))
        return Recheck(
            objective,
            metrics_of(case, dose),
            [
                None if plain(name) in self._lost else score(case, problem, name, goal, dose)
                for name, goal in [*problem.limits, *further]
            ],
        )


@checked
def recheck(case: Case, result: Result) -> Recheck:
    """Score a plan of the convolution engine on other voxels, at half the angle step and half the
    beamlets' width.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.

    Returns:
        The objective, the structures' metrics, and each constraint's value.

    Raises:
        InputError: If the result holds no plan, or the case's engine cannot recheck.
        VerificationError: If the result does not verify on this case.
    """
    verify(case, result)
    if not case.traits.has_beam_model or result.plan is None:
        raise InputError("only a plan on a case of the convolution engine can be rechecked")
    return Rechecker(case, result.problem).of(result)
