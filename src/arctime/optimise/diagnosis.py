"""Why a problem has no solution, where that is cheap to say."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from arctime.case.case import Case
from arctime.optimise.outcome import Outcome
from arctime.result import Certificate
from arctime.study.problem import Problem

Rows = list[tuple[int, int, float]]
"""Of a certificate: terms, voxels and multipliers."""


def _reason(case: Case, problem: Problem) -> tuple[str, Rows] | None:
    for name, goal in problem.limits:
        if case.exempt(name, goal) < 0:
            return f"'{name}' is smaller than the volume in {goal.text}", []
    strict = [
        (term, name, goal)
        for term, (name, goal) in enumerate(problem.limits)
        if goal.kind != "mean" and not case.exempt(name, goal)
    ]
    floors = [(term, name, goal.level) for term, name, goal in strict if goal.sign < 0 < goal.level]
    ceilings = [(term, name, goal.level) for term, name, goal in strict if goal.sign > 0]
    for (under, low, floor), (over, high, ceiling) in product(floors, ceilings):
        apart = ceiling < floor * (1 - 1e-9)
        if apart and len(shared := np.intersect1d(case.voxels(low), case.voxels(high))):
            return (
                f"voxel {shared[0]} must get at least {floor:g} in '{low}' "
                f"and at most {ceiling:g} in '{high}'"
            ), [(under, shared[0], (1 + ceiling / floor) / 2), (over, shared[0], 1.0)]
    best_step = np.zeros(case.n_voxels)
    for angle in range(case.shape[0] if floors else 0):
        opened = case.valid & (np.arange(case.shape[0]) == angle)[:, None, None]
        best_step = np.maximum(best_step, case.dose_of(opened) * problem.step.dose_scale)
    for term, name, floor in floors:
        voxels = case.voxels(name)
        voxel = voxels[best_step[voxels].argmin()]
        place = f"voxel {voxel} of '{name}'"
        if best_step[voxel] == 0:
            return f"no beam reaches {place}", [(term, voxel, 1.0)]
        steps = floor / best_step[voxel] * (1 - 1e-6)
        steps = steps if problem.machine.continuous else math.ceil(steps)
        if problem.time_steps and steps > problem.duration:
            seconds = f" ({steps * problem.step.seconds:.4g} s)" if problem.step.seconds else ""
            return (
                f"even with open leaves at its best angle, {place} needs "
                f"{steps:.5g} steps{seconds} to reach {floor:g}"
            ), [(term, voxel, 1.0)]
    return None


def obvious_infeasibility(case: Case, problem: Problem, certified: bool) -> Outcome | None:
    """Return a proof that no fluence meets the constraints in the time, if one voxel shows it.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        certified: Whether the model's results have certificates.
    """
    if (found := _reason(case, problem)) is None:
        return None
    term, voxel, values = np.reshape(found[1], (-1, 3)).T
    no_arcs = np.empty((0, 3), int)
    proof = Certificate(term.astype(int), voxel.astype(int), values[None], no_arcs, np.inf)
    if problem.machine.continuous:
        proof = replace(proof, meterset_price=np.zeros(1), block=case.shape[0])
    return Outcome(np.inf, certificate=proof if certified else None, note=found[0])


def conflict_in(problem: Problem, proof: Certificate | None) -> str:
    """Return a sentence that names the goals which a proof of infeasibility prices.

    Empty if it proves no such thing.

    Args:
        problem: The goals, the machine and the time.
        proof: The certificate.
    """
    if proof is None or np.isfinite(proof.bound):
        return ""
    limits = [one for number, one in enumerate(problem.limits) if number in proof.term]
    names = ", ".join(f"{name} {goal.text}" for name, goal in limits)
    return (
        f"these goals cannot all be met{(' in this time' if problem.time_steps else '')}: {names}"
    )
