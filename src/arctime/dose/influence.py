"""The one interface between the dose and all that uses it.

The *influence* D takes a fluence, with a value for each beamlet, to a dose, with one for each
voxel. It is linear, and no entry is negative. How it is stored is its own module's business.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

import h5py
import numpy as np

from arctime.study.engines import TRAITS, Traits


class Part(Protocol):
    """Quick products with some voxels' rows. They may be approximate."""

    work: float
    """Of one product, in the units of a work budget."""

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        """Return the dose of its voxels.

        Args:
            fluence: The fluence of each beamlet.
        """

    def prices(self, weights: np.ndarray) -> np.ndarray:
        """Return each beamlet's dose, summed over its voxels.

        Args:
            weights: Each voxel's weight in that sum.
        """


class Products(Protocol):
    """What an optimiser works with. Uncomputed beamlets have no dose and no price."""

    approximates: bool
    """Whether its parts differ from its exact products."""
    error: float
    """Of an exact product, as a share."""
    set_up_work: float
    pass_work: float
    """Of making it, and of one exact product."""

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray:
        """Return the dose of every voxel.

        Args:
            fluence: The fluence of each beamlet.
        """

    def exact_prices(self, weights: np.ndarray) -> np.ndarray:
        """Return each beamlet's dose, summed over all the voxels.

        Args:
            weights: Each voxel's weight in that sum.
        """

    def on(self, voxels: np.ndarray) -> Part:
        """Return the quick products with some voxels' rows.

        Args:
            voxels: Their rising indices.
        """


class Influence(ABC):
    engine = "matrix"
    """The name under which a case file stores it, and its key in the table of traits."""
    shape: tuple[int, int]
    """Voxels and beamlets."""
    entries: int
    entry_bytes: int
    """How many numbers it stores, and the size of each."""

    @property
    def traits(self) -> Traits:
        """What can be done with it."""
        return TRAITS[self.engine]

    @property
    def file_version(self) -> int:
        """The oldest version of the case file that can hold it."""
        return 1

    @abstractmethod
    def dose(self, fluence: np.ndarray) -> np.ndarray:
        """Return D x in double precision.

        It is the verifier's, and shares no optimiser's code.

        Args:
            fluence: The fluence of each beamlet.
        """

    def prices(self, weights: np.ndarray) -> np.ndarray:
        """Return the transpose's product in double precision, as (beamlets, sets).

        Args:
            weights: Sets of weights, as (voxels, sets).
        """
        raise NotImplementedError

    def rows(self, voxels: np.ndarray, places: np.ndarray, dtype: type) -> np.ndarray:
        """Return sums of voxels' rows, as (beamlets, places).

        Args:
            voxels: Their rising indices.
            places: The sum that each of them joins.
            dtype: The precision of the result.
        """
        raise NotImplementedError

    def products(
        self, scale: float, valid: np.ndarray, voxels: np.ndarray, unit: np.ndarray
    ) -> Products:
        """Return an optimiser's view of D.

        Args:
            scale: What D is multiplied by.
            valid: Which beamlets were computed, as (angles, rows, columns).
            voxels: The only ones that parts will be asked for.
            unit: For each beamlet, how large a fluence it is likely to get.
        """
        raise NotImplementedError

    def strengths(self) -> np.ndarray:
        """Return each beamlet's dose, summed over the voxels."""
        raise NotImplementedError

    def peak(self) -> float:
        """Return about the largest entry."""
        raise NotImplementedError

    def placement(self) -> dict[str, np.ndarray]:
        """Return its own copy of the angles, the beamlets' edges and the voxels' places, if any."""
        return {}

    def hashed(self) -> Iterator[np.ndarray]:
        """Yield arrays whose bytes define it."""
        raise NotImplementedError

    def write(self, group: h5py.Group) -> None:
        """Store it.

        Args:
            group: The case file's group `dose`.
        """
        raise NotImplementedError
