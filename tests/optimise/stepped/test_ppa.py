import importlib.util

import numpy as np
import pytest

import arctime
import synthetic
from arctime.figures.trajectories import PARTLY_FREE
from arctime.optimise.stepped.mip import trajectory
from arctime.study.schedule import Schedule

FIGURE_1 = {"pos_angles": [[angle - 1 for angle in angles] for angles in PARTLY_FREE]}


def small(seed, n_angles):
    dose = np.random.default_rng(seed).random((3, 2 * n_angles))
    case = arctime.case_from_matrix(dose, {"target": [0, 1], "organ": [2]}, np.arange(n_angles))
    goals = synthetic.CUBE_POINT | {"constraints": [{"structure": "target", "min": 3}]}
    return case, goals | {"time_steps": 10, "machine": {"gantry": "forward"}}


def test_figure_1s_partly_free_trajectory():
    case, point = small(0, 7)
    solver = {"gap": 0}
    free = arctime.solve(case, "ppa", **point, schedule=FIGURE_1, solver=solver)
    sets = trajectory.given(Schedule(**FIGURE_1), 7, free.problem).previous
    # The paper's own examples, which count from 1.
    assert [t + 1 for t, step in enumerate(sets) if 6 - 1 in step] == [8, 9, 10]
    assert [a + 1 for a in sets[9 - 1]] == [5, 6, 7]
    assert [a + 1 for a in sets[9 - 1][6 - 1]] == [5, 6]
    endings = [[4], [3, 1], [2, 2], [1, 3], [2, 1, 1], [1, 2, 1], [1, 1, 2]]
    fixed = [
        arctime.solve(case, "ppa", **point, schedule={"dwell": [1, 1, 3, 1, *end]}, solver=solver)
        for end in endings
    ]
    assert free.objective == pytest.approx(min(result.objective for result in fixed))
    printed = arctime.solve(
        case, "ppa", **point, schedule=FIGURE_1, solver=solver | {"ppa_form": "printed"}
    )
    assert printed.objective == pytest.approx(free.objective)


@pytest.mark.parametrize(
    ("model", "angles"),
    [("steady", [0, 1, 2, 3, 4]), ("ppa-uniform", [0, 0, 1, 1, 2, 2, 3, 3, 4, 4])],
)
def test_fixed_schedules(model, angles):
    case, point = small(1, 5)
    assert arctime.solve(case, model, **point).plan.angle_index.tolist() == angles


def test_the_band_widens_where_the_dagu_schedule_has_no_plan():
    """DAGU opens the two ends of a row in two steps; the leaves need a third to cross."""
    case = arctime.case_from_matrix(
        [[1, 0, 0], [0, 0, 1], [0, 1, 0]], {"target": [0, 1], "organ": [2]}, [0]
    )
    constraints = [{"structure": "target", "min": 1}, {"structure": "organ", "max": 0}]
    result = arctime.solve(
        case, "ppa", **synthetic.CUBE_POINT | {"constraints": constraints}, time_steps=4
    )
    assert (result.objective, len(result.plan.output) > 2) == (0.5, True)
    assert "widened to 1" in result.note


def test_a_mip_that_would_not_fit_is_refused_naming_best():
    case = synthetic.cube_case()
    with pytest.raises(arctime.InputError, match="use the model 'best'"):
        arctime.solve(
            case, "both-ways", **synthetic.CUBE_POINT, machine=synthetic.MACHINE, time_steps=600
        )


@pytest.mark.skipif(importlib.util.find_spec("gurobipy") is not None, reason="Gurobi is installed")
def test_gurobi_is_selectable_and_its_absence_is_named():
    case, point = small(0, 3)
    with pytest.raises(arctime.InputError, match="gurobipy"):
        arctime.solve(case, "imrt", **point, solver={"name": "gurobi"})
