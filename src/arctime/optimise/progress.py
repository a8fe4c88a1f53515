"""How a solve says where it stands."""

import logging
import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from arctime.optimise.budget import Budget

log = logging.getLogger(__name__)
_unit = ContextVar("unit", default=1.0)
_ceiling = ContextVar("ceiling", default=math.inf)


@contextmanager
def _set(variable: ContextVar[float], value: float) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def reported_in(unit: float) -> AbstractContextManager[None]:
    """Return a context in which what is reported is in the user's units.

    Args:
        unit: What it is multiplied by.
    """
    return _set(_unit, unit)


def reported_up_to(bound: float) -> AbstractContextManager[None]:
    """Return a context for the solve of a narrower problem, whose bounds do not hold for the
    user's.

    Args:
        bound: The most that is reported.
    """
    return _set(_ceiling, bound)


def report(budget: Budget, bound: float, objective: float, detail: str = "") -> None:
    """Write a line to the log.

    Its record carries the two numbers, for whoever shows progress.

    Args:
        budget: What the work is charged to.
        bound: The proven bound.
        objective: That of the best plan.
        detail: Anything more to say.
    """
    bound = min(float(bound) * _unit.get(), _ceiling.get())
    objective = float(objective) * _unit.get()
    log.info(
        "%3.0f%% of the budget: bound %.6g, plan %.6g%s",
        100 * budget.used / budget.size,
        bound,
        objective,
        detail and f"; {detail}",
        extra={"standing": (objective, bound)},
    )
