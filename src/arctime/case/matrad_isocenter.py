"""The isocentre of a matRad file, which does not say what it is measured from.

Version 3 stores it in patient axes. Up to 2.10 it is a voxel's index, from 1, times the resolution.
"""

import numpy as np
from scipy import sparse

from arctime.errors import InputError
from arctime.patient.grid import Grid
from arctime.patient.position import beams_eye_view

SAMPLED_BEAMLETS = 60


def _misfit_mm(
    offset_mm: np.ndarray, dose: sparse.csc_array, gantry_deg: np.ndarray, places_mm: np.ndarray
) -> float:
    """How far a beamlet's dose usually lies from its ray. `offset_mm` is from the isocentre."""
    misses = []
    for beamlet in np.unique(np.linspace(0, dose.shape[1] - 1, SAMPLED_BEAMLETS).astype(int)):
        entries = slice(*dose.indptr[beamlet : beamlet + 2])
        values, voxels = dose.data[entries], dose.indices[entries]
        if values.any():
            core = values > 0.3 * values.max()
            seen = beams_eye_view(offset_mm[voxels[core]], gantry_deg[beamlet])
            misses.append(np.linalg.norm(np.average(seen, 0, values[core]) - places_mm[beamlet]))
    return float(np.median(misses)) if misses else np.inf


def patient_isocenter(
    stored_mm: np.ndarray,
    ct: Grid,
    xyz_mm: np.ndarray,
    dose: sparse.csc_array,
    gantry_deg: np.ndarray,
    places_mm: np.ndarray,
    notes: list[str],
) -> np.ndarray:
    """Return the reading of the isocentre that puts each beamlet's dose on its ray.

    Args:
        stored_mm: The isocentre as the file has it.
        ct: The CT's grid.
        xyz_mm: The voxels' places.
        dose: The matrix.
        gantry_deg: Each beamlet's angle.
        places_mm: Each beamlet's place in its field.
        notes: The warnings so far, which any new ones join.

    Raises:
        InputError: If every reading lies outside the CT.
    """
    old = stored_mm - ct.spacing_mm + ct.origin_mm

    def in_ct(point: np.ndarray) -> bool:
        index = (point - ct.origin_mm) / ct.spacing_mm
        return bool(((index >= -1) & (index <= ct.size)).all())

    as_stored, as_old = (
        _misfit_mm(xyz_mm - p, dose, gantry_deg, places_mm) for p in (stored_mm, old)
    )
    if in_ct(old) and (as_old < as_stored / 2 or (not in_ct(stored_mm) and as_old <= as_stored)):
        notes.append(
            "stf.isoCenter counts from the CT's corner, as in matRad 2.10 and earlier; in patient "
            f"axes it is {', '.join(f'{mm:.1f}' for mm in old)} mm"
        )
        return old
    if not in_ct(stored_mm):
        raise InputError("stf.isoCenter lies outside the CT, however it is measured")
    return stored_mm
