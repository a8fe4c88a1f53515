"""Memory and run time for each kind of job, scaled to its case and raised on each attempt."""

import math

from arctime.case.file import Outline
from arctime.study.limits import has_many_beamlets
from arctime.study.models import MODELS
from arctime.study.solver import OVERRUN_WORK, Solver

ATTEMPTS = 3
DENSE_LINES = 4000


def matrix_mb(outline: Outline) -> float:
    """Return the size of a case's influence.

    Args:
        outline: What is known of the case without its dose.
    """
    return outline.entry_bytes * outline.n_entries / 1e6


def memory_mb(outline: Outline, attempt: int, copies: float = 1.0, base_mb: float = 700) -> int:
    """Return the memory for a job.

    Args:
        outline: What is known of the case without its dose.
        attempt: Its number of tries, from 1.
        copies: How many copies of the influence it holds.
        base_mb: What it needs besides.
    """
    return math.ceil((base_mb + copies * matrix_mb(outline)) * 1.5 ** (attempt - 1))


def solve_memory_mb(outline: Outline, attempt: int, on_steps: bool = False) -> int:
    """Return the memory for a solve, which holds the matrix and its large entries again.

    The optimisers of stepped plans also hold three dense copies of the voxels that bind, or a MIP.

    Args:
        outline: What is known of the case without its dose.
        attempt: Its number of tries, from 1.
        on_steps: Whether it plans stepped motion.
    """
    if not outline.traits.stores_entries:
        return memory_mb(
            outline, attempt, 3, 600 + outline.n_voxels / 2000 + outline.n_beamlets / 1000
        )
    if not on_steps:
        return memory_mb(outline, attempt, copies=1.1)
    dense_mb = 12 * outline.n_beamlets * min(DENSE_LINES, outline.n_voxels) / 1e6
    return memory_mb(
        outline,
        attempt,
        base_mb=dense_mb + (700 if has_many_beamlets(outline.n_beamlets) else 1500),
    )


def collect_memory_mb(outline: Outline, attempt: int) -> int:
    """Return the memory for scoring.

    A recheck reads the CT, and has twice the angles on twice the voxels or more.

    Args:
        outline: What is known of the case without its dose.
        attempt: Its number of tries, from 1.
    """
    return memory_mb(outline, attempt, *((5, 1200) if outline.traits.has_beam_model else ()))


def runtime_min(outline: Outline, attempt: int, seconds_per_mb: float = 0.2) -> int:
    """Return the minutes to ask a cluster for.

    Args:
        outline: What is known of the case without its dose.
        attempt: Its number of tries, from 1.
        seconds_per_mb: The job's time for each MB of the influence.
    """
    return math.ceil(5 + seconds_per_mb * matrix_mb(outline) / 60) * attempt


def solve_limit_s(outline: Outline, model: str, solver: Solver, attempt: int) -> float:
    """Return the time after which a solve is stopped from outside.

    PPA may take twice its limit while widening, and half again for missing voxels. A unit of work
    takes longer on a slow or crowded machine, and a counted MIP always finishes its root node.

    Args:
        outline: What is known of the case without its dose.
        model: The model's name.
        solver: The solver's settings.
        attempt: Its number of tries, from 1.
    """
    size, by_clock = solver.budget(model, outline)
    if not by_clock and MODELS[model].method == "mip":
        size += OVERRUN_WORK
    return ((3 if by_clock else 10) * size + solver.grace_s + 0.2 * matrix_mb(outline)) * attempt
