"""Delivery as a MIP in ladder form: rung m of a leaf says that its edge is at or left of m.

Order, collision and leaf speed are then inequalities between two rungs, a beamlet is open by its
left rung minus its right one, and the size is linear in M.
"""

import numpy as np

from arctime.optimise.linear.program import Program
from arctime.optimise.stepped.mip.delivery import Delivery

LEFT, RIGHT = 0, 1


class LadderDelivery(Delivery):
    def _add_leaves(self) -> tuple[np.ndarray, np.ndarray]:
        _, n_rows, n_columns = self.case.shape
        self.rungs = self.program.variables(
            (len(self.at), 2, n_rows, n_columns), upper=1, integer=True
        )
        self._keep_order(self.program)
        self._limit_speed(self.program)
        return np.array([1.0, -1.0]), np.moveaxis(self.rungs, 1, -1)

    def _keep_order(self, program: Program) -> None:
        """Equation 2: one aperture, with left <= right, at the gantry's angle and no other."""
        rungs = self.rungs
        left, right = rungs[:, LEFT], rungs[:, RIGHT]
        program.rows(rungs[..., 1:].shape, (1, rungs[..., :-1]), (-1, rungs[..., 1:]), upper=0)
        program.rows(left.shape, (1, right), (-1, left), upper=0)
        program.rows(left.shape[:-1], (1, left[..., -1]), (-1, self.at[:, None]), upper=0)
        if not self.problem.machine.interdigitation:
            program.rows(left[:, 1:].shape, (1, right[:, 1:]), (-1, left[:, :-1]), upper=0)
            program.rows(left[:, 1:].shape, (1, right[:, :-1]), (-1, left[:, 1:]), upper=0)

    def _limit_speed(self, program: Program) -> None:
        """The leaves' part of equations 3 and 5, on each step's rungs summed over its angles."""
        reach, step = self.problem.step.leaf_step, self.step
        near, far = self.rungs[..., :-reach], self.rungs[..., reach:]
        early, late = step < step[-1], step > 0
        for before, after, sign in (near, far, 1), (far, near, -1):
            rows = program.rows((step[-1], *near.shape[1:]), upper=0)
            program.add(rows[step[early]], sign, before[early])
            program.add(rows[step[late] - 1], -sign, after[late])

    def _edges(self, values: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = self.case.n_columns - values[self.rungs[nodes]].sum(axis=-1)
        return edges[:, LEFT], edges[:, RIGHT]

    def _set_edges(
        self, values: np.ndarray, nodes: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> None:
        values[self.rungs[nodes]] = np.stack([left, right], axis=1)[..., None] <= np.arange(
            self.case.n_columns
        )
