"""Typical values of common machines. They are not any vendor's specification."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

LEAF_REACH_MM = 200.0
"""How far from the axis a leaf's end can be."""


@dataclass(frozen=True)
class Preset:
    leaves: tuple[tuple[int, float], ...]
    """Runs of leaf pairs from -Y to +Y: how many, and their width in mm."""
    has_x_jaws: bool
    keys: dict[str, Any]
    """Of the machine, which a study may override."""
    dosimetric_leaf_gap_mm: float = 0.0
    """Only the convolution engine takes it by default."""

    @property
    def leaf_edges_mm(self) -> np.ndarray:
        edges = np.cumsum([0, *(width for count, width in self.leaves for _ in range(count))])
        return edges - edges[-1] / 2


_LINAC = {"motion": "continuous", "gantry_speed_deg_s": 6, "dose_rate_mu_min": 600}
_VARIAN = _LINAC | {
    "leaf_speed_mm_s": 25,
    "transmission": 0.015,
    "min_gap_mm": 0.5,
    "mu_per_deg": (0.2, 60),
    "max_control_points": 500,
    "leaf_span_mm": 150,
}
_ELEKTA = _LINAC | {
    "leaf_speed_mm_s": 35,
    "transmission": 0.004,
    "min_gap_mm": 4,
    "mu_per_deg": (0.34, 60),
    "max_control_points": 1000,
    "leaf_span_mm": 200,
}
PRESETS: dict[str, Preset] = {
    "millennium-120": Preset(((10, 10), (40, 5), (10, 10)), True, _VARIAN, 1.5),
    "hd-120": Preset(((14, 5), (32, 2.5), (14, 5)), True, _VARIAN, 0.86),
    "agility": Preset(((80, 5),), False, _ELEKTA),
}

HALCYON = "halcyon"
HALCYON_LAYERS_MM = np.arange(-140, 141, 10.0), np.arange(-145, 146, 10.0)
HALCYON_SPEEDS = {"gantry_speed_deg_s": 24, "leaf_speed_mm_s": 50, "dose_rate_mu_min": 800}
"""Halcyon and Ethos plans can be timed. Their two layers of leaves cannot be planned for."""

if TYPE_CHECKING:
    PresetName = str
else:
    PresetName = Literal[tuple(PRESETS)]
