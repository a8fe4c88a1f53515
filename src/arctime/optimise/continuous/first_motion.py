"""A first continuous plan, from a relaxed one.

A gradient cannot carry a row's opening past an organ, so which side it takes is settled here.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from arctime.optimise.apertures import spans_of
from arctime.optimise.continuous.leaf_paths import cheapest_walks
from arctime.optimise.continuous.motion import Frame, Motion
from arctime.optimise.continuous.tuning import Starting
from arctime.optimise.convex.ascent import Relaxed
from arctime.optimise.convex.responses import Response


@dataclass(frozen=True)
class Preference:
    """What the first leaf paths aim for, relative to the typical price of an open beamlet."""

    likeness: float = 3.0
    """The reward for opening what the relaxation opens."""
    smoothing: float = 2.0
    """Over how many segments that is blurred, since near angles can stand for each other."""
    side_bias: np.ndarray | float = 0.0
    """For each sector, a pull to one side of the field."""
    sweeping: bool = False
    """Whether leaves cross the field in each sector, which gives any fluence if time allows."""


USUAL = Preference()
IN_CORRIDOR = Preference(likeness=1.5, smoothing=1)
TO_ONE_SIDE = Preference(likeness=1)
SWEEPING = Preference(likeness=10, smoothing=0, sweeping=True)
LIKE_THE_RELAXATION = Preference(likeness=10, smoothing=1)
LIKE_A_MIXTURE = Preference(likeness=30)


def _sliding_window(relaxed: Relaxed[Response], sector: np.ndarray) -> np.ndarray:
    """(segments, rows, columns): what is open half way through each segment's meterset."""
    place = np.arange(len(sector)) - np.searchsorted(sector, sector) + 0.5
    share = place / np.bincount(sector)[sector]
    given = (np.where(sector % 2, 1 - share, share) * relaxed.meterset[sector])[:, None, None]
    closes = np.diff(relaxed.opened, axis=2, prepend=0).clip(0).cumsum(axis=2)[sector]
    return (closes - relaxed.opened[sector] <= given) & (given < closes)


def _shut_prices(frame: Frame, prices: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """At each edge of the columns. Beam passes between shut leaves, so they should wait where it
    does least harm, within a bank's span of the openings."""
    padded = np.pad(prices.clip(0), [(0, 0), (0, 0), (1, 1)], mode="edge")
    shut = (frame.gap + np.ptp(frame.widening)) * (padded[..., 1:] + padded[..., :-1]) / 2
    if frame.bank_span:
        opened, place = wanted.max(axis=1) > 0.5, np.arange(shut.shape[2])
        first, end = spans_of(opened).T[..., None]
        beyond = np.maximum(place - first, end - place) - frame.bank_span
        shut = shut + Starting.beyond_span * (beyond.clip(0) * (end > first))[:, None]
    return shut


def whole_reaches(frame: Frame, times: np.ndarray) -> np.ndarray:
    """Return the whole beamlets that a leaf crosses in each time, with the fractions carried on.

    Args:
        frame: What stays fixed of the plan.
        times: Those of the segments.
    """
    return np.diff(np.floor(np.cumsum(frame.leaf_step * times)), prepend=0).astype(int)


def first_motion(
    frame: Frame, relaxed: Relaxed[Response], cost: np.ndarray, preference: Preference
) -> Motion:
    """Return a motion whose leaves follow a relaxation as far as their speed allows.

    Args:
        frame: What stays fixed of the plan.
        relaxed: That relaxation.
        cost: The price of each beamlet.
        preference: What the leaves aim for.
    """
    sector = frame.segments.sector
    meterset = frame.segments.by_segment(relaxed.meterset)
    time = frame.fitted_times(np.maximum(meterset, frame.least_time * (1 + 1e-6)), stretch=True)
    share = relaxed.opened / np.maximum(relaxed.meterset, 1e-9)[:, None, None]
    by_segment = _sliding_window(relaxed, sector) if preference.sweeping else share[sector]
    wanted, weight = (
        ndimage.gaussian_filter1d(values, preference.smoothing + 1e-3, axis=0)
        for values in (by_segment * meterset[:, None, None], meterset)
    )
    wanted /= np.maximum(weight, 1e-9)[:, None, None]
    by_sector = cost[frame.travel.angle]
    return walking_motion(frame, meterset, time, wanted, by_sector, relaxed.opened, preference)


def walking_motion(
    frame: Frame,
    meterset: np.ndarray,
    time: np.ndarray,
    wanted: np.ndarray,
    cost: np.ndarray,
    opened: np.ndarray,
    preference: Preference,
) -> Motion:
    """Return the motion whose leaves take their cheapest walks.

    Args:
        frame: What stays fixed of the plan.
        meterset: That of each segment.
        time: That of each segment.
        wanted: How far each segment should open each beamlet.
        cost: The beamlets' prices, by sector.
        opened: The fluence, by sector, where those prices are typical.
        preference: What the leaves aim for.
    """
    sector, point = frame.segments.sector, frame.segments.point
    unit = np.abs(cost[opened > 0]).mean() if opened.any() else 0.0
    relative = cost[sector] / (unit or 1)
    sides = np.broadcast_to(preference.side_bias, len(cost))[sector, None, None]
    side_bias = sides * np.linspace(-1, 1, frame.shape[2])
    prices = relative + preference.likeness * (1 - 2 * wanted) + side_bias
    reach = whole_reaches(frame, (time + np.roll(time, 1)) / 2)
    reach[1:][np.diff(point) > 1] = frame.shape[2]
    weighted, shut = (
        frame.by_group(by_row) * np.maximum(meterset, Starting.least_weight)[:, None, None]
        for by_row in (prices, _shut_prices(frame, relative, wanted))
    )
    middles = cheapest_walks(weighted, shut, frame.span, reach)
    edges, count = np.zeros((2, *frame.low.shape)), np.zeros(len(frame.low))
    for end in point, point + 1:
        edges[:, end] += middles
        count[end] += 1
    return Motion(edges / count[:, None], np.minimum(meterset, time), time)


def corridor_of(frame: Frame, motion: Motion) -> np.ndarray:
    """Return the beamlets near to those that a plan opens, as (sectors, rows, columns).

    A sector that the plan does not reach takes those of the nearest that it does.

    Args:
        frame: What stays fixed of the plan.
        motion: The leaves, metersets and times.
    """
    counts = np.bincount(frame.segments.pieces.sector, minlength=frame.shape[0])
    even = replace(motion, meterset=frame.segments.by_segment(np.ones(len(counts))))
    nearest = ndimage.distance_transform_edt(counts == 0, return_indices=True)[1][0]
    opened = frame.opened(even)[nearest] > 0
    return ndimage.binary_dilation(opened, np.ones((3, 1, 3), bool))
