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

    def dose(self, fluence: np.ndarray) -> np.ndarray: ...

    def prices(self, weights: np.ndarray) -> np.ndarray: ...


class Products(Protocol):
    """What an optimiser works with. Uncomputed beamlets have no dose and no price."""

    approximates: bool
    """Whether its parts differ from its exact products."""
    error: float
    """Of an exact product, as a share."""
    set_up_work: float
    pass_work: float
    """Of making it, and of one exact product."""

    def exact_dose(self, fluence: np.ndarray) -> np.ndarray: ...

    def exact_prices(self, weights: np.ndarray) -> np.ndarray: ...

    def on(self, voxels: np.ndarray) -> Part: ...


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

    @abstractmethod
    def dose(self, fluence: np.ndarray) -> np.ndarray:
        """D x, in double precision. It is the verifier's, and shares no optimiser's code."""

    def prices(self, weights: np.ndarray) -> np.ndarray:
        """The same for the transpose, from (voxels, sets) to (beamlets, sets)."""
        raise NotImplementedError

    def rows(self, voxels: np.ndarray, places: np.ndarray, dtype: type) -> np.ndarray:
        """(beamlets, places): the sums of the rows of the voxels that have each place."""
        raise NotImplementedError

    def products(
        self, scale: float, valid: np.ndarray, voxels: np.ndarray, unit: np.ndarray
    ) -> Products:
        """Of D times `scale`. Only `voxels` will be asked for in parts, and a beamlet with a larger
        `unit` will get a larger fluence."""
        raise NotImplementedError

    def strengths(self) -> np.ndarray:
        """Each beamlet's dose, summed over the voxels."""
        raise NotImplementedError

    def peak(self) -> float:
        """About the largest entry."""
        raise NotImplementedError

    def placement(self) -> dict[str, np.ndarray]:
        """Return its own copy of the angles, the beamlets' edges and the voxels' places, if any."""
        return {}

    def hashed(self) -> Iterator[np.ndarray]:
        """Arrays whose bytes define it."""
        raise NotImplementedError

    def write(self, group: h5py.Group) -> None:
        """Into the case file's group `dose`."""
        raise NotImplementedError
