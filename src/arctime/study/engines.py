"""The table of the ways in which a case's dose is stored, and what follows from each.

Code outside `dose/` and `engines/` asks for one of these properties, and never for an engine's
name. docs/extending.md says how to add an engine.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the rest of arctime needs to know of one way to store the dose."""

    stores_entries: bool
    """Whether every voxel's dose from every beamlet is at hand. Linear programs, the MIPs and the
    annealer need that. Otherwise only whole products are cheap, and budgets go by their size."""
    has_beam_model: bool
    """Whether it can compute the dose at other points and angles, and from narrower beamlets. The
    recheck, a leaf gap and a clinic plan's own geometry need that."""
    threaded: bool
    """Whether its products use arctime's own threads."""
    balancing_power: float
    """With no limit on time, a beamlet's fluence is counted in units of its strength to minus this
    power. A field with many beamlets that miss the patient needs a low one."""
    entries_dataset: str
    """The dataset of the case file that has one number for each stored entry."""


TRAITS = {
    "matrix": Traits(
        stores_entries=True,
        has_beam_model=False,
        threaded=False,
        balancing_power=0.75,
        entries_dataset="dose/data",
    ),
    "convolution": Traits(
        stores_entries=False,
        has_beam_model=True,
        threaded=True,
        balancing_power=0.35,
        entries_dataset="dose/depth",
    ),
}
