"""Refusing a study that cannot work, before any job starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arctime.case.file import Outline
from arctime.case.machine_notes import machine_warnings
from arctime.engines.outline import check_names, named_by, outline_of
from arctime.errors import InputError, naming
from arctime.optimise.stepped.mip import trajectory
from arctime.patient.sources.tg119 import require_engine
from arctime.protocol.objective import with_objective
from arctime.running.outlines import beam_keys, typical_outline
from arctime.study.limits import check_exact_size
from arctime.study.models import MODELS
from arctime.study.schema import CaseStudy, Study
from arctime.study.solver import Solver


def _check_models(key: str, case: CaseStudy, outline: Outline, form: str) -> list[str]:
    """Returns the warnings about the machine."""
    n_angles = outline.shape[0]
    if case.derives_objective:
        case = with_objective(case, {"": 1.0})  # No volume bears on these checks.
    with naming(key):
        case.point(case.weights[0], None).on(outline)
        problems = [case.point(case.weights[0], time).on(outline) for time in case.times]
        warnings = [text for problem in problems for text in machine_warnings(outline, problem)]
        if not problems:
            return []
        longest = problems[-1]
        nodes = {name: longest.horizon for name, kind in MODELS.items() if kind.method == "mip"}
        nodes["both-ways"] = longest.horizon * min(
            n_angles, longest.horizon if case.machine.start == "first" else n_angles
        )
        if "ppa" in case.models and not case.schedule.from_dagu:
            nodes["ppa"] = trajectory.given(case.schedule, n_angles, longest).n_nodes
    for model in set(case.models) & nodes.keys():
        with naming(f"{key}.models: {model}"):
            check_exact_size(nodes[model], outline.shape, form)
    return list(dict.fromkeys(warnings))


def _check_references(case: CaseStudy, outline: Outline) -> None:
    """Their warnings come with their rows."""
    # Here, since the DICOM readers would add most of a second to the start of every other study.
    from arctime.reference.placing import load_placed
    from arctime.reference.rtdose import read_rtdose

    for name, reference in case.reference_plans.items():
        with naming(f"reference_plans.{name}", "."):
            plan = load_placed(outline, case.machine, reference)
            with naming("dose"):
                if reference.dose and not outline.has_positions:
                    raise InputError("the case's voxels have no positions")
                if reference.dose:
                    read_rtdose(reference.dose_paths, plan, np.zeros((1, 3)))


def _check_case(key: str, case: CaseStudy, outline: Outline, solver: Solver) -> Outline:
    with naming(key, "."):
        case = named_by(case, outline)
        check_names(case, outline.structures, outline.defects)
        if case.reference_plans:
            _check_references(case, outline)
    normalising = (plan.normalise.goal for plan in case.reference_plans.values() if plan.normalise)
    for goal in *case.written_goals, *normalising:
        if goal.in_cc and (case.source.kind == "slice" or not outline.has_positions):
            raise InputError(
                f"{key}: the goal '{goal.text}' needs voxels on a 3D grid; give it in %"
            )
    warnings = _check_models(key, case, outline, solver.ppa_form)
    return replace(outline, warnings=(*outline.warnings, *case.notes, *warnings))


def precheck(
    study: Study, outline_for: Callable[[CaseStudy], Outline] = outline_of, for_running: bool = True
) -> dict[str, Outline]:
    """Return each case's outline, once its names, times and sizes are known to fit it.

    A cohort's sources are not read.

    Args:
        study: The study.
        outline_for: Gives a case's outline.
        for_running: Whether the dose engine must be installed.

    Raises:
        InputError: If the study cannot work. The message names the key.
    """
    from matplotlib import colormaps

    if study.figures.colormap not in colormaps:
        raise InputError(f"figures.colormap: matplotlib has no '{study.figures.colormap}'")
    outlines = {}
    for name, case in study.cases.items():
        key, solver = f"cases.{name}", study.solver_of(name)
        solver.require_installed()
        if case.cohort:
            continue
        if for_running and case.kind == "volume":
            with naming(f"{key}.source"):
                require_engine()
        with naming(key, "."):
            outline = outline_for(case)
        outlines[name] = _check_case(key, case, outline, solver)
    for cohort, (first, *_) in study.cohorts.items():
        # One that still has `match` got no goals, and will be reported as unreadable.
        if (case := study.cases[first]).kind == "convolution" and not case.match:
            with naming(f"cases.{cohort}", "."):
                beam_keys(case)
            _check_models(f"cases.{cohort}", case, typical_outline(case), "")
    return outlines
