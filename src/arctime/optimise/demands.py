"""What the search for a protocol's order asks of an optimiser, and what it gets back."""

from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from arctime.nomenclature.dose_goals import DoseGoal
from arctime.optimise.budget import Budget


@dataclass(frozen=True)
class Demand:
    """One goal of the order, for one attempt."""

    structure: str
    goal: DoseGoal
    margin: float
    """The dose by which the plan should try to pass it."""
    is_held: bool
    """Whether the plan must meet it. Otherwise it is *pressed*, to lessen its shortfall."""
    is_kept: bool
    """Whether it is held, and the best plan so far meets it."""
    whole_limit: float
    """The shortfall that counts as 1, in the goal's unit."""
    shortfall: float
    """That of the best plan so far, as a share of `whole_limit`."""


Demands = list[Demand | None]
"""One for each goal of the order, or None where the goal is left to the objective."""


@dataclass(frozen=True)
class Trial:
    """Where an attempt ended."""

    dose: np.ndarray
    is_plan: bool
    """Whether that dose is of a deliverable plan that meets the constraints."""


AnyTrial = TypeVar("AnyTrial", bound=Trial)


class Attempts(Protocol[AnyTrial]):
    """A way to make plans under demands."""

    budget: Budget
    """What all the attempts may spend together."""

    def attempt(self, start: AnyTrial, demands: Demands) -> AnyTrial:
        """Try for a plan that meets the held goals, and comes near to the pressed ones.

        Args:
            start: An earlier trial, which the attempt may go on from.
            demands: What is asked of the goals.

        Returns:
            Where the attempt ended.
        """
