"""A plan's dose computed again, on voxels, angles and beamlets that it was not planned on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from arctime.arguments import checked
from arctime.case.case import Case
from arctime.case.route import route_of
from arctime.dose.convolution.operator import Convolution
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import halved
from arctime.errors import InputError
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.grid import Lattice, grid_of
from arctime.patient.names import plain
from arctime.patient.patient import Patient
from arctime.result import ContinuousPlan, Result
from arctime.study.machine import Machine
from arctime.verifier.audit import verify
from arctime.verifier.control_points import along_arcs, delivered_fluence
from arctime.verifier.metrics import objective_value, score, structure_metrics


@dataclass(frozen=True)
class Recheck:
    """What needs a structure that is too small to have a voxel here is None."""

    objective: float | None
    structures: dict[str, dict[str, float | None]]
    """The columns of metrics.csv."""
    goals: list[tuple[float, bool] | None]
    """The value of each constraint and further goal, and whether it is met."""


def _resampled(case: Case) -> Patient:
    """For a case whose source is not at hand. Its structures are interpolated."""
    assert case.ct is not None and case.voxel_xyz_mm is not None
    if (planned := grid_of(case.voxel_xyz_mm)) is None:
        raise InputError("the case's voxels lie on no grid")
    lattice = Lattice(float(planned.spacing_mm.max())).for_recheck
    grid = lattice.within(case.ct.grid, case.voxel_xyz_mm)
    offset = ((grid.origin_mm - planned.origin_mm) / planned.spacing_mm)[::-1]
    zoom, masks = (grid.spacing_mm / planned.spacing_mm)[::-1], {}
    for name, voxels in case.structures.items():
        volume = planned.fill(case.voxel_xyz_mm[voxels], np.ones(len(voxels)), 0)
        masks[name] = (
            ndimage.affine_transform(
                volume, zoom, offset, grid.shape, order=1, mode="grid-constant"
            )
            > 0.5
        )
    kept = {name: mask for name, mask in masks.items() if mask.any()}
    return Patient(case.ct, grid, kept, case.density, case.position)


class Rechecker:
    """Of one case and its arcs."""

    def __init__(self, case: Case, machine: Machine, patient: Patient | None = None) -> None:
        """`patient` is the case's source, read on the recheck's lattice."""
        assert isinstance(case.influence, Convolution)
        planned, self._planned_route = case.influence.geometry, route_of(case, machine)
        field, self._route = halved(case, self._planned_route)
        self._lost = set(map(plain, case.structures))
        self.case = convolution_case(
            patient or _resampled(case),
            field,
            np.array(case.isocenter_mm),
            planned.beam,
            planned.lung,
        )
        self._lost -= set(map(plain, self.case.structures))

    def dose(self, result: Result) -> np.ndarray:
        """Return a plan's dose on the recheck's voxels.

        Args:
            result: A result for the case.
        """
        plan, problem = result.plan, result.problem
        assert isinstance(plan, ContinuousPlan)
        along = along_arcs(self._planned_route, plan.arc, plan.gantry_deg)
        fluence = delivered_fluence(self.case, problem, self._route, plan, along)
        return self.case.dose_of(fluence) * problem.step.dose_scale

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
                objective_value(goal, dose[case.voxels(goal.structure)])
                for goal in problem.objectives
            ]
            objective = float(np.dot(problem.weights, values))
        return Recheck(
            objective,
            {name: structure_metrics(dose[voxels]) for name, voxels in case.structures.items()},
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
    return Rechecker(case, result.problem.machine).of(result)
