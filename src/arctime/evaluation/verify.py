"""The independent verifier. It imports no optimiser."""

import numpy as np

from arctime.case.data import Case
from arctime.evaluation.certificate import certified_bound
from arctime.evaluation.metrics import objective_values
from arctime.evaluation.replay import check_step, refuse_first, replay, require
from arctime.result import Result
from arctime.study.solver import RELAXATIONS

TOLERANCE = 1e-6
"""Relative to a dose level or objective of at least 1."""


def _slack(value: float) -> float:
    return TOLERANCE * max(1, abs(value))


def _check_constraints(case: Case, result: Result, dose: np.ndarray) -> None:
    for limit in result.problem.constraints:
        voxels = case.voxels(limit.structure)
        coldest, hottest = voxels[dose[voxels].argmin()], voxels[dose[voxels].argmax()]
        for level, sign, value, what, fault in (
            (limit.min, -1, dose[coldest], f"voxel {coldest}", "under the minimum"),
            (limit.max, 1, dose[hottest], f"voxel {hottest}", "over the maximum"),
            (limit.max_mean, 1, dose[voxels].mean(), "the mean", "over the limit"),
        ):
            if level is not None:
                message = f"{what} of '{limit.structure}' gets {value:.6f}, {fault} of {level:g}"
                require(sign * (value - level) <= _slack(level), message)


def _check_relaxation(case: Case, result: Result, fluence: np.ndarray) -> None:
    refuse_first(fluence < 0, "angle {}, row {}, beamlet {}: the fluence is negative")
    refuse_first(
        (fluence > 0) & ~case.valid, "angle {}, row {}, beamlet {}: fluence with no computed dose"
    )
    if result.model == "imrt":
        return
    rises = np.diff(fluence, axis=2, prepend=0).clip(min=0)
    steps = rises.sum(axis=2).max(axis=1)
    used = np.flatnonzero(steps > TOLERANCE)
    if result.model == "dagu" and len(used):
        first = used[0] if result.problem.machine.start == "any" else 0
        steps = steps[first : used[-1] + 1].clip(min=1)
    time = result.problem.horizon
    require(
        steps.sum() <= time + _slack(time), f"the fluence needs {steps.sum():g} steps, over {time}"
    )


def _check_solution(case: Case, result: Result) -> list[str]:
    stored, passed = result.fluence, []
    require(stored.shape == case.shape, f"fluence is not of shape {case.shape}")
    assert result.objective is not None
    refuse_first(~np.isfinite(stored), "angle {}, row {}, beamlet {}: the fluence is not finite")
    if result.plan is not None:
        fluence = replay(case, result.problem, result.plan, result.model == "step-and-shoot")
        refuse_first(
            abs(fluence - stored) > 1e-9,
            "angle {}, row {}, beamlet {}: the stored fluence is not what the steps deliver",
        )
        passed.append(f"all {len(result.plan.output)} steps keep to the machine's limits")
    else:
        require(result.model in RELAXATIONS, f"a result of model '{result.model}' holds no plan")
        _check_relaxation(case, result, stored)
        passed.append(
            f"the fluence is within the {result.model} relaxation; it is not a deliverable plan"
        )
    dose = case.dose_of(stored) * result.problem.step.dose_scale
    _check_constraints(case, result, dose)
    objective = float(np.dot(result.problem.weights, objective_values(case, result, dose)))
    require(
        abs(objective - result.objective) <= _slack(objective),
        f"the objective is {objective:.6f}, not the stored {result.objective:.6f}",
    )
    bound = result.lower_bound or 0.0
    require(
        bound <= objective + _slack(objective),
        f"the lower bound {bound:.6f} is above the objective",
    )
    return [
        *passed,
        f"the constraints hold on all {case.n_voxels} voxels",
        f"the objective is {objective:.6f}",
    ]


def _check_bound(case: Case, result: Result) -> list[str]:
    claimed = np.inf if result.status == "infeasible" else result.lower_bound
    if result.certificate is None:
        return [] if claimed is None else ["the bound is the solver's own: there is no certificate"]
    proven, stated = (
        certified_bound(case, result.problem, result.model, result.certificate),
        result.certificate.bound,
    )
    require(
        stated <= proven + _slack(proven),
        f"certificate: it claims {stated:.6f}, but its multipliers prove {proven:.6f}",
    )
    passed = [
        "the certificate proves infeasibility"
        if np.isinf(proven)
        else f"the certificate proves a bound of {proven:.6f}"
    ]
    if claimed is not None and claimed > proven + _slack(proven):
        require(
            result.branched,
            f"certificate: it proves {proven:.6f}, less than the lower bound {claimed:.6f}",
        )
        passed.append(f"branching raised the bound to {claimed:.6f}, which no certificate covers")
    return passed


def verify(case: Case, result: Result) -> list[str]:
    """Say what was checked, or raise VerificationError naming the step, leaf or voxel at fault."""
    require(result.case_hash == case.digest, "the result was solved for another case")
    solved = result.status in ("optimal", "feasible")
    require(
        solved == (result.objective is not None),
        f"status '{result.status}' does not fit the content",
    )
    require(result.model == "imrt" or result.problem.time_steps, "the problem has no time")
    check_step(case, result.problem)
    passed = _check_solution(case, result) if solved else [f"there is no solution: {result.status}"]
    return passed + _check_bound(case, result)
