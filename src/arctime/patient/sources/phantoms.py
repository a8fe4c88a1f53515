"""Slices made of shapes, and our reconstructions of the paper's two phantoms."""

from typing import Any

import numpy as np
from matplotlib.path import Path

from arctime.errors import InputError
from arctime.patient.cells import Cells
from arctime.patient.density import AIR_HU
from arctime.patient.grid import Grid, Image, Lattice
from arctime.patient.patient import Patient
from arctime.patient.sources.tg119 import load_tg119
from arctime.study.limits import check_limit
from arctime.study.shapes import Phantom, Shape
from arctime.study.sources import Source

DENSITY_PIXEL_MM = 1.0


def _ellipse(
    name: str, center: tuple[int, int], half_axes: tuple[int, int], turn: int = 0
) -> dict[str, Any]:
    return {
        "name": name,
        "ellipse": {"center_mm": center, "half_axes_mm": half_axes, "rotation_deg": turn},
    }


# The paper shows its phantoms only as pictures; docs/paper.md says how these were chosen.
BUILT_IN: dict[str, list[dict[str, Any]]] = {
    "horseshoe": [
        _ellipse("body", (0, 0), (80, 80)),
        {
            "name": "target",
            "ring_sector": {"inner_mm": 18, "outer_mm": 32, "from_deg": -20, "to_deg": 200},
        },
        _ellipse("cord", (0, -10), (8, 12)),
    ],
    "pancreas": [
        _ellipse("body", (0, -10), (150, 105)),
        _ellipse("target", (0, 0), (28, 18), 15),
        {
            "name": "liver",
            "polygon": [
                (-135, -10),
                (-122, 32),
                (-85, 62),
                (-42, 72),
                (-40, 48),
                (-62, 22),
                (-80, -10),
                (-100, -48),
                (-124, -42),
            ],
        },
        _ellipse("stomach", (62, 42), (38, 22), -30),
        _ellipse("kidneys", (-60, -55), (20, 28), -30),
        _ellipse("kidneys", (60, -55), (20, 28), 30),
        _ellipse("vertebra", (0, -48), (18, 14)) | {"density": 1.3},
        _ellipse("cord", (0, -72), (7, 7)),
    ],
}


def phantom_of(source: Source) -> Phantom:
    """Return the shapes of a source's phantom, whether it is built in or the study's.

    Args:
        source: Where the case comes from, with the study's choices.
    """
    if isinstance(source.phantom, Phantom):
        return source.phantom
    return Phantom.model_validate({"shapes": BUILT_IN[str(source.phantom)]})


def contains(shape: Shape, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return which points lie within a shape.

    Args:
        shape: The shape.
        x: Their x in mm.
        y: Their y.
    """
    if ellipse := shape.ellipse:
        z = (x + 1j * y - complex(*ellipse.center_mm)) * np.exp(
            -1j * np.radians(ellipse.rotation_deg)
        )
        return np.hypot(z.real / ellipse.half_axes_mm[0], z.imag / ellipse.half_axes_mm[1]) <= 1
    if ring := shape.ring_sector:
        z = x + 1j * y - complex(*ring.center_mm)
        swept = (np.angle(z, deg=True) - ring.from_deg) % 360
        span = (ring.to_deg - ring.from_deg) % 360 or 360
        return (ring.inner_mm <= abs(z)) & (abs(z) <= ring.outer_mm) & (swept <= span)
    return (
        Path(np.array(shape.polygon)).contains_points(np.c_[x.ravel(), y.ravel()]).reshape(x.shape)
    )


def _reach_mm(shape: Shape) -> np.ndarray:
    """How far from the isocentre the shape can lie, along x and along y."""
    if shape.ellipse:
        return np.abs(shape.ellipse.center_mm) + max(shape.ellipse.half_axes_mm)
    if shape.ring_sector:
        return np.abs(shape.ring_sector.center_mm) + shape.ring_sector.outer_mm
    return np.abs(np.array(shape.polygon)).max(axis=0)


def slice_grid(phantom: Phantom, spacing_mm: float) -> Grid:
    """Return a grid that is symmetric about the isocentre, which lies between voxels.

    Args:
        phantom: The shapes.
        spacing_mm: The voxels' side.
    """
    half = np.ceil(np.max([_reach_mm(shape) for shape in phantom.shapes], axis=0) / spacing_mm) + 1
    check_limit("voxels", 4 * half.prod())
    origin = np.append((0.5 - half) * spacing_mm, 0)
    return Grid(origin, np.full(3, spacing_mm), (2 * int(half[0]), 2 * int(half[1]), 1))


def _masks(phantom: Phantom, grid: Grid) -> list[np.ndarray]:
    # Shapes have y anterior; DICOM has it posterior.
    x, y = np.meshgrid(grid.axis(0), -grid.axis(1))
    return [contains(shape, x, y)[None] for shape in phantom.shapes]


def draw_phantom(phantom: Phantom, voxel_mm: float) -> Patient:
    """Return a phantom as a patient.

    Shapes of one name make one structure. A later density paints over an earlier one.

    Args:
        phantom: The shapes.
        voxel_mm: The voxels' side.

    Raises:
        InputError: If a shape holds no voxel.
    """
    fine = slice_grid(phantom, DENSITY_PIXEL_MM)
    painted = _masks(phantom, fine)
    density = np.logical_or.reduce(painted).astype(float)
    for shape, mask in zip(phantom.shapes, painted, strict=True):
        if shape.density is not None:
            density[mask] = shape.density
    grid = slice_grid(phantom, voxel_mm)
    masks: dict[str, np.ndarray] = {}
    for shape, mask in zip(phantom.shapes, _masks(phantom, grid), strict=True):
        masks[shape.name] = masks.get(shape.name, np.zeros_like(mask)) | mask
    for name, mask in masks.items():
        if not mask.any():
            raise InputError(f"shape '{name}' holds the centre of no {voxel_mm:g} mm voxel")
    return Patient(Image(fine, np.rint(AIR_HU * (1 - density)).astype(np.int16)), grid, masks)


def c_shape(voxel_mm: float | Lattice) -> Patient:
    """Return a phantom of water with the dimensions of TG-119's C-shape.

    The C opens to the posterior.

    Args:
        voxel_mm: The voxels' side, or their lattice.
    """

    def masks(grid: Grid) -> dict[str, np.ndarray]:
        z, y, x = np.meshgrid(*(grid.axis(axis) for axis in (2, 1, 0)), indexing="ij", sparse=True)
        radius = np.hypot(x, y)
        # A half ring, with each end drawn out a little further as a straight arm.
        across = np.where(y <= 0, radius, np.where(y <= 15, np.abs(x), 0))
        return {
            "target": (across >= 15) & (across <= 37) & (np.abs(z) <= 40),
            "core": (radius <= 10) & (np.abs(z) <= 50),
            "body": (np.abs(x) <= 150) & (np.abs(y) <= 75) & (np.abs(z) <= 100),
        }

    # No lattice of 1.25, 2.5 or 5 mm from this corner has a voxel on a flat face.
    fine = Grid(np.array([-159.0, -84.0, -109.0]), np.full(3, 2.0), (160, 85, 110))

    body = masks(fine)["body"]
    lattice, cells = Lattice.of(voxel_mm), None
    grid = lattice.within(fine, fine.corners(body))
    if lattice.with_cells:
        cells = Cells.about(fine, fine.corners(body))
        for name, mask in masks(cells.grid).items():
            cells = cells.with_mask(name, mask)
    ct = Image(fine, np.where(body, 0, AIR_HU).astype(np.int16))
    kinds = {"target": "PTV", "core": "ORGAN"}
    return Patient(ct, grid, masks(grid), body="body", kinds=kinds, cells=cells)


def load_phantom(_path: None, voxel_mm: float | Lattice, source: Source) -> Patient:
    """Return a source's phantom as a patient.

    Args:
        _path: Unused, since a phantom has no file.
        voxel_mm: The voxels' side, or their lattice.
        source: Where the case comes from, with the study's choices.
    """
    if source.phantom == "c-shape":
        return c_shape(voxel_mm)
    if source.phantom == "tg119":
        return load_tg119(voxel_mm)
    return draw_phantom(phantom_of(source), Lattice.of(voxel_mm).voxel_mm)
