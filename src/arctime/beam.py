"""A beam's control points, in IEC 61217 and at the isocentre: a clinic's, or our own for export."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

ABSENT_MM = 5000.0
"""Where a jaw is taken to stand if the plan has none."""
X, Y = 0, 1


@dataclass(frozen=True)
class Leaves:
    """One layer of leaf pairs, which travel along X."""

    edges_mm: np.ndarray
    left_mm: np.ndarray
    right_mm: np.ndarray
    """(control points, leaf pairs)."""

    def pair_at(self, y_mm: np.ndarray) -> np.ndarray:
        """Return the number of the leaf pair at each place.

        Args:
            y_mm: Places across the leaves' travel.
        """
        return (np.searchsorted(self.edges_mm, y_mm) - 1).clip(0, len(self.edges_mm) - 2)

    @property
    def middles_mm(self) -> np.ndarray:
        return (self.edges_mm[1:] + self.edges_mm[:-1]) / 2


@dataclass(frozen=True)
class Beam:
    """Control points, between which everything moves linearly."""

    name: str
    gantry_deg: np.ndarray
    """Continued past 360, so that its changes give the direction."""
    meterset: np.ndarray
    """Cumulative, in MU."""
    collimator_deg: float
    layers: tuple[Leaves, ...]
    jaws_mm: np.ndarray
    """(control points, X or Y, low or high)."""
    dose_rate_mu_min: float | None = None
    energy_mv: float | None = None
    fluence_mode: str = ""
    """`standard`, `FFF` or another of the plan's own; empty where it states none."""
    couch_deg: float = 0.0
    isocenter_mm: tuple[float, ...] | None = None
    number: int = 0
    unmodelled: tuple[str, ...] = ()
    """Why no dose of it can be computed. Its MU and time need none."""

    @property
    def monitor_units(self) -> float:
        return float(self.meterset[-1] - self.meterset[0])

    @property
    def flattened(self) -> bool:
        return self.fluence_mode in ("", "standard")

    @property
    def sense(self) -> int:
        """1 if the gantry ends clockwise of its start, -1 if counterclockwise, or else 0."""
        return int(np.sign(round(self.gantry_deg[-1] - self.gantry_deg[0], 6)))

    def at(self, places: np.ndarray) -> "Beam":
        """Return the beam with other control points.

        Args:
            places: Their fractional indices among the present ones.
        """
        before = np.minimum(places.astype(int), len(self.meterset) - 2)

        def between(values: np.ndarray) -> np.ndarray:
            share = (places - before).reshape(-1, *[1] * (values.ndim - 1))
            return values[before] + share * (values[before + 1] - values[before])

        layers = (
            Leaves(one.edges_mm, between(one.left_mm), between(one.right_mm)) for one in self.layers
        )
        return replace(
            self,
            gantry_deg=between(self.gantry_deg),
            meterset=between(self.meterset),
            layers=tuple(layers),
            jaws_mm=between(self.jaws_mm),
        )

    def sweeps(self) -> list["Beam"]:
        """Return its parts that turn one way each.

        Neighbours share their turning point.
        """
        turns = np.diff(self.gantry_deg)
        moving = np.flatnonzero(turns)
        reversals = moving[1:][np.diff(np.sign(turns[moving])) != 0]
        ends = pairwise([0, *reversals, len(turns)])
        return [self.at(np.arange(first, last + 1.0)) for first, last in ends]

    def aperture(self) -> Leaves:
        """Return what every layer and the X jaws leave open.

        In a shut pair, left equals right.
        """
        low, high = self.jaws_mm[:, X].T[..., None]
        if not self.layers:
            return Leaves(np.array([-ABSENT_MM, ABSENT_MM]), low, high)
        edges = np.unique(np.concatenate([layer.edges_mm for layer in self.layers]).round(3))
        for layer in self.layers:
            edges = edges[(layer.edges_mm[0] - 1e-3 < edges) & (edges < layer.edges_mm[-1] + 1e-3)]
        pairs = [(layer, layer.pair_at((edges[1:] + edges[:-1]) / 2)) for layer in self.layers]
        left = np.max([layer.left_mm[:, pair] for layer, pair in pairs], axis=0)
        right = np.min([layer.right_mm[:, pair] for layer, pair in pairs], axis=0)
        middle = (left + right) / 2
        left, right = np.minimum(left, middle), np.maximum(right, middle)
        return Leaves(edges, left.clip(low, high), right.clip(low, high))

    def heights_mm(self, edges_mm: np.ndarray) -> np.ndarray:
        """Return how much of each strip lies between the Y jaws, as (control points, strips).

        Args:
            edges_mm: The strips' edges.
        """
        low, high = self.jaws_mm[:, Y].T[..., None]
        return (np.minimum(edges_mm[1:], high) - np.maximum(edges_mm[:-1], low)).clip(0)

    def open_pairs(self, aperture: Leaves) -> np.ndarray:
        """Return which pairs are open between the jaws, as (control points, pairs).

        Args:
            aperture: What `aperture` gave.
        """
        return (aperture.right_mm > aperture.left_mm) & (self.heights_mm(aperture.edges_mm) > 1e-6)

    def extent_mm(self) -> np.ndarray:
        """Return the rectangle that holds all that it opens, as (X or Y, low or high)."""
        aperture = self.aperture()
        if not (opened := self.open_pairs(aperture)).any():
            return np.zeros((2, 2))
        strips = np.flatnonzero(opened.any(axis=0))
        across = aperture.edges_mm[[strips[0], strips[-1] + 1]]
        return np.array(
            [
                [aperture.left_mm[opened].min(), aperture.right_mm[opened].max()],
                across.clip(self.jaws_mm[:, Y].min(), self.jaws_mm[:, Y].max()),
            ]
        )
