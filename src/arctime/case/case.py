"""The case: a dose matrix, with its beams and structures."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from arctime.arguments import array_of, check_fields, checked, hold_arrays
from arctime.dose.influence import Influence
from arctime.dose.matrix import Matrix, matrix_of
from arctime.errors import InputError
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.patient.grid import Image, grid_of
from arctime.patient.names import EVERY_VOXEL, find_structure, plain
from arctime.patient.position import checked_position, in_room
from arctime.patient.sampling import Sampling
from arctime.study.engines import Traits
from arctime.study.limits import check_limit
from arctime.study.machine import Arc, angle_gaps
from arctime.study.problem import Point


def check_size(voxels: int, shape: tuple[int, ...], entries: int, explicit: bool = True) -> None:
    """Refuse a case that is empty or too large.

    Args:
        voxels: Its number of voxels.
        shape: The numbers of angles, rows and columns.
        entries: How many numbers its influence stores.
        explicit: Whether that is a matrix, which has lower limits.

    Raises:
        InputError: If a size is 0 or over its limit.
    """
    if min(voxels, *shape) < 1:
        raise InputError(f"{voxels} voxels and {shape} angles, rows and columns: none may be 0")
    check_limit("voxels", voxels)
    check_limit("angles", shape[0])
    check_limit("beamlets in a row" if explicit else "beamlets in an operator's row", shape[2])
    check_limit(
        "beamlets" if explicit else "beamlets of an operator", shape[0] * shape[1] * shape[2]
    )
    check_limit("matrix entries", entries)


@dataclass(frozen=True, eq=False)
class Case:
    """Column (a * R + r) * M + m of `dose` is the beamlet at angle a, leaf row r, position m."""

    dose: sparse.csc_array | Influence
    """The matrix itself, where there is one. Computations go through `influence`."""
    gantry_deg: np.ndarray
    n_rows: int
    n_columns: int
    structures: dict[str, np.ndarray]
    beamlet_width_mm: float
    leaf_width_mm: float
    dose_unit: str = "per_step"
    voxel_xyz_mm: np.ndarray | None = None
    beamlet_valid: np.ndarray | None = None
    isocenter_mm: tuple[float, ...] = (0.0, 0.0, 0.0)
    field_center_mm: tuple[float, ...] = (0.0, 0.0)
    """Where the middle of the beamlet grid lies, along and across the leaves' travel."""
    ct: Image | None = None
    position: str = "HFS"
    """How the patient lies. Voxels are in patient axes, and beams in the room's."""
    origin: str = ""
    """The fingerprint of the DICOM files that it came from."""
    warnings: tuple[str, ...] = ()
    """What was guessed or left out in making it."""
    arc_index: np.ndarray | None = None
    """For each angle, its arc's number from 0, where there are several."""
    collimator_deg: np.ndarray | None = None
    """For each angle, where any is not 0. Rows and columns turn with it."""
    colours: dict[str, str] = field(default_factory=dict)
    """Of structures, as #rrggbb, where the source has them."""
    frame: str = ""
    """The fingerprint of the DICOM source's frame of reference."""
    density: np.ndarray | None = None
    """On the CT's grid, where arctime computed the dose from it."""

    energy_mv: float | None = None
    source_axis_mm: float | None = None
    """Of the beam that the dose is for, where they are known."""
    leaf_edges_mm: np.ndarray | None = None
    """Of the rows, where they follow a machine's leaves. `leaf_width_mm` is then the least."""
    sampling: Sampling | None = None
    """Where the voxels are points of unequal volume."""

    def __post_init__(self) -> None:
        if sparse.issparse(self.dose) and not isinstance(self.dose, sparse.csc_array):
            object.__setattr__(self, "dose", sparse.csc_array(self.dose))
        check_fields(self)
        hold_arrays(
            self,
            "gantry_deg",
            "voxel_xyz_mm",
            "beamlet_valid",
            "arc_index",
            "collimator_deg",
            "leaf_edges_mm",
        )
        if self.gantry_deg.ndim != 1 or not np.isfinite(self.gantry_deg).all():
            raise InputError("gantry_deg must be a list of finite angles")
        check_size(self.n_voxels, self.shape, 0, explicit=not isinstance(self.dose, Influence))
        checked_position(self.position)
        self._check_beams()
        self._check_dose()
        for name, voxels in self.structures.items():
            if (
                not isinstance(name, str)
                or getattr(voxels, "dtype", np.dtype("O")).kind not in "iu"
            ):
                raise InputError(f"structures: {name!r} must be a name with an array of indices")
            if voxels.size == 0:
                raise InputError(f"structures/{name} is empty")
            if voxels.min() < 0 or voxels.max() >= self.n_voxels:
                raise InputError(f"structures/{name} has indices outside 0 to {self.n_voxels - 1}")
        xyz = self.voxel_xyz_mm
        if xyz is not None and (xyz.shape != (self.n_voxels, 3) or not np.isfinite(xyz).all()):
            raise InputError(f"voxel_xyz_mm must hold {self.n_voxels} x 3 finite numbers")
        if self.sampling:
            self._check_sampling(self.sampling)

    def _check_sampling(self, sampling: Sampling) -> None:
        counts = sampling.counts
        if not self.traits.has_beam_model or self.ct is None or self.voxel_xyz_mm is None:
            raise InputError("sampling needs a convolution's dose, its CT and voxel_xyz_mm")
        if counts.shape != (self.n_voxels,) or counts.dtype.kind != "i" or counts.min() < 1:
            raise InputError(f"sampling/counts must hold {self.n_voxels} whole numbers above 0")
        if not (0 < sampling.part_cc < np.inf and 0 < sampling.voxel_mm < np.inf):
            raise InputError("sampling: part_cc and voxel_mm must be positive")

    def check_placement(self) -> None:
        """Compare the case's beams and voxels with those that its dose was computed for.

        Raises:
            InputError: If the influence keeps its own copy of them, and the two differ.
        """
        xyz = self.voxel_xyz_mm
        stated = {
            "gantry_deg": self.gantry_deg,
            "collimator_deg": 0 if self.collimator_deg is None else self.collimator_deg,
            "row_edges_mm": self.row_edges_mm,
            "column_edges_mm": self.column_edges_mm,
            "xyz_mm": np.nan if xyz is None else in_room(xyz - self.isocenter_mm, self.position),
        }
        for name, computed_for in self.influence.placement().items():
            if not np.allclose(stated[name], computed_for, rtol=0, atol=1e-2):
                keys = "isocenter_mm, position and voxel_xyz_mm" if name == "xyz_mm" else name
                raise InputError(f"dose/{name} does not agree with the case's own {keys}")

    def _check_beams(self) -> None:
        for name, size in ("isocenter_mm", 3), ("field_center_mm", 2):
            place = array_of(name, getattr(self, name))
            if place.shape != (size,) or not np.isfinite(place).all():
                raise InputError(f"{name} must hold {size} finite numbers")
        for name in "energy_mv", "source_axis_mm":
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise InputError(f"{name} must be positive")
        for name in "arc_index", "collimator_deg":
            values = getattr(self, name)
            if values is not None and (
                values.shape != self.gantry_deg.shape or not np.isfinite(values).all()
            ):
                raise InputError(f"{name} must hold a number for each angle")
        if (
            self.arc_index is not None
            and not np.isin(np.diff(self.arc_index, prepend=-1), (0, 1)).all()
        ):
            raise InputError("arc_index must count up from 0")
        if (angle_gaps(self.gantry_deg, self.arc_index) == 0).any():
            raise InputError("gantry_deg repeats an angle")
        if not (0 < self.beamlet_width_mm < np.inf and 0 < self.leaf_width_mm < np.inf):
            raise InputError("beamlet_width_mm and leaf_width_mm must be positive")
        edges = self.row_edges_mm
        if np.shape(edges) != (self.n_rows + 1,) or not (np.diff(edges) > 0).all():
            raise InputError(f"leaf_edges_mm must hold {self.n_rows + 1} rising numbers")
        if self.valid.shape != self.shape:
            raise InputError(f"beamlet_valid has shape {self.valid.shape}, not {self.shape}")

    def _check_dose(self) -> None:
        if self.dose_unit not in ("per_step", "Gy/MU"):
            raise InputError(f"dose_unit is '{self.dose_unit}', not 'per_step' or 'Gy/MU'")
        if self.influence.shape[1] != self.valid.size:
            raise InputError(
                f"dose has shape {self.dose.shape}, but {self.shape} angles, rows and columns "
                f"make {self.valid.size} beamlets"
            )

    @property
    def engine(self) -> str:
        return self.influence.engine

    @property
    def traits(self) -> Traits:
        """What can be done with its dose."""
        return self.influence.traits

    @property
    def is_adaptive(self) -> bool:
        """Whether its voxels are points of unequal volume."""
        return self.sampling is not None

    @property
    def n_entries(self) -> int:
        """How many numbers its influence stores."""
        return self.influence.entries

    @property
    def n_beamlets(self) -> int:
        """Its angles times its rows times its columns."""
        return self.valid.size

    @cached_property
    def influence(self) -> Influence:
        return self.dose if isinstance(self.dose, Influence) else Matrix(self.dose)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(A, R, M)."""
        return len(self.gantry_deg), self.n_rows, self.n_columns

    @property
    def n_voxels(self) -> int:
        return int(self.dose.shape[0])

    @cached_property
    def valid(self) -> np.ndarray:
        return np.ones(self.shape, bool) if self.beamlet_valid is None else self.beamlet_valid

    @property
    def column_edges_mm(self) -> np.ndarray:
        edges = np.arange(self.n_columns + 1) - self.n_columns / 2
        return self.field_center_mm[0] + self.beamlet_width_mm * edges

    @property
    def row_edges_mm(self) -> np.ndarray:
        if self.leaf_edges_mm is not None:
            return self.leaf_edges_mm
        edges = np.arange(self.n_rows + 1) - self.n_rows / 2
        return self.field_center_mm[1] + self.leaf_width_mm * edges

    def voxels(self, structure: str) -> np.ndarray:
        """Return the indices of a structure's voxels.

        Args:
            structure: The structure's name.

        Raises:
            InputError: If the case has no such structure.
        """
        if not isinstance(structure, str):
            raise InputError(f"structure: expected a name, not {structure!r:.60}")
        if plain(structure) == EVERY_VOXEL:
            return np.arange(self.n_voxels)
        return self.structures[find_structure(structure, self.structures)]

    @cached_property
    def voxel_cc(self) -> float:
        """The volume of one of `counts`. NaN for equal voxels on no grid in three dimensions."""
        if self.sampling:
            return self.sampling.part_cc
        grid = None if self.voxel_xyz_mm is None else grid_of(self.voxel_xyz_mm)
        return float(grid.spacing_mm.prod()) / 1000 if grid and min(grid.size) > 1 else np.nan

    @cached_property
    def counts(self) -> np.ndarray:
        """How many equal voxels each point stands for, which is 1 on a lattice.

        Every rule for equal voxels holds for points too, with each repeated so many times.
        """
        return self.sampling.counts if self.sampling else np.ones(self.n_voxels, np.int64)

    @property
    def volumes_cc(self) -> np.ndarray:
        """Each point's volume. NaN where the voxels lie on no grid in three dimensions."""
        return self.counts * self.voxel_cc

    def size_of(self, structure: str) -> int:
        """Return how many equal voxels a structure's points stand for.

        Args:
            structure: The structure's name.
        """
        voxels = self.voxels(structure)
        return int(self.counts[voxels].sum()) if self.sampling else len(voxels)

    def voxel_cc_for(self, goal: DoseGoal) -> float:
        """Return a voxel's volume if a goal is in cc, and else NaN.

        Args:
            goal: The goal.

        Raises:
            InputError: If it is, and the voxels lie on no 3D grid.
        """
        if goal.in_cc and np.isnan(self.voxel_cc):
            raise InputError(f"the goal '{goal.text}' needs voxels on a 3D grid; give it in %")
        return self.voxel_cc if goal.in_cc else np.nan

    def exempt(self, structure: str, goal: DoseGoal) -> int:
        """Return the count of voxels that may lie beyond a goal's level, or -1 if they are too few.

        Args:
            structure: The structure's name.
            goal: The goal.
        """
        size = self.size_of(structure), self.voxel_cc_for(goal)
        return -1 if goal.asks_beyond(*size) else goal.exempt(*size)

    def targets_of(self, problem: Point) -> list[str]:
        """Return the structures in which a goal asks for dose.

        Args:
            problem: The goals.
        """
        named = [name for name, goal in problem.limits if goal.sign < 0]
        named += [goal.structure for goal in problem.objectives if goal.penalises_cold]
        found = {find_structure(one, self.structures) for one in named if plain(one) != EVERY_VOXEL}
        return sorted(found)

    def dose_of(self, fluence: np.ndarray) -> np.ndarray:
        """Return the dose of every voxel, in double precision and in the case's `dose_unit`.

        Args:
            fluence: The fluence of each beamlet.

        Raises:
            InputError: If the fluence has another number of beamlets.
        """
        weights = array_of("fluence", fluence).astype(float).ravel()
        if weights.size != self.valid.size:
            raise InputError(f"fluence has {weights.size} beamlets, and the case {self.valid.size}")
        return self.influence.dose(weights)

    @cached_property
    def digest(self) -> str:
        """A hash of all that results depend on, the same however the file was laid out."""
        digest = hashlib.sha256()
        widths = float(self.beamlet_width_mm), float(self.leaf_width_mm)
        digest.update(repr((self.n_voxels, self.shape, widths, self.dose_unit)).encode())
        digest.update(b"" if self.position == "HFS" else self.position.encode())
        starts, *entries = self.influence.hashed()
        parts = [self.gantry_deg.astype("<f8"), self.valid.astype("?"), starts]
        parts += [
            one.astype("<f8")
            for one in (self.arc_index, self.collimator_deg, self.leaf_edges_mm)
            if one is not None
        ]
        parts += entries
        if self.sampling:
            parts += [self.counts.astype("<i8"), np.array([self.voxel_cc], "<f8")]
        for name in sorted(self.structures):
            digest.update(f"{name}:{len(self.structures[name])};".encode())
            parts.append(self.structures[name].astype("<i8"))
        for array in parts:
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @cached_property
    def geometry_digest(self) -> str:
        """A hash of where the case lies and what it came from, which `digest` leaves out.

        Volumes in cc, the leaves' places, the recheck and the export depend on these.
        """
        digest = hashlib.sha256(repr((self.origin, self.frame)).encode())
        arrays: list[Any] = [self.isocenter_mm, self.field_center_mm, self.voxel_xyz_mm]
        if self.ct is not None:
            grid = self.ct.grid
            arrays += [grid.origin_mm, grid.spacing_mm, self.ct.values, self.density]
        for array in arrays:
            digest.update(repr(np.shape(array)).encode())
            # A plane at a time, since a whole CT in double precision is large.
            for part in () if array is None else array if np.ndim(array) == 3 else [array]:
                digest.update((np.ascontiguousarray(part, "<f8") + 0.0).data)
        if self.sampling:
            cells = self.sampling.cells
            placed = np.r_[cells.grid.origin_mm, cells.grid.spacing_mm].astype("<f8")
            for array in placed, cells.labels, *cells.members.values():
                digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @checked
    def along(self, arc: Arc) -> "Case":
        """Return the case with only the arc's angles, in the arc's order.

        Args:
            arc: The arc.

        Raises:
            InputError: If the case lacks that arc, or cannot be cut.
        """
        order = angles_along(self.gantry_deg, arc)
        if np.array_equal(order, np.arange(len(self.gantry_deg))):
            return self
        if self.arc_index is not None:
            raise InputError(
                "machine: the case has several arcs, so choose among them with machine.arcs"
            )
        if isinstance(self.dose, Influence):
            raise InputError("machine: choose among this case's angles with machine.arcs")
        columns = np.arange(self.valid.size).reshape(self.shape)[order].ravel()
        return replace(
            self,
            dose=self.dose[:, columns],
            gantry_deg=self.gantry_deg[order],
            beamlet_valid=self.valid[order],
            collimator_deg=None if self.collimator_deg is None else self.collimator_deg[order],
        )


def angles_along(gantry_deg: np.ndarray, arc: Arc) -> np.ndarray:
    """Return the indices of the angles that lie on an arc, in its order.

    Args:
        gantry_deg: The case's angles.
        arc: The arc.

    Raises:
        InputError: If the arc starts at none of them, or crosses a gap between them.
    """
    if arc == Arc():
        return np.arange(len(gantry_deg))
    descending = len(gantry_deg) > 1 and (gantry_deg[1] - gantry_deg[0]) % 360 > 180
    backwards = arc.direction == "counterclockwise" if arc.direction else descending
    default_start = gantry_deg[0] if backwards == descending else gantry_deg[-1]
    start = default_start if arc.start_deg is None else arc.start_deg
    travel = np.round((start - gantry_deg) if backwards else (gantry_deg - start), 6) % 360
    if travel.min() > 0:
        nearest = gantry_deg[np.minimum(travel, 360 - travel).argmin()]
        raise InputError(f"machine.start_deg: no beam at {start:g}; the nearest is {nearest:g}")
    order = np.argsort(travel, kind="stable")
    order = order[travel[order] <= (arc.arc_deg or 360)]
    # Going round the back of a partial arc would jump a gap in one step.
    if np.diff(travel[order]).max(initial=0) > angle_gaps(gantry_deg).max(initial=0) + 1e-3:
        raise InputError("machine: its arc crosses a gap in the case's angles; shorten arc_deg")
    return order


def voxel_indices(name: str, values: Any, n_voxels: int) -> np.ndarray:
    """Return sorted indices without repeats, from indices or from a mask of any type.

    MATLAB users store whole numbers as doubles.

    Args:
        name: The structure's name.
        values: Its indices or its mask.
        n_voxels: The case's number of voxels.

    Raises:
        InputError: If the values are neither.
    """
    array, key = array_of(f"structures/{name}", values), f"structures/{name}"
    distinct = np.unique(array)
    repeats = len(distinct) < array.size
    binary = repeats and np.isin(distinct, (0, 1)).all() and array.size > 2
    if (
        array.dtype == bool
        or binary
        or (repeats and array.size == n_voxels and np.count_nonzero(distinct) < 2)
    ):
        if array.size != n_voxels:
            raise InputError(f"mask '{name}' has {array.size} voxels; dose has {n_voxels}")
        if not np.isfinite(distinct).all():
            raise InputError(f"mask '{name}' holds NaN or infinity")
        return np.flatnonzero(array)
    if not np.isfinite(distinct).all() or (distinct != np.rint(distinct)).any():
        raise InputError(f"{key} must hold whole numbers, the voxels' indices")
    if np.squeeze(array).ndim > 1 or (array.size == n_voxels and 2 * len(distinct) <= n_voxels):
        raise InputError(f"{key} is neither a mask of one structure nor a flat list of indices")
    return distinct.astype(np.int64)


@checked
def case_from_matrix(
    dose: Any,
    masks: Mapping[str, Any],
    gantry_deg: Sequence[float] | np.ndarray,
    *,
    n_rows: int = 1,
    beamlet_width_mm: float = 10.0,
    leaf_width_mm: float = 10.0,
    dose_unit: str = "per_step",
    voxel_xyz_mm: np.ndarray | None = None,
    beamlet_valid: np.ndarray | None = None,
    isocenter_mm: Sequence[float] = (0.0, 0.0, 0.0),
    energy_mv: float | None = None,
    source_axis_mm: float | None = None,
) -> Case:
    """Build a case from any dose engine's matrix.

    Args:
        dose: A dense or sparse matrix, of voxels by angles x rows x columns.
        masks: For each structure's name, an array over the voxels (flattened in C order) or a list
            of indices.
        gantry_deg: The angles, in the order of travel.
        n_rows: The number of leaf rows.
        beamlet_width_mm: A beamlet's size along the leaves' travel.
        leaf_width_mm: A row's size across it.
        dose_unit: Either `per_step` or `Gy/MU`.
        voxel_xyz_mm: Each voxel's place, which pictures, volumes in cc and DICOM need.
        beamlet_valid: Which beamlets were computed, as (angles, rows, columns).
        isocenter_mm: The isocentre, in patient axes.
        energy_mv: The beam's energy, for DICOM.
        source_axis_mm: The distance from the source to the isocentre.

    Returns:
        The case.

    Raises:
        InputError: If the parts do not fit together, or a dose is negative or not finite.
    """
    if not hasattr(masks, "items"):
        raise InputError(f"masks: expected names and their voxels, not {type(masks).__name__}")
    matrix, angles = matrix_of(dose), array_of("gantry_deg", gantry_deg).astype(float)
    xyz, valid = voxel_xyz_mm, beamlet_valid
    return Case(
        dose=matrix,
        gantry_deg=angles,
        n_rows=int(n_rows),
        n_columns=int(matrix.shape[1] // max(angles.size * n_rows, 1)),
        structures={name: voxel_indices(name, one, matrix.shape[0]) for name, one in masks.items()},
        beamlet_width_mm=beamlet_width_mm,
        leaf_width_mm=leaf_width_mm,
        dose_unit=dose_unit,
        voxel_xyz_mm=None if xyz is None else array_of("voxel_xyz_mm", xyz).astype(float),
        beamlet_valid=None if valid is None else array_of("beamlet_valid", valid).astype(bool),
        isocenter_mm=tuple(array_of("isocenter_mm", isocenter_mm).ravel().tolist()),
        energy_mv=energy_mv,
        source_axis_mm=source_axis_mm,
    )
