"""Solving in standard units, so that no result depends on the units of weights or dose.

The solvers' tolerances are absolute, and the optimisers' constants suit a prescription of 50.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Concatenate, ParamSpec

import numpy as np

from arctime.case.case import Case
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import reported_in
from arctime.study.base import Section
from arctime.study.problem import Problem

STANDARD_DOSE = 50.0
DIGITS = 12
"""Scaled numbers are rounded to these, so that a problem becomes the same one in any units."""
FLUENCE_STEP = 1024.0
Rest = ParamSpec("Rest")
Optimiser = Callable[Concatenate[Case, Problem, Rest], Outcome]


def _scaled(value: float, factor: float) -> float:
    return value if factor == 1 else float(f"{value * factor:.{DIGITS}g}")


def _with_levels(goal: Section, factor: float) -> Section:
    doses = {"min", "max", "max_mean", "level", "width", "margin"}
    levels = goal.model_dump(include=doses, exclude_none=True)
    update: dict[str, object] = {key: _scaled(level, factor) for key, level in levels.items()}
    for key in "goal", "variation":
        if written := getattr(goal, key, None):
            update[key] = replace(written, level=_scaled(written.level, factor))
    return goal.model_copy(update=update)


def _fluence_unit(case: Case, problem: Problem, dose_factor: float) -> float:
    """With no time limit, a unit of fluence is free to choose: one that gives a dose near 1."""
    if problem.time_steps is not None:
        return 1.0
    peak = case.influence.peak() * problem.step.dose_scale * dose_factor
    return FLUENCE_STEP ** -round(np.log(peak) / np.log(FLUENCE_STEP)) if peak > 0 else 1.0


def in_standard_units(optimise: Optimiser[Rest]) -> Optimiser[Rest]:
    """Return an optimiser that sees weights which sum to 1, and a typical dose of 50.

    Args:
        optimise: The optimiser, whose first arguments are the case and the problem.
    """

    @wraps(optimise)
    def wrapped(case: Case, problem: Problem, /, *more: Rest.args, **keys: Rest.kwargs) -> Outcome:
        weight, dose = sum(problem.linear_weights), STANDARD_DOSE / problem.typical_dose
        fluence = _fluence_unit(case, problem, dose)
        scale = {"dose_scale": problem.step.dose_scale * dose * fluence}
        standard = {
            "weights": tuple(_scaled(one, 1 / weight) for one in problem.linear_weights),
            "constraints": tuple(_with_levels(limit, dose) for limit in problem.constraints),
            "objectives": tuple(_with_levels(goal, dose) for goal in problem.objectives),
            "order": tuple(_with_levels(goal, dose) for goal in problem.order),
            "step": problem.step.model_copy(update=scale),
        }
        back = weight / dose
        with reported_in(back):
            outcome = optimise(case, problem.model_copy(update=standard), *more, **keys)
        if proof := outcome.certificate:
            prices = None if proof.meterset_price is None else proof.meterset_price * back
            edges = None if proof.edge_multipliers is None else proof.edge_multipliers * back
            proof = replace(
                proof,
                multipliers=proof.multipliers * weight,
                bound=proof.bound * back,
                meterset_price=prices,
                edge_multipliers=edges,
            )
        return replace(
            outcome,
            bound=outcome.bound * back,
            fluence=None if outcome.fluence is None else outcome.fluence * fluence,
            certificate=proof,
            progress=[(when, low * back, high * back) for when, low, high in outcome.progress],
        )

    return wrapped
