"""The machine's limit on edges, as prices for the bound.

Wherever two neighbouring rows differ in how long a place is open, a leaf's side is exposed for at
least that difference. So give each border between two beamlets of one column a multiplier z, and
let m be the largest in size. The sum of z times the difference across its border is then at most m
times the exposed sides, and so at most m times the limit times the open area. Both sides of that
are linear in the openings, so they only add to the beamlets' prices. docs/proofs.md has the proof.

Chambolle, "An algorithm for total variation minimization and applications", J. Math. Imaging Vis.
20 (2004) 89, treats a variation by such multipliers.
"""

import numpy as np

from arctime.case.case import Case
from arctime.case.route import SHUT_TOLERANCE_MM, Passage, within_jaws
from arctime.study.machine import Machine


class EdgeLimit:
    """Lengths along the leaves' travel are in beamlets.

    Attributes:
        per_mm: The limit.
        heights_mm: Each row's height between the jaws, as (sectors, rows).
        borders: Those that may have a multiplier, as (sectors, rows + 1, columns). One beside a
            beamlet that was not computed has none.
        allowed: The sides that the limit allows for each beamlet that is open.
    """

    def __init__(self, case: Case, machine: Machine, route: list[Passage]) -> None:
        """Find what each arc's jaws leave open.

        Args:
            case: The case.
            machine: The machine, which has a limit on edges.
            route: Its arcs among the case's angles.
        """
        assert machine.max_edge_per_mm is not None
        self.per_mm, heights = machine.max_edge_per_mm, []
        for passage in route:
            rows, _ = within_jaws(case.valid[passage.angles])
            heights.append(np.zeros((len(passage.angles), case.n_rows)))
            heights[-1][:, rows] = np.diff(case.row_edges_mm)[rows]
        self.heights_mm = np.vstack(heights)
        valid = np.concatenate([case.valid[passage.angles] for passage in route])
        self._in_view = (self.heights_mm > 0)[..., None]
        unknown = np.pad(self._in_view & ~valid, [(0, 0), (1, 1), (0, 0)])
        self.borders = ~(unknown[:, 1:] | unknown[:, :-1])
        self.allowed = (self.per_mm * self.heights_mm[..., None]) * valid
        # A shut pair may leave its gap over a beamlet that was not computed, and that is area too.
        gap = (machine.min_gap_mm or 0) + SHUT_TOLERANCE_MM
        slits = (self.heights_mm * ~valid.all(axis=2)).sum(axis=1) * gap / case.beamlet_width_mm
        self._allowed_for_slits = self.per_mm * slits

    def prices(self, multipliers: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
        """Turn multipliers into prices.

        Args:
            multipliers: One for each border.
            largest: No multiplier is larger in size than this.

        Returns:
            The price of each beamlet's opening, by sector, and that of a step in each sector.
        """
        of_sides = np.diff(multipliers, axis=1) * self._in_view
        of_area = np.multiply(self.allowed, largest, dtype=multipliers.dtype)
        return of_sides - of_area, -largest * self._allowed_for_slits

    def differences(self, opened: np.ndarray) -> np.ndarray:
        """Return the gradient of the openings' price by the multipliers.

        Args:
            opened: Each sector's fluence through the open leaves.
        """
        return -np.diff(opened, axis=1, prepend=np.float32(0), append=np.float32(0)) * self.borders
