"""A continuous plan while it is optimised, and the machine's limits on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arctime.optimise.continuous.leaf_fluence import swept_fluence, swept_gradient
from arctime.optimise.continuous.segments import LeafGroups, Segments
from arctime.optimise.travel import Travel

LEAF_DIGITS = 2
"""After the decimal point, in mm."""
LEAF_UNIT_MM = 10.0**-LEAF_DIGITS
HEADROOM = 4e-4
"""Kept on every limit, so that a plan can be rounded, and scaled to meet its constraints."""


@dataclass
class Motion:
    edges: np.ndarray
    """(2, control points, groups)."""
    meterset: np.ndarray
    time: np.ndarray
    """Of each segment."""


def leaf_step_of(travel: Travel) -> float:
    """Return the beamlets that a leaf can cross in a step.

    Args:
        travel: The gantry's sectors and the time.
    """
    machine, step = travel.problem.machine, travel.problem.step
    if machine.leaf_speed_mm_s is None:
        return step.leaf_step
    return machine.leaf_speed_mm_s * (step.seconds or 0) / travel.case.beamlet_width_mm


def _best_runs(valid: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(..., 2): of each row's runs of computed beamlets, the one that is most wanted."""
    run = (valid & ~np.pad(valid, [(0, 0), (0, 0), (1, 0)])[..., :-1]).cumsum(axis=2) * valid
    worth = [((run == n) * (wanted + 1e-9)).sum(axis=2) for n in range(1, max(run.max(), 1) + 1)]
    chosen = run == 1 + np.argmax(worth, axis=0)[..., None]
    return chosen.argmax(axis=2)[..., None] + chosen.sum(axis=2)[..., None] * [0, 1]


class Frame:
    """What stays fixed while a plan's leaves, metersets and times change."""

    low: np.ndarray
    high: np.ndarray
    """(control points, groups): the range of the leaves."""

    def __init__(
        self, travel: Travel, leaves: LeafGroups, segments: Segments, wanted: np.ndarray
    ) -> None:
        """`wanted` is the relaxation's fluence, by sector."""
        case, machine, step = travel.case, travel.problem.machine, travel.problem.step
        self.travel, self.leaves, self.segments = travel, leaves, segments
        self.shape = len(travel.angle), leaves.shares.shape[1], case.n_columns
        self.leaf_step = leaf_step_of(travel)
        self.gap = (machine.min_gap_mm or 0) / case.beamlet_width_mm
        self.least_time = segments.turn_deg / travel.degrees_per_step
        changes = segments.pause.sum()
        spare = max(travel.time - changes - self.least_time.sum(), 0)
        self.most_time = travel.time - changes - min(HEADROOM * travel.time, spare / 2)
        self.steady = machine.gantry == "steady"
        self.timed_by_meterset = machine.dose_rate == "fixed" or bool(machine.gantry_accel_deg_s2)
        """Whether leaves may not hold the gantry back, since a machine would not idle for them."""
        per_degree = np.outer(machine.mu_per_deg or (0, 0), segments.turn_deg) / (
            step.monitor_units or 1
        )
        self.least_meterset = np.maximum(
            per_degree[0], self.least_time * (machine.dose_rate == "fixed")
        )
        self.most_meterset = (
            per_degree[1] if machine.mu_per_deg else np.full(len(self.least_time), np.inf)
        )
        self._same = leaves.shares.shape[0] == self.shape[1] and np.allclose(
            leaves.shares, np.eye(self.shape[1])
        )
        valid = self.by_group(1.0 * ~case.valid[travel.angle]) == 0
        firsts = np.flatnonzero(segments.pieces.begins == 0)
        valid = np.logical_and.reduceat(valid[segments.pieces.sector], firsts)
        self.span = _best_runs(valid, self.by_group(wanted)[segments.sector])
        self._bound_edges()
        wider = (machine.dosimetric_leaf_gap_mm or 0) / 2 / case.beamlet_width_mm
        self.widening = np.array([-wider, wider])[:, None, None]
        """From where the leaves stand to where they act."""
        if wider:
            self._keep_near_the_middle(case.n_columns / 2 - wider)
        span = (machine.leaf_span_mm or np.inf) / case.beamlet_width_mm
        self.bank_span = span if span < case.n_columns else None
        """How far apart the leaves of one bank may be, where the field is wider than that."""
        self.beside_parked = self._groups_beside_parked_pairs()
        if self.bank_span and machine.interdigitation and (leaves.group < 0).any():
            # The pairs behind the jaws are shut there.
            self._keep_near_the_middle(self.bank_span - 2 * LEAF_UNIT_MM / case.beamlet_width_mm)

    @cached_property
    def heights_mm(self) -> np.ndarray:
        """Under a limit on edges, each group's height between the jaws at each control point."""
        assert self.travel.edge_limit is not None
        firsts = np.array([sectors[0] for sectors in self.travel.sectors])
        return self.travel.edge_limit.heights_mm[firsts[self.segments.arc]] @ self.leaves.shares

    def _groups_beside_parked_pairs(self) -> np.ndarray:
        """Without interdigitation a pair behind the jaws is shut at the nearest left leaf."""
        group = self.leaves.group
        parked = (group[[0, -1]] < 0) & (not self.travel.problem.machine.interdigitation)
        return np.array([0, self.shape[1] - 1])[parked]

    def _keep_near_the_middle(self, reach: float) -> None:

        low, high = self.shape[2] / 2 - reach, self.shape[2] / 2 + reach
        self.low = self.low.clip(low, high - self.gap)
        self.high = self.high.clip(low + self.gap, high)

    def banks(self, edges: np.ndarray) -> list[np.ndarray]:
        """Return the places of the left leaves and of the right ones, with any parked pair that
        moves.

        Args:
            edges: Those of a motion.
        """
        return [edges[0], np.hstack([edges[1], edges[0][:, self.beside_parked] + self.gap])]

    def _bound_edges(self) -> None:
        """A control point's aperture must suit the segments on both sides of it."""
        point, span = self.segments.point, self.span
        size = len(self.segments.arc), self.shape[1]
        self.low, self.high = np.zeros(size), np.full(size, float(self.shape[2]))
        self.shut = np.zeros(size, bool)
        for segment, p in enumerate(point):
            low, high = (
                np.maximum(self.low[p], span[segment, :, 0]),
                np.minimum(self.high[p], span[segment, :, 1]),
            )
            opens = high - low > self.gap
            span[segment, ~opens] = 0
            self.shut[p : p + 2] |= ~opens
            self.low[p, opens], self.high[p, opens] = low[opens], high[opens]
            self.low[p + 1, opens], self.high[p + 1, opens] = span[segment, opens].T

    def fitted_times(self, times: np.ndarray, stretch: bool = False) -> np.ndarray:
        """Return the segments' times, shortened to fit the treatment time.

        Args:
            times: Those that are wished for.
            stretch: Whether to lengthen them too, so that they fill it.
        """
        least = np.maximum(self.least_time, self.least_meterset * (1 + HEADROOM) ** 2)
        extra = np.maximum(times - least, 0) * (not self.steady)
        factor = max(self.most_time - least.sum(), 0) / max(extra.sum(), 1e-300)
        return least + extra * (factor if stretch and extra.any() else min(factor, 1))

    def by_group(self, by_row: np.ndarray) -> np.ndarray:
        """Return values summed over the rows that each group of leaves covers.

        Args:
            by_row: The values, as (..., rows, columns).
        """
        return by_row if self._same else self.leaves.shares.T @ by_row

    def by_row(self, by_group: np.ndarray) -> np.ndarray:
        """Return what the groups of leaves give each row.

        Args:
            by_group: Their values, as (..., groups, columns).
        """
        return by_group if self._same else self.leaves.shares @ by_group

    def _acting(self, motion: Motion) -> np.ndarray:
        return (motion.edges + self.widening).clip(0, self.shape[2])

    def opened(self, motion: Motion) -> np.ndarray:
        """Return the fluence through the open leaves, as (sectors, rows, columns).

        Args:
            motion: The leaves, metersets and times.
        """
        pieces = self.segments.pieces
        return self.by_row(swept_fluence(self._acting(motion), motion.meterset, pieces, self.shape))

    def fluence(self, motion: Motion) -> np.ndarray:
        """Return the fluence of the case's beamlets, with what leaks.

        Args:
            motion: The leaves, metersets and times.
        """
        meterset = self.segments.by_sector(motion.meterset, self.shape[0])
        return self.travel.fluence(self.opened(motion), meterset)

    def gradient(self, motion: Motion, cost: np.ndarray) -> Motion:
        """Return the gradient of cost . fluence by each part of a motion.

        Args:
            motion: The leaves, metersets and times.
            cost: The price of each beamlet.
        """
        by_sector, leak, pieces = cost[self.travel.angle], self.travel.leak, self.segments.pieces
        opening = self.by_group(by_sector)
        edges, meterset = swept_gradient(self._acting(motion), motion.meterset, pieces, opening)
        leaking = np.bincount(
            pieces.segment, by_sector.sum(axis=(1, 2))[pieces.sector] * pieces.share
        )
        edges, meterset = (1 - leak) * edges, (1 - leak) * meterset + leak * leaking
        return Motion(edges, meterset, np.zeros(len(meterset)))
