"""The sizes past which a study is refused."""

from arctime.errors import InputError

LIMITS = {
    "voxels": 20_000_000,
    "beamlets": 500_000,
    "angles": 1_440,
    "beamlets in a row": 200,
    "beamlets of an operator": 8_000_000,
    "beamlets in an operator's row": 800,
    "voxels in a box about the body": 100_000_000,
    "cells in a box about the body": 1_000_000_000,
    "matrix entries": 4_000_000_000,
    "time steps": 10_000,
    "points": 10_000,
}
MOST_BINARIES = 300_000
MOST_SIMPLEX_BEAMLETS = 3000
MOST_TINY_RUNGS = 600


def is_tiny(n_beamlets: int, time_steps: int) -> bool:
    """Return whether a MIP solver finishes even the both-ways model with no help.

    Args:
        n_beamlets: The number of beamlets.
        time_steps: The treatment time.
    """
    return n_beamlets * time_steps <= MOST_TINY_RUNGS


def has_many_beamlets(n_beamlets: int) -> bool:
    """Return whether a case is too large for the simplex method and the MIPs.

    It then takes first-order methods in single precision.

    Args:
        n_beamlets: The number of beamlets.
    """
    return n_beamlets > MOST_SIMPLEX_BEAMLETS


def check_limit(what: str, count: float) -> None:
    """Refuse a size that is over its limit.

    Args:
        what: A key of `LIMITS`.
        count: The size.

    Raises:
        InputError: If it is over.
    """
    if count > LIMITS[what]:
        raise InputError(f"{count:,.0f} {what} is over the limit of {LIMITS[what]:,}")


def exact_size_fits(nodes: int, shape: tuple[int, int, int], form: str) -> bool:
    """Return whether an exact MIP fits in about 2 GB.

    Args:
        nodes: Its pairs of a time step and an angle.
        shape: The numbers of angles, rows and columns.
        form: `ladder` or `printed`.
    """
    n_angles, n_rows, n_columns = shape
    per_row = 2 * n_columns if form == "ladder" else (n_columns + 1) * (n_columns + 2) // 2
    return nodes * n_rows * per_row <= MOST_BINARIES and not has_many_beamlets(
        n_angles * n_rows * n_columns
    )


def check_exact_size(nodes: int, shape: tuple[int, int, int], form: str) -> None:
    """Refuse an exact MIP that would not fit in memory.

    Args:
        nodes: Its pairs of a time step and an angle.
        shape: The numbers of angles, rows and columns.
        form: `ladder` or `printed`.

    Raises:
        InputError: If it would not.
    """
    if not exact_size_fits(nodes, shape, form):
        raise InputError(
            f"the exact MIP would not fit (its limits are {MOST_BINARIES:,} binaries and "
            f"{MOST_SIMPLEX_BEAMLETS:,} beamlets); use the model 'best', which also proves a bound"
        )
