"""3D dose, and the TG-119 phantom, from pyRadPlan."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from arctime.case.case import Case
from arctime.dose.matrix import index_type
from arctime.engines.field import CUT_OFF_MM, SQUARE_ON, Head, beamlet_centres, isocenter
from arctime.engines.pyradplan.chunks import Beamlets, Chunk, join_chunks
from arctime.files import PathLike
from arctime.patient.density import AIR_DENSITY
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from arctime.patient.position import ENERGY_MV, FLIPS, SOURCE_AXIS_MM, in_room, turning
from arctime.patient.sources.tg119 import imported_pyradplan
from arctime.study.beams import Beams

log = logging.getLogger(__name__)

MU_PER_WEIGHT = 105.5
"""Makes 1 MU give 0.01 Gy at the depth of maximum of a 10 x 10 cm field at SSD 1000 mm."""


def _steering(
    gantry_deg: Sequence[float],
    centres: list[np.ndarray],
    isocenter_mm: np.ndarray,
    width_mm: float,
) -> Any:
    from pyRadPlan.geometry import lps
    from pyRadPlan.stf import validate_stf

    source, beams = np.array([0, -SOURCE_AXIS_MM, 0]), []
    for angle, places in zip(gantry_deg, centres, strict=True):
        turn = lps.get_beam_rotation_matrix(float(angle), 0.0)
        rays = [
            {
                "ray_pos_bev": place,
                "ray_pos": turn @ place,
                "target_point_bev": 2 * place - source,
                "target_point": turn @ (2 * place - source),
                "beamlets": [{"energy": ENERGY_MV}],
            }
            for place in np.insert(places.astype(float), 1, 0, axis=1)
        ]
        beams.append(
            {
                "gantry_angle": float(angle),
                "couch_angle": 0.0,
                "bixel_width": width_mm,
                "radiation_mode": "photons",
                "machine": "Generic",
                "sad": SOURCE_AXIS_MM,
                "iso_center": isocenter_mm,
                "source_point_bev": source,
                "source_point": turn @ source,
                "rays": rays,
            }
        )
    return validate_stf(beams)


def _widened(grid: Grid, low_mm: np.ndarray, high_mm: np.ndarray) -> tuple[Grid, np.ndarray]:
    """A grid that holds this box too, and the place in it of each of the old one's voxels.

    The engine fails on a ray that misses its grid, as one can near the end of a CT.
    """
    before = np.ceil((grid.origin_mm - low_mm) / grid.spacing_mm).clip(0).astype(int)
    after = (
        (np.ceil((high_mm - grid.origin_mm) / grid.spacing_mm) + 1 - grid.size).clip(0).astype(int)
    )
    old = np.pad(np.ones(grid.shape, bool), np.c_[before, after][::-1])
    wide = Grid(grid.origin_mm - before * grid.spacing_mm, grid.spacing_mm, old.shape[::-1])
    return wide, np.flatnonzero(old)


def compute_chunk(
    patient: Patient,
    beams: Beams,
    gantry_deg: Sequence[float],
    head: Head = SQUARE_ON,
    part: slice = slice(None),
) -> Chunk:
    """Return the dose of the beamlets that point at the target or its margin.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        gantry_deg: The gantry's angles.
        head: How the arc's beamlets are laid out.
        part: Which of the arc's angles to compute.
    """
    centres = beamlet_centres(patient, beams, gantry_deg, head)
    return beamlet_doses(patient, beams, gantry_deg[part], centres[part], head.collimator_deg)


def beamlet_doses(
    patient: Patient,
    beams: Beams,
    gantry_deg: Sequence[float],
    centres: list[np.ndarray],
    collimator_deg: float,
) -> Chunk:
    """Return the dose of some beamlets, for a unit of weight.

    The engine knows only a patient who lies head first and supine, so it gets room axes.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        gantry_deg: The gantry's angles.
        centres: Their places at each angle.
        collimator_deg: The collimator's angle.
    """
    engine, flips = imported_pyradplan(), FLIPS[patient.position]
    import SimpleITK as sitk
    from pyRadPlan.cst import create_voi

    from arctime.engines.pyradplan.patches import adapted_engine

    def image(values: np.ndarray) -> Any:
        room = Image(patient.ct.grid, values).flipped(flips)
        cube = sitk.GetImageFromArray(np.ascontiguousarray(room.values))
        cube.SetOrigin(room.grid.origin_mm.tolist())
        cube.SetSpacing(room.grid.spacing_mm.tolist())
        return cube

    density, inside = patient.densities.values, patient.inside
    ct = engine.CT(cube_hu=image(density))
    # The engine computes only inside its structures, and resamples them itself: leave it room.
    region = patient.grid.sample(ndimage.maximum_filter(inside, 3), patient.ct.grid)
    mask = image((region | (density > 2 * AIR_DENSITY)).astype(np.uint8))
    structures = engine.StructureSet(
        ct_image=ct, vois=[create_voi(name="all", voi_type="TARGET", ct_image=ct, mask=mask)]
    )
    room_isocenter = in_room(isocenter(patient, beams), patient.position)
    cells = Image(patient.grid, np.arange(inside.size).reshape(inside.shape)).flipped(flips)
    across_mm, along_mm = np.abs(np.concatenate(centres) @ turning(collimator_deg).T).max(axis=0)
    reach_mm = np.array([across_mm, across_mm, along_mm])
    grid, rows = _widened(cells.grid, room_isocenter - reach_mm, room_isocenter + reach_mm)
    plan = engine.PhotonPlan(machine="Generic")
    plan.prop_dose_calc = {
        "use_given_eq_density_cube": True,
        "geometric_lateral_cutoff": CUT_OFF_MM,
        "dose_grid": {
            "resolution": dict(zip("xyz", grid.spacing_mm.tolist(), strict=True)),
            "dimensions": grid.size,
            "origin": grid.origin_mm,
        },
    }
    assert beams.beamlet_width_mm is not None
    angle = np.repeat(range(len(centres)), [len(places) for places in centres])
    log.info("computing %d beamlets at %d angles", len(angle), len(gantry_deg))
    with adapted_engine(collimator_deg):
        steering = _steering(gantry_deg, centres, room_isocenter, beams.beamlet_width_mm)
        influence = engine.calc_dose_influence(ct, structures, steering, plan)
    # Flipping twice changes nothing, so `cells` also gives each voxel's place in room axes.
    dose = sparse.csc_array(influence.physical_dose.flat[0])[rows[cells.values[inside]]]
    dose = dose.astype(np.float32, copy=False)
    dose.sort_indices()
    # The kernels are convolved by FFT, which leaves traces below zero.
    np.maximum(dose.data, 0, out=dose.data)
    # The engine's indices take 8 bytes each.
    dose.indices, dose.indptr = sparse.safely_cast_index_arrays(dose, index_type(dose.nnz))
    return Chunk(
        np.array(gantry_deg), angle, np.concatenate(centres).astype(float), collimator_deg, dose
    )


def weight_per_mu(mu_per_weight: float | None) -> float:
    """Return the engine's weight for one MU.

    Args:
        mu_per_weight: The MU that a unit of the engine's weight stands for, if it is given.
    """
    return 1 / (mu_per_weight or MU_PER_WEIGHT)


def build_case(
    patient: Patient,
    beams: Beams,
    chunks: list[PathLike],
    mu_per_weight: float | None,
    **by_angle: Any,
) -> Case:
    """Return the case that a patient's chunks make.

    Args:
        patient: The patient's anatomy.
        beams: The study's settings for the beams.
        chunks: Their files.
        mu_per_weight: The MU that a unit of the engine's weight stands for, if it is given.
        **by_angle: The case's `arc_index` and `collimator_deg`, where it needs them.
    """

    def compute(lost: Beamlets) -> Chunk:
        centres = [lost.position_mm[lost.angle == angle] for angle in range(len(lost.gantry_deg))]
        return beamlet_doses(patient, beams, lost.gantry_deg.tolist(), centres, lost.collimator_deg)

    assert beams.beamlet_width_mm is not None
    return join_chunks(
        chunks,
        beams.beamlet_width_mm,
        weight_per_mu(mu_per_weight),
        compute,
        structures=patient.structures,
        dose_unit="Gy/MU",
        voxel_xyz_mm=patient.grid.centres(patient.inside),
        isocenter_mm=tuple(isocenter(patient, beams)),
        ct=patient.ct,
        position=patient.position,
        origin=patient.origin,
        frame=patient.frame,
        density=patient.density,
        colours=patient.colours,
        warnings=patient.warnings,
        energy_mv=ENERGY_MV,
        source_axis_mm=SOURCE_AXIS_MM,
        **by_angle,
    )
