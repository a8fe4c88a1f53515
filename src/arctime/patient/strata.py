"""One pass over a patient's cells, which groups them into the strata of `sampling.py`."""

import numpy as np
from numba import int64
from numba.typed import Dict

from arctime.compiled import kernel

PARTS = 8
"""Volumes are counted in eighths of a cell."""


@kernel
def _bare_faces(labels: np.ndarray, skins: np.ndarray, z: int, y: int, x: int) -> int:
    """Give a bit for each face of a cell at which a skin ends: low x, high x, low y, and so on."""
    (n_z, n_y, n_x), faces = labels.shape, 0
    for face in range(6):
        step, axis = 2 * (face & 1) - 1, face >> 1
        k, j, i = z + step * (axis == 2), y + step * (axis == 1), x + step * (axis == 0)
        beside = skins[labels[k, j, i]] if 0 <= k < n_z and 0 <= j < n_y and 0 <= i < n_x else 0
        if skins[labels[z, y, x]] & ~beside:
            faces |= 1 << face
    return faces


@kernel
def find_strata(
    labels: np.ndarray,
    cubes: tuple[np.ndarray, np.ndarray, np.ndarray],
    zones: np.ndarray,
    doublings: np.ndarray,
    skins: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Give each stratum's count of parts, and one of its cells or parts, chosen at random.

    Args:
        labels: The cells' labels.
        cubes: Each cell's smallest cube, along z, y and x.
        zones: For each cube of four times that side, 0 near the targets, 1 elsewhere in the beams,
            and 2 beyond them.
        doublings: For each label and zone, how often the smallest cube's side is doubled.
        skins: For each label, a bit for each of its structures that has a skin.
        random: The source of the choices.

    Returns:
        A row for each stratum. It has the count, the chosen cell's corner in half cells along x, y
        and z, and that cell's side in half cells.
    """
    places = Dict.empty(int64, int64)
    rows, last_key, row = np.zeros((1024, 5), np.int32), -1, 0
    n_z, n_y, n_x = labels.shape
    for z in range(n_z):
        for y in range(n_y):
            for x in range(n_x):
                label = np.int64(labels[z, y, x])
                if not label:
                    continue
                k, j, i = cubes[0][z], cubes[1][y], cubes[2][x]
                zone = zones[k >> 2, j >> 2, i >> 2]
                level = doublings[label, zone]
                cube = ((k >> level) * n_y + (j >> level)) * n_x + (i >> level)
                stratum = ((cube * 4 + level) * len(skins) + label) * 3
                faces = _bare_faces(labels, skins, z, y, x) if skins[label] and zone < 2 else 0
                for part in range(PARTS if faces else 1):
                    right, back, up = part & 1, part >> 1 & 1, part >> 2
                    bare = (
                        (faces >> right & 1) + (faces >> (2 + back) & 1) + (faces >> (4 + up) & 1)
                    )
                    key = stratum + min(bare, 2)
                    if key != last_key:
                        row = places.setdefault(key, len(places))
                        last_key = key
                    if row == len(rows):
                        rows = np.concatenate((rows, np.zeros_like(rows)))
                    count = 1 if faces else PARTS
                    rows[row, 0] += count
                    if random.random() * rows[row, 0] < count:
                        rows[row, 1], rows[row, 2] = 2 * x + right, 2 * y + back
                        rows[row, 3], rows[row, 4] = 2 * z + up, 1 if faces else 2
    return rows[: len(places)]
