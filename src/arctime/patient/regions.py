"""Structures as a source gives them, before they are laid on the dose grid."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import ndimage

from arctime.patient.cells import Cells
from arctime.patient.grid import Grid, Image

TARGET_NAME = re.compile(r"(?<![a-z])[pcgi]tv|target", re.IGNORECASE)
TARGET_KINDS = "PTV", "CTV", "GTV", "TARGET"


class Solid(Protocol):
    def on(self, grid: Grid) -> np.ndarray:
        """Return a mask of the voxels whose centres it holds.

        Args:
            grid: The voxels' grid.
        """

    def parts(self) -> list[np.ndarray]:
        """Return points (n, 3) in each of its connected parts."""

    def corners(self) -> np.ndarray:
        """Return points (n, 3) whose box holds it."""


@dataclass(frozen=True)
class MaskSolid:
    mask: Image

    def on(self, grid: Grid) -> np.ndarray:
        return self.mask.grid.sample(self.mask.values, grid)

    def corners(self) -> np.ndarray:
        return (
            self.mask.grid.corners(self.mask.values) if self.mask.values.any() else np.empty((0, 3))
        )

    def parts(self) -> list[np.ndarray]:
        labels, _ = ndimage.label(self.mask.values, np.ones((3, 3, 3)))
        grid = self.mask.grid
        return [
            grid.origin_mm + grid.spacing_mm * np.transpose(indices[::-1])
            for indices in ndimage.value_indices(labels, ignore_value=0).values()
        ]


@dataclass(frozen=True)
class Region:
    name: str
    solid: Solid | None
    kind: str = ""
    """DICOM's RT ROI Interpreted Type, or matRad's."""
    defect: str = ""
    """Why there is no solid."""
    density: float | None = None
    """Overrides the CT's."""
    notes: list[str] = field(default_factory=list)


def defects_of(regions: list[Region]) -> dict[str, str]:
    """Return why each name that no single sound region has cannot be used.

    Args:
        regions: The source's structures.
    """
    sound = Counter(region.name for region in regions if region.solid)
    defects = {region.name: region.defect for region in regions if region.name not in sound}
    return defects | {name: f"{n} structures have that name" for name, n in sound.items() if n > 1}


def is_target(name: str, kind: str) -> bool:
    """Return whether a structure's name or type makes it seem a target.

    Args:
        name: The structure's name.
        kind: Its DICOM type.
    """
    return kind in TARGET_KINDS or bool(TARGET_NAME.search(name))


def voxelise(name: str, solid: Solid, grid: Grid, notes: list[str]) -> np.ndarray:
    """Return a mask of the voxels whose centres a solid holds.

    A part that would vanish keeps its nearest ones.

    Args:
        name: The structure's name.
        solid: Its shape.
        grid: The voxels' grid.
        notes: The warnings so far, which any new ones join.
    """
    mask, parts = solid.on(grid), solid.parts()
    near, kept = ndimage.maximum_filter(mask, 3), 0
    for points in parts:
        if near[grid.nearest(points)].any():
            continue
        small = (np.ptp(points, axis=0) < grid.spacing_mm).all()
        mask[grid.nearest(points.mean(axis=0, keepdims=True) if small else points)] = True
        kept += 1
    if kept:
        what = f"'{name}'" if len(parts) == 1 else f"{kept} of the {len(parts)} parts of '{name}'"
        notes.append(
            f"no {grid.spacing_mm.max():g} mm voxel has its centre in {what}, so the nearest "
            "voxels stand for it; a smaller beams.voxel_mm would resolve it"
        )
    return mask


def cells_of(ct: Grid, solids: Mapping[str, Solid]) -> Cells:
    """Lay structures on fine cells.

    Args:
        ct: The CT's grid.
        solids: The structures' shapes, by name.

    Returns:
        Cells that hold them all. One that holds no cell's centre gets its nearest cells.
    """
    corners = {name: solid.corners() for name, solid in solids.items()}
    cells = Cells.about(ct, np.vstack(list(corners.values())))
    for name, solid in solids.items():
        box = cells.grid.box_of(corners[name], ct.spacing_mm)
        if not (mask := solid.on(grid := cells.grid.part(box))).any():
            mask = voxelise(name, solid, grid, [])
        cells = cells.with_mask(name, mask, box)
    return cells
