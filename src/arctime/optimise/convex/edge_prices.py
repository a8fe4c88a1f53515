"""The multipliers of the limit on edges, as a part of the ascent's point.

They lie between plus and minus a *ceiling*, which is the price of a unit of exposed side. Within a
round the ceiling is fixed, and the multipliers climb with the goals'. After a round it rises if
the relaxation has more sides than the limit allows, and falls if it has fewer.
"""

from dataclasses import dataclass

import numpy as np

from arctime.optimise.convex.tuning import Ascent, EdgePricing
from arctime.optimise.edge_limit import EdgeLimit


@dataclass(frozen=True)
class EdgePrices:
    """Where the multipliers of the borders stand."""

    multipliers: np.ndarray
    """As (sectors, rows + 1, columns)."""
    ceiling: float


class EdgePart:
    """Its entries of the point are the multipliers over a unit, which suits the goals' rows.

    Attributes:
        ceiling: The most that a multiplier may be in size.
    """

    def __init__(self, limit: EdgeLimit, leak: float, row_length: float, ceiling: float) -> None:
        """Choose the unit.

        Args:
            limit: The limit on edges.
            leak: The leaves' transmission.
            row_length: The typical length of a voxel's row of the influence.
            ceiling: The first ceiling.
        """
        self._limit, self._leak, self.ceiling = limit, leak, ceiling
        self._unit = row_length

    def entries_of(self, start: EdgePrices | None) -> np.ndarray:
        """Return the first entries.

        Args:
            start: Where to go on from. Without it every multiplier is 0.
        """
        return (
            start.multipliers.ravel() / self._unit if start else np.zeros(self._limit.borders.size)
        )

    def standing(self, entries: np.ndarray) -> EdgePrices:
        """Return the multipliers that some entries stand for.

        Args:
            entries: Its part of the point.
        """
        multipliers = (entries * self._unit).astype(np.float32).reshape(self._limit.borders.shape)
        return EdgePrices(multipliers, self.ceiling)

    def added(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give what to add to a response's prices. It takes some of each beamlet's price for
        leakage, which has no sides, so the price of a step makes up for that.

        Args:
            entries: Its part of the point.

        Returns:
            The addition for each beamlet, by sector, and for a step in each sector.
        """
        opening, step = self._limit.prices(self.standing(entries).multipliers, self.ceiling)
        opening /= np.float32(1 - self._leak)
        return opening, step - self._leak * opening.sum(axis=(1, 2))

    def gradient(self, opened: np.ndarray) -> np.ndarray:
        """Return the bound's gradient by the entries.

        Args:
            opened: The response's fluence through the open leaves.
        """
        return self._limit.differences(opened).ravel() * np.float32(self._unit)

    @property
    def largest_entry(self) -> float:
        """The entry that stands for the ceiling."""
        return self.ceiling / self._unit

    def strides(self, meterset: np.ndarray) -> np.ndarray:
        """Return each entry's stride. A sector with less meterset responds less, so its are longer.

        Args:
            meterset: The response's in each sector.
        """
        usual = max(float(meterset.mean()), 1e-9)
        return np.repeat(2 * usual / (meterset + usual), self._limit.borders[0].size)

    def moved_ceiling(self, entries: np.ndarray, opened: np.ndarray, typical: float) -> np.ndarray:
        """Move the ceiling, by how the sides that the multipliers see compare with those allowed.

        Args:
            entries: Its part of the point.
            opened: The response's fluence through the open leaves.
            typical: The typical price of a beamlet.

        Returns:
            The entries, scaled as the ceiling was.
        """
        seen = float(entries @ self.gradient(opened)) / self.ceiling
        allowed = float(np.vdot(self._limit.allowed, opened))
        if seen <= 0 or allowed <= 0:
            return entries
        most = Ascent.most_price_change
        factor = np.clip(seen / allowed, 1 / most, most)
        before, self.ceiling = self.ceiling, max(self.ceiling * factor, EdgePricing.least * typical)
        return entries * (self.ceiling / before)
