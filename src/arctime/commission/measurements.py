"""What was measured in water, whatever file it came from."""

import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from arctime.errors import InputError

REFERENCE_SIDE_MM = 100.0
ENERGY = re.compile(
    r"(?<![a-z\d.])(\d{1,2}(?:\.\d)?)(?:[\s_]*mv|\s?fff|x(?!\s*\d))"
    r"|(?<![a-z\d])(?<!\d )(?<![cm]m )x(\d\d?)(?![\dx])",
    re.IGNORECASE,
)


def energy_in(label: str) -> float | None:
    """Return the energy in MV in a label such as `6 MV`, `6X`, `X06` or `10FFF`, if it has one.

    Args:
        label: A file's name, a title or a heading.
    """
    found = ENERGY.search(label)
    return float(found[1] or found[2]) if found else None


def is_unflattened(label: str) -> bool:
    """Return whether a label names a beam with no flattening filter.

    Args:
        label: A file's name, a title or a heading.
    """
    return bool(re.search(r"fff|unflat", label, re.IGNORECASE))


@dataclass(frozen=True)
class Curve:
    """Relative doses in one rectangular field."""

    kind: Literal["TPR", "depth dose", "profile"]
    field_mm: tuple[float, float]
    """Its sides at the isocentre."""
    xy_mm: np.ndarray
    """(points, 2), in the plane of each point."""
    depth_mm: np.ndarray
    surface_mm: float | None
    """From the source. None where each point lies at the isocentre."""
    values: np.ndarray
    file: str = ""

    @property
    def name(self) -> str:
        where = f" at {self.depth_mm[0]:g} mm" if self.kind == "profile" else ""
        return f"{self.kind} of {self.field_mm[0]:g} x {self.field_mm[1]:g} mm{where}"

    @property
    def places_mm(self) -> np.ndarray:
        """Along the curve."""
        if self.kind != "profile":
            return self.depth_mm
        way = self.xy_mm[-1] - self.xy_mm[0]
        return self.xy_mm @ way / np.linalg.norm(way)


def on_axis(
    side_mm: float | tuple[float, float],
    depth_mm: np.ndarray,
    surface_mm: float | None,
    values: np.ndarray,
    file: str = "",
) -> Curve:
    """Return a curve along the beam's axis.

    Args:
        side_mm: The field's side, or its two sides.
        depth_mm: The depths.
        surface_mm: The distance from the source to the surface, or None for a TPR.
        values: The relative doses.
        file: The name of the file, for messages.
    """
    sides = side_mm if isinstance(side_mm, tuple) else (side_mm, side_mm)
    kind: Literal["TPR", "depth dose"] = "TPR" if surface_mm is None else "depth dose"
    return Curve(kind, sides, np.zeros((len(depth_mm), 2)), depth_mm, surface_mm, values, file)


@dataclass
class Measurements:
    curves: list[Curve] = field(default_factory=list)
    output_factors: dict[tuple[float, float], float] = field(default_factory=dict)
    """By the field's sides."""
    fluence: np.ndarray | None = None
    """(radii, 2): in air, against the distance from the axis."""
    settings: dict[str, float] = field(default_factory=dict)
    """By the names of params.dat."""
    calibration: tuple[float, float | None, float] | None = None
    """The reference field's surface distance, its depth or None for its maximum, and its Gy/MU."""
    warnings: list[str] = field(default_factory=list)

    def settle(self, key: str, value: float) -> None:
        """Take a fact about the beam that a file states.

        Args:
            key: Its name in params.dat.
            value: What the file says.

        Raises:
            InputError: If another file has said otherwise.
        """
        if self.settings.setdefault(key, value) != value:
            raise InputError(
                f"its {key} is {value:g}, and another file's {self.settings[key]:g}; "
                "keep one beam in a folder"
            )

    def settle_beam(self, label: str) -> None:
        """Take the energy and the filter from a name or a title such as `6FFF`, if it has them.

        Args:
            label: A file's name, a title or a heading.
        """
        if energy := energy_in(label):
            self.settle("photon_energy", energy)
        if is_unflattened(label):
            self.settle("fff", 1.0)

    @property
    def source_axis_mm(self) -> float:
        return self.settings.get("sad", 1000.0)

    @property
    def output_place_mm(self) -> tuple[float, float]:
        """The surface distance and the depth of the output factors."""
        depth = self.settings.get("dose_reference_depth", 100.0)
        return self.settings.get("dose_reference_ssd", self.source_axis_mm - depth), depth
