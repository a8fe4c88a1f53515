import numpy as np
import pytest

import arctime
import synthetic
from arctime.optimise.convex.models import solve_first_order
from arctime.optimise.linear.goal_matrix import WatchedVoxels
from arctime.solving.points import verified
from arctime.study import limits
from arctime.study.problem import Point
from arctime.study.solver import Solver

OBJECTIVES = [
    {"structure": "organ", "metric": "mean"},
    {"structure": "organ", "metric": "mean_above", "level": 0.3},
    {"structure": "all", "metric": "hot_tail", "fraction": 0.1},
    {"structure": "target", "metric": "cold_tail", "fraction": 0.3, "level": 2.3},
    {"structure": "target", "metric": "mean_below", "level": 2.2},
]


def first_order(case, model, point, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SIMPLEX_BEAMLETS", 0)
    problem, solver = Point(**point).on(case), Solver(time_limit_s=20)
    return verified(case, problem, model, solver, lambda: solve_first_order(case, problem, solver))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("model", ["imrt", "spg"])
@pytest.mark.sample(2)
def test_the_first_order_path_encloses_the_simplex_optimum(model, objective, monkeypatch):
    case = synthetic.cube_case(45)
    point = synthetic.CUBE_POINT | {
        "machine": synthetic.MACHINE,
        "time_steps": 6 if model == "spg" else None,
    }
    point["objectives"] = [point["objectives"][0], objective]
    exact = arctime.solve(case, model, **point, solver={"name": "cbc"}).objective
    result = first_order(case, model, point, monkeypatch)
    assert 0.99 * exact <= result.certificate.bound <= exact + 1e-7
    assert exact - 1e-7 <= result.objective <= 1.01 * exact


def test_the_imrt_bound_closes_despite_beamlets_that_barely_reach_the_target(monkeypatch):
    case = synthetic.cube_case(45, rows=8, columns=9)
    point = synthetic.CUBE_POINT | {"machine": synthetic.MACHINE, "weights": [0.1, 0.9]}
    exact = arctime.solve(case, "imrt", **point).objective
    result = first_order(case, "imrt", point, monkeypatch)
    assert 0.995 * exact <= result.certificate.bound <= exact + 1e-7


def test_the_first_order_path_certifies_infeasibility(monkeypatch):
    constraints = [
        {"structure": "target", "min": 2},
        {"structure": "organ", "max_mean": 1e-6},
        {"structure": "all", "max": 2.01},
    ]
    point = synthetic.CUBE_POINT | {
        "machine": synthetic.MACHINE,
        "time_steps": 6,
        "constraints": constraints,
    }
    result = first_order(synthetic.cube_case(45), "spg", point, monkeypatch)
    assert (result.status, result.certificate.bound) == ("infeasible", np.inf)


def test_voxels_left_out_at_first_change_nothing(horseshoe, point, monkeypatch):
    point = point | {"constraints": [point["constraints"][0], {"structure": "all", "max": 60}]}
    expected = arctime.solve(horseshoe, "spg", **point).objective
    monkeypatch.setattr(WatchedVoxels, "first", (1, 1))
    assert arctime.solve(horseshoe, "spg", **point).objective == pytest.approx(expected)


def test_spg_in_closed_form():
    """Two peaks with a valley between them take the sum of their heights, less the valley."""
    case = arctime.case_from_matrix(np.eye(3), {"target": [0, 2], "organ": [1]}, [0])
    point = synthetic.CUBE_POINT | {
        "constraints": [{"structure": "target", "min": 3}],
        "weights": [0, 1],
    }
    valleys = [
        arctime.solve(case, "spg", **point, time_steps=steps).objective for steps in (3, 5, 7)
    ]
    assert valleys == pytest.approx([3, 1, 0])


@pytest.mark.parametrize(
    ("dose", "ceiling", "reason"),
    [
        ([[1, 1], [0, 0]], 100, "no beam reaches voxel 1 of 'target'"),
        ([[1, 1], [0.1, 0.15]], 100, "voxel 1 of 'target' needs 8 steps to reach 2"),
        ([[1, 1], [1, 1]], 1, "at least 2 in 'target' and at most 1 in 'all'"),
    ],
)
def test_infeasibility_is_explained(dose, ceiling, reason):
    case = arctime.case_from_matrix(dose, {"target": [0, 1], "organ": [0]}, [0])
    constraints = [{"structure": "target", "min": 2}, {"structure": "all", "max": ceiling}]
    result = arctime.solve(
        case, **synthetic.CUBE_POINT | {"constraints": constraints}, time_steps=7
    )
    assert result.status == "infeasible"
    assert reason in result.note


@pytest.mark.parametrize("name", ["highs", "cbc"])
@pytest.mark.parametrize("form", ["split", "printed"])
def test_dagu_out_of_time_reports_a_proven_bound_and_not_its_incumbent(
    horseshoe, point, best, name, form
):
    result = arctime.solve(
        horseshoe, "dagu", **point, solver={"name": name, "dagu_form": form, "time_limit_s": 0.7}
    )
    assert result.status != "infeasible"
    assert result.lower_bound <= best.objective
