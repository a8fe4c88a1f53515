"""The machine's rules, stated apart from the optimisers on purpose."""

import numpy as np

from arctime.case.case import Case, angles_along
from arctime.result import Plan
from arctime.study.limits import LIMITS
from arctime.study.machine import Machine
from arctime.study.problem import Problem
from arctime.verifier.faults import ROUNDING, refuse_first, require


def _step_seconds(case: Case, machine: Machine) -> float:
    """As long as the gantry needs for its widest gap, or a leaf for one beamlet; 0 if unstated."""
    if not machine.gantry_speed_deg_s:
        return 0.0
    turns = np.abs(np.angle(np.exp(1j * np.radians(np.diff(case.gantry_deg))), deg=True))
    turns = turns if case.arc_index is None else turns[np.diff(case.arc_index) == 0]
    leaf_s = case.beamlet_width_mm / (machine.leaf_speed_mm_s or np.inf)
    return max(float(turns.max() if len(turns) else 1) / machine.gantry_speed_deg_s, leaf_s)


def _is_floor(whole: int, value: float) -> bool:
    return whole <= value * ROUNDING and value < whole + 1


def check_step(case: Case, problem: Problem) -> None:
    """Check that the step and the time are exactly what the machine's limits give.

    A plan would be undeliverable on a faster step, and a bound would be false on a slower one.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.

    Raises:
        VerificationError: If they are not.
    """
    machine, step = problem.machine, problem.step
    seconds, stored = _step_seconds(case, machine), step.seconds or 0.0
    require(
        np.array_equal(angles_along(case.gantry_deg, machine.arc), range(len(case.gantry_deg))),
        "the machine's arc is not the case's",
    )
    reach = (machine.leaf_speed_mm_s or 0) * stored / case.beamlet_width_mm
    if machine.leaf_speed_mm_s:
        require(step.leaf_step <= reach * ROUNDING, "leaf_step is faster than the leaves")
    require(
        stored * ROUNDING >= seconds, f"the gantry cannot get past its widest gap in {stored:g} s"
    )
    require(
        stored <= seconds * ROUNDING, f"a step takes {seconds:g} s on this machine, not {stored:g}"
    )
    require(
        _is_floor(step.leaf_step, reach or machine.leaf_step or 1),
        f"leaf_step {step.leaf_step} is not the machine's",
    )
    units = (machine.dose_rate_mu_min or 0) * seconds / 60
    require(
        np.isclose(step.monitor_units or 0, units, rtol=1e-9, atol=0),
        "the MU of a step are not the dose rate's",
    )
    scale = units * machine.fractions if case.dose_unit == "Gy/MU" else 1
    require(np.isclose(step.dose_scale, scale, rtol=1e-9, atol=0), f"dose_scale is not {scale:g}")
    require((problem.time_steps or 0) <= LIMITS["time steps"], "there are too many time steps")
    if problem.time_seconds:
        require(
            seconds
            and _is_floor(
                problem.time_steps or 0, max(problem.time_seconds / seconds, machine.continuous)
            ),
            f"{problem.time_seconds:g} s is not {problem.time_steps} steps of {seconds:g} s",
        )


def check_schedule(case: Case, problem: Problem, plan: Plan, model: str) -> None:
    """Check the schedule of the two models whose schedule follows from the problem alone.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's steps.
        model: The model's name.

    Raises:
        VerificationError: If the plan leaves it.
    """
    if model not in ("steady", "ppa-uniform"):
        return
    angles = min(len(case.gantry_deg), problem.horizon)
    dwell = np.bincount(plan.angle_index.astype(int))
    steps = angles if "steady" in (model, problem.machine.gantry) else problem.horizon
    even = len(dwell) == angles and dwell.sum() == steps and np.ptp(dwell) <= 1
    require(
        even and (np.diff(plan.angle_index.astype(int)) >= 0).all(),
        f"the gantry does not keep to the schedule of '{model}'",
    )


def _check_form(case: Case, plan: Plan, horizon: int) -> None:
    steps = np.size(plan.angle_index)
    rows = (steps, case.n_rows)
    for name, shape in (
        ("angle_index", (steps,)),
        ("left", rows),
        ("right", rows),
        ("output", (steps,)),
    ):
        values = getattr(plan, name)
        require(np.shape(values) == shape, f"{name} has shape {np.shape(values)}, not {shape}")
        require(values.dtype.kind in "iuf", f"{name} does not hold numbers")
        refuse_first(~np.isfinite(values), f"step {{}}: {name} is not finite")
        if name != "output":
            refuse_first(values != np.rint(values), f"step {{}}: {name} is not a whole number")
    require(1 <= steps <= horizon, f"the plan has {steps} steps; the time allows 1 to {horizon}")


def _check_gantry(case: Case, problem: Problem, angle: np.ndarray) -> None:
    machine = problem.machine
    refuse_first(
        (angle < 0) | (angle >= len(case.gantry_deg)), "step {}: the case has no such angle"
    )
    require(
        machine.start == "any" or angle[0] == 0, "step 0: the gantry must start at the first angle"
    )
    turn = np.diff(angle)
    refuse_first(abs(turn) > 1, "step {}: the gantry moves by more than one angle", 1)
    if machine.gantry != "both-ways":
        refuse_first(turn < 0, "step {}: the gantry reverses", 1)
    if machine.gantry == "steady":
        refuse_first(turn == 0, "step {}: a steady gantry stands still", 1)


def _check_leaves(case: Case, problem: Problem, left: np.ndarray, right: np.ndarray) -> None:
    most = problem.step.leaf_step
    for name, edge in ("left", left), ("right", right):
        leaf = f"step {{}}, row {{}}: the {name} leaf"
        refuse_first((edge < 0) | (edge > case.n_columns), f"{leaf} is outside the field")
        refuse_first(abs(np.diff(edge, axis=0)) > most, f"{leaf} moves by more than {most}", 1)
    refuse_first(left > right, "step {}, row {}: the leaves collide")
    if not problem.machine.interdigitation:
        crossed = (left[:, :-1] > right[:, 1:]) | (left[:, 1:] > right[:, :-1])
        refuse_first(crossed, "step {}, row {}: a leaf interdigitates with the next row's")


def replay(case: Case, problem: Problem, plan: Plan, blocked: bool = False) -> np.ndarray:
    """Deliver a plan step by step.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        plan: The plan's steps.
        blocked: Whether the beam is off while the gantry moves.

    Returns:
        Its fluence.

    Raises:
        VerificationError: If it breaks a limit of the machine.
    """
    _check_form(case, plan, problem.time_steps or 0)
    angle, left, right = (
        part.astype(np.int64) for part in (plan.angle_index, plan.left, plan.right)
    )
    _check_gantry(case, problem, angle)
    _check_leaves(case, problem, left, right)
    refuse_first((plan.output < 0) | (plan.output > 1), "step {}: the output is outside 0 to 1")
    if problem.machine.dose_rate == "fixed":
        refuse_first(plan.output != 1, "step {}: the output is not 1, but the dose rate is fixed")
    if blocked:
        shining = (plan.output > 0) & (right > left).any(axis=1)
        refuse_first(
            shining[1:] & (np.diff(angle) != 0),
            "step {}: the beam is open while the gantry moves",
            1,
        )
    fluence = np.zeros(case.shape)
    for step, row in np.ndindex(left.shape):
        opened = angle[step], row, slice(left[step, row], right[step, row])
        require(
            case.valid[opened].all(),
            f"step {step}, row {row}: the leaves expose an uncomputed beamlet",
        )
        fluence[opened] += plan.output[step]
    return fluence
