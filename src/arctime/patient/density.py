"""From Hounsfield units to electron density relative to water."""

from collections.abc import Sequence

import numpy as np

Table = Sequence[Sequence[float]]

AIR_HU, AIR_DENSITY = -1000, 0.001
UNSCANNED_HU = AIR_HU - 1
"""A reader marks with this the voxels that lie beyond the scanner's field of view."""
DEFAULT_TABLE: Table = (
    (-999, AIR_DENSITY),
    (-90, 0.95),
    (-45, 0.99),
    (0, 1),
    (100, 1.095),
    (350, 1.199),
    (3000, 2.505),
)
"""The one that pyRadPlan and matRad use."""


def density_of(hu: np.ndarray, table: Table | None = None) -> np.ndarray:
    """Return densities, which are linear between the table's points and level beyond its ends.

    Args:
        hu: The CT's values.
        table: Pairs of a CT value and a density, if not the default ones.
    """
    return np.interp(hu, *np.transpose(table or DEFAULT_TABLE)).astype(np.float32)


def hu_of(density: np.ndarray | float, table: Table | None = None) -> np.ndarray:
    """Return CT values, for pictures of a density that the CT did not measure.

    Args:
        density: The densities.
        table: Pairs of a CT value and a density, if not the default ones.
    """
    return np.rint(np.interp(density, *np.transpose(table or DEFAULT_TABLE)[::-1]))
