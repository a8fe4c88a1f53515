from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import arctime
import moving
import synthetic
from arctime.dose.sketch import Sketch
from arctime.optimise.continuous import planner
from arctime.optimise.continuous.leaf_fluence import Pieces, swept_fluence, swept_gradient
from arctime.optimise.continuous.tuning import Starting
from arctime.scoring.collect import collect

QUICK = {"work": 1.5}


def bound_of(result):
    return np.inf if result.status == "infeasible" else result.lower_bound


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.sample(6)
def test_the_bound_is_the_optimum_of_instant_leaves(seed):
    case, point = moving.small(seed, **({"max_mu": 25} if seed % 3 == 0 else {}))
    result, truth = (
        arctime.solve(case, **point, solver={"work": 4} if seed == 9 else QUICK),
        moving.optimum_with_instant_leaves(case, point),
    )
    assert 0.98 * truth <= bound_of(result) <= truth + 1e-7
    assert result.objective is None or result.objective >= truth - 1e-6


def finer(case):
    """Half the spacing and half the width, with the dose that the coarse case gives there."""
    dose = case.dose.toarray().reshape(-1, *case.shape)
    halves = np.repeat(dose, 2, axis=3) / 2
    return arctime.case_from_matrix(
        halves.reshape(len(dose), -1),
        case.structures,
        case.gantry_deg,
        n_rows=2,
        beamlet_width_mm=5,
        dose_unit="Gy/MU",
        beamlet_valid=np.repeat(case.valid, 2, axis=2),
    )


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 8])
@pytest.mark.sample(2)
def test_no_other_plan_beats_the_bound(seed):
    case, point = moving.small(seed, gantry="both-ways")
    machine, ours = point["machine"], arctime.solve(case, **point, solver=QUICK)
    slower = machine | {"gantry_speed_deg_s": machine["gantry_speed_deg_s"] * 0.97}
    rivals = [(finer(case), machine), (case, slower)]
    if not machine["transmission"]:
        rivals += [
            (one, own | {"motion": "stepped", "dose_rate": "variable"}) for one, own in rivals
        ]
    values = [
        arctime.solve(one, **point | {"machine": own}, solver={"work": 0.5}).objective
        for one, own in rivals
    ]
    values = [value or np.inf for value in values] + [moving.searched_plan_value(case, point, seed)]
    assert ours.lower_bound <= min(values) < np.inf
    assert ours.objective <= 1.15 * min(values)


def test_a_time_that_a_plain_arc_meets_is_not_too_short():
    case = arctime.case_from_matrix(
        np.eye(4), {"target": range(4)}, [0, 4, 8, 12], dose_unit="Gy/MU"
    )
    point = {
        "constraints": [{"structure": "target", "min": 2}],
        "objectives": [{"structure": "target", "metric": "max"}],
        "weights": [1],
        "machine": {
            "motion": "continuous",
            "gantry_speed_deg_s": 4,
            "leaf_speed_mm_s": 1,
            "dose_rate_mu_min": 600,
        },
        "solver": QUICK,
    }
    # The gantry needs 2.5 s to the last angle's sector, and its 2 MU take 0.2 s more.
    assert arctime.solve(case, **point, time_seconds=2.72).objective == pytest.approx(2, rel=1e-3)
    short = arctime.solve(case, **point, time_seconds=2.6)
    assert (short.status, short.certificate.bound) == ("infeasible", np.inf)


CUBE = replace(
    synthetic.cube_case(30), gantry_deg=(195.0 + 30 * np.arange(12)) % 360, field_center_mm=(0, 0)
)
MACHINE = synthetic.MACHINE | {"motion": "continuous"}
TWO_ARCS = [
    {"start_deg": 195, "direction": "clockwise", "arc_deg": 330},
    {"start_deg": 165, "direction": "counterclockwise", "arc_deg": 330},
]


def solve_cube(seconds=90, case=CUBE, **machine):
    return arctime.solve(
        case,
        **synthetic.CUBE_POINT,
        machine=MACHINE | machine,
        time_seconds=seconds,
        solver={"work": 2},
    )


@pytest.mark.parametrize(
    "machine",
    [
        {},
        {"gantry": "steady"},
        {"dose_rate": "fixed"},
        {"start": "any"},
        {"interdigitation": False, "min_gap_mm": 2},
        {"mu_per_deg": [0.1, 0.4]},
        {"gantry_accel_deg_s2": 0.5},
        {"max_mu": 100},
        {"max_control_points": 14},
        {"preset": "hd-120", "interdigitation": False},
        {"arcs": TWO_ARCS, "arc_change_s": 4},
    ],
    ids=str,
)
def test_each_limit_gets_a_plan_that_the_verifier_accepts(machine, tmp_path):
    result = solve_cube(**machine)
    assert result.gap < 0.2
    arctime.save_result(result, tmp_path / "plan.h5")
    assert (
        "control points keep to"
        in arctime.verify(CUBE, arctime.load_result(tmp_path / "plan.h5"))[0]
    )


@pytest.mark.parametrize(
    ("start_deg", "spacing_deg", "count", "machine"),
    [
        (181, 4, 20, {"preset": "millennium-120"}),
        (200.03, 360 / 49, 12, {"preset": "millennium-120", "end": "last"}),
        (170.27, -3.33, 12, {"start": "any"}),
        (181, 0.5, 400, {}),
        (181, 4, 20, {"max_control_points": 8}),
    ],
)
def test_the_gantry_turns_by_whole_tenths_of_a_degree(start_deg, spacing_deg, count, machine):
    dose = 0.02 * np.random.default_rng(0).random((6, count * 6)) ** 3
    angles = (start_deg + spacing_deg * np.arange(count)) % 360
    case = arctime.case_from_matrix(
        dose, {"target": [0, 1, 2], "organ": [3, 4, 5]}, angles, n_rows=2, dose_unit="Gy/MU"
    )
    point = moving.small(0, gantry_speed_deg_s=6, **machine)[1] | {"time_seconds": 40}
    plan = arctime.solve(case, **point, solver={"work": 0.5}).plan
    assert np.array_equal(plan.gantry_deg, plan.gantry_deg.round(1))
    assert np.abs(np.diff(np.unwrap(plan.gantry_deg, period=360))).min() > 0.099
    assert len(plan.arc) <= machine.get("max_control_points", 360)


def test_the_approximate_matrix_gives_the_same_answer(monkeypatch):
    exact = solve_cube()
    monkeypatch.setattr(Sketch, "most_whole_entries", 0)
    rough = solve_cube()
    assert (rough.objective, rough.lower_bound) == pytest.approx(
        (exact.objective, exact.lower_bound), rel=0.02
    )


def test_of_equal_plans_the_one_with_fewer_monitor_units_is_taken():
    """Any opening gives the one voxel its dose, and the widest needs 10 MU."""
    case = arctime.case_from_matrix(
        np.full((1, 20), 0.04), {"t": [0]}, [0, 4, 8, 12], dose_unit="Gy/MU"
    )
    result = arctime.solve(
        case,
        constraints=[{"structure": "t", "min": 2}],
        objectives=[{"structure": "t", "metric": "max"}],
        weights=[1],
        machine=MACHINE | {"fractions": 1},
        time_seconds=60,
        solver=QUICK,
    )
    assert result.objective == pytest.approx(2, rel=1e-3)
    assert result.plan.meterset[-1] == pytest.approx(10, rel=0.1)


def test_more_time_never_gives_a_worse_plan(tmp_path):
    """Both times are the same number of whole steps."""
    short, long = solve_cube(90), solve_cube(91)
    poor = replace(long, status="no_solution", objective=None, plan=None, fluence=0 * long.fluence)

    def objectives(*results):
        files = [tmp_path / "w" / str(number) / "best.h5" for number in range(2)]
        for result, file in zip(results, files, strict=True):
            arctime.save_result(result, file)
        return [
            row.objective for row in collect("x", CUBE, tmp_path, files, tmp_path / "c", tmp_path)
        ]

    assert objectives(short, poor) == [short.objective] * 2
    poor = replace(
        poor, problem=short.problem, certificate=short.certificate, lower_bound=short.lower_bound
    )
    assert objectives(poor, long) == [None, long.objective]


def test_swept_fluence_and_its_gradient():
    random = np.random.default_rng(0)
    edges, meterset = np.sort(random.uniform(0, 3, (2, 4, 2)), axis=0), random.random(3)
    edges[:, 2] = edges[:, 1]
    # The last segment passes the border between two sectors, at 13 degrees.
    segment, shares = np.array([0, 1, 2, 2]), np.array([[0, 0, 0, 0.25], [1, 1, 0.25, 1]])
    pieces = Pieces(segment, segment, np.array([0, 0, 0, 1]), *shares)
    case, cost = moving.small(1)[0], random.normal(size=(2, 2, 3))
    places = np.array([10, 11, 12, 16.0]), np.append(0, meterset.cumsum()), *(10 * edges - 15)
    sampled = moving.sampled_units(case, np.arange(4), *places, case.row_edges_mm, samples=2000)
    assert swept_fluence(edges, meterset, pieces, cost.shape) == pytest.approx(
        sampled[:2], abs=1e-5
    )

    def total(x):
        return np.vdot(cost, swept_fluence(x[:16].reshape(2, 4, 2), x[16:], pieces, cost.shape))

    gradient = np.append(*swept_gradient(edges, meterset, pieces, cost))
    assert gradient == pytest.approx(
        approx_fprime(np.append(edges, meterset), total, 2e-6), abs=1e-4
    )


def test_a_longer_times_certificate_serves_a_shorter_one(tmp_path):
    short, long = solve_cube(60), solve_cube(90)
    files = [tmp_path / "w" / name / "best.h5" for name in ("60", "90")]
    for result, file in zip(
        (replace(short, lower_bound=0.0, certificate=None), long), files, strict=True
    ):
        arctime.save_result(result, file)
    row = next(collect("x", CUBE, tmp_path, files, tmp_path / "c", tmp_path))
    assert long.lower_bound < row.lower_bound == row.certified_bound <= short.objective
    assert "bound from best at 90 s" in row.note


def test_choosing_sides_beats_following_the_relaxation_alone(monkeypatch, outside_file):
    case = arctime.load_case(outside_file("reference.h5"))
    point = {
        "constraints": [{"structure": "target", "min": 50}, {"structure": "all", "max": 100}],
        "objectives": [
            {"structure": "target", "metric": "max"},
            {"structure": "cord", "metric": "mean"},
        ],
        "weights": [0.1, 0.9],
        "machine": {"motion": "continuous", "gantry_speed_deg_s": 6, "leaf_speed_mm_s": 30},
        "time_seconds": 60,
    }
    # Hardening chooses sides too, so it is left out.
    monkeypatch.setattr(planner, "STRATEGIES", planner.STRATEGIES[-1:])
    chosen = arctime.solve(case, **point)
    monkeypatch.setattr(Starting, "least_side_starts", np.inf)
    assert chosen.objective < arctime.solve(case, **point).objective
