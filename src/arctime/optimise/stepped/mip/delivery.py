"""What both forms of the exact delivery MIP share: the gantry, the dose rate and the fluence."""

from abc import ABC, abstractmethod

import numpy as np

from arctime.case.case import Case
from arctime.optimise.linear.program import Program
from arctime.optimise.linear.relaxations import add_fluence
from arctime.optimise.stepped.mip.trajectory import Trajectories
from arctime.result import Plan
from arctime.study.problem import Problem

STOPPED = -1
"""The angle of the steps after the beam has stopped, which deliver nothing."""


class Delivery(ABC):
    """A program with a node for each time step and each angle that is possible at it."""

    def __init__(
        self, case: Case, problem: Problem, trajectories: Trajectories, blocked: bool = False
    ) -> None:
        self.case, self.problem, self.program = case, problem, Program()
        self._add_gantry(trajectories)
        self._lit = lit = np.flatnonzero(self.angle != STOPPED)
        weight, leaves = self._add_leaves()
        shape = (len(lit), *case.shape[1:])
        self._open = self.program.variables(shape, upper=case.valid[self.angle[lit]])
        self.program.rows(shape, (weight, leaves[lit]), (-1, self._open), lower=0, upper=0)
        self._shining = self._add_dose_rate() if problem.variable_rate else self._open
        if blocked:
            self._block_while_moving()
        # Equation 4's sum over time.
        self.fluence = add_fluence(self.program, case)
        rows = self.program.rows(case.shape, (-1, self.fluence), lower=0, upper=0)
        self.program.add(rows[self.angle[lit]], 1, self._shining)

    def _add_gantry(self, trajectories: Trajectories) -> None:
        """Equation 2 for the gantry, and its part of equations 3 and 5."""
        self._node: dict[tuple[int, int], int] = {}
        links = []
        for step, previous in enumerate(trajectories.previous):
            if step >= trajectories.least_steps:
                running = tuple(trajectories.previous[step - 1])
                previous = previous | {
                    STOPPED: running + (STOPPED,) * (step > trajectories.least_steps)
                }
            for angle, before in previous.items():
                node = self._node[step, angle] = len(self._node)
                links += [(self._node[step - 1, earlier], node) for earlier in before]
        self.step, self.angle = np.array(list(self._node)).T
        self.link_from, self.link_to = np.array(links, int).reshape(-1, 2).T
        program = self.program
        self.at = program.variables(len(self.step), upper=1, integer=True)
        program.add(program.rows(self.step[-1] + 1, lower=1, upper=1)[self.step], 1, self.at)
        rows = program.rows(len(self.at), (1, self.at), upper=self.step == 0)
        program.add(rows[self.link_to], -1, self.at[self.link_from])

    def _add_dose_rate(self) -> np.ndarray:
        """The product of each open beamlet and its step's output, which is exact for binaries."""
        program, shape = self.program, self._open.shape
        self._output = program.variables(len(self._lit), upper=1)
        output, shining = self._output[:, None, None], program.variables(shape)
        program.rows(shape, (1, shining), (-1, self._open), upper=0)
        program.rows(shape, (1, shining), (-1, output), upper=0)
        program.rows(shape, (1, self._open), (1, output), (-1, shining), upper=1)
        return shining

    def _block_while_moving(self) -> None:
        """A beamlet shines only where the step before was at the same angle."""
        shape = self._shining.shape
        first = (self.step[self._lit] == 0)[:, None, None]
        rows = self.program.rows(shape, (1, self._shining), upper=first)
        still = (self.angle[self.link_from] == self.angle[self.link_to]) & (
            self.angle[self.link_to] != STOPPED
        )
        place = np.searchsorted(self._lit, self.link_to[still])
        self.program.add(rows[place], -1, self.at[self.link_from[still], None, None])

    @abstractmethod
    def _add_leaves(self) -> tuple[np.ndarray, np.ndarray]:
        """Add the leaves, and return the term whose sum is 1 where (node, row, beamlet) is open."""

    @abstractmethod
    def _edges(self, values: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left and right edges at these nodes."""

    @abstractmethod
    def _set_edges(
        self, values: np.ndarray, nodes: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> None:
        """The inverse of `_edges`."""

    def plan(self, values: np.ndarray) -> Plan:
        """Return the plan that a solution stands for.

        Args:
            values: That of every variable.
        """
        taken = values[self.at[self._lit]] > 0.5
        nodes = self._lit[taken]
        left, right = (edge.astype(int) for edge in self._edges(values, nodes))
        output = np.ones(len(nodes))
        if self.problem.variable_rate:
            output = values[self._shining[taken]].max(axis=(1, 2)).clip(0, 1)
            output[output < 1e-9] = 0
        return Plan(self.angle[nodes], left, right, output)

    def values(self, plan: Plan) -> np.ndarray:
        """Return a value for every variable, since HiGHS would fill a partial start with zeros.

        Args:
            plan: The plan's steps.
        """
        stopped = self.step[-1] + 1 - len(plan.output)
        angles = plan.angle_index.tolist() + [STOPPED] * stopped
        nodes = np.array([self._node[node] for node in enumerate(angles)])
        values = np.zeros(len(self.program.cost))
        values[self.at[nodes]] = 1
        self._set_edges(
            values,
            nodes,
            *(np.pad(e, [(0, stopped), (0, 0)], "edge") for e in (plan.left, plan.right)),
        )
        places = np.searchsorted(self._lit, nodes[: len(plan.output)])
        opened = plan.apertures(self.case.n_columns)
        values[self._open[places]] = opened
        if self.problem.variable_rate:
            values[self._output[places]] = plan.output
            values[self._shining[places]] = opened * plan.output[:, None, None]
        values[self.fluence] = plan.fluence(self.case.shape)
        return values
