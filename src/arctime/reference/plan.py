"""A photon plan of any machine, in IEC 61217 and at the isocentre."""

import math
from dataclasses import dataclass, replace

from arctime.beam import Beam

SAME_PLACE_MM = 0.1
BOLUS = "a bolus of its own"


@dataclass(frozen=True)
class ClinicPlan:
    """The treatment beams of one fraction. It holds nothing that identifies a patient."""

    beams: tuple[Beam, ...]
    fractions: int | None
    isocenter_mm: tuple[float, ...] | None
    position: str | None
    frame: str
    """The fingerprint of its frame of reference."""
    identity: str
    """The fingerprint of its own UID."""
    warnings: tuple[str, ...] = ()
    other_radiation: tuple[str, ...] = ()
    """How its beam differs from pyRadPlan's."""
    group: int = 1
    n_groups: int = 1
    """The number of its fraction group, and how many of those the file has."""

    @property
    def unmodelled(self) -> list[str]:
        """What no engine can compute."""
        return [f"{beam.name}: {cause}" for beam in self.beams for cause in beam.unmodelled]

    @property
    def off_plane(self) -> list[str]:
        """What only the convolution engine can compute, and no bound covers."""
        found = [
            f"{beam.name}: the couch is turned by {abs(beam.couch_deg):g} degrees"
            for beam in self.beams
            if beam.couch_deg
        ]
        placed = [beam for beam in self.beams if beam.isocenter_mm]
        for beam in placed:
            apart = math.dist(beam.isocenter_mm or (), placed[0].isocenter_mm or ())
            if apart > SAME_PLACE_MM:
                found.append(
                    f"{beam.name}: its isocentre is {apart:.1f} mm from that of {placed[0].name}"
                )
        return found

    @property
    def obstacles(self) -> list[str]:
        """To computing its dose from a matrix."""
        return self.unmodelled + [
            f"{text}, which only beams.engine: convolution models" for text in self.off_plane
        ]

    @property
    def monitor_units(self) -> float:
        return sum(beam.monitor_units for beam in self.beams)

    @property
    def sweeps(self) -> list[Beam]:
        return [sweep for beam in self.beams for sweep in beam.sweeps()]

    def scaled(self, factor: float) -> "ClinicPlan":
        """Return the plan with other MU.

        Args:
            factor: What they are multiplied by.
        """
        beams = (replace(beam, meterset=factor * beam.meterset) for beam in self.beams)
        return replace(self, beams=tuple(beams))
