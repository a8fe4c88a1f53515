"""The least time in which a machine delivers control points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arctime.beam import Beam
from arctime.study.machine import Machine

LIMITS = "gantry speed", "dose rate", "leaf speed"


@dataclass(frozen=True)
class Speeds:
    gantry_deg_s: float
    dose_rate_mu_min: float
    leaf_mm_s: float

    @classmethod
    def of(cls, machine: Machine) -> "Speeds":
        """Return a machine's speeds, all of which it must state.

        Args:
            machine: The machine's limits.
        """
        assert machine.gantry_speed_deg_s and machine.dose_rate_mu_min and machine.leaf_speed_mm_s
        return cls(machine.gantry_speed_deg_s, machine.dose_rate_mu_min, machine.leaf_speed_mm_s)


def _leaves(beam: Beam) -> np.ndarray:
    banks = [bank for layer in beam.layers for bank in (layer.left_mm, layer.right_mm)]
    return np.hstack([np.zeros((len(beam.meterset), 1)), *banks])


def seconds_by_limit(beam: Beam, speeds: Speeds) -> np.ndarray:
    """Return what each limit alone needs, as (limits, segments).

    A segment takes the longest of them.

    Args:
        beam: The beam's control points.
        speeds: The machine's speeds.
    """
    rate = min(speeds.dose_rate_mu_min, beam.dose_rate_mu_min or np.inf)
    return np.array(
        [
            np.abs(np.diff(beam.gantry_deg)) / speeds.gantry_deg_s,
            np.diff(beam.meterset) * 60 / rate,
            np.abs(np.diff(_leaves(beam), axis=0)).max(axis=1) / speeds.leaf_mm_s,
        ]
    )


def seconds_set_by(beams: Sequence[Beam], speeds: Speeds) -> dict[str, float]:
    """Return the delivery time, shared out to the limit that sets each segment's.

    Longest first.

    Args:
        beams: The beams.
        speeds: The machine's speeds.
    """
    needs = np.hstack([seconds_by_limit(beam, speeds) for beam in beams])
    shares = np.bincount(needs.round(6).argmax(axis=0), needs.max(axis=0), len(LIMITS))
    return {LIMITS[number]: float(shares[number]) for number in np.argsort(-shares, kind="stable")}


def delivery_seconds(beams: Sequence[Beam], speeds: Speeds) -> float:
    """Return the least time for some beams, without the moves between them.

    Args:
        beams: The beams.
        speeds: The machine's speeds.
    """
    return sum(seconds_set_by(beams, speeds).values())


def _places_deg(angle_deg: float, side: int) -> list[float]:
    """From one end stop of the gantry. At 180 degrees it may be at either, if `side` is 0."""
    place = round((angle_deg - 180) % 360, 6) % 360
    return [place] if place else {1: [360.0], -1: [0.0], 0: [0.0, 360.0]}[side]


def gantry_seconds(early: Beam, late: Beam, speeds: Speeds) -> float:
    """Return the gantry's time from the end of one beam to the start of the next.

    Args:
        early: The first beam.
        late: The second.
        speeds: The machine's speeds.
    """
    ends = _places_deg(early.gantry_deg[-1], early.sweeps()[-1].sense)
    starts = _places_deg(late.gantry_deg[0], -late.sweeps()[0].sense)
    return float(np.abs(np.subtract.outer(ends, starts)).min() / speeds.gantry_deg_s)


def move_seconds(early: Beam, late: Beam, speeds: Speeds) -> float:
    """Return the time between two beams, for the gantry and the leaves.

    The collimator and the couch are left out.

    Args:
        early: The beam's control points.
        late: The beam's control points.
        speeds: The machine's speeds.
    """
    before, after = _leaves(early)[-1], _leaves(late)[0]
    leaf_mm = np.abs(after - before).max() if before.shape == after.shape else 0
    return max(gantry_seconds(early, late, speeds), float(leaf_mm / speeds.leaf_mm_s))
