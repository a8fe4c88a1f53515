"""The dose of further beamlets on the patient of a finished case."""

import numpy as np

from arctime.case.case import Case
from arctime.engines.pyradplan.engine import beamlet_doses
from arctime.errors import InputError
from arctime.patient.grid import Grid, grid_of
from arctime.patient.patient import Patient
from arctime.study.beams import WIDTH_STEP_MM, Beams

BEAMLETS_PER_CALL = 1500
"""Only so many beamlets' doses are in memory at a time."""
MOST_MISMATCH = 0.02
"""Between the case's own beamlets and the engine's, as a share of their norm."""


class Recomputer:
    """It is calibrated on a few of the case's own beamlets, which also shows whether the case
    came from this engine."""

    @staticmethod
    def can_extend(case: Case) -> bool:
        """Return whether a case holds all that is needed to compute further beamlets.

        Args:
            case: The case, with its influence and structures.
        """
        square = case.leaf_width_mm == case.beamlet_width_mm
        physical = case.dose_unit == "Gy/MU" and not case.beamlet_width_mm % WIDTH_STEP_MM
        return square and physical and case.ct is not None and case.voxel_xyz_mm is not None

    def __init__(self, case: Case) -> None:
        assert case.ct is not None and case.voxel_xyz_mm is not None
        if (tight := grid_of(case.voxel_xyz_mm)) is None:
            raise InputError("the case's voxels lie on no grid, so no further dose can be computed")
        grid = Grid(
            tight.origin_mm - tight.spacing_mm, tight.spacing_mm, tuple(n + 2 for n in tight.size)
        )
        inside = grid.fill(case.voxel_xyz_mm, np.ones(case.n_voxels), 0) > 0
        self._case = case
        self._patient = Patient(case.ct, grid, {"all": inside}, case.density, case.position)
        self._order = inside.cumsum().reshape(grid.shape)[grid.nearest(case.voxel_xyz_mm)] - 1
        self._scale, self.warnings = 1.0, list[str]()
        self._calibrate()

    def _calibrate(self) -> None:
        case = self._case
        angle = int(case.valid.any(axis=(1, 2)).argmax())
        computed = np.flatnonzero(case.valid[angle])
        fluence = np.zeros(case.shape)
        fluence[angle].flat[computed[:: max(len(computed) // 8, 1)]] = 1
        collimator = 0.0 if case.collimator_deg is None else case.collimator_deg[angle]
        beams = case.gantry_deg[[angle]], collimator, case.isocenter_mm
        ours, theirs = self.dose_of(fluence[[angle]], np.zeros(2), *beams), case.dose_of(fluence)
        if not ours @ theirs > 0:
            raise InputError(
                "the case's matrix does not fit its CT, so no further dose can be computed"
            )
        self._scale = float(ours @ theirs / (ours @ ours))
        mismatch = np.linalg.norm(self._scale * ours - theirs) / np.linalg.norm(theirs)
        if mismatch > MOST_MISMATCH:
            self.warnings.append(
                "beyond the case's beamlets its dose comes from pyRadPlan, which differs from "
                f"the case's matrix by {mismatch:.0%} where both are known"
            )

    def dose_of(
        self,
        fluence: np.ndarray,
        corner: np.ndarray,
        gantry_deg: np.ndarray,
        collimator_deg: float,
        isocenter_mm: tuple[float, ...],
    ) -> np.ndarray:
        """Return the dose of a fluence on the case's voxels.

        Args:
            fluence: Its MU, as (angles, rows, columns).
            corner: The case's column and row of its first beamlet.
            gantry_deg: The gantry's angles.
            collimator_deg: The collimator's angle.
            isocenter_mm: The isocentre, in patient axes.
        """
        case, width = self._case, self._case.beamlet_width_mm
        beams = Beams.model_validate({"beamlet_width_mm": width, "isocenter_mm": isocenter_mm})
        first_mm = np.array([case.column_edges_mm[0], case.row_edges_mm[0]]) + width * (
            corner + 0.5
        )
        counts, dose = np.count_nonzero(fluence, axis=(1, 2)), np.zeros(case.n_voxels)
        call = counts.cumsum() // BEAMLETS_PER_CALL
        for number in np.unique(call[counts > 0]):
            angles = np.flatnonzero((call == number) & (counts > 0))
            centres = [first_mm + width * np.argwhere(fluence[a])[:, ::-1] for a in angles]
            chunk = beamlet_doses(
                self._patient, beams, gantry_deg[angles].tolist(), centres, collimator_deg
            )
            dose += (chunk.dose @ fluence[angles][fluence[angles] != 0])[self._order]
        return self._scale * dose
