"""Finding the patient in a CT: with every limb and lung, and without the couch."""

import numpy as np
from scipy import ndimage

from arctime.errors import InputError
from arctime.patient.grid import Image

TISSUE_HU, LUNG_HU = -400, -920
THINNEST_MM = 8.0
"""Shells, masks and sheets that are thinner than this are not the patient."""
COUCH_TOP_MM, COUCH_DEPTH_MM = 50.0, 120.0
"""The least width of couch top that must show, and the most that may lie below it."""
WIDEST_SLOT_MM = 25.0
LIMB_CM3 = 10.0
SOFT_TISSUE_HU = -250, 150
IN_PLANE = np.pad(ndimage.generate_binary_structure(2, 1)[None], [(1, 1), (0, 0), (0, 0)])


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """Return a mask with its holes filled slice by slice, since airways and lungs are open at a
    CT's ends.

    Args:
        mask: A volume that is true inside.
    """
    return np.array([ndimage.binary_fill_holes(layer) for layer in mask])


def _window(ct: Image, width_mm: float) -> tuple[int, int, int]:
    """The fewest pixels, an odd number, that are wider than this."""
    x, y = (2 * ((width_mm / ct.grid.spacing_mm[:2] + 1) // 2).astype(int) + 1).tolist()
    return 1, y, x


def _without_couch(solid: np.ndarray, ct: Image) -> np.ndarray:
    """Cut at the highest level surface that runs along the CT and has the patient above it.

    Rows run towards the floor.
    """
    dx, dy, _ = ct.grid.spacing_mm
    clearance = int(np.ceil(6 / dy))
    covered = np.zeros_like(solid)
    for up in range(1, clearance + 1):
        covered[:, up:] |= solid[:, :-up]
    top = solid & ~covered
    top[:, 0] = False
    # A couch is seldom quite level, so its top may take two rows.
    top[:, :-1] |= top[:, 1:] & (dy < 3)
    level_mm = (top.mean(axis=0) >= 0.6).sum(axis=1) * dx
    by_row = solid.sum(axis=(0, 2))
    below = by_row[::-1].cumsum()[::-1] / by_row.sum()
    depth_mm = (np.flatnonzero(by_row)[-1] - np.arange(len(by_row))) * dy
    for row in np.flatnonzero((level_mm >= COUCH_TOP_MM) & (depth_mm <= COUCH_DEPTH_MM)):
        # The top of an arm is level too, but is narrow, and the trunk goes on beneath it.
        span = solid[:, row : row + 2].any(axis=1).mean(axis=0) >= 0.6
        under, over = span.sum() * dx, solid[:, max(row - clearance, 0)].sum(axis=1).mean() * dx
        # A base plate has slots, which are narrower than the space between two limbs.
        runs = ndimage.label(ndimage.maximum_filter1d(span, int(WIDEST_SLOT_MM / dx) + 1))[1]
        if below[row] < 0.45 and under - over >= COUCH_TOP_MM and runs == 1:
            solid = solid.copy()
            solid[:, row:] = False
            break
    return solid


def _lungs(ct: Image, solid: np.ndarray) -> np.ndarray:
    """Thick patches as dense as lung, which tissue borders more than air does.

    Filling holes would miss a lung that the edge of the CT has cut open.
    """
    light = (ct.values > LUNG_HU) & (ct.values <= TISSUE_HU)
    window = _window(ct, THINNEST_MM)
    patches, count = ndimage.label(ndimage.grey_opening(light, window), IN_PLANE)
    rim = np.where(light, 0, ndimage.maximum_filter(patches, window))
    by_tissue = np.bincount(rim.ravel(), solid.ravel(), count + 1)
    enclosed = by_tissue > 0.6 * np.bincount(rim.ravel(), minlength=count + 1)
    enclosed[0] = False
    return light & ndimage.maximum_filter(enclosed[patches], window)


def find_body(ct: Image, prone: bool = False) -> np.ndarray:
    """Return the mask of the patient in a CT.

    Args:
        ct: The CT.
        prone: Whether the patient lies face down.

    Raises:
        InputError: If the CT holds nothing like one.
    """
    if prone:
        return find_body(Image(ct.grid, ct.values[:, ::-1]))[:, ::-1]
    if not (solid := ct.values > TISSUE_HU).any():
        raise InputError("the CT holds only air")
    solid = _without_couch(solid, ct)
    matter, window = solid | _lungs(ct, solid), _window(ct, THINNEST_MM)
    pieces, count = ndimage.label(ndimage.grey_opening(matter, window))
    if not count:
        raise InputError(f"the CT holds nothing thicker than {THINNEST_MM:g} mm")
    voxels = np.bincount(pieces.ravel())
    voxels[0] = 0
    kept = np.arange(count + 1) == voxels.argmax()
    boxes = ndimage.find_objects(pieces)
    trunk = pieces == voxels.argmax()
    for number in np.flatnonzero(voxels * ct.grid.voxel_cm3 >= LIMB_CM3):
        hu, (slices, rows, _) = ct.values[pieces == number], boxes[number - 1]
        is_soft = ((SOFT_TISSUE_HU[0] <= hu) & (hu <= SOFT_TISSUE_HU[1])).mean() > 0.4
        # A limb rests on what the trunk rests on. A couch's rails lie lower, and can be as soft.
        by_row = trunk[slices].sum(axis=(0, 2))
        is_lower = by_row[(rows.start + rows.stop) // 2 :].max() < 0.15 * by_row.max()
        kept[number] |= is_soft and not is_lower
    # The opening has rounded the skin off, and this gives it back.
    return fill_holes(matter & ndimage.maximum_filter(kept[pieces], window))
