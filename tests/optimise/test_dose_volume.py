"""Dose-volume goals against enumeration, and curved objectives against SLSQP."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import arctime
import synthetic
from arctime.verifier.audit import audit

TARGET, ORGAN = np.arange(5), np.arange(5, 10)
MOVING = {"motion": "continuous", "gantry_speed_deg_s": 6, "leaf_speed_mm_s": 50}
GOALS = [
    {"structure": "target", "goal": "D80% >= 10 Gy"},
    {"structure": "organ", "goal": "V4Gy <= 40%"},
    {"structure": "all", "max": 20},
]
MEAN = {"objectives": [{"structure": "all", "metric": "mean"}], "weights": [1]}


def small(seed):
    matrix = np.random.default_rng(seed).random((10, 12)) ** 3
    matrix[ORGAN] *= 0.7
    return arctime.case_from_matrix(matrix, {"target": TARGET, "organ": ORGAN}, [10, 16, 22, 28])


def by_enumeration(case):
    """The IMRT optimum, from an LP for each choice of the voxels that may miss."""
    matrix, least = case.dose.toarray(), np.inf
    for hot, cool in itertools.product(
        itertools.combinations(TARGET, 4), itertools.combinations(ORGAN, 3)
    ):
        rows = np.vstack([-matrix[list(hot)], matrix[list(cool)], matrix])
        found = linprog(matrix.mean(axis=0), rows, [-10] * 4 + [4] * 3 + [20] * 10)
        least = min(least, found.fun if found.success else np.inf)
    return least


def assert_met(case, result):
    dose = case.dose @ result.fluence.ravel() * result.problem.step.dose_scale
    assert (dose[TARGET] >= 10).sum() >= 4 and (dose[ORGAN] >= 4).sum() <= 2


def test_the_optimum_lies_between_bound_and_solution():
    ratios = []
    for seed in range(8):
        case = small(seed)
        truth, result = by_enumeration(case), arctime.solve(case, "imrt", constraints=GOALS, **MEAN)
        assert_met(case, result)
        assert 0.5 * truth < result.lower_bound <= truth <= result.objective + 1e-6
        assert result.released.bound == pytest.approx(result.objective, rel=1e-4)
        ratios.append(result.objective / truth)
    assert np.median(ratios) < 1.03


@pytest.mark.parametrize(
    ("model", "machine"), [("best", MOVING), ("best", {}), ("ppa", {}), ("spg", {})]
)
def test_plans_meet_them_and_keep_both_bounds(model, machine, tmp_path):
    case = small(1)
    keys = {
        "machine": machine | {"dose_rate": "variable"},
        "time_steps": 40,
        "solver": {"work": 1.5},
    }
    arctime.save_result(
        arctime.solve(case, model, constraints=GOALS, **MEAN, **keys), tmp_path / "r.h5"
    )
    result = arctime.load_result(tmp_path / "r.h5")
    assert_met(case, result)
    assert result.lower_bound < result.released.bound <= result.objective + 1e-6
    assert (audit(case, result).verdict == "verified") == (model != "ppa")


def test_the_released_bound_cannot_pass_for_the_true_one():
    case = small(1)
    result = arctime.solve(
        case, constraints=GOALS, **MEAN, machine=MOVING, time_steps=40, solver={"work": 1}
    )
    released = result.released
    for forged in (
        {"lower_bound": released.bound, "certificate": released.certificate},
        {"released": replace(released, bound=1.01 * result.objective)},
        {"released": replace(released, voxel=released.voxel[:0], term=released.term[:0])},
        {"released": replace(released, voxel=np.append(TARGET, ORGAN), term=np.repeat([0, 1], 5))},
    ):
        with pytest.raises(arctime.VerificationError):
            arctime.verify(case, replace(result, **forged))


@pytest.mark.parametrize("goal", ["D80% >= 10", "Dmean >= 8", "Dmin >= 8"])
def test_a_proof_of_conflict_names_its_goals(goal):
    constraints = [
        {"structure": "target", "goal": goal},
        {"structure": "all", "max": 500},
        {"structure": "organ", "goal": "Dmean <= 0.1"},
    ]
    result = arctime.solve(small(0), "imrt", constraints=constraints, **MEAN)
    assert (result.status, audit(small(0), result).verdict) == ("infeasible", "verified")
    assert result.note.endswith(f": target {goal}, organ Dmean <= 0.1")


def test_volumes_in_cc():
    case = synthetic.cube_case(45)
    limits = [{"structure": "target", "min": 2}, {"structure": "all", "goal": "V1.5Gy <= 40 cc"}]
    result = arctime.solve(case, "imrt", constraints=limits, **MEAN, machine=synthetic.MACHINE)
    dose = case.dose @ result.fluence.ravel() * result.problem.step.dose_scale
    assert 0.8**3 * (dose >= 1.5).sum() <= 40
    with pytest.raises(arctime.InputError, match="3D grid"):
        arctime.solve(small(0), "imrt", constraints=limits, **MEAN)


def curved(power, unit=1):
    objectives = [
        {"structure": "target", "metric": "squared_below", "level": 10 * unit},
        {"structure": "target", "metric": "squared_above", "level": 10.5 * unit},
        {"structure": "organ", "metric": "geud", "power": power},
    ]
    limits = [{"structure": "organ", "max": 7 * unit}]
    return {"objectives": objectives, "weights": [2 / unit, 1 / unit, 0.7], "constraints": limits}


@pytest.mark.parametrize(("seed", "power"), [(0, 1), (1, 1.5), (2, 2), (3, 8), (4, 40)])
def test_curved_objectives_enclose_the_optimum_of_slsqp(seed, power):
    case = small(seed)
    matrix = case.dose.toarray()

    def value(fluence):
        target, organ = matrix[TARGET] @ fluence, matrix[ORGAN] @ fluence.clip(0)
        squares = 2 * (10 - target).clip(0) ** 2 + (target - 10.5).clip(0) ** 2
        return squares.mean() + 0.7 * np.mean(organ**power) ** (1 / power)

    rule = {"type": "ineq", "fun": lambda fluence: 7 - matrix[ORGAN] @ fluence}
    truth = minimize(value, np.ones(12), bounds=[(0, None)] * 12, constraints=rule, tol=1e-10).fun
    ideal = arctime.solve(case, "imrt", **curved(power), solver={"time_limit_s": 8})
    assert 0.99 * truth <= ideal.certificate.bound <= truth + 1e-6
    assert value(ideal.fluence.ravel()) == pytest.approx(ideal.objective)
    assert ideal.objective <= 1.01 * truth
    plan = arctime.solve(case, **curved(power), machine=MOVING, time_steps=80, solver={"work": 1})
    assert 0.95 * truth <= plan.lower_bound <= plan.objective <= 1.1 * truth


def test_curved_objectives_ignore_the_unit_of_dose():
    case = small(2)
    scaled = arctime.solve(replace(case, dose=case.dose * 1e-6), "imrt", **curved(4, 1e-6))
    assert scaled.objective * 1e6 == pytest.approx(
        arctime.solve(case, "imrt", **curved(4)).objective, rel=4e-3
    )
    with pytest.raises(arctime.InputError, match="needs motion: continuous"):
        arctime.solve(case, **curved(4), time_steps=9)
