"""Memory and run time for each kind of job, scaled to its case and raised on each attempt."""

import math

from arctime.case.file import Outline
from arctime.study.limits import has_many_beamlets
from arctime.study.models import MODELS
from arctime.study.solver import OVERRUN_WORK, Solver

ATTEMPTS = 3
DENSE_LINES = 4000


def matrix_mb(outline: Outline) -> float:
    return outline.entry_bytes * outline.n_entries / 1e6


def memory_mb(outline: Outline, attempt: int, copies: float = 1.0, base_mb: float = 700) -> int:
    """For a job that holds `copies` of the case's matrix."""
    return math.ceil((base_mb + copies * matrix_mb(outline)) * 1.5 ** (attempt - 1))


def solve_memory_mb(outline: Outline, attempt: int, on_steps: bool = False) -> int:
    """The matrix and its large entries again. The optimisers of stepped plans also hold three
    dense copies of the voxels that bind, or a MIP."""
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
    """A recheck reads the CT, and has twice the angles on twice the voxels or more."""
    return memory_mb(outline, attempt, *((5, 1200) if outline.traits.has_beam_model else ()))


def runtime_min(outline: Outline, attempt: int, seconds_per_mb: float = 0.2) -> int:
    return math.ceil(5 + seconds_per_mb * matrix_mb(outline) / 60) * attempt


def solve_limit_s(outline: Outline, model: str, solver: Solver, attempt: int) -> float:
    """When a solve is stopped from outside.

    PPA may take twice its limit while widening, and half again for missing voxels. A unit of work
    takes longer on a slow or crowded machine, and a counted MIP always finishes its root node.
    """
    size, by_clock = solver.budget(model, outline)
    if not by_clock and MODELS[model].method == "mip":
        size += OVERRUN_WORK
    return ((3 if by_clock else 10) * size + solver.grace_s + 0.2 * matrix_mb(outline)) * attempt
