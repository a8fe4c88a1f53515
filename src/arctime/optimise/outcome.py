"""What an optimiser hands back, before it is verified."""

from dataclasses import dataclass, field

import numpy as np

from arctime.result import AddedPoints, Certificate, ContinuousPlan, Plan, Released
from arctime.study.goals import Constraint


@dataclass(frozen=True)
class Outcome:
    bound: float
    """Proven; infinite where the model is infeasible."""
    fluence: np.ndarray | None = None
    plan: Plan | ContinuousPlan | None = None
    certificate: Certificate | None = None
    note: str = ""
    progress: list[tuple[float, float, float]] = field(default_factory=list)
    released: Released | None = None
    added_points: AddedPoints | None = None
    weights: tuple[float, ...] | None = None
    """Those that the bound is for, as multiples of the first, where the optimiser chose them."""
    held: tuple[Constraint, ...] = ()
    """The goals that the plan and the bound hold, where a protocol's order changed the plan."""
