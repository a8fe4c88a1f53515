"""The bound between a study's times. Any multipliers prove one at any time."""

from collections.abc import Sequence

import numpy as np

from arctime.case.case import Case
from arctime.result import Result
from arctime.tables.bands import guaranteed_line
from arctime.verifier.certificate import bounds_over_time, joined

N_TIMES = 60
"""The bound is computed at so many evenly spaced times."""


def bound_curve(case: Case, results: Sequence[Result]) -> list[list[float]]:
    """Return the corners of a line of seconds and bounds, each of which holds for shorter times
    too.

    Args:
        case: The case, with its influence and structures.
        results: Those of one weight vector.
    """
    if any(result.problem.held for result in results):
        return []  # Bounds under different held goals lie on no one line.
    proving = [
        r for r in results if r.certificate and r.model == "best" and r.problem.machine.continuous
    ]
    times = [result.problem.time_seconds for result in proving if result.problem.time_seconds]
    if len(times) < 2:
        return []
    longest = max(proving, key=lambda result: result.problem.duration).problem
    proof = joined([result.certificate for result in proving if result.certificate], case.shape[0])
    seconds = np.union1d(np.linspace(min(times), max(times), N_TIMES), times)
    curve = np.c_[seconds, bounds_over_time(case, longest, proof, seconds)]
    return guaranteed_line(curve.tolist(), is_bound=True)
