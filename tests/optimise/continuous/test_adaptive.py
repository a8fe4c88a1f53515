"""Planning on points of unequal volume."""

from dataclasses import replace

import h5py
import numpy as np
import pydicom
import pytest
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import huber

import arctime
from arctime.case.loading import case_with
from arctime.dose.convolution.operator import Convolution
from arctime.engines.convolution.elsewhere import Traced, on_lattice
from arctime.errors import InputError, VerificationError
from arctime.nomenclature.dose_goals import parse_goal
from arctime.patient.sampling import sample
from arctime.result import AddedPoints
from arctime.study.goals import Objective
from arctime.study.structures import Derived
from arctime.verifier.certificate import certified_bound
from arctime.verifier.metrics import (
    dose_of,
    goal_value,
    histogram,
    objective_value,
    objective_values,
    structure_metrics,
)
from water import POINT, block, case_on, with_cells

WORK = {"work": 2.5}
OBJECTIVES = [
    {"metric": "mean"},
    {"metric": "max"},
    {"metric": "mean_above", "level": 20},
    {"metric": "mean_over", "level": 5},
    {"metric": "hot_tail", "fraction": 0.17},
    {"metric": "cold_tail", "level": 60, "fraction": 0.3},
    {"metric": "squared_above", "level": 10},
    {"metric": "soft_above", "level": 10, "width": 8},
    {"metric": "geud", "power": 5},
]
GOALS = ["D95% >= 9 Gy", "D3cc <= 9 Gy", "DC2cc <= 9 Gy", "V20Gy <= 9%", "V20Gy <= 9 cc"]


@pytest.fixture(scope="module")
def case():
    return case_on(with_cells(block()))


@pytest.fixture(scope="module")
def best(case):
    return arctime.solve(case, **POINT, solver=WORK)


def repeated(case, places, counts, part_cc):
    """The case with its points at these places of the old ones."""
    geometry = case.dose.geometry
    at = geometry.order.argsort()[places]
    geometry = replace(
        geometry,
        order=np.arange(len(places)),
        xyz_mm=geometry.xyz_mm.take(at, axis=1),
        depth=geometry.depth.take(at, axis=1),
    )
    return replace(
        case,
        dose=Convolution(geometry),
        voxel_xyz_mm=case.voxel_xyz_mm[places],
        structures={
            name: np.flatnonzero(np.isin(places, v)) for name, v in case.structures.items()
        },
        sampling=replace(case.sampling, counts=counts, part_cc=part_cc),
    )


@pytest.fixture(scope="module")
def few():
    """Ninety points of 1 to 6 voxels each, and a matrix with a row for each of those voxels."""
    machine = {"motion": "continuous", "gantry_speed_deg_s": 6, "leaf_speed_mm_s": 25}
    case = case_on(
        with_cells(block(10.0, (50, 50, 20))), machine, angle_step_deg=60, beamlet_width_mm=15
    )
    random = np.random.default_rng(0)
    places = np.concatenate([random.choice(v, 30, replace=False) for v in case.structures.values()])
    counts = random.integers(1, 7, len(places))
    case = repeated(case, places, counts, 0.1)
    each = np.repeat(np.arange(len(places)), counts)
    matrix = replace(
        case,
        dose=sparse.csc_array(case.influence.prices(np.eye(case.n_voxels)).T[each]),
        voxel_xyz_mm=None,
        structures={name: np.flatnonzero(np.isin(each, v)) for name, v in case.structures.items()},
        sampling=None,
    )
    return case, matrix


@pytest.mark.parametrize("seed", range(5))
def test_every_metric_is_that_of_the_points_repeated(seed):
    random = np.random.default_rng(seed)
    dose, counts = random.uniform(0, 60, 40), random.integers(1, 30, 40)
    voxels, levels = np.repeat(dose, counts), np.linspace(0, 60, 9)
    for keys in OBJECTIVES:
        goal = Objective(structure="x", **keys)
        assert objective_value(goal, dose, counts) == pytest.approx(objective_value(goal, voxels))
    for goal in map(parse_goal, GOALS):
        assert goal_value(goal, dose, 0.02, counts) == pytest.approx(goal_value(goal, voxels, 0.02))
    assert structure_metrics(dose, counts) == pytest.approx(structure_metrics(voxels))
    assert histogram(dose, levels, counts) == pytest.approx(
        [100 * np.mean(voxels >= x) for x in levels]
    )


def test_a_soft_charge_is_a_square_up_to_its_width_and_then_a_line():
    goal = Objective(structure="x", metric="soft_below", level=50, width=4)
    charges = [objective_value(goal, np.array([dose])) for dose in (51.0, 48.0, 46.0, 40.0)]
    assert charges == [0, 0.5, 2, 8]


@pytest.mark.parametrize("keys", OBJECTIVES, ids=lambda keys: keys["metric"])
def test_imrt_reaches_the_optimum_of_the_matrix_with_a_row_for_each_voxel(few, keys):
    point = POINT | {
        "objectives": [{"structure": "organ"} | keys, *POINT["objectives"][::2]],
        "weights": [0.5, 10, 1],
    }
    ours, equal = (arctime.solve(one, "imrt", **point) for one in few)
    assert ours.lower_bound <= equal.objective and equal.lower_bound <= ours.objective
    assert ours.gap < 0.02


def test_a_soft_charges_bound_reaches_the_optimum_that_a_gradient_method_finds():
    dose = np.random.default_rng(1).random((12, 5)) ** 2
    case = arctime.case_from_matrix(dose, {"T": range(4), "O": range(4, 12)}, range(0, 50, 10))
    objectives = [
        {"structure": "T", "metric": "soft_below", "level": 50, "width": 5},
        {"structure": "O", "metric": "soft_above", "level": 20, "width": 30},
    ]
    result = arctime.solve(case, "imrt", objectives=objectives, weights=[1, 1])

    def value(x):
        return (
            huber(5, (50 - dose[:4] @ x).clip(0)).mean() / 5
            + huber(30, (dose[4:] @ x - 20).clip(0)).mean() / 30
        )

    optimum = minimize(value, np.full(5, 20.0), bounds=[(0, None)] * 5, tol=1e-14).fun
    assert (
        0.99 * optimum <= result.lower_bound <= optimum * (1 + 1e-6) <= result.objective * 1.00001
    )


@pytest.mark.parametrize("goal", ["V20Gy <= 30%", "D40% <= 17 Gy"])
def test_a_dose_volume_goal_is_bounded_as_on_the_equal_voxels(few, goal):
    _, matrix = few
    limits = [
        {"structure": "organ", "goal": goal},
        {"structure": "organ", "max": 40},
        {"structure": "all", "max": 90},
    ]
    point = POINT | {"constraints": [*limits, {"structure": "target", "goal": "D80% >= 50 Gy"}]}
    point |= {"objectives": POINT["objectives"][2:], "weights": [1]}
    ours, equal = (arctime.solve(one, "imrt", **point) for one in few)
    assert ours.lower_bound == pytest.approx(equal.lower_bound, rel=0.02)
    assert equal.lower_bound <= ours.objective < 1.2 * equal.objective
    on_voxels = matrix.dose_of(ours.fluence) * ours.problem.step.dose_scale
    assert 0.1 < np.mean(on_voxels[matrix.voxels("target")] < 50 - 1e-4) <= 0.2


def test_splitting_every_point_in_two_changes_no_value_and_no_bound(case, best):
    places = np.tile(np.arange(case.n_voxels), 2)
    split = repeated(case, places, case.counts[places], case.voxel_cc / 2)
    assert objective_values(split, best, dose_of(split, best)) == pytest.approx(
        objective_values(case, best, dose_of(case, best))
    )
    proof = best.certificate
    on_points = proof.voxel >= 0
    halves = replace(
        proof,
        term=np.append(proof.term, proof.term[on_points]),
        voxel=np.append(proof.voxel, proof.voxel[on_points] + case.n_voxels),
        multipliers=np.hstack(
            [proof.multipliers / np.where(on_points, 2, 1), proof.multipliers[:, on_points] / 2]
        ),
    )
    assert certified_bound(split, best.problem, "best", halves) == pytest.approx(
        best.lower_bound, rel=1e-4
    )
    assert arctime.solve(split, **POINT, solver=WORK).objective == pytest.approx(
        best.objective, rel=0.02
    )


def test_a_multiplier_may_not_pass_the_cap_of_its_own_volume(case, best):
    proof, small = (
        best.certificate,
        case.voxels("target")[case.counts[case.voxels("target")].argmin()],
    )
    cap = 10 * case.counts[small] / case.size_of("target")

    def alone(multiplier):
        sets = np.full((len(proof.multipliers), 1), multiplier)
        return replace(proof, term=np.array([1]), voxel=np.array([small]), multipliers=sets)

    assert certified_bound(case, best.problem, "best", alone(cap)) < best.lower_bound
    with pytest.raises(VerificationError, match="exceeds its weight"):
        certified_bound(case, best.problem, "best", alone(1.01 * cap))


def test_a_limit_holds_between_the_points_and_verify_traces_those_that_were_added(
    case, best, tmp_path
):
    arctime.save_result(best, tmp_path / "best.h5")
    stored = arctime.load_result(tmp_path / "best.h5")
    assert np.array_equal(stored.added_points.xyz_mm, best.added_points.xyz_mm)
    assert any("added between" in line for line in arctime.verify(case, stored))
    unseen, _ = sample(case.sampling.cells, ["target"], 1.25, seed=7)
    dose = Traced(case, unseen).dose(best.fluence) * best.problem.step.dose_scale
    assert 56 < dose.max() < 56.7
    for xyz, fault in (unseen[[dose.argmax()]], "misses Dmax <= 56"), ([[0, 0, 900.0]], "outside"):
        with pytest.raises(VerificationError, match=fault):
            arctime.verify(
                case, replace(best, added_points=AddedPoints(np.zeros(1, int), np.array(xyz)))
            )


def test_tracing_some_points_again_gives_the_cases_own_dose(case, best):
    some = np.arange(0, case.n_voxels, 37)
    again = Traced(case, case.voxel_xyz_mm[some]).dose(best.fluence)
    assert again == pytest.approx(case.dose_of(best.fluence)[some], rel=1e-4)


def test_the_case_file_keeps_the_volumes_and_its_hash_covers_them(case, best, tmp_path):
    arctime.save_case(case, path := tmp_path / "case.h5")
    loaded = arctime.load_case(path)
    assert loaded.volumes_cc.sum() == pytest.approx(10.5 * 10.5 * 5.5)
    assert (loaded.digest, loaded.geometry_digest) == (case.digest, case.geometry_digest)
    with h5py.File(path, "r+") as file:
        file["sampling/counts"][0] += 1
    with pytest.raises(VerificationError, match="another case"):
        arctime.verify(arctime.load_case(path), best)
    with h5py.File(path, "r+") as file:
        file["sampling/counts"][0] = 0
    with pytest.raises(InputError, match="sampling/counts"):
        arctime.load_case(path)
    assert case_on().volumes_cc == pytest.approx(0.125)


def test_a_stored_case_takes_further_structures(case):
    more = case_with(case, {"near": Derived(of=("organ",), grow_mm=5, minus=("organ",))})
    sampled_cc = more.volumes_cc[more.voxels("near")].sum()
    assert sampled_cc == pytest.approx(more.sampling.cells.volumes_cc["near"], rel=0.1)
    with pytest.raises(InputError, match="has that name already"):
        case_with(case, {"organ": Derived(of=("target",))})


def test_the_rtdose_and_the_pictures_are_on_a_lattice(case, best, tmp_path):
    arctime.export_dicom(case, best, tmp_path)
    stored = pydicom.dcmread(tmp_path / "RTDOSE.dcm")
    dose = stored.pixel_array * float(stored.DoseGridScaling)
    assert list(stored.PixelSpacing) == [5, 5]
    planned = np.average(dose_of(case, best), weights=case.volumes_cc)
    assert dose.sum() / on_lattice(case).n_voxels == pytest.approx(planned, rel=0.03)
    assert {"dose.png", "slices.png"} <= {path.name for path in arctime.plot(case, best, tmp_path)}
