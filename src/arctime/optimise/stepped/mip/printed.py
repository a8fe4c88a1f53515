"""Delivery as the paper prints it, with a binary b[i, j, a, t] for each aperture of each row."""

import numpy as np

from arctime.optimise.stepped.mip.delivery import Delivery


class PrintedDelivery(Delivery):
    def _add_leaves(self) -> tuple[np.ndarray, np.ndarray]:
        _, n_rows, n_columns = self.case.shape
        self.left, self.right = np.triu_indices(n_columns + 1)
        self.b = self.program.variables(
            (len(self.at), n_rows, len(self.left)), upper=1, integer=True
        )
        self._one_aperture()
        self._attainable()
        # Equation 4, whose lower limit for j is misprinted: m is open where i <= m < j.
        columns = np.arange(n_columns)[:, None]
        return (self.left <= columns) & (columns < self.right), self.b[:, :, None, :]

    def _one_aperture(self) -> None:
        """Equation 2, for every row at the gantry's angle."""
        b, program = self.b, self.program
        program.rows(b.shape[:2], (1, b), (-1, self.at[:, None]), lower=0, upper=0)
        if not self.problem.machine.interdigitation:
            for one, other in (b[:, 1:], b[:, :-1]), (b[:, :-1], b[:, 1:]):
                program.rows(one.shape[:2], (self.left, one), (-self.right, other), upper=0)

    def _attainable(self) -> None:
        """Equations 3 and 5."""
        apart = np.maximum(*(abs(edge[:, None] - edge) for edge in (self.left, self.right)))
        now, before = np.nonzero(apart <= self.problem.step.leaf_step)
        later = self.step > 0
        rows = np.zeros_like(self.b)
        rows[later] = self.program.rows(self.b[later].shape, (1, self.b[later]), upper=0)
        self.program.add(rows[self.link_to][..., now], -1, self.b[self.link_from][..., before])

    def _edges(self, values: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chosen = values[self.b[nodes]].argmax(axis=-1)
        return self.left[chosen], self.right[chosen]

    def _set_edges(
        self, values: np.ndarray, nodes: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> None:
        values[self.b[nodes]] = (left[..., None] == self.left) & (right[..., None] == self.right)
