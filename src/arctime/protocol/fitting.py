"""A case's goals, fitted to one patient and written as ordinary keys."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import yaml

from arctime.case.case import Case
from arctime.case.loading import case_with
from arctime.nomenclature.dose_goals import unit_warnings
from arctime.patient.grid import grid_of
from arctime.patient.names import plain
from arctime.patient.patient import Patient
from arctime.protocol.matching import JOINED_BY, matched
from arctime.protocol.objective import (
    helper_structures,
    with_helpers,
    with_objective,
)
from arctime.study.case_goals import CaseGoals, Goals
from arctime.study.problem import Point

USUAL_VOXEL_CC = 0.125
"""For a case whose voxels have no size. Its goals cannot be in cc, so any will do."""


def named_for(
    goals: Goals,
    known: Collection[str],
    defects: Mapping[str, str],
    on_grid: bool = True,
    with_rims: bool = True,
) -> Goals:
    """Return goals in the names of a source's structures, with the recipes that an objective needs.

    Args:
        goals: A case's goals.
        known: The names of the source's usable structures.
        defects: The names of those that cannot be used, each with the reason.
        on_grid: Whether the voxels lie on a grid, as those recipes need.
        with_rims: Whether they stop short of the targets' surfaces, as a lattice does.
    """
    named = matched(goals, known, defects)
    named = with_helpers(named, [*known, *defects], with_rims) if on_grid else named
    return named.model_copy(update={"notes": (*named.notes, *unit_warnings(named.written_goals))})


def with_structures(goals: Goals, case: Case) -> tuple[Goals, Case]:
    """Return the goals in a case's names, and the case with their derived structures.

    Args:
        goals: A case's goals.
        case: The case, with its influence and structures.
    """
    on_grid = case.voxel_xyz_mm is not None and grid_of(case.voxel_xyz_mm) is not None
    named = named_for(goals, case.structures, {}, on_grid or bool(case.sampling), not case.sampling)
    return named, case_with(case, named.structures)


def _larger_than_structures(goals: CaseGoals, volumes_cc: Mapping[str, float]) -> Iterator[str]:
    """Such a goal was written for another structure, or this one was drawn only in part."""
    listed = [(one.structure, one.goal) for one in (*goals.protocol, *goals.scorecard)]
    listed += [(one.structure, one.goal) for one in goals.constraints if one.goal]
    by_name = {plain(name): volume for name, volume in volumes_cc.items()}
    for name, goal in listed:
        if goal.in_cc and goal.volume > (whole := by_name.get(plain(name), np.inf)):
            effect = (
                "no plan can meet it"
                if goal.asks_beyond(1, whole)
                else "every plan meets it"
                if goal.kind == "v"
                else "it is read for the whole structure"
            )
            yield f"'{name}' has only {whole:.3g} cc, and its goal is {goal.written}, so {effect}"


def volumes_cc_of(content: Patient | Case) -> dict[str, float]:
    """Return the volume of each structure, as the case has it or will have it.

    Args:
        content: A patient, or a case.
    """
    if isinstance(content, Case):
        each = USUAL_VOXEL_CC if np.isnan(content.voxel_cc) else content.voxel_cc
        return {name: content.size_of(name) * each for name in content.structures}
    if content.cells:
        return content.cells.volumes_cc
    return {name: int(mask.sum()) * content.grid.voxel_cm3 for name, mask in content.masks.items()}


def fitted_to_source(named: Goals, content: Patient | Case) -> Goals:
    """Return goals with their hard ones as constraints, and with the objective that a protocol
    gives.

    Args:
        named: The goals, in the source's names.
        content: The source, with the derived structures.
    """
    volumes_cc = volumes_cc_of(content)
    notes = (*named.notes, *_larger_than_structures(named, volumes_cc))
    is_adaptive = content.cells if isinstance(content, Patient) else content.sampling
    return with_objective(named.model_copy(update={"notes": notes}), volumes_cc, bool(is_adaptive))


def fitted_to_case(goals: Goals, case: Case) -> Goals:
    """Return the same for a finished case, which has its derived structures and has given its
    warnings.

    Args:
        goals: A case's goals.
        case: The case, with its influence and structures.
    """
    return fitted_to_source(
        named_for(goals.model_copy(update={"structures": {}}), case.structures, {}, False), case
    )


def point_on(case: Case, keys: Mapping[str, Any]) -> Point:
    """Return the point that a job is to solve.

    Args:
        case: The case, with its influence and structures.
        keys: A point's keys, among which `goals` may stand for its constraints and objectives.
    """
    if "goals" not in keys:
        return Point(**keys)
    goals = fitted_to_case(CaseGoals(**keys["goals"]), case)
    posed = {
        "constraints": goals.constraints,
        "objectives": goals.objectives,
        "order": goals.order,
        "weights": keys["weights"] or goals.weights[0],
    }
    return Point(**{key: value for key, value in keys.items() if key != "goals"} | posed)


def keys_for(stated: CaseGoals, case: Case, beams: Mapping[str, Any] | None = None) -> str:
    """Write the goals of a finished case as ordinary keys.

    Args:
        stated: The goals as the study gives them.
        case: The case, which has their derived structures.
        beams: The study's `beams`, where arctime computed the dose.

    Returns:
        The text of `as_keys`.
    """
    goals = fitted_to_case(stated, case)
    unions = [
        name
        for name in case.structures
        if JOINED_BY in name and set(name.split(JOINED_BY)) <= case.structures.keys()
    ]
    drawn = [name for name in case.structures if name not in (*stated.structures, *unions)]
    named = matched(stated, drawn, {})
    recipes, beams = named.structures, None if beams is None else {"target": named.targets, **beams}
    helpers = helper_structures(goals) if stated.derives_objective else {}
    made = {name: one for name, one in (recipes | helpers).items() if name in case.structures}
    return as_keys(goals.model_copy(update={"structures": made}), beams)


def as_keys(goals: CaseGoals, beams: Mapping[str, Any] | None = None) -> str:
    """Write fitted goals as YAML that a study can take in place of its protocol.

    Args:
        goals: Fitted to a patient.
        beams: The study's `beams`, where arctime computes the dose. They must state their
            target, since the objective asks for dose in a rim that the beams were not made for.

    Returns:
        The keys, under a comment.
    """
    listed = [*(one for one in goals.protocol if one.rank), *goals.scorecard]
    keys: dict[str, Any] = goals.model_dump(
        mode="json",
        include={"structures", "constraints", "objectives", "weights", "order"},
        exclude_defaults=True,
    )
    keys["scorecard"] = [
        one.model_dump(mode="json", exclude={"priority"}, exclude_none=True) for one in listed
    ]
    if beams is not None:
        keys["beams"] = dict(beams)
    text = yaml.safe_dump(
        keys, sort_keys=False, default_flow_style=None, allow_unicode=True, width=200
    )
    return f"# In a case, these keys stand for its protocol, and give the same plans.\n{text}"
