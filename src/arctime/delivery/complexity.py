"""The usual measures of a plan's complexity. docs/clinic.md defines them."""

from collections.abc import Callable, Sequence

import numpy as np

from arctime.beam import Beam
from arctime.edges import sides_and_area

SMALL_APERTURE_MM = 10.0


def _of_segments(values: np.ndarray) -> np.ndarray:
    return (values[1:] + values[:-1]) / 2


def _sequence_variability(places_mm: np.ndarray) -> float:
    """Of one bank's open leaves: 1 for a straight edge."""
    if len(places_mm) < 2 or not (spread := np.ptp(places_mm)):
        return 1.0
    return float(np.mean(1 - np.abs(np.diff(places_mm)) / spread))


def modulation_complexity(beam: Beam) -> float:
    """Return the modulation complexity score, which is 1 for an open rectangle and lower with more
    modulation.

    Args:
        beam: The beam's control points.
    """
    aperture = beam.aperture()
    opened, heights = beam.open_pairs(aperture), beam.heights_mm(aperture.edges_mm)
    left, right = aperture.left_mm, aperture.right_mm
    widest = right.max(axis=0, where=opened, initial=-np.inf) - left.min(
        axis=0, where=opened, initial=np.inf
    )
    if not (whole := widest.clip(0) @ heights.max(axis=0)):
        return 0.0
    area = ((right - left) * heights).sum(axis=1) / whole
    shape = np.array(
        [
            _sequence_variability(one[pairs]) * _sequence_variability(other[pairs])
            for one, other, pairs in zip(left, right, opened, strict=True)
        ]
    )
    scores = _of_segments(area) * _of_segments(shape)
    return float(scores @ np.diff(beam.meterset)) / beam.monitor_units


def leaf_travel_mm(beam: Beam) -> float:
    """Return the mean distance travelled by the leaves that shape its field at some time.

    Args:
        beam: The beam's control points.
    """
    aperture = beam.aperture()
    used_mm = aperture.middles_mm[beam.open_pairs(aperture).any(axis=0)]
    travels = [
        travel
        for layer in beam.layers
        for bank in (layer.left_mm, layer.right_mm)
        for travel in np.abs(np.diff(bank, axis=0)).sum(axis=0)[np.unique(layer.pair_at(used_mm))]
    ]
    return float(np.mean(travels)) if travels else 0.0


def small_aperture_share(beam: Beam) -> float:
    """Return the share of the open leaf pairs that are less than 10 mm apart.

    Args:
        beam: The beam's control points.
    """
    aperture = beam.aperture()
    opened = beam.open_pairs(aperture)
    small = opened & ((aperture.right_mm - aperture.left_mm).round(6) < SMALL_APERTURE_MM)
    shares = small.sum(axis=1) / opened.sum(axis=1).clip(1)
    return float(_of_segments(shares) @ np.diff(beam.meterset)) / beam.monitor_units


def by_monitor_units(measure: Callable[[Beam], float], beams: Sequence[Beam]) -> float:
    """Return the mean of a measure over beams, weighted by their MU.

    Args:
        measure: Gives it for one beam.
        beams: The beams.
    """
    weights = [beam.monitor_units for beam in beams]
    return float(np.average([measure(beam) for beam in beams], weights=weights))


def edge_ratio(beams: Sequence[Beam]) -> float:
    """Return the leaves' exposed sides over the open area in 1/mm, each summed over all the MU.

    Args:
        beams: A plan's beams.
    """
    sides, area = 0.0, 0.0
    for beam in beams:
        aperture = beam.aperture()
        heights = beam.heights_mm(aperture.edges_mm)
        of_beam = sides_and_area(aperture.left_mm, aperture.right_mm, heights, beam.meterset)
        sides, area = sides + of_beam[0], area + of_beam[1]
    return sides / area if area else 0.0


def complexity_of(beams: Sequence[Beam], fraction_gy: float | None) -> dict[str, float]:
    """Measure a plan as the summary does.

    Args:
        beams: The plan's beams.
        fraction_gy: The prescription of one fraction, if that is known and the beams have MU.

    Returns:
        Its `edge_per_mm`, its `mcs` and perhaps its `mu_per_gy`, or nothing if it has no MU.
    """
    if not (lit := [beam for beam in beams if beam.monitor_units > 0]):
        return {}
    found = {"edge_per_mm": edge_ratio(lit), "mcs": by_monitor_units(modulation_complexity, lit)}
    units = sum(beam.monitor_units for beam in lit)
    return found | ({"mu_per_gy": units / fraction_gy} if fraction_gy else {})
