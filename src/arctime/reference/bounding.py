"""Replaying control points from elsewhere, and bounding every plan of their time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.result import ContinuousPlan, Result, judge
from arctime.study.models import REFERENCE
from arctime.study.problem import Point
from arctime.study.solver import Solver
from arctime.verifier.audit import verify
from arctime.verifier.certificate import certified_bound, joined, without_held
from arctime.verifier.control_points import replay_continuous
from arctime.verifier.metrics import dose_of, objective_values


def replayed(case: Case, point: Point, plan: ContinuousPlan, least_s: float = 0.0) -> Result:
    """Return control points as a verified result, with the bound 0.

    Args:
        case: The case, with its influence and structures.
        point: The goals, the machine and the time.
        plan: The plan's control points.
        least_s: The result's time, if the plan is quicker.

    Raises:
        VerificationError: If the machine cannot deliver the plan, or it misses a constraint.
    """
    times = {"time_seconds": max(float(plan.seconds[-1]), least_s), "time_steps": None}
    problem = point.model_copy(update=times).on(case)
    fluence = replay_continuous(case, problem, plan)
    result = Result(
        REFERENCE,
        problem,
        Solver(),
        case.digest,
        "feasible",
        fluence,
        plan=plan,
        geometry_hash=case.geometry_digest,
    )
    objective = np.dot(problem.weights, objective_values(case, result, dose_of(case, result)))
    return _judged(case, replace(result, objective=float(objective)), 0.0)


def _judged(case: Case, result: Result, bound: float) -> Result:
    status, lower_bound = judge(result.objective, bound, result.solver.gap, result.problem)
    verify(case, result := replace(result, status=status, lower_bound=lower_bound))
    return result


def with_bound(case: Case, result: Result, others: Sequence[Result]) -> Result:
    """Return a result with the bound that other results' certificates give it.

    Any multipliers prove a bound at any time, so those of IMRT and of the nearest time on either
    side are priced again at this one.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        others: Results with the same goals and machine, at any times.
    """
    proving = [other for other in others if other.certificate is not None]
    plans = sorted((r for r in proving if r.model == "best"), key=lambda r: r.problem.duration)
    later = sum(other.problem.duration < result.problem.duration for other in plans)
    chosen = plans[max(later - 1, 0) : later + 1] + [r for r in proving if r.model == "imrt"]
    if not (proofs := [without_held(r.problem, r.certificate) for r in chosen if r.certificate]):
        return result
    proof = joined(proofs, case.shape[0])
    bound = certified_bound(case, result.problem, REFERENCE, proof) * (1 - 1e-9)
    return _judged(case, replace(result, certificate=replace(proof, bound=bound)), bound)
