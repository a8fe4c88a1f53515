"""`best`, `imrt` and the recheck on the convolution engine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

import arctime
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.continuous.tuning import Starting
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.travel import Travel
from arctime.scoring.bound_curve import bound_curve
from arctime.scoring.recheck import Rechecker
from arctime.study.problem import Point
from arctime.verifier.certificate import certified_bound
from moving import optimum_with_instant_leaves, small
from water import MACHINE, POINT, block, case_on

WORK = {"work": 2.5}


@pytest.fixture(scope="module")
def case():
    return case_on()


@pytest.fixture(scope="module")
def best(case):
    return arctime.solve(case, **POINT, solver=WORK)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.sample(4)
def test_the_ascent_over_blocks_reaches_the_enumerated_relaxation(seed):
    case, point = small(seed, **({"max_mu": 30} if seed % 3 == 2 else {}))
    problem = Point(**point).on(case)
    prover = Prover(
        Watcher(Lagrangian(case, problem, Budget(3, False))), Travel(case, problem), lambda: None
    )
    prover.raise_bound(1e-4)
    optimum = optimum_with_instant_leaves(case, point)
    assert 0.97 * optimum <= prover.bound <= optimum * (1 + 1e-7)
    assert certified_bound(case, problem, "best", prover.bounds.certificate()) >= prover.bound


def test_a_plan_is_near_its_bound_and_the_same_on_any_number_of_threads(case, best):
    again = arctime.solve(case, **POINT, solver=WORK | {"threads": 1})
    assert best.gap < 0.08 and best.problem.machine.dosimetric_leaf_gap_mm == 1.5
    assert (again.fluence.tobytes(), again.lower_bound) == (
        best.fluence.tobytes(),
        best.lower_bound,
    )


def test_a_solve_stops_at_the_gap_that_was_asked(case, best):
    rough = arctime.solve(case, **POINT, solver=WORK | {"gap": 0.3})
    assert rough.status == "optimal" and len(rough.progress) < len(best.progress)


def test_imrt_agrees_with_the_simplex_method_on_the_written_out_matrix():
    case = case_on(
        block(10.0, (50, 50, 20)),
        {"motion": "continuous", "gantry_speed_deg_s": 6, "leaf_speed_mm_s": 25},
        angle_step_deg=60,
        beamlet_width_mm=15,
    )
    explicit = replace(case, dose=sparse.csc_array(case.influence.prices(np.eye(case.n_voxels)).T))
    ours, exact = (arctime.solve(one, "imrt", **POINT) for one in (case, explicit))
    assert ours.lower_bound <= exact.objective <= ours.objective <= 1.015 * ours.lower_bound


def test_whole_arcs_are_all_delivered():
    machine = MACHINE | {
        "end": "last",
        "arcs": [{"arc_deg": 170, "collimator_deg": 20}, {"start_deg": 351}],
    }
    case = case_on(machine=machine)
    result = arctime.solve(case, **POINT | {"machine": machine}, solver=WORK)
    assert [
        np.ptp(np.unwrap(result.plan.gantry_deg[result.plan.arc == n], period=360)) for n in (0, 1)
    ] == pytest.approx([170, 170], abs=0.11)
    assert (
        arctime.solve(case, **POINT | {"machine": machine, "time_seconds": 50}, solver=WORK).status
        == "infeasible"
    )


def test_goals_that_conflict_are_proven_to(case):
    limits = [{"structure": "target", "min": 50}, {"structure": "organ", "max_mean": 0.2}]
    result = arctime.solve(case, **POINT | {"constraints": limits}, solver=WORK)
    assert result.status == "infeasible" and "organ Dmean <= 0.2" in result.note


def test_a_geud_is_planned_on_an_operator_too(case):
    objectives = [{"structure": "organ", "metric": "geud", "power": 2}, *POINT["objectives"][::2]]
    point = POINT | {"objectives": objectives, "weights": [0.5, 10, 1]}
    assert arctime.solve(case, **point, solver=WORK).gap < 0.08


@pytest.mark.parametrize("power", [2, 8, 40])
def test_a_geuds_bound_reaches_the_optimum_that_slsqp_finds(power):
    dose = np.random.default_rng(power).random((12, 5)) ** 2
    case = arctime.case_from_matrix(dose, {"T": range(4), "O": range(4, 12)}, range(0, 50, 10))
    result = arctime.solve(
        case,
        "imrt",
        constraints=[{"structure": "T", "min": 1}],
        objectives=[{"structure": "O", "metric": "geud", "power": power}],
        weights=[1],
    )
    optimum = minimize(
        lambda x: np.mean((dose[4:] @ x) ** power) ** (1 / power),
        np.ones(5),
        bounds=[(0, None)] * 5,
        constraints={"type": "ineq", "fun": lambda x: dose[:4] @ x - 1},
        tol=1e-12,
    ).fun
    assert (
        0.995 * optimum <= result.lower_bound <= optimum * (1 + 1e-7) <= result.objective * 1.000001
    )


def test_the_curve_holds_each_times_bound_and_never_rises(case, best):
    short = arctime.solve(case, **POINT | {"time_seconds": 40}, solver=WORK)
    seconds, bounds = np.transpose(bound_curve(case, [short, best]))
    assert (seconds[0], seconds[-1], (np.diff(bounds) <= 1e-9).all()) == (40, 90, True)
    assert (
        short.lower_bound <= bounds[0] <= short.objective
        and best.lower_bound <= bounds[-1] <= best.objective
    )


def test_the_recheck_is_the_exported_plans_dose_on_other_voxels(case, best, tmp_path):
    rechecker = Rechecker(case, best.problem)
    fine = rechecker.case
    assert (fine.shape[0], fine.beamlet_width_mm) == (2 * case.shape[0], 2.5)
    assert not {*map(tuple, fine.voxel_xyz_mm)} & {*map(tuple, case.voxel_xyz_mm)}
    arctime.export_dicom(case, best, tmp_path, x_jaws=True)
    goals = {key: POINT[key] for key in ("objectives", "weights", "machine")}
    own = arctime.assess_plan(
        fine, tmp_path / "RTPLAN.dcm", **goals, constraints=[{"structure": "all", "max": 1}]
    ).ours
    target = fine.voxels("target")
    error = rechecker.dose(best)[target] / own.dose[target] - 1
    # This recheck's sectors are 15 degrees wide, and the exported plan's dose has its own angles.
    assert abs(error.mean()) < 0.005 and error.std() < 0.015 and np.abs(error).max() < 0.08
    assert arctime.recheck(case, best).structures["body"]["Dmean"] == pytest.approx(
        np.average(own.dose, weights=fine.volumes_cc), rel=0.01
    )


def test_goals_on_one_structure_are_bounded_together(case):
    floors = [{"structure": "target", "goal": text} for text in ("D90% >= 50 Gy", "D99% >= 47 Gy")]
    point = POINT | {"objectives": POINT["objectives"][1:], "weights": [1, 1]}
    result = arctime.solve(
        case, **point | {"constraints": floors + POINT["constraints"]}, solver=WORK
    )
    limits = result.problem.constraints
    milder = limits[1].model_copy(update={"structure": "organ"})
    proof = result.certificate

    alone = result.problem.model_copy(update={"constraints": (limits[0], milder, limits[2])})
    keep = proof.term != 1
    first = replace(
        proof,
        term=proof.term[keep],
        voxel=proof.voxel[keep],
        multipliers=proof.multipliers[:, keep],
    )
    assert result.gap < 0.3
    assert certified_bound(case, result.problem, "best", first) > 1.05 * certified_bound(
        case, alone, "best", first
    )


@pytest.mark.parametrize("ceiling", [[], POINT["constraints"]])
def test_a_plan_uses_the_voxels_that_its_goals_exempt(case, ceiling):
    point = POINT | {"objectives": POINT["objectives"][2:], "weights": [1]}
    goals = [("target", "D80% >= 50 Gy"), ("organ", "V8Gy <= 30%")]
    limits = [{"structure": name, "goal": goal} for name, goal in goals]
    result = arctime.solve(case, **point | {"constraints": limits + ceiling}, solver=WORK)
    dose = case.dose_of(result.fluence) * result.problem.step.dose_scale
    assert 0.15 < np.mean(dose[case.voxels("target")] < 50) <= 0.2
    assert np.mean(dose[case.voxels("organ")] >= 8) <= 0.3
    assert (
        result.lower_bound
        < result.released.bound
        <= result.objective
        < 1.25 * result.released.bound
    )


def test_pinned_rows_change_no_price_and_no_value(case, best):
    objectives = [{"structure": "all", "metric": "mean_above", "level": 5}]
    problem = Point(**POINT | {"objectives": objectives, "weights": [1]}).on(case)
    lagrangian = Lagrangian(case, problem, Budget.unlimited())
    term = lagrangian.terms[-1]
    dose = lagrangian.exact_dose(best.fluence)
    multipliers = np.zeros(len(lagrangian))
    watcher = Watcher(lagrangian)
    for level in 20, 5:
        multipliers[-case.n_voxels :] = term.cap * (dose > level)
        watched = watcher.watch(best.fluence, multipliers, 1.5)
        own, exact = multipliers[watched.rows], lagrangian.exact_prices(multipliers)
        assert np.count_nonzero(own) < np.count_nonzero(multipliers)
        assert np.array_equal(watched.spread(own), multipliers)
        assert watched.pull(own) + watched.fixed_prices == pytest.approx(
            exact.cost.ravel(), rel=1e-4, abs=1e-9
        )
        assert watched.constant(own) == pytest.approx(exact.constant, rel=1e-4)
    assert watched.estimate(best.fluence, own) == pytest.approx((dose - 5).clip(0).mean(), rel=1e-4)


def test_the_drawn_bound_lies_below_a_plan_between_its_times():
    case = arctime.case_from_matrix(
        np.full((1, 18), 0.01), {"T": [0]}, (190 + 20 * np.arange(18)) % 360, dose_unit="Gy/MU"
    )
    speeds = {"gantry_speed_deg_s": 6, "leaf_speed_mm_s": 25, "dose_rate_mu_min": 600}
    point = {
        "objectives": [
            {"structure": "T", "metric": "mean_below", "level": 50},
            {"structure": "T", "metric": "mean"},
        ],
        "weights": [1, 0.1],
        "machine": {"motion": "continuous", "fractions": 25} | speeds,
        "solver": {"work": 0.2},
    }
    short, between, long = (arctime.solve(case, **point, time_seconds=s) for s in (15, 20, 600))
    drawn = np.transpose(bound_curve(case, [short, long]))
    assert 4.9 < np.interp(20, *drawn) <= between.objective


def test_a_short_time_gets_the_work_that_choosing_its_course_needs(case, monkeypatch):
    point = POINT | {"time_seconds": 60, "weights": [10, 3, 1]}
    chosen = arctime.solve(case, **point, solver={"work": 1})
    monkeypatch.setattr(Starting, "rival", np.inf)  # The longest course then seems as good as any.
    hasty = arctime.solve(case, **point, solver={"work": 1})
    assert chosen.objective < hasty.objective
    assert chosen.gap < 0.75 * hasty.gap
