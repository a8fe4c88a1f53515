"""Putting a plan on a case: its isocentre, its fractions, and the arcs that hold its beams."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from arctime.beam import Beam
from arctime.case.case import Case
from arctime.case.route import Passage, route_of
from arctime.errors import InputError, naming
from arctime.reference.plan import BOLUS, ClinicPlan
from arctime.reference.rtplan import read_plan
from arctime.study.engines import Traits
from arctime.study.machine import Machine
from arctime.study.references import ReferencePlan

SAME_DEG, SAME_MM = 1e-3, 0.06
"""A case's isocentre is rounded to 0.1 mm."""


class Anatomy(Protocol):
    """Cases and their outlines have it."""

    @property
    def frame(self) -> str: ...
    @property
    def position(self) -> str: ...
    @property
    def isocenter_mm(self) -> tuple[float, ...]: ...
    @property
    def traits(self) -> Traits: ...


def shares_isocenter(case: Anatomy, plan: ClinicPlan) -> bool:
    """Return whether a plan has the case's isocentre.

    Args:
        case: A case or its outline.
        plan: The clinic's plan.
    """
    return bool(plan.isocenter_mm and np.allclose(plan.isocenter_mm, case.isocenter_mm, 0, SAME_MM))


def _frame_warnings(case: Anatomy, plan: ClinicPlan) -> list[str]:
    """For a plan that stays in its own coordinates."""
    advice = "give isocenter_mm to place it"
    if plan.isocenter_mm is None:
        raise InputError(f"the plan states no isocentre; {advice}")
    if plan.position not in (None, case.position):
        raise InputError(
            f"the plan is for a patient lying {plan.position}, and the case's lies "
            f"{case.position}; {advice} all the same"
        )
    if (case.frame and case.frame == plan.frame) or shares_isocenter(case, plan):
        return []
    if case.frame and plan.frame:
        raise InputError(f"the plan is in another frame of reference than the CT; {advice}")
    return [f"nothing shows that it shares the case's coordinates; if it does not, {advice}"]


def load_placed(case: Anatomy, machine: Machine, reference: ReferencePlan) -> ClinicPlan:
    """Return a reference plan with its isocentre in the case's axes, a number of fractions, and all
    that was guessed.

    Errors name the key, since a path may name the patient.

    Args:
        case: A case or its outline.
        machine: The machine's limits.
        reference: The study's keys for the reference plan.
    """
    with naming("file"):
        plan, isocenter_mm = (
            read_plan(reference.file, case.traits.has_beam_model),
            reference.isocenter_mm,
        )
        warnings = [*plan.warnings, *([] if isocenter_mm else _frame_warnings(case, plan))]
    if plan.position not in (None, case.position):
        warnings.append(f"it is for a patient lying {plan.position}, not {case.position}")
    if plan.fractions is None:
        warnings.append(f"it states no number of fractions, and gets {machine.fractions}")
    elif plan.fractions != machine.fractions:
        warnings.append(
            f"its dose is that of its own {plan.fractions} fractions, not of {machine.fractions}"
        )
    # The convolution engine compares the plan with its own beam.
    other = [
        text for text in plan.other_radiation if not case.traits.has_beam_model or text == BOLUS
    ]
    if other:
        warnings.append(f"it has {' and '.join(other)}, but its dose is that of the case's beam")
    return replace(
        plan,
        isocenter_mm=isocenter_mm or plan.isocenter_mm,
        fractions=plan.fractions or machine.fractions,
        warnings=tuple(warnings),
    )


def along(passage: Passage, sweep: Beam) -> np.ndarray | None:
    """Return how far from the arc's start each control point lies.

    None unless the arc holds them.

    Args:
        passage: That arc.
        sweep: The beam's control points.
    """
    if abs((sweep.collimator_deg - passage.collimator_deg + 180) % 360 - 180) > SAME_DEG:
        return None
    places = passage.sense * (sweep.gantry_deg - passage.start_deg)
    places -= 360 * np.floor((places.min() + SAME_DEG) / 360)
    return places.clip(0) if places.max() <= passage.length_deg + SAME_DEG else None


def arcs_holding(
    case: Case, machine: Machine, plan: ClinicPlan
) -> list[tuple[int, Passage] | None]:
    """Return, for each of the plan's sweeps, the number of a study's arc that holds it and that
    arc.

    Where several do, the next one that turns the same way is taken.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        plan: The clinic's plan.
    """
    try:
        route = route_of(case, machine) if shares_isocenter(case, plan) else []
    except InputError:  # A stepped study's angles need not lie along an arc.
        route = []
    found: list[tuple[int, Passage] | None] = []
    for sweep in plan.sweeps:
        last = max((one[0] for one in found if one), default=-1)
        holding = [(n, one) for n, one in enumerate(route) if along(one, sweep) is not None]
        holding.sort(key=lambda one: (one[0] <= last, one[1].sense != sweep.sense))
        found.append(next(iter(holding), None))
    return found
