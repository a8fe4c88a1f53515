"""A patient's structures on cells of about 1 mm, which is what points with volumes are drawn from.

One volume serves all the structures. Each cell has a *label*, and two cells have the same label if
they lie in the same structures. The cells divide the CT's voxels evenly where they can, so that a
mask on those voxels, or a contour on one slice, keeps its very faces.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import h5py
import numpy as np
from scipy import ndimage

from arctime.errors import InputError
from arctime.files import member
from arctime.patient.grid import Box, Grid, Image, box_about
from arctime.patient.names import EVERY_VOXEL, find_structure, plain
from arctime.study.limits import check_limit
from arctime.study.structures import Derived

LEAST_CELL_MM, USUAL_CELL_MM, MOST_CELL_MM = 0.7, 1.0, 1.25
FAR = 2**14
"""The square of a margin, in units so large that the sum of two still fits in 16 bits."""


def _within(mask: np.ndarray, spacing_mm: np.ndarray, margin_mm: float) -> np.ndarray:
    """Mark the cells that are no further than a margin from a mask's surface.

    The centres of a mask's outermost cells lie about a third of a cell inside that surface. The
    squared distance is found one axis at a time, in whole numbers to save memory.
    """
    reach_mm = margin_mm + spacing_mm.mean() / 3
    squared = np.where(mask, np.uint16(0), np.uint16(FAR))
    for axis, step_mm in enumerate(spacing_mm[::-1]):
        steps = np.arange(-int(reach_mm / step_mm), int(reach_mm / step_mm) + 1)
        costs = np.expand_dims((FAR - 1) * (steps * step_mm / reach_mm) ** 2, (1, 2))
        squared = ndimage.grey_erosion(squared, structure=-costs.swapaxes(0, axis), mode="nearest")
    return squared < FAR


@dataclass(frozen=True, eq=False)
class Cells:
    """The label 0 is that of the cells in no structure."""

    grid: Grid
    labels: np.ndarray
    members: dict[str, np.ndarray]
    """For each structure, whether it holds each label."""
    n_labels: int = 1

    @classmethod
    def about(cls, ct: Grid, points_mm: np.ndarray) -> "Cells":
        """Make empty cells over a part of a CT.

        Args:
            ct: The CT's grid.
            points_mm: Points (n, 3) that the cells must hold, with a voxel of the CT to spare.

        Returns:
            Cells with no structures.
        """
        step = ct.spacing_mm / np.ceil(ct.spacing_mm / MOST_CELL_MM - 1e-6)
        step = np.where(step < LEAST_CELL_MM, USUAL_CELL_MM, step)
        size = np.maximum(np.rint(ct.spacing_mm * ct.size / step), 1)
        whole = Grid(ct.origin_mm + (step - ct.spacing_mm) / 2, step, tuple(map(int, size)))
        grid = whole.part(whole.box_of(points_mm, ct.spacing_mm))
        check_limit("cells in a box about the body", np.prod(grid.size, dtype=float))
        return cls(grid, np.zeros(grid.shape, np.uint8), {})

    def with_mask(self, name: str, mask: np.ndarray, box: Box = np.s_[:, :, :]) -> "Cells":
        """Add a structure.

        Args:
            name: Its name.
            mask: Its cells within the box.
            box: A part of the cells that holds it.

        Returns:
            The cells with that structure too.
        """
        covered = np.zeros(self.n_labels, bool)
        for plane, inside in zip(self.labels[box], mask, strict=True):
            covered[plane[inside]] = True
        parents = np.append(np.arange(self.n_labels), np.flatnonzero(covered))
        labels = self.labels.astype(np.min_scalar_type(len(parents) - 1))
        new_label = (self.n_labels - 1 + covered.cumsum()).astype(labels.dtype)
        for plane, inside in zip(labels[box], mask, strict=True):
            plane[inside] = new_label[plane[inside]]
        members = {other: holds[parents] for other, holds in self.members.items()}
        members[name] = np.arange(len(parents)) >= self.n_labels
        return Cells(self.grid, labels, members, len(parents))

    def union(self, names: Iterable[str]) -> np.ndarray:
        """Join some structures.

        Args:
            names: Their names.

        Returns:
            For each label, whether any of them holds it.
        """
        holds = np.zeros(self.n_labels, bool)
        for name in names:
            if plain(name) == EVERY_VOXEL:
                holds[1:] = True
            else:
                holds |= self.members[find_structure(name, self.members)]
        return holds

    @cached_property
    def label_volumes_cc(self) -> np.ndarray:
        """The volume of the cells that have each label."""
        counts = [np.bincount(plane.ravel(), minlength=self.n_labels) for plane in self.labels]
        return self.grid.voxel_cm3 * np.sum(counts, axis=0)

    @property
    def volumes_cc(self) -> dict[str, float]:
        """The volume of each structure that is not empty."""
        found = {name: float(self.label_volumes_cc @ holds) for name, holds in self.members.items()}
        return {name: volume for name, volume in found.items() if volume}

    def mask(self, holds: np.ndarray) -> np.ndarray:
        """Mark the cells of some labels.

        Args:
            holds: For each label, whether it is one of them.

        Returns:
            A volume that is true there.
        """
        mask = np.empty(self.labels.shape, bool)
        for plane, labels in zip(mask, self.labels, strict=True):
            holds.take(labels, out=plane)
        return mask

    def _with_grown(self, name: str, holds: np.ndarray, margin_mm: float) -> "Cells":
        spacing, mask = self.grid.spacing_mm, self.mask(holds)
        if not mask.any():
            return replace(self, members=self.members | {name: holds})
        box = box_about(mask, np.ceil(max(margin_mm, 0) / spacing[::-1]).astype(int) + 1)
        if margin_mm > 0:
            grown = _within(mask[box], spacing, margin_mm) & (self.labels[box] > 0)
        else:
            outside = np.pad(~mask[box], 1, constant_values=True)
            grown = ~_within(outside, spacing, -margin_mm)[1:-1, 1:-1, 1:-1]
        return self.with_mask(name, grown, box)

    def with_derived(self, recipes: Mapping[str, Derived]) -> "Cells":
        """Add the structures that a study makes from others.

        Args:
            recipes: Those structures, by name.

        Returns:
            The cells with them, even where one is empty.
        """
        cells = self
        for name, recipe in recipes.items():
            holds = cells.union(recipe.of)
            if recipe.grow_mm:
                cells = cells._with_grown(name, holds, recipe.grow_mm)
                holds = cells.members[name]
            holds = holds & cells.union(recipe.within or [EVERY_VOXEL]) & ~cells.union(recipe.minus)
            cells = replace(cells, members=cells.members | {name: holds})
        return cells

    def structures_at(self, xyz_mm: np.ndarray) -> dict[str, np.ndarray]:
        """Sort points into the structures.

        Args:
            xyz_mm: The points, as (n, 3).

        Returns:
            The indices of each structure's points, if it has any.
        """
        labels = self.labels[self.grid.nearest(xyz_mm)]
        found = {name: np.flatnonzero(holds[labels]) for name, holds in self.members.items()}
        return {name: points for name, points in found.items() if len(points)}

    def write(self, group: h5py.Group) -> None:
        """Store the cells.

        Args:
            group: An empty group.
        """
        Image(self.grid, self.labels).write(group, "labels")
        group["names"] = list(self.members)
        group["members"] = np.array(list(self.members.values()))

    @classmethod
    def read(cls, group: h5py.Group) -> "Cells":
        """Read stored cells.

        Args:
            group: Their group.

        Returns:
            The cells.

        Raises:
            InputError: If the group's datasets do not fit together.
        """
        image, table = Image.read(member(group, "labels")), member(group, "members")[()] != 0
        names, labels = member(group, "names").asstr()[()], image.values
        fits = table.ndim == 2 and len(table) == len(names) and labels.dtype.kind == "u"
        if not (fits and labels.ndim == 3 and labels.max() < table.shape[1]):
            raise InputError(f"{group.name}: members must have each name's row and label's column")
        return cls(image.grid, labels, dict(zip(names, table, strict=True)), table.shape[1])
