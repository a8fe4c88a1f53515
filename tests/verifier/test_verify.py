import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import arctime
from arctime.cli import main
from arctime.study.machine import Machine
from arctime.study.problem import Point
from arctime.study.solver import Solver

CASE = arctime.case_from_matrix(
    np.ones((2, 18)), {"target": [0], "organ": [1]}, [0, 4, 8], n_rows=2
)
STEPS = {
    "angle_index": [0, 1, 1, 2],
    "left": [[1, 1]] * 4,
    "right": [[2, 2]] * 4,
    "output": [1.0] * 4,
}


def result_of(machine=None, model="ppa", limit=None, time_steps=4, **steps):
    """A plan that gives both voxels 8, with some of its steps changed."""
    plan = arctime.Plan(**{name: np.array(values) for name, values in (STEPS | steps).items()})
    point = Point(
        constraints=[{"structure": "target", **(limit or {"min": 0})}],
        objectives=[{"structure": "organ", "metric": "mean"}],
        weights=[1],
        machine=machine,
        time_steps=time_steps,
    )
    fluence = np.zeros(CASE.shape)
    fluence[:, :, 1] = [[1], [2], [1]]
    return arctime.Result(
        model, point.on(CASE), Solver(), CASE.digest, "feasible", fluence, 8.0, 0.0, plan
    )


def test_a_sound_plan_passes():
    assert "the objective is 8.000000" in arctime.verify(CASE, result_of())


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"time_steps": 3}, "the plan has 4 steps"),
        ({"angle_index": [1, 1, 1, 2]}, "step 0: the gantry must start at the first"),
        ({"angle_index": [0, 2, 2, 2]}, "step 1: the gantry moves by more than one"),
        ({"angle_index": [0, 1, 2, 3]}, "step 3: the case has no such angle"),
        ({"angle_index": [0, 0.5, 1, 2]}, "step 1: angle_index is not a whole number"),
        (
            {"angle_index": [0, 1, 0, 1], "machine": {"gantry": "forward"}},
            "step 2: the gantry reverses",
        ),
        ({"machine": {"gantry": "steady"}}, "step 2: a steady gantry stands still"),
        (
            {"left": [[1, 1], [1, 1], [1, 0], [1, 2]]},
            "step 3, row 1: the left leaf moves by more than 1",
        ),
        ({"right": [[2, 2], [3, 2], [4, 2], [3, 2]]}, "step 2, row 0: the right leaf is outside"),
        ({"left": [[1, 1], [2, 1], [3, 1], [2, 1]]}, "step 2, row 0: the leaves collide"),
        (
            {"left": [[0, 2]] * 4, "right": [[1, 3]] * 4, "machine": {"interdigitation": False}},
            "step 0, row 0: a leaf interdigitates",
        ),
        ({"left": [[1]] * 4}, "left has shape"),
        ({"output": [1, 0.5, 1, 1]}, "step 1: the output is not 1"),
        (
            {"output": [1, 1, 1.5, 1], "machine": {"dose_rate": "variable"}},
            "step 2: the output is outside",
        ),
        ({"output": [1, 1, 1, np.nan]}, "step 3: output is not finite"),
        ({"model": "step-and-shoot"}, "step 1: the beam is open while the gantry moves"),
        ({"angle_index": [0, 0, 1, 2]}, "angle 0, row 0, beamlet 1: the stored fluence"),
        ({"limit": {"min": 8.001}}, "voxel 0 of 'target' gets 8.000000, under the minimum"),
        ({"limit": {"max": 7.999}}, "voxel 0 of 'target' gets 8.000000, over the maximum"),
        ({"limit": {"max_mean": 7}}, "the mean of 'target'"),
    ],
)
def test_each_kind_of_broken_plan_is_rejected(change, fault):
    with pytest.raises(arctime.VerificationError, match=fault):
        arctime.verify(CASE, result_of(**change))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"objective": 7.9}, "the objective is 8.000000, not the stored 7.9"),
        ({"lower_bound": 8.1}, "the lower bound 8.100000 is above"),
        ({"case_hash": "0"}, "another case"),
        ({"plan": None}, "holds no plan"),
        ({"status": "infeasible"}, "does not fit"),
        ({"plan": None, "model": "dagu", "fluence": np.full(CASE.shape, 2.0)}, "needs 6 steps"),
    ],
)
def test_false_claims_are_rejected(change, fault):
    with pytest.raises(arctime.VerificationError, match=fault):
        arctime.verify(CASE, replace(result_of(), **change))


def test_an_uncomputed_beamlet_may_not_be_exposed():
    valid = np.ones(CASE.shape, bool)
    valid[2, 1, 1] = False
    case = replace(CASE, beamlet_valid=valid)
    with pytest.raises(arctime.VerificationError, match="step 3, row 1: the leaves expose"):
        arctime.verify(case, replace(result_of(), case_hash=case.digest))


@pytest.mark.parametrize(
    ("limits", "fault"),
    [
        ({"gantry_speed_deg_s": 3}, "the gantry cannot get past its widest gap"),
        ({"leaf_speed_mm_s": 9}, "faster than the leaves"),
        ({"dose_rate_mu_min": 50}, "not the dose rate's"),
    ],
)
def test_a_step_faster_than_the_machine_is_rejected(limits, fault):
    machine = {"gantry_speed_deg_s": 4, "leaf_speed_mm_s": 10, "dose_rate_mu_min": 60}
    result = result_of(machine)
    slower = result.problem.model_copy(update={"machine": Machine(**machine | limits)})
    with pytest.raises(arctime.VerificationError, match=fault):
        arctime.verify(CASE, replace(result, problem=slower))


@pytest.mark.parametrize(
    ("tamper", "fault"),
    [
        (lambda c: {"bound": c.bound * 1.001}, "its multipliers prove"),
        (lambda c: {"multipliers": c.multipliers * 0.9}, "its multipliers prove"),
        (lambda c: {"multipliers": c.multipliers * 1.1}, "exceeds its weight"),
        (lambda c: {"multipliers": -c.multipliers}, "negative"),
        (lambda c: {"multipliers": c.multipliers * np.nan}, "not finite"),
        (lambda c: {"leaf_arcs": c.leaf_arcs[:0]}, "its multipliers prove"),
        (lambda c: {"leaf_arcs": c.leaf_arcs + 99}, "no multipliers"),
        (lambda c: {"voxel": np.where(c.term == 0, 0, c.voxel)}, "a voxel of another structure"),
        (lambda c: {"term": c.term + 9}, "belongs to no term"),
        (lambda c: {"bound": np.nan}, "its multipliers prove"),
    ],
)
def test_a_tampered_certificate_is_rejected(horseshoe, best, tamper, fault):
    tampered = replace(best, certificate=replace(best.certificate, **tamper(best.certificate)))
    with pytest.raises(arctime.VerificationError, match=fault):
        arctime.verify(horseshoe, tampered)


def test_a_bound_above_the_certificate_is_accepted_only_as_branched(horseshoe, best):
    raised = replace(best, status="optimal", lower_bound=best.objective, branched=False)
    with pytest.raises(arctime.VerificationError, match="less than the lower bound"):
        arctime.verify(horseshoe, raised)
    assert "no certificate covers" in arctime.verify(horseshoe, replace(raised, branched=True))[-1]


def test_the_command_loads_no_optimiser_and_exits_by_the_verdict(horseshoe, best, tmp_path, capsys):
    case, plan = str(tmp_path / "case.h5"), str(tmp_path / "plan.h5")
    arctime.save_case(horseshoe, case)
    arctime.save_result(best, plan)
    code = "import sys, arctime.cli as c; assert c.main(sys.argv[1:]) == 0; print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", code, "verify", case, plan], text=True
    ).split()
    assert "certificate" in loaded
    assert not [
        name for name in loaded if name.startswith(("arctime.optimise", "mip", "highspy", "numba"))
    ]
    arctime.save_result(replace(best, objective=best.objective + 1), plan)
    assert main(["verify", case, plan]) == 1
    assert "REJECTED" in capsys.readouterr().err
