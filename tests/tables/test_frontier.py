import numpy as np
import pytest
from scipy.optimize import linprog

import arctime
import synthetic
from arctime.solving.frontier import trace_frontier, traced_frontier
from arctime.study import limits
from arctime.study.problem import Point
from arctime.study.solver import Solver
from arctime.tables.frontier import proven_edge
from arctime.verifier.metrics import dose_of, objective_values


def least_cord_mean(case, target_max):
    """By scipy's LP, with the goals of the fixture `point`."""
    dose = case.dose.toarray()
    target = dose[case.voxels("target")]
    sides = np.repeat([-50, target_max, 100], [len(target), len(target), len(dose)])
    return linprog(
        dose[case.voxels("cord")].mean(axis=0), np.vstack([-target, target, dose]), sides
    ).fun


def test_the_proven_edge_lies_just_under_the_true_frontier(horseshoe, point):
    supports = trace_frontier(
        horseshoe, lambda weights: arctime.solve(horseshoe, "imrt", **point | {"weights": weights})
    )
    edge = proven_edge(supports)
    assert len(supports) > 4
    for target_max in np.linspace(edge[0, 0] + 0.5, edge[-1, 0], 7):
        truth = least_cord_mean(horseshoe, target_max)
        assert 0.97 * truth <= np.interp(target_max, *edge.T) <= truth + 1e-5


@pytest.mark.parametrize("name", ["highs", "cbc"])
def test_an_objective_without_weight_breaks_the_tie(horseshoe, point, name):
    result = arctime.solve(horseshoe, "imrt", **point | {"weights": [1, 0]}, solver={"name": name})
    target_max, cord_mean = objective_values(horseshoe, result, dose_of(horseshoe, result))
    assert result.status == "optimal"
    assert cord_mean == pytest.approx(least_cord_mean(horseshoe, target_max), rel=1e-3)


def test_the_first_order_path_breaks_the_tie_too(monkeypatch):
    case = synthetic.cube_case(45)
    point = synthetic.CUBE_POINT | {"machine": synthetic.MACHINE, "weights": [1, 0]}

    def values():
        result = arctime.solve(case, "imrt", **point)
        return objective_values(case, result, dose_of(case, result))

    exact = values()
    monkeypatch.setattr(limits, "MOST_SIMPLEX_BEAMLETS", 0)
    target_max, organ_mean = values()
    assert target_max == pytest.approx(exact[0], rel=0.006)
    assert organ_mean <= 1.2 * exact[1]


def test_the_frontier_keeps_to_its_budget_and_shows_each_solve(horseshoe, point):
    def solves(work):
        shown, own = [], Point(**point | {"time_steps": None})
        assert len(traced_frontier(horseshoe, own, Solver(work=work), shown.append)) == len(shown)
        return len(shown)

    assert 2 == solves(0.001) < solves(0.03) < solves(30)
