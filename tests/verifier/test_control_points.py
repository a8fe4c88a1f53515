from dataclasses import replace

import numpy as np
import pytest

import arctime
import moving
from arctime.study.problem import Point
from arctime.study.solver import Solver

CASE, POINT = moving.small(4, gantry_speed_deg_s=6, leaf_speed_mm_s=10, transmission=0.1)
POINTS = {
    "arc": [0, 0, 0],
    "gantry_deg": [10, 22, 28],
    "meterset": [0, 10, 30],
    "seconds": [0, 2, 4],
    "left_mm": [[-15, -5], [-3, -5], [-3, -5]],
    "right_mm": [[2, 8], [14, -2], [14, 8]],
}


def result_of(machine=None, time=4, case=CASE, **points):
    """Its fluence is found by sampling, and is that of the unchanged control points."""
    given = {name: np.array(values, float) for name, values in POINTS.items()}
    keys = "gantry_deg", "meterset", "left_mm", "right_mm"
    units = moving.sampled_units(
        CASE, np.arange(4), *map(given.get, keys), CASE.row_edges_mm, 0.1, 20_000
    )
    point = POINT | {
        "constraints": [],
        "time_seconds": time,
        "machine": POINT["machine"] | (machine or {}),
    }
    problem, plan = (
        Point(**point).on(CASE),
        arctime.ContinuousPlan(**given | {k: np.array(v) for k, v in points.items()}),
    )
    objective, fluence = (
        moving.value(CASE, CASE.dose @ units.ravel()),
        units / problem.step.monitor_units,
    )
    return arctime.Result(
        "best", problem, Solver(), case.digest, "feasible", fluence, objective, 0.0, plan
    )


def test_segments_that_cross_sectors_give_the_sampled_fluence():
    assert "all 3 control points keep to the machine's limits, in 4.00 s" in arctime.verify(
        CASE, result_of()
    )


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"time": 3.99}, "takes 4 s, over 3.99"),
        ({"machine": {"leaf_speed_mm_s": 5}}, "takes 4.4 s"),
        ({"machine": {"dose_rate_mu_min": 500}}, "takes 4.4 s"),
        ({"seconds": [0, 2, 3]}, "control point 2: its stored time"),
        ({"gantry_deg": [11, 22, 28]}, "control point 0: the arc does not begin"),
        ({"gantry_deg": [10, 22, 21]}, "control point 2: the gantry reverses"),
        ({"gantry_deg": [10, 22, 32]}, "control point 2: the gantry is off its arc"),
        ({"gantry_deg": [10, 22, 27]}, "the stored fluence"),
        ({"gantry_deg": [10, np.nan, 27]}, "gantry_deg is not finite"),
        ({"arc": [0, 0, 1]}, "no such arc"),
        ({"meterset": [0, 10, 9]}, "the meterset falls"),
        ({"meterset": [5, 10, 30]}, "the meterset is not 0"),
        ({"left_mm": [[-16, -5]] * 3}, "leaf pair 0: a leaf is outside"),
        ({"left_mm": [[3, -5]] * 3}, "less than 0 mm apart"),
        ({"left_mm": [[0]] * 3}, "left_mm has shape"),
        (
            {"machine": {"min_gap_mm": 4}},
            "control point 1, leaf pair 1: the leaves are less than 4",
        ),
        ({"machine": {"interdigitation": False}, "left_mm": [[-1, -5]] * 3}, "interdigitates"),
        ({"machine": {"mu_per_deg": [1, 10]}}, "control point 1: the MU per degree"),
        ({"machine": {"mu_per_deg": [0, 3]}}, "control point 2: the MU per degree"),
        ({"machine": {"max_mu": 29}}, "30 MU, over 29"),
        ({"machine": {"max_control_points": 2}}, "more than 2 control points"),
        ({"machine": {"gantry": "steady"}}, "control point 2: a steady gantry"),
        ({"machine": {"dose_rate": "fixed"}}, "control point 1: the dose rate is fixed"),
        ({"machine": {"gantry_accel_deg_s2": 1.4}}, "speed changes too fast"),
        ({"machine": {"transmission": 0.11}}, "the stored fluence"),
        ({"machine": {"motion": "stepped", "transmission": 0}}, "kind of motion"),
    ],
)
def test_each_kind_of_broken_plan_is_rejected(change, fault):
    with pytest.raises(arctime.VerificationError, match=fault):
        arctime.verify(CASE, result_of(**change))


def test_an_uncomputed_beamlet_may_not_be_exposed():
    valid = np.ones(CASE.shape, bool)
    valid[1, 0, 2] = False
    case = replace(CASE, beamlet_valid=valid)
    with pytest.raises(arctime.VerificationError, match="control point 0: the leaves expose"):
        arctime.verify(case, result_of(case=case))


def test_a_bound_does_not_carry_over_to_a_better_machine():
    point = POINT | {"machine": POINT["machine"] | {"max_mu": 18}, "time_seconds": 2.5}
    result = arctime.solve(CASE, **point, solver={"work": 1})
    proof, bare = (
        result.certificate,
        replace(
            result, status="no_solution", objective=None, plan=None, fluence=0 * result.fluence
        ),
    )
    assert arctime.verify(CASE, bare)
    for better in {"max_mu": 100}, {"transmission": 0}:
        machine = result.problem.machine.model_copy(update=better)
        with pytest.raises(arctime.VerificationError, match="its multipliers prove"):
            arctime.verify(
                CASE, replace(bare, problem=result.problem.model_copy(update={"machine": machine}))
            )
    for broken in {"block": 0}, {"block": None}, {"meterset_price": -proof.meterset_price - 1}:
        with pytest.raises(arctime.VerificationError, match="malformed"):
            arctime.verify(CASE, replace(bare, certificate=replace(proof, **broken)))
