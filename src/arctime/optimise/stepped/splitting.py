"""A first-order solver for equation 1 over a relaxation, at any size.

It is Peaceman-Rachford splitting with Halpern's anchor and restarts. One half projects onto the
program's equations and d = Dx; the other applies the variables' bounds and the dose goals. The
projection is exact, so the dose matrix's conditioning costs little, and it does not depend on
the bounds, so one factorisation serves every arc.

Lions and Mercier, "Splitting algorithms for the sum of two nonlinear operators", SIAM J. Numer.
Anal. 16 (1979) 964. Halpern, "Fixed points of nonexpanding maps", Bull. AMS 73 (1967) 957.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from arctime.optimise import costs
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.program import Program
from arctime.optimise.projections import project_multipliers
from arctime.optimise.stepped.tuning import SplittingSteps


class Splitting:
    """The iteration's state. `values` and `multipliers` are its latest estimates."""

    def __init__(self, program: Program, fluence: np.ndarray, goals: GoalMatrix) -> None:
        self.goals = goals
        self._fluence = fluence.ravel()
        loose = np.flatnonzero(program.row_lower < program.row_upper)
        self._n_slacks = len(loose)
        slacks = sparse.eye_array(len(program.row_upper), format="csc")[:, loose]
        self._equations = sparse.hstack([program.matrix(), slacks], format="csr")
        self._transposed, self._sides = self._equations.T.tocsr(), program.row_upper
        if len(self._sides):
            self._normal = splu(
                (self._equations @ self._transposed).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        self._size = self._equations.shape[1]
        norms = np.linalg.norm(goals.matrix, axis=0)
        self._scale = (
            SplittingSteps.voxel_norm / float(np.median(norms[norms > 0])) if norms.any() else 1.0
        )
        self._gram = np.empty((0, 0))
        self._point = np.zeros(self._size)
        self._step = (
            SplittingSteps.voxel_norm**2 * SplittingSteps.first_step / sum(goals.problem.weights)
        )
        self.values, self.multipliers = np.zeros(self._size), np.zeros(0)
        self.restrict(program)

    def restrict(self, program: Program) -> None:
        """Take the variables' bounds from `program`, and any rows that the goals have gained.

        Args:
            program: The linear program.
        """
        self._lower = np.append(program.lower, np.zeros(self._n_slacks))
        self._upper = np.append(program.upper, np.full(self._n_slacks, np.inf))
        if len(self.multipliers) < len(self.goals) or not len(self.goals):
            self._factorise()
        self._anchor = self._point.copy()
        self._iterations = self._anchor_age = 0
        self._restart_at: tuple[np.ndarray, np.ndarray] | None = None

    def snapshot(self) -> tuple[np.ndarray, float]:
        """Return where the iteration stands."""
        return self._point.copy(), self._step

    def resume(self, snapshot: tuple[np.ndarray, float]) -> None:
        """Go back to a snapshot.

        Rows that joined since then start without a multiplier.

        Args:
            snapshot: What `snapshot` gave.
        """
        point, self._step = snapshot
        self._point[: len(point)] = point
        self._point[len(point) :] = self._rows_at(point[self._fluence])[len(point) - self._size :]

    def _rows_at(self, fluence: np.ndarray) -> np.ndarray:
        influence = self.goals.matrix
        dose = np.maximum(fluence, 0).astype(influence.dtype) @ influence
        return self._scale * self._sign * dose[self.goals.column]

    @property
    def fluence(self) -> np.ndarray:
        return self.values[self._fluence].reshape(self.goals.case.shape)

    @property
    def iteration_work(self) -> float:
        return costs.splitting_iteration(self._equations.nnz, self.goals.matrix)

    def _correction(self, excess: np.ndarray) -> np.ndarray:
        """The shortest change of the variables that changes the equations' sides by `excess`."""
        return self._transposed @ (self._normal.solve(excess) if len(excess) else excess)

    def _factorise(self) -> None:
        goals, influence = self.goals, self.goals.matrix
        known, count = len(self._gram), influence.shape[1]
        self._gram = np.pad(self._gram, (0, count - known))
        self._on_fluence = self._equations[:, self._fluence]
        for start in range(known, count, SplittingSteps.block_voxels):
            block = influence[:, start : start + SplittingSteps.block_voxels]
            if len(self._sides):
                block = block - self._on_fluence.T @ self._normal.solve(self._on_fluence @ block)
            end = start + block.shape[1]
            self._gram[:end, start:end] = influence[:, :end].T @ block.astype(influence.dtype)
        self._uses = np.bincount(goals.column, minlength=count)
        system = self._gram + np.diag(1 / (self._uses * self._scale**2))
        self._inverse = linalg.lapack.dpotri(linalg.cholesky(system, check_finite=False))[0]
        self._sign, level = goals.per_row("sign"), goals.per_row("level")
        self._offset = self._sign * level
        self._objectives = [
            (np.flatnonzero(goals.term == number), term)
            for number, term in enumerate(goals.terms)
            if not term.hard and term.cap > 0
        ]
        new = self._rows_at(self.values[self._fluence])[len(self.multipliers) :]
        self._point = np.append(self._point, new)
        self.multipliers = np.append(self.multipliers, np.zeros(len(new)))

    def _apply_goals(self) -> np.ndarray:
        """The proximal step of the bounds and the goals."""
        near, dose = np.empty_like(self._point), self._point[self._size :]
        self.values = np.clip(
            self._point[: self._size], self._lower, self._upper, out=near[: self._size]
        )
        self.multipliers = self._scale / self._step * (dose - self._scale * self._offset)
        for rows, term in self._objectives:
            project_multipliers(self.multipliers, rows, np.full(len(rows), term.cap), term.total)
        np.maximum(self.multipliers, 0, out=self.multipliers)
        near[self._size :] = dose - self._step / self._scale * self.multipliers
        return near

    def _apply_equations(self, point: np.ndarray) -> None:
        """Project `point`, in place, onto the equations and d = Dx."""
        influence, column = self.goals.matrix, self.goals.column
        values, rows = point[: self._size], point[self._size :]
        values -= self._correction(self._equations @ values - self._sides)
        wanted = np.bincount(column, self._sign * rows, len(self._uses)) / (
            self._uses * self._scale
        )
        miss = values[self._fluence].astype(influence.dtype) @ influence - wanted
        pull = linalg.blas.dsymv(1.0, self._inverse, miss)
        push = influence @ pull.astype(influence.dtype)
        values[self._fluence] -= push
        values += self._correction(self._on_fluence @ push)
        rows[:] = self._scale * self._sign * (wanted + pull / (self._uses * self._scale**2))[column]

    def iterate(self, count: int) -> None:
        """Go on with the iteration.

        Args:
            count: For how many steps.
        """
        for _ in range(count):
            near = self._apply_goals()
            move = 2 * near - self._point
            self._apply_equations(move)
            move -= near
            self._iterations, self._anchor_age = self._iterations + 1, self._anchor_age + 1
            oldest = SplittingSteps.longest_run * self._iterations + SplittingSteps.least_run
            if self._anchor_age > oldest:
                self._point += move
                self._restart()
                continue
            self._point += 2 * move
            self._point += (self._anchor - self._point) / (self._anchor_age + 1)

    def _restart(self) -> None:
        """Anchor here, with the step that balances recent primal and dual movement."""
        primal = self._apply_goals()
        dual = (self._point - primal) / self._step
        if self._restart_at is not None:
            moved = [
                np.linalg.norm(a - b) for a, b in zip((primal, dual), self._restart_at, strict=True)
            ]
            if min(moved) > 1e-12:
                self._step *= float(np.clip(moved[0] / moved[1] / self._step, 0.1, 10)) ** 0.5
        self._restart_at = primal, dual
        self._point = primal + self._step * dual
        self._anchor, self._anchor_age = self._point.copy(), 0

    def estimate(self) -> float:
        """Return the objective of the current point, with a charge for the constraints that it
        breaks.
        """
        excess = self._rows_at(self.values[self._fluence]) / self._scale - self._offset
        hard = self.goals.per_row("hard")
        value = sum(term.value(excess[rows]) for rows, term in self._objectives)
        return float(value + 2 * (hard * self.multipliers) @ np.maximum(excess, 0))
