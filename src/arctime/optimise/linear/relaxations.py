"""Linear relaxations of delivery. An arc is the lowest and highest angle that a plan visits."""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.optimise.apertures import sum_of_positive_gradients
from arctime.optimise.linear.program import ABSENT, Program
from arctime.study.problem import Problem

Arc = tuple[int, int]


def possible_arcs(n_angles: int, problem: Problem) -> np.ndarray:
    """Return a table that is true at [first, last] where the gantry can cover that arc in the time.

    Args:
        n_angles: The number of angles.
        problem: The goals, the machine and the time.
    """
    first, last = np.indices((n_angles, n_angles))
    possible = (first <= last) & (last - first < problem.horizon)
    return possible & (first == 0) if problem.machine.start == "first" else possible


def add_fluence(
    program: Program, case: Case, integer: bool = False, anywhere: bool = False
) -> np.ndarray:
    """Add a variable for each beamlet.

    Args:
        program: The linear program.
        case: The case, with its influence and structures.
        integer: Whether it must be whole.
        anywhere: Whether uncomputed beamlets may have fluence, which gives no dose.

    Returns:
        Their numbers, as (angles, rows, columns).
    """
    upper = np.where(case.valid | anywhere, np.inf, 0)
    return program.variables(case.shape, upper=upper, integer=integer)


def add_spg(program: Program, fluence: np.ndarray, spg: np.ndarray) -> np.ndarray:
    """Add equation 6: spg[a] is at least each row's sum of positive gradients.

    Args:
        program: The linear program.
        fluence: The beamlets' variables.
        spg: Each angle's variable.

    Returns:
        The variables of the gradients.
    """
    rise = program.variables(fluence.shape)
    before = np.pad(fluence[..., :-1], [(0, 0), (0, 0), (1, 0)], constant_values=ABSENT)
    program.rows(fluence.shape, (1, fluence), (-1, before), (-1, rise), upper=0)
    program.rows(fluence.shape[:2], (1, rise), (-1, spg[:, None]), upper=0)
    return rise


@dataclass(frozen=True)
class Relaxation:
    """A program over the fluence, with the time spent at each angle."""

    program: Program
    fluence: np.ndarray
    dwell: np.ndarray
    rise: np.ndarray
    travel: np.ndarray | None = None
    """Steps with the beam blocked, in step-and-shoot."""

    def restricted(self, outer: Arc, inner: Arc | None = None) -> Program:
        """Return the program for all arcs that lie within `outer` and contain `inner`.

        Args:
            outer: The widest arc.
            inner: The narrowest, if it differs.
        """
        first, last = inner or outer
        program = self.program.copy()
        angles = np.arange(len(self.dwell))
        outside = (angles < outer[0]) | (angles > outer[1])
        program.upper[self.dwell[outside]] = program.upper[self.fluence[outside]] = 0
        if self.travel is not None:
            program.lower[self.travel] = max(last - first, 0)
        else:
            program.lower[self.dwell[first : last + 1]] = 1
        return program

    def values(self, fluence: np.ndarray, arc: Arc) -> np.ndarray | None:
        """Return every variable's value at a fluence, unless that lies outside the arc.

        Args:
            fluence: The fluence of each beamlet.
            arc: Its first and last angle.
        """
        program = self.restricted(arc)
        values = program.lower.copy()
        values[self.fluence] = fluence
        values[self.rise] = np.maximum(np.diff(fluence, prepend=0), 0)
        values[self.dwell] = np.maximum(values[self.dwell], sum_of_positive_gradients(fluence))
        fits = (values <= program.upper).all() and (
            program.matrix() @ values <= program.row_upper + 1e-9
        ).all()
        return values if fits else None


def spg_relaxation(case: Case, problem: Problem) -> Relaxation:
    """Return the relaxation of the paper's last paragraph: the SPG summed over the angles is at
    most T.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
    """
    program = Program()
    fluence = add_fluence(program, case, anywhere=problem.machine.shines_when_shut)
    spg = program.variables(case.shape[0])
    rise = add_spg(program, fluence, spg)
    program.rows((), (1, spg), upper=problem.duration)
    return Relaxation(program, fluence, spg, rise)


def dwell_relaxation(case: Case, problem: Problem, blocked: bool = False) -> Relaxation:
    """Return equations 6 and 7 for a known arc: each of its angles takes max(1, SPG) steps.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        blocked: Whether the beam is off while the gantry moves.
    """
    program = Program()
    whole = not problem.variable_rate
    most = 1 if problem.machine.gantry == "steady" else np.inf
    fluence, dwell = add_fluence(program, case, whole), program.variables(case.shape[0], upper=most)
    rise = add_spg(program, fluence, dwell)
    time = program.rows((), (1, dwell), upper=problem.horizon)
    travel = program.variables(()) if blocked else None
    if travel is not None:
        program.add(time, 1, travel)
    return Relaxation(program, fluence, dwell, rise, travel)
