"""No result depends on the units of weights or dose."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import arctime
import synthetic
from arctime.study import limits
from tiny import tiny

STATUSES = "optimal", "feasible", "infeasible", "no_solution"


def in_units(case, point, weight, dose):
    point = copy.deepcopy(point) | {"weights": [one * weight for one in point["weights"]]}
    for goal in *point["constraints"], *point["objectives"]:
        goal.update(
            {key: goal[key] * dose for key in goal.keys() & {"min", "max", "max_mean", "level"}}
        )
    return replace(case, dose=case.dose * dose), point


def outcome(case, point, model, weight=1.0, dose=1.0, **solver):
    case, point = in_units(case, point, weight, dose)
    result = arctime.solve(case, model, **point, solver=solver)
    values = result.objective, result.lower_bound
    return STATUSES.index(result.status), *(value and value / weight / dose for value in values)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.sample(3)
def test_tiny_cases_in_any_units(seed):
    case, point = tiny(seed)
    weight, dose = 10 ** np.random.default_rng(seed).uniform(-10, 10, 2)
    for model in "imrt", "spg", "dagu", "both-ways", "best":
        plain = outcome(case, point, model, gap=0, work=1)
        assert outcome(case, point, model, weight, dose, gap=0, work=1) == pytest.approx(
            plain, abs=1e-5
        )


@pytest.mark.parametrize("model", ["dagu", "best"])
def test_unfinished_solves_in_any_units(horseshoe, point, model):
    plain = outcome(horseshoe, point, model, work=1)
    assert outcome(horseshoe, point, model, 1e-7, work=1) == pytest.approx(plain, rel=1e-9)
    assert outcome(horseshoe, point, model, 1e6, 1e-9, work=1) == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize("first_order", [False, True])
def test_the_ideal_ignores_the_scale_of_the_matrix_alone(first_order, monkeypatch):
    if first_order:
        monkeypatch.setattr(limits, "MOST_SIMPLEX_BEAMLETS", 0)
    case, point = synthetic.cube_case(45), synthetic.CUBE_POINT | {"machine": synthetic.MACHINE}
    values = [
        outcome(replace(case, dose=case.dose * scale), point, "imrt")[1:]
        for scale in (1, 1e-9, 1e9)
    ]
    assert values[1:] == [pytest.approx(values[0], rel=0.004 if first_order else 1e-6)] * 2
