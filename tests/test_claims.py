"""No claim is false where two features meet."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import arctime
from arctime.verifier.audit import audit
from crossed import Crossed

MOVING = {
    "motion": "continuous",
    "gantry_speed_deg_s": 6,
    "leaf_speed_mm_s": 25,
    "dose_rate_mu_min": 600,
}
HOTTEST = {"objectives": [{"structure": "T", "metric": "max"}], "weights": [1]}
QUICK = {"solver": {"work": 0.3}}
RELEASED = Path(__file__).parent / "released" / "761403b"


@pytest.mark.parametrize("model", ["imrt", "spg", "best"])
@pytest.mark.parametrize("seed", range(80))
@pytest.mark.sample(36)
def test_every_model_against_an_independent_optimiser(seed, model):
    one = Crossed(seed)
    result, truth = arctime.solve(one.case, model, **one.keys, **QUICK), getattr(one, model)()
    assert audit(one.case, result).verdict == "verified"
    bound = np.inf if result.status == "infeasible" else result.lower_bound
    assert bound <= truth * (1 + 1e-7)
    if model == "imrt" and not one.goal:
        assert bound >= 0.999 * truth
    if result.objective is not None:
        dose = one.matrix.reshape(7, -1) @ result.fluence.ravel() * result.problem.step.dose_scale
        assert result.objective == pytest.approx(one.value(dose), rel=1e-6)
        assert one.meets_the_goal(dose)
        assert result.status != "optimal" or result.objective <= truth * 1.0002 + 1e-6


@pytest.mark.parametrize("heavy", [1e4, 1e8])
def test_a_heavy_weight_and_beamlets_that_barely_reach(heavy):
    x, y = (axis.ravel() * 8.0 for axis in np.mgrid[-6:7, -6:7])
    angles = np.arange(0, 360, 20)
    across = [x * np.cos(g) + y * np.sin(g) for g in np.radians(angles)]
    dose = np.transpose([np.exp(-((u - c) ** 2) / 150) for u in across for c in (-24, -8, 8, 24)])
    target, organ = np.hypot(x, y) < 20, np.hypot(x - 32, y) < 10
    truth = linprog(dose[organ].mean(axis=0), -dose[target], np.full(target.sum(), -50)).fun
    case = arctime.case_from_matrix(dose, {"T": target, "O": organ}, angles)
    goals = [
        {"structure": "T", "metric": "mean_below", "level": 50},
        {"structure": "O", "metric": "mean"},
    ]
    result = arctime.solve(case, "imrt", objectives=goals, weights=[heavy, 1])
    assert (result.lower_bound, result.objective) == pytest.approx((truth, truth), rel=1e-3)
    with pytest.raises(arctime.VerificationError):
        arctime.verify(case, replace(result, lower_bound=1.05 * truth))


def test_a_mips_bound_sees_a_light_objective():
    one = Crossed(3)
    keys = one.keys | {"machine": MOVING | {"motion": "stepped", "dose_rate": "variable"}}
    keys |= {"constraints": [], "time_seconds": 60}
    light, lighter = (
        arctime.solve(one.case, "dagu", **keys | {"weights": [heavy, 1]}) for heavy in (1e3, 1e8)
    )
    assert lighter.lower_bound == pytest.approx(light.lower_bound, rel=1e-3)


def test_spg_bounds_a_plan_that_leaks_past_an_uncomputed_beamlet():
    dose, valid = np.array([[1, 0, 0] * 2, [0, 0, 1] * 2]) / 10, [[[1, 0, 1]]] * 2
    case = arctime.case_from_matrix(
        dose, {"T": [0, 1]}, [0, 10], dose_unit="Gy/MU", beamlet_valid=valid
    )
    keys = HOTTEST | QUICK | {"constraints": [{"structure": "T", "min": 50.5}]}
    keys["machine"] = MOVING | {"leaf_speed_mm_s": 1000, "transmission": 0.015}
    left = np.array([[-15], [-15], [5], [5]])
    plan = arctime.assess_control_points(
        case, [0] * 4, [0, 500, 500, 1000], left, left + 10, **keys
    )
    spg = arctime.solve(case, "spg", time_seconds=plan.problem.time_seconds, **keys)
    assert spg.lower_bound <= plan.objective == pytest.approx(50.75)


def ends_only():
    """One voxel is reached from 0 to 20 degrees, and the other from 130 to 150."""
    dose = np.zeros((2, 16))
    dose[0, :3] = dose[1, -3:] = 0.1
    case = arctime.case_from_matrix(dose, {"T": [0, 1]}, range(0, 151, 10), dose_unit="Gy/MU")
    arcs = [{"start_deg": s, "arc_deg": 20, "direction": "clockwise"} for s in (0, 130)]
    limit = [{"structure": "T", "min": 4}]
    return case, HOTTEST | QUICK | {"constraints": limit, "machine": MOVING | {"arcs": arcs}}


def test_the_gantrys_way_between_arcs_takes_its_time():
    case, keys = ends_only()
    points = [0, 20, 130, 150], [0, 40, 40, 80], [[-5]] * 4, [[5]] * 4
    given = arctime.assess_control_points(case, *points, arc=[0, 0, 1, 1], **keys)
    assert given.plan.seconds == pytest.approx(np.cumsum([0, 4, 110 / 6, 4]))
    with pytest.raises(arctime.VerificationError, match="control point 2: its stored time"):
        arctime.verify(case, replace(given, plan=replace(given.plan, seconds=[0, 4, 4, 8])))
    assert arctime.solve(case, time_seconds=24, **keys).status == "infeasible"
    plan = arctime.solve(case, time_seconds=28, **keys).plan
    assert np.abs(np.diff(plan.gantry_deg)).sum() / 6 <= plan.seconds[-1] <= 28


def test_a_segment_may_turn_more_than_half_way_round():
    case = arctime.case_from_matrix(np.ones((1, 18)), {"T": [0]}, (190 + 20 * np.arange(18)) % 360)
    points = [190, 170], [0, 100], [[-5]] * 2, [[5]] * 2
    result = arctime.assess_control_points(case, *points, machine=MOVING, **HOTTEST, **QUICK)
    assert result.problem.time_seconds == pytest.approx(340 / 6)


@pytest.mark.parametrize("angles", [[0, 10, 20], [0]])
@pytest.mark.parametrize("arc", [{"arc_deg": 170}, {"arcs": [{"start_deg": 0, "arc_deg": 170}]}])
def test_an_arc_far_beyond_the_cases_angles_is_refused(angles, arc):
    case = arctime.case_from_matrix(np.ones((1, len(angles))), {"T": [0]}, angles)
    keys = HOTTEST | {"machine": MOVING | arc}
    with pytest.raises(arctime.InputError, match="170"):
        arctime.solve(case, time_seconds=60, **keys)
    with pytest.raises(arctime.InputError, match="170"):
        arctime.assess_control_points(case, [0, 170], [0, 9], [[-5]] * 2, [[5]] * 2, **keys)


@pytest.mark.parametrize("model", ["imrt", "best", "dagu"])
def test_the_second_bound_holds_at_the_goals_own_level(model):
    dose = np.random.default_rng(0).uniform(0, 5, (10, 6))
    case = arctime.case_from_matrix(dose, {"T": range(10)}, [0, 20, 40])
    keys = {"objectives": [{"structure": "T", "metric": "mean"}], "weights": [1], **QUICK}
    keys |= {"constraints": [{"structure": "T", "goal": "D80% >= 50 Gy"}], "time_steps": 200}
    result = arctime.solve(case, model, machine={"dose_rate": "variable"}, **keys)
    kept = np.setdiff1d(range(10), result.released.voxel)
    truth = linprog(dose.mean(axis=0), -dose[kept], [-50] * len(kept)).fun
    assert 0.99 * truth <= result.released.bound <= truth * (1 + 1e-9)
    forged = replace(result.released.certificate, bound=9 * truth)
    with pytest.raises(arctime.VerificationError, match="its certificate claims"):
        arctime.verify(case, replace(result, released=replace(result.released, certificate=forged)))


@pytest.mark.parametrize(
    "machine",
    [
        {"preset": "millennium-120"},
        {"preset": "hd-120", "interdigitation": False},
        MOVING | {"leaf_span_mm": 150},
    ],
)
def test_no_two_leaves_of_a_bank_pass_their_span(machine):
    """The two rows would best open at opposite ends of the field, as they do in the stored plan."""
    case, stored = (
        arctime.load_case(RELEASED / "case.h5"),
        arctime.load_result(RELEASED / "best.h5"),
    )
    assert np.ptp(stored.plan.left_mm, axis=1).max() > 150
    spanned = stored.problem.machine.model_copy(update={"leaf_span_mm": 150})
    with pytest.raises(arctime.VerificationError, match="leaves are more than 150 mm apart"):
        arctime.verify(
            case, replace(stored, problem=stored.problem.model_copy(update={"machine": spanned}))
        )
    keys = stored.problem.model_dump(include={"constraints", "objectives", "weights"})
    plan = arctime.solve(case, **keys, machine=machine, time_seconds=30, solver={"work": 1}).plan
    assert np.ptp([plan.left_mm, plan.right_mm], axis=2).max() <= 150


@pytest.mark.parametrize("name", ["best", "dose_volume", "curved_imrt", "curved_spg", "spg"])
def test_results_of_the_second_release_verify_also_once_saved_again(name, tmp_path):
    arctime.save_result(arctime.load_result(RELEASED / f"{name}.h5"), tmp_path / "again.h5")
    case = arctime.load_case(RELEASED / "case.h5")
    for path in RELEASED / f"{name}.h5", tmp_path / "again.h5":
        assert (audit(case, arctime.load_result(path)).verdict == "verified") == (name != "spg")
