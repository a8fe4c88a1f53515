from dataclasses import replace

import numpy as np
import pytest

import arctime
import synthetic
from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix, WatchedVoxels
from arctime.optimise.stepped.arc_prover import ArcProver
from arctime.optimise.stepped.polish import best_outputs
from arctime.study.solver import Solver


def test_one_seed_and_a_work_budget_give_identical_numbers(horseshoe, point, best):
    again = arctime.solve(horseshoe, **point, solver={"work": 1.5})
    assert (again.objective, again.lower_bound) == (best.objective, best.lower_bound)
    assert np.array_equal(again.plan.left, best.plan.left)


def test_leaf_speed_lifts_the_bound_above_dagus_relaxation(horseshoe, point, best):
    fast = arctime.solve(horseshoe, **point, machine={"leaf_step": 4}, solver={"work": 1.5})
    assert (
        fast.certificate.bound * 1.002 < best.certificate.bound <= best.lower_bound < best.objective
    )
    assert best.gap < 0.08
    assert (np.diff(best.progress[:, 1]) >= 0).all()


@pytest.mark.parametrize("solver", [{"work": 0.001}, {"time_limit_s": 0.3}])
def test_a_search_that_is_cut_short_returns_a_valid_bound(horseshoe, point, best, solver):
    assert 0 <= arctime.solve(horseshoe, **point, solver=solver).lower_bound <= best.objective


@pytest.mark.parametrize(
    "machine",
    [
        {"gantry": "forward", "interdigitation": False},
        {"dose_rate": "variable", "start": "any"},
        {"gantry": "steady", "dose_rate": "variable"},
    ],
)
def test_many_rows_with_uncomputed_beamlets(machine):
    case = synthetic.cube_case()
    valid = np.ones(case.shape, bool)
    valid[::2, :, 0] = valid[3, 1, 2] = False
    result = arctime.solve(
        replace(case, beamlet_valid=valid),
        **synthetic.CUBE_POINT,
        machine=synthetic.MACHINE | machine,
        time_seconds=90,
        solver={"work": 2},
    )
    assert result.problem.time_steps == 27
    assert not result.fluence[~valid].any()
    assert result.gap < 0.15


def test_a_free_start_is_bounded_in_blocks(monkeypatch):
    case = synthetic.cube_case(10)
    point = synthetic.CUBE_POINT | {"machine": synthetic.MACHINE | {"start": "any"}}
    point |= {"time_steps": 26, "solver": {"work": 2}}
    spg, result = arctime.solve(case, "spg", **point), arctime.solve(case, **point)
    monkeypatch.setattr(ArcProver, "_needs_blocks", False)
    arc_by_arc = arctime.solve(case, **point)
    assert arc_by_arc.lower_bound < spg.objective < result.lower_bound < arc_by_arc.objective


def test_the_best_outputs_meet_the_constraints_on_voxels_left_out(horseshoe, best, monkeypatch):
    machine = best.problem.machine.model_copy(update={"dose_rate": "variable"})
    monkeypatch.setattr(WatchedVoxels, "first", (3, 3))
    rows = GoalMatrix(horseshoe, best.problem.model_copy(update={"machine": machine}))
    assert (
        rows.value_of(best_outputs(rows, best.plan, Solver(), False, Budget.unlimited()))
        < best.objective
    )


def test_step_and_shoot_gives_no_dose_while_the_gantry_moves(horseshoe, point, best):
    result = arctime.solve(horseshoe, "step-and-shoot", **point, solver={"work": 1})
    moving = np.diff(result.plan.angle_index, prepend=0) != 0
    assert moving.any()
    assert (result.plan.left[moving] == result.plan.right[moving]).all()
    assert result.lower_bound > best.lower_bound


def test_the_reference_case(outside_file, point):
    case = arctime.load_case(outside_file("reference.h5"))
    point = point | {"weights": [0.1, 0.9], "time_steps": 180}
    # Both figures were found by other programs: an IMRT LP, and a flow LP over every arc.
    assert arctime.solve(case, "imrt", **point).objective == pytest.approx(14.205, abs=1e-3)
    result = arctime.solve(case, **point, solver={"work": 6})
    assert result.certificate.bound == pytest.approx(18.70, abs=0.01)
    assert result.gap < 0.03
