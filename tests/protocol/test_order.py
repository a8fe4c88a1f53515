"""A protocol's order, against an enumeration of every plan or of every choice of goals to meet."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import arctime
import moving
import tiny
from arctime.reference.bounding import replayed, with_bound
from arctime.scoring.collect import collect
from arctime.tables.bands import proven_band
from arctime.verifier.metrics import dose_of

COVER = {
    "objectives": [{"structure": "target", "metric": "mean_below", "level": 3}],
    "weights": [1],
}
"""An objective that pulls against every goal on an organ."""


def with_single_voxels(case):
    structures = dict(case.structures) | {f"v{n}": [n] for n in range(case.n_voxels)}
    keys = {"n_rows": case.n_rows, "beamlet_valid": case.valid, "dose_unit": case.dose_unit}
    return arctime.case_from_matrix(case.dose, structures, case.gantry_deg, **keys)


def as_order(goals):
    """Each goal is a voxel, its sign, its limit, its variation's limit and its priority."""

    def text(sign, limit):
        return limit and f"Dmean {'<=' if sign > 0 else '>='} {limit} Gy"

    return [
        {
            "structure": f"v{voxel}",
            "goal": text(sign, limit),
            "variation": text(sign, milder),
            "priority": priority,
        }
        for voxel, sign, limit, milder, priority in goals
    ]


def standing(goals, dose):
    """For each priority: the goals missed, those with no variation met, and the shortfall."""
    found = []
    for priority in sorted({goal[-1] for goal in goals}):
        missed = [
            (not milder or sign * (dose[voxel] - milder) > 1e-5, abs(dose[voxel] / limit - 1))
            for voxel, sign, limit, milder, own in goals
            if own == priority and sign * (dose[voxel] - limit) > 1e-5
        ]
        found += [len(missed), sum(one[0] for one in missed), round(sum(o[1] for o in missed), 6)]
    return found


@pytest.mark.parametrize("seed", [0, 1, 4, 8, 9, 12])
@pytest.mark.sample(3)
def test_a_stepped_plan_stands_as_well_as_the_best_of_all_plans(seed):
    case, point = tiny.tiny(seed, dose_rate="fixed")
    doses = np.array([np.sum(one, axis=0) for one in tiny.sequences(case, point)])
    low, middle, high = np.quantile(doses, [0.25, 0.5, 0.7], axis=0).round(3) + 1e-4
    goals = [
        (0, -1, high[0], None, 1),
        (1, -1, high[1], None, 1),
        (3, 1, low[3], middle[3], 2),
        (4, 1, low[4], middle[4], 2),
        (2, -1, high[2], None, 3),
    ]
    delivery = {key: point[key] for key in ("machine", "time_steps")}
    case = with_single_voxels(case)
    result = arctime.solve(case, **COVER, **delivery, order=as_order(goals), solver={"work": 0.3})
    best = min(standing(goals, dose) for dose in doses)
    assert standing(goals, dose_of(case, result)) == pytest.approx(best, abs=1e-4)


def fewest_missed(case, point, goals):
    """Over all mixtures of apertures: how many goals must be missed at each priority, if the
    earlier ones miss none, and the least shortfall at the first priority that misses any."""
    dose, held = moving.aperture_doses(case, point), []
    for priority in sorted({goal[-1] for goal in goals}):
        level = [goal for goal in goals if goal[-1] == priority]
        for count in range(len(level), -1, -1):
            shortfalls = []
            for met in itertools.combinations(level, count):
                others = [goal for goal in level if goal not in met]
                rows = [sign * dose[voxel] for voxel, sign, *_ in (*held, *met)]
                sides = [sign * limit for _, sign, limit, *_ in (*held, *met)]
                cost = sum((s * dose[v] / limit for v, s, limit, *_ in others), 0 * dose[0])
                found = linprog(cost, [*rows, 0 * cost + 1], [*sides, point["time_seconds"]])
                if found.success:
                    shortfalls.append(found.fun - sum(sign for _, sign, *_ in others))
            if shortfalls:
                break
        if count < len(level):
            return priority, len(level) - count, min(shortfalls)
        held += level
    return None


def conflicting(seed):
    case, point = moving.small(seed, gantry_speed_deg_s=2e3, leaf_speed_mm_s=200)
    goals = [(voxel, -1, 1.0, None, 1) for voxel in range(3)]
    goals += [(3, 1, 0.25, None, 2), (4, 1, 0.25, None, 2), (5, 1, 0.02, None, 2)]
    return with_single_voxels(case), point, goals


@pytest.mark.parametrize("seed", [2, 3, 6, 7])
@pytest.mark.sample(2)
def test_a_continuous_plan_misses_no_more_goals_than_it_must(seed):
    case, point, goals = conflicting(seed)
    delivery = {key: point[key] for key in ("machine", "time_seconds")}
    plain = arctime.solve(case, **COVER, **delivery, solver={"work": 0.3})
    result = arctime.solve(case, **COVER, **delivery, order=as_order(goals), solver={"work": 12})
    priority, count, shortfall = fewest_missed(case, point, goals)
    ours = standing(goals, dose_of(case, result))
    assert (priority, ours[0], ours[3]) == (2, 0, count)
    # The count is exact. The shortfall is only searched for, and comes within half of the least.
    assert shortfall - 1e-3 <= ours[5] <= 1.5 * shortfall
    assert ours < standing(goals, dose_of(case, plain))
    assert any(
        "the bound is for the plans that keep them" in line for line in arctime.verify(case, result)
    )


def test_a_longer_time_takes_a_shorter_plan_that_stands_better_whatever_its_objective(tmp_path):
    case, point, goals = conflicting(2)
    keys = COVER | {"machine": point["machine"], "solver": {"work": 1}}
    short = arctime.solve(case, **keys, order=as_order(goals), time_seconds=4)
    long = arctime.solve(case, **keys, time_seconds=5)
    problem = long.problem.model_copy(update={"order": short.problem.order})
    files = [tmp_path / "w" / name / "best.h5" for name in ("4", "5")]
    arctime.save_result(short, files[0])
    arctime.save_result(replace(long, problem=problem), files[1])
    _, row = collect("x", case, tmp_path, files, tmp_path / "c", tmp_path)
    assert long.objective < short.objective == row.objective
    assert arctime.load_result(tmp_path / row.file).problem.held
    assert row.holds_order
    assert proven_band([row]) == ([], [[5, row.objective]])


def test_a_plan_from_elsewhere_is_bounded_without_the_goals_that_ours_holds():
    case, point, goals = conflicting(2)
    keys = {key: point[key] for key in ("machine", "time_seconds")} | {"solver": {"work": 1}}
    keys |= {
        "objectives": [{"structure": "target", "metric": "mean_below", "level": 6}],
        "weights": [1],
    }
    ours, free = arctime.solve(case, **keys, order=as_order(goals)), arctime.solve(case, **keys)
    theirs = with_bound(case, replayed(case, free.problem, free.plan), [ours])
    assert theirs.lower_bound <= theirs.objective < ours.lower_bound
