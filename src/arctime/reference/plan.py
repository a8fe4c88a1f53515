"""A photon plan of any machine, in IEC 61217 and at the isocentre."""

import math
from dataclasses import dataclass, replace

from arctime.beam import Beam

SAME_PLACE_MM = 0.1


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
    """How its beam differs from the one whose dose we compute."""
    group: int = 1
    n_groups: int = 1
    """The number of its fraction group, and how many of those the file has."""

    @property
    def obstacles(self) -> list[str]:
        """To computing its dose."""
        found = [f"{beam.name}: {cause}" for beam in self.beams for cause in beam.unmodelled]
        placed = [beam for beam in self.beams if beam.isocenter_mm]
        for beam in self.beams:
            if beam.couch_deg:
                turned = f"the couch is turned by {abs(beam.couch_deg):g} degrees"
                found.append(f"{beam.name}: {turned}, and only coplanar beams are modelled")
        for beam in placed:
            apart = math.dist(beam.isocenter_mm or (), placed[0].isocenter_mm or ())
            if apart > SAME_PLACE_MM:
                found.append(
                    f"{beam.name}: its isocentre is {apart:.1f} mm from that of {placed[0].name}, "
                    "and only one isocentre is modelled"
                )
        return found

    @property
    def monitor_units(self) -> float:
        return sum(beam.monitor_units for beam in self.beams)

    @property
    def sweeps(self) -> list[Beam]:
        return [sweep for beam in self.beams for sweep in beam.sweeps()]

    def scaled(self, factor: float) -> "ClinicPlan":
        beams = (replace(beam, meterset=factor * beam.meterset) for beam in self.beams)
        return replace(self, beams=tuple(beams))
