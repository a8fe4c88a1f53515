"""The independent verifier. It imports no optimiser."""

from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from arctime.arguments import checked
from arctime.case.case import Case
from arctime.case.exemptions import CLEARANCE, without_released
from arctime.case.machine_notes import speeds_text
from arctime.errors import VerificationError
from arctime.result import AddedPoints, ContinuousPlan, Plan, Released, Result, Status, WithoutLoss
from arctime.study.models import MODELS
from arctime.study.problem import Problem, check_models
from arctime.verifier.certificate import certified_bound
from arctime.verifier.control_points import replay_continuous
from arctime.verifier.faults import refuse_first, require
from arctime.verifier.limits import limit_without_loss
from arctime.verifier.metrics import TOLERANCE, dose_of, objective_values, score
from arctime.verifier.steps import check_schedule, check_step, replay

HELD = "it keeps the held goals of its order, and the bound is for the plans that keep them too"


@dataclass
class Findings:
    lines: list[str] = field(default_factory=list)
    unchecked: str = ""
    """What the result claims that nothing in it proves."""

    @property
    def verdict(self) -> str:
        return f"checked in part: {self.unchecked} is NOT CHECKED" if self.unchecked else "verified"


def _slack(result: Result, objective: float) -> float:
    """By which a claim may pass what was recomputed."""
    return TOLERANCE * max(result.problem.light_objective, abs(objective))


def _undercut(result: Result, objective: float) -> float:
    """By which a solution may lie below a bound, since it meets constraints only to a tolerance."""
    return TOLERANCE * max(result.problem.typical_objective, abs(objective))


def _shown(value: float) -> str:
    return f"{value:.6f}" if 0.01 < abs(value) < 1e9 or value == 0 else f"{value:.6e}"


def _check_constraints(case: Case, problem: Problem, dose: np.ndarray) -> None:
    for name, goal in problem.limits:
        value, met = score(case, problem, name, goal, dose)
        voxels = case.voxels(name)
        worst = f"voxel {voxels[(goal.sign * dose[voxels]).argmax()]}"
        what, fault = {
            ("min", -1): (worst, "under the minimum"),
            ("max", 1): (worst, "over the maximum"),
            ("mean", 1): ("the mean", "over the limit"),
        }.get((goal.kind, goal.sign), ("", ""))
        message = f"{what} of '{name}' gets {_shown(value)}, {fault} of {goal.level:g}"
        require(met, message if what else f"'{name}' has {_shown(value)}, and misses {goal.text}")


def _check_relaxation(case: Case, result: Result, fluence: np.ndarray) -> None:
    refuse_first(fluence < 0, "angle {}, row {}, beamlet {}: the fluence is negative")
    refuse_first(
        (fluence > 0) & ~case.valid, "angle {}, row {}, beamlet {}: fluence with no computed dose"
    )
    if not MODELS[result.model].timed:
        return
    if result.problem.machine.shines_when_shut:
        # An opening may cover an uncomputed beamlet, so that one costs no further step up.
        computed = np.maximum.accumulate(case.valid * np.arange(case.n_columns), axis=2)
        fluence = np.take_along_axis(fluence, computed, axis=2)
    rises = np.diff(fluence, axis=2, prepend=0).clip(min=0)
    steps = rises.sum(axis=2).max(axis=1)
    used = np.flatnonzero(steps > TOLERANCE)
    problem = result.problem
    if result.model == "dagu" and len(used):
        first = used[0] if problem.machine.start == "any" else 0
        steps = steps[first : used[-1] + 1].clip(min=1)
        require(
            problem.variable_rate or (fluence == np.rint(fluence)).all(),
            "the fluence is not in whole steps",
        )
        require(
            problem.machine.gantry != "steady" or steps.max() <= 1 + TOLERANCE,
            "the fluence needs a steady gantry to stand still",
        )
    require(
        steps.sum() <= problem.duration * (1 + TOLERANCE),
        f"the fluence needs {steps.sum():g} steps, over {problem.duration:g}",
    )


def _check_plan(case: Case, result: Result) -> str:
    plan, problem = result.plan, result.problem
    require(plan is not None, f"a result of model '{result.model}' holds no plan")
    require(
        isinstance(plan, ContinuousPlan) == problem.machine.continuous,
        "the plan is not of the machine's kind of motion",
    )
    if isinstance(plan, Plan):
        blocked = MODELS[result.model].beam_off_between_angles
        fluence, slack = replay(case, problem, plan, blocked), 1e-9
        check_schedule(case, problem, plan, result.model)
        passed = f"all {len(plan.output)} steps keep to the machine's limits"
    else:
        assert plan is not None
        fluence = replay_continuous(case, problem, plan)
        slack = 1e-7 * fluence.max()
        passed = f"all {len(plan.arc)} control points keep to the machine's limits"
        passed += f", in {plan.seconds[-1]:.2f} s"
    refuse_first(
        abs(fluence - result.fluence) > slack,
        "angle {}, row {}, beamlet {}: the stored fluence is not what the plan delivers",
    )
    return passed


def _check_solution(case: Case, result: Result) -> list[str]:
    stored, passed = result.fluence, []
    assert result.objective is not None
    if not MODELS[result.model].gives_plan:
        require(result.plan is None, f"a result of model '{result.model}' cannot hold a plan")
        _check_relaxation(case, result, stored)
        passed.append(
            f"the fluence is within the {result.model} relaxation; it is not a deliverable plan"
        )
    else:
        passed.append(_check_plan(case, result))
    dose = case.dose_of(stored) * result.problem.step.dose_scale
    _check_constraints(case, result.problem.holding, dose)
    objective = float(np.dot(result.problem.weights, objective_values(case, result, dose)))
    require(
        np.isfinite(objective) and abs(objective - result.objective) <= _slack(result, objective),
        f"the objective is {_shown(objective)}, not the stored {_shown(result.objective)}",
    )
    bound = result.lower_bound or 0.0
    require(
        bound <= objective + _undercut(result, objective),
        f"the lower bound {_shown(bound)} is above the objective",
    )
    return [
        *passed,
        f"the constraints hold on all {case.n_voxels} voxels",
        *[HELD] * bool(result.problem.held),
        f"the objective is {_shown(objective)}",
    ]


def check_case(case: Case, result: Result) -> None:
    """Check that a result is of this case.

    Args:
        case: The case.
        result: A result, whose hashes are compared with the case's.

    Raises:
        VerificationError: If the dose, the beams, the structures or the geometry differ.
    """
    require(result.case_hash == case.digest, "the result was solved for another case")
    require(
        not result.geometry_hash or result.geometry_hash == case.geometry_digest,
        "the result was solved for another case: its isocentre, voxels' places or CT differ",
    )


def _check_claims(case: Case, result: Result) -> None:
    """What the result says of itself must fit what it holds."""
    model, status, bound = result.model, result.status, result.lower_bound
    check_case(case, result)
    require(model in MODELS, f"there is no model '{model}'")
    require(status in get_args(Status), f"there is no status '{status}'")
    try:
        check_models([model], result.problem.machine, result.problem.objectives)
    except ValueError as error:
        raise VerificationError(str(error)) from None
    timed = result.problem.time_steps is not None
    require(timed or not MODELS[model].timed, "the problem has no time")
    require(
        result.certificate is None or MODELS[model].certified,
        f"model '{model}' gives no certificate",
    )
    require(np.shape(result.fluence) == case.shape, f"fluence is not of shape {case.shape}")
    refuse_first(
        ~np.isfinite(result.fluence), "angle {}, row {}, beamlet {}: the fluence is not finite"
    )
    solved = status in ("optimal", "feasible")
    require(solved or not result.problem.held, "it holds goals, but has no plan")
    empty = result.plan is None and not result.fluence.any()
    fits = result.objective is not None if solved else result.objective is None and empty
    require(fits, f"status '{status}' does not fit the content")
    # A solve that failed has proven nothing.
    unbounded = status == "infeasible" or (status == "no_solution" and bound is None)
    require(
        bound is None if unbounded else bound is not None and 0 <= bound < np.inf,
        f"status '{status}' does not fit a lower bound of {bound}",
    )


def _check_status(result: Result) -> list[str]:
    if result.objective is None or result.lower_bound is None:
        return []
    objective, asked = result.objective, result.solver.gap
    excess = objective - result.lower_bound - asked * objective
    gap = "not finite" if result.gap is None else f"{result.gap:.4%}"
    require(
        excess <= 3 * _slack(result, objective) if result.status == "optimal" else excess > 0,
        f"status '{result.status}' does not fit a gap that is {gap}, where {asked:.4%} was asked",
    )
    return [
        f"the gap is {gap}"
        + (f", within the {asked:.4%} that was asked" if result.status == "optimal" else "")
    ]


def _check_bound(case: Case, result: Result, findings: Findings) -> None:
    claimed = np.inf if result.status == "infeasible" else result.lower_bound or 0.0
    claim = "infeasibility" if np.isinf(claimed) else f"the lower bound {_shown(claimed)}"
    if result.certificate is None:
        if claimed > 0:
            findings.unchecked = claim
            findings.lines.append("the bound is the solver's own: there is no certificate")
        return
    require(
        np.shape(stated := result.certificate.bound) == (), "certificate: bound is not a number"
    )
    proven = certified_bound(case, result.problem, result.model, result.certificate)
    most = proven + _slack(result, proven)
    require(
        stated <= most,
        f"certificate: it claims {_shown(stated)}, but its multipliers prove {_shown(proven)}",
    )
    require(
        result.objective is None
        or proven <= result.objective + 10 * _undercut(result, result.objective),
        "certificate: it proves more than the solution's own objective",
    )
    findings.lines.append(
        "the certificate proves infeasibility"
        if np.isinf(proven)
        else f"the certificate proves a bound of {_shown(proven)}"
    )
    if claimed > most:
        require(
            result.branched and MODELS[result.model].method == "search",
            f"certificate: it proves {_shown(proven)}, less than the lower bound {_shown(claimed)}",
        )
        findings.unchecked = claim + ("" if np.isinf(claimed) else f", beyond {_shown(proven)},")
        findings.lines.append(
            f"branching raised the bound to {_shown(claimed)}, which no certificate covers"
        )


def _check_released(case: Case, result: Result, released: Released, findings: Findings) -> None:
    """The second bound is checked as the first is, on the problem that it is for."""
    term, voxel = np.asarray(released.term), np.asarray(released.voxel)
    require(term.ndim == 1 and term.shape == voxel.shape, "released: shapes differ")
    require(np.shape(released.bound) == () and released.bound >= 0, "released: bound is malformed")
    limits = result.problem.limits
    require(np.isin(term, range(len(limits))).all(), "released: a voxel belongs to no goal")
    for number, (name, goal) in enumerate(limits):
        of_goal = voxel[term == number]
        fits = np.isin(of_goal, case.voxels(name)).all()
        fits = fits and case.counts[of_goal.astype(int)].sum() <= case.exempt(name, goal)
        require(fits, f"released: its voxels are not those that {goal.text} of '{name}' exempts")
    kept, problem = without_released(case, result.problem, term, voxel)
    if result.objective is not None:
        _check_constraints(kept, problem, dose_of(case, result))
        most = result.objective + 10 * _undercut(result, result.objective)
        require(released.bound <= most, "released: its bound is above the objective")
    claim = f"the bound of {_shown(released.bound)} for the released voxels"
    if released.certificate is None:
        findings.unchecked = " and ".join(filter(None, [findings.unchecked, claim]))
        return
    require(np.shape(stated := released.certificate.bound) == (), "released: bound is malformed")
    proven = certified_bound(kept, problem, result.model, released.certificate)
    if released.bound > proven + _slack(result, proven):
        # Version 0.2 stated this bound for the levels that its plans were held to.
        claim += f" at levels {CLEARANCE:.3%} stricter, and {_shown(proven)} at the goals' own"
        stricter = without_released(case, result.problem, term, voxel, CLEARANCE)
        proven = certified_bound(*stricter, result.model, released.certificate)
    most = proven + _slack(result, proven)
    require(released.bound <= most, f"released: no proof of the bound {_shown(released.bound)}")
    require(
        stated <= most,
        f"released: its certificate claims {_shown(stated)}, but proves {_shown(proven)}",
    )
    findings.lines.append(f"a second certificate proves {claim}")


def _check_added_points(case: Case, result: Result, added: AddedPoints) -> str:
    """Their depths are traced again, from the case's densities."""
    # Here, so that verifying a matrix's result loads no compiler.
    from arctime.engines.convolution.elsewhere import Traced

    term, xyz_mm, problem = np.asarray(added.term), np.asarray(added.xyz_mm), result.problem
    fits = term.ndim == 1 and term.size and xyz_mm.shape == (len(term), 3)
    require(bool(fits and np.isfinite(xyz_mm).all()), "added_points: shapes differ")
    require(np.isin(term, range(len(problem.limits))).all(), "added_points: one has no limit")
    require(
        bool(case.sampling and result.plan), "added_points: they need a plan on adaptive points"
    )
    assert case.sampling is not None
    cells = case.sampling.cells
    place = (xyz_mm - cells.grid.origin_mm) / cells.grid.spacing_mm + 0.5
    require(((place >= 0) & (place <= cells.grid.size)).all(), "added_points: one lies outside")
    labels = cells.labels[cells.grid.nearest(xyz_mm)]
    dose = Traced(case, xyz_mm).dose(result.fluence) * problem.step.dose_scale
    for number in np.unique(term).astype(int):
        (name, goal), of_limit = problem.limits[number], term == number
        require(
            cells.union([name])[labels[of_limit]].all(), f"added_points: one is not in '{name}'"
        )
        worst = goal.sign * float((goal.sign * dose[of_limit]).max())
        require(
            goal.sign * (worst - goal.level) <= TOLERANCE * max(goal.level, problem.typical_dose),
            f"added_points: one in '{name}' gets {_shown(worst)}, and misses {goal.text}",
        )
    return f"the limits hold on {len(term)} further points, which were added between the case's"


def _check_without_loss(case: Case, result: Result, claim: WithoutLoss) -> str:
    """The bound has been checked. What a plan must keep is derived again, from our plan's dose."""
    fits = np.shape(claim.fluence) == case.shape and np.isfinite(claim.fluence).all()
    require(bool(fits), f"without_loss: fluence must hold finite numbers, of shape {case.shape}")
    require(result.certificate is not None and not result.branched, "without_loss: it has no proof")
    missed, problem = claim.question.missed, result.problem
    goal, dose = missed.goals[0], case.dose_of(claim.fluence) * problem.step.dose_scale
    proven = limit_without_loss(case, problem, result.lower_bound or 0.0, claim.question, dose)
    require(proven is not None, "without_loss: the bound assumes more than that nothing is lost")
    assert proven is not None
    require(
        goal.value_sign * (claim.limit - proven) <= TOLERANCE * max(abs(proven), 1),
        f"without_loss: it claims {_shown(claim.limit)}, but the bound proves {_shown(proven)}",
    )
    return (
        f"for '{missed.structure}' {goal.written}, no plan that loses nothing gets "
        f"{'under' if goal.value_sign > 0 else 'over'} {_shown(proven)} {goal.unit}"
    )


def audit(case: Case, result: Result) -> Findings:
    """Check a result against its case, as `verify` does.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.

    Returns:
        What was checked, with the numbers that were found.

    Raises:
        VerificationError: If a claim is false. It names the step, leaf or voxel at fault.
    """
    _check_claims(case, result)
    check_step(case, result.problem)
    solved = result.objective is not None
    lines = _check_solution(case, result) if solved else [f"there is no solution: {result.status}"]
    if result.added_points:
        lines.append(_check_added_points(case, result, result.added_points))
    findings = Findings()
    _check_bound(case, result, findings)
    if result.released:
        _check_released(case, result, result.released, findings)
    if result.without_loss:
        findings.lines.append(_check_without_loss(case, result, result.without_loss))
    speeds = speeds_text(case, result.problem)
    findings.lines[:0] = (
        ([f"its seconds are for {speeds}"] if speeds else []) + lines + _check_status(result)
    )
    return findings


@checked
def verify(case: Case, result: Result) -> list[str]:
    """Replay a result's plan, recompute its objective, and check its certificate.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.

    Returns:
        Sentences that say what was checked, and what could not be.

    Raises:
        VerificationError: If a claim is false, or the result is another case's. It names the step,
            leaf or voxel at fault.
    """
    return audit(case, result).lines
