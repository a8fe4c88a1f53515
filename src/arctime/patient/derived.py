"""Structures that the study makes from others."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from arctime.errors import InputError, naming
from arctime.patient.grid import Grid, grid_of
from arctime.patient.names import EVERY_VOXEL, find_structure, plain
from arctime.study.structures import Derived

Structures = dict[str, np.ndarray]
EMPTY_RECIPE = "its recipe leaves no voxel"


def _surface(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """Points (n, 3) where the mask, interpolated linearly, is one half.

    Margins that were measured between voxel centres would fall up to a voxel short.
    """
    box = ndimage.find_objects(mask.astype(np.int8))[0]
    thick = np.array(grid.shape) > 1  # A slice has no top or bottom.
    share = np.pad(mask[box].astype(np.float32), [(int(n), int(n)) for n in thick])
    for axis in range(3):
        share = np.repeat(share, 2, axis)
        share = (np.delete(share, 0, axis) + np.delete(share, -1, axis)) / 2
    inside, points = share > 0.499, []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before = np.argwhere(np.diff(inside, axis=axis))
        here, there = share[tuple(before.T)], share[tuple((before + step).T)]
        points.append(before + step * ((here - 0.5) / (here - there))[:, None])
    index = np.concatenate(points) / 2 - thick + [part.start for part in box]
    return grid.origin_mm + grid.spacing_mm * index[:, ::-1]


def _grown(members: np.ndarray, xyz_mm: np.ndarray | None, margin_mm: float) -> np.ndarray:
    if xyz_mm is None or (grid := grid_of(xyz_mm)) is None:
        raise InputError("grow_mm needs a case whose voxels have positions on a regular grid")
    mask, outwards = grid.fill(xyz_mm, members, 0) > 0, margin_mm > 0
    others, reach = np.flatnonzero(members != outwards), abs(margin_mm) + 1e-4
    if outwards:
        # The distance to the nearest member settles all but a thin shell, which is quicker.
        rough = ndimage.distance_transform_edt(~mask, grid.spacing_mm[::-1])[
            grid.nearest(xyz_mm[others])
        ]
        members = members.copy()
        members[others[rough <= reach]] = True
        others = others[(reach < rough) & (rough <= reach + np.linalg.norm(grid.spacing_mm))]
    distance, _ = KDTree(_surface(mask, grid)).query(xyz_mm[others], distance_upper_bound=reach)
    grown = members.copy()
    grown[others[np.isfinite(distance)]] = outwards
    return grown


def derive(
    recipes: Mapping[str, Derived],
    structures: Structures,
    n_voxels: int,
    xyz_mm: np.ndarray | None,
    defects: dict[str, str],
) -> Structures:
    """Return the case's structures and the derived ones.

    An empty one joins `defects` instead.

    Args:
        recipes: The derived structures, by name.
        structures: The voxels of each structure.
        n_voxels: The case's number of voxels.
        xyz_mm: The voxels' places, if they have any.
        defects: The names of those that cannot be used, each with the reason.

    Raises:
        InputError: If a recipe's name is taken, or it needs what the case lacks.
    """
    structures = dict(structures)

    def union(key: str, names: Iterable[str]) -> np.ndarray:
        members = np.zeros(n_voxels, bool)
        for name in names:
            with naming(key):
                if plain(name) == EVERY_VOXEL:
                    members[:] = True
                # An empty part of a recipe is no fault.
                elif (found := find_structure(name, [*structures, *empty], defects)) not in empty:
                    members[structures[found]] = True
        return members

    empty: list[str] = []
    for name, recipe in recipes.items():
        key = f"structures.{name}"
        if plain(name) in {EVERY_VOXEL, *map(plain, [*structures, *defects, *empty])}:
            raise InputError(f"{key}: a structure has that name already; choose another")
        members = union(f"{key}.of", recipe.of)
        if recipe.grow_mm and members.any():
            with naming(key):
                members = _grown(members, xyz_mm, recipe.grow_mm)
        if recipe.within:
            members &= union(f"{key}.within", recipe.within)
        members &= ~union(f"{key}.minus", recipe.minus)
        if members.any():
            structures[name] = np.flatnonzero(members)
        else:
            empty.append(name)
    defects |= dict.fromkeys(empty, EMPTY_RECIPE)
    return structures


def check_recipes(recipes: Mapping[str, Derived], known: Iterable[str]) -> None:
    """Check the names in some recipes and nothing else, by following them on one voxel.

    Args:
        recipes: The derived structures, by name.
        known: The names of the structures that there are.

    Raises:
        InputError: If a recipe's name is taken, or it names a structure that is not there.
    """
    plain_sets = {name: one.model_copy(update={"grow_mm": 0}) for name, one in recipes.items()}
    derive(plain_sets, dict.fromkeys(known, np.zeros(1, int)), 1, None, {})


def recipes_for(names: Iterable[str], recipes: Mapping[str, Derived]) -> dict[str, Derived]:
    """Return the recipes that some structures are made by, directly or not.

    Args:
        names: Those structures.
        recipes: The derived structures, by name.
    """
    wanted, needed = set(map(plain, names)), []
    for name, recipe in reversed(list(recipes.items())):
        if plain(name) in wanted:
            needed.append((name, recipe))
            wanted |= set(map(plain, [*recipe.of, *recipe.within, *recipe.minus]))
    return dict(reversed(needed))
