"""A case's dose at other points than its own, traced whenever it is asked for."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.dose.convolution.geometry import Geometry, in_tiles
from arctime.dose.convolution.operator import Convolution
from arctime.dose.influence import Influence
from arctime.engines.convolution.building import pitch_for
from arctime.engines.convolution.field import Field
from arctime.engines.convolution.tracing import Tracer
from arctime.errors import InputError
from arctime.patient.grid import Grid, Image
from arctime.patient.sampling import Sampling

ANGLES_AT_ONCE = 24
TILE_MM = 2.5


def geometry_of(case: Case) -> Geometry:
    """Return what defines the dose of a case of the convolution engine.

    Args:
        case: That case.
    """
    assert isinstance(case.dose, Convolution | Traced)
    return case.dose.geometry


def densities_of(case: Case) -> Image:
    """Return the densities that a case's dose was computed from.

    Args:
        case: A case of the convolution engine.

    Raises:
        InputError: If it holds none.
    """
    if case.ct is None or case.density is None:
        raise InputError("the case holds no densities")
    return Image(case.ct.grid, case.density)


class Traced(Influence):
    """The operator without its table of depths, which for a million points would fill the memory.

    It can only compute a dose, and traces a few angles at a time to do so.
    """

    engine, entries, entry_bytes = Convolution.engine, 0, 0

    def __init__(
        self,
        case: Case,
        xyz_mm: np.ndarray,
        geometry: Geometry | None = None,
        isocenter_mm: np.ndarray | None = None,
        couch_deg: float = 0.0,
    ) -> None:
        """Place the points in the room.

        Args:
            case: A case of the convolution engine, which gives the patient.
            xyz_mm: The points in patient axes, as (n, 3).
            geometry: The beam, the angles and the beamlets, if not the case's.
            isocenter_mm: The isocentre, if not the case's.
            couch_deg: The couch's angle.
        """
        geometry, order = geometry or geometry_of(case), in_tiles(xyz_mm, TILE_MM)
        centre = case.isocenter_mm if isocenter_mm is None else isocenter_mm
        self._tracer = Tracer(
            densities_of(case), case.position, xyz_mm[order], centre, couch_deg, geometry.lung
        )
        self.geometry = replace(geometry, order=order, xyz_mm=self._tracer.xyz_mm)
        self.shape = len(xyz_mm), int(np.prod(geometry.shape))

    def hashed(self) -> Iterator[np.ndarray]:
        # The case's own hashes cover its angles and densities, so one angle's depths will do.
        yield from Convolution(self.stored(np.zeros(1, int))).hashed()

    def stored(self, angles: np.ndarray) -> Geometry:
        """Trace some angles.

        Args:
            angles: Their indices.

        Returns:
            The geometry of those angles alone, with their depths.
        """
        whole = self.geometry
        return replace(
            whole,
            gantry_deg=whole.gantry_deg[angles],
            collimator_deg=whole.collimator_deg[angles],
            depth=self._tracer.depths(whole.gantry_deg[angles], whole.beam.source_axis_mm),
        )

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        from arctime.dose.convolution.exact import Exact

        fluence, dose = fluence.reshape(self.geometry.shape), np.zeros(self.shape[0])
        lit = np.flatnonzero(fluence.any(axis=(1, 2)))
        for start in range(0, len(lit), ANGLES_AT_ONCE):
            angles = lit[start : start + ANGLES_AT_ONCE]
            dose += Exact(self.stored(angles)).dose(fluence[angles])
        return dose


def with_points(case: Case, xyz_mm: np.ndarray) -> Case:
    """Give an optimiser a case with further points after its own. They are in no structure.

    Args:
        case: A case of the convolution engine.
        xyz_mm: The points in patient axes, as (n, 3).

    Returns:
        A case that has no volumes, and so serves only for terms that bring their own.
    """
    assert case.voxel_xyz_mm is not None
    old, new = geometry_of(case), Traced(case, xyz_mm).stored(np.arange(len(case.gantry_deg)))
    both = replace(
        old,
        order=np.append(old.order, case.n_voxels + new.order),
        xyz_mm=np.hstack([old.xyz_mm, new.xyz_mm]),
        depth=np.hstack([old.depth, new.depth]),
    )
    places = np.vstack([case.voxel_xyz_mm, xyz_mm])
    return replace(case, dose=Convolution(both), voxel_xyz_mm=places, sampling=None)


def in_field(case: Case, field: Field, xyz_mm: np.ndarray, sampling: Sampling) -> Case:
    """Give a case's patient and beam on other points, angles and beamlets.

    Args:
        case: A case of the convolution engine.
        field: The angles and the beamlets. Its rows are the case's.
        xyz_mm: The points in patient axes, as (n, 3).
        sampling: What they stand for.

    Returns:
        A case that can only compute doses.
    """
    columns = field.column_edges_mm
    geometry = replace(
        geometry_of(case),
        gantry_deg=field.gantry_deg,
        collimator_deg=field.collimator_deg,
        column_edges_mm=columns,
        pitch_mm=pitch_for(sampling.voxel_mm),
    )
    return replace(
        case,
        dose=Traced(case, xyz_mm, geometry),
        gantry_deg=field.gantry_deg,
        n_columns=len(columns) - 1,
        structures=sampling.cells.structures_at(xyz_mm),
        beamlet_width_mm=round(float(columns[1] - columns[0]), 9),
        voxel_xyz_mm=xyz_mm,
        beamlet_valid=field.valid,
        arc_index=field.arc_index if field.arc_index.any() else None,
        collimator_deg=field.collimator_deg if field.collimator_deg.any() else None,
        sampling=sampling,
    )


def on_lattice(case: Case, most_voxels: float = np.inf) -> Case:
    """Give a case whose voxels lie on a lattice, as pictures and an RTDOSE need.

    Args:
        case: Any case.
        most_voxels: The lattice is coarser than the case's `voxel_mm` if it would have more.

    Returns:
        The case itself, unless it has points of unequal volume. Then it is one with the same beams
        and structures, which can only compute doses.
    """
    if not case.sampling:
        return case
    cells = case.sampling.cells
    voxel_mm = max(case.sampling.voxel_mm, 10 * (case.volumes_cc.sum() / most_voxels) ** (1 / 3))
    grid: Grid = cells.grid.with_spacing(voxel_mm)
    xyz_mm = grid.centres(cells.grid.sample(cells.labels, grid) > 0)
    # A structure that is too small for the lattice keeps the voxel nearest to one of its points.
    structures, points = cells.structures_at(xyz_mm), case.voxel_xyz_mm
    assert points is not None
    for name in case.structures.keys() - structures.keys():
        structures[name] = np.linalg.norm(
            xyz_mm - points[case.structures[name][0]], axis=1
        ).argmin()[None]
    return replace(
        case,
        dose=Traced(case, xyz_mm),
        voxel_xyz_mm=xyz_mm,
        structures={name: structures[name] for name in case.structures},
        sampling=None,
    )
