"""The limit on edges, against pictures of the apertures and a program over all of them."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

import arctime
import moving
from arctime.delivery.beams import beams_of
from arctime.delivery.complexity import edge_ratio
from arctime.edges import sides_and_area
from arctime.errors import VerificationError
from arctime.verifier.certificate import certified_bound
from water import MACHINE, POINT, case_on

FAST = {"gantry_speed_deg_s": 2e3, "leaf_speed_mm_s": 200}


def counted(left, right, heights, meterset, instants=60, pixel_mm=0.05):
    """The sides and the area, from pictures of the aperture at some instants of each segment."""
    x = np.arange(left.min() + pixel_mm / 2, right.max(), pixel_mm)
    sides = area = 0
    for point, given in enumerate(np.diff(meterset) / instants):
        for share in (np.arange(instants) + 0.5) / instants:
            low, high = (v[point] + share * (v[point + 1] - v[point]) for v in (left, right))
            picture = (low[:, None] < x) & (x < high[:, None]) & (heights > 0)[:, None]
            sides += given * pixel_mm * np.diff(np.pad(picture, [(1, 1), (0, 0)]), axis=0).sum()
            area += given * pixel_mm * heights @ picture.sum(axis=1)
    return sides, area


@pytest.mark.parametrize("seed", range(3))
def test_the_sides_and_the_area_are_those_of_pictures(seed):
    random = np.random.default_rng(seed)
    left, right = np.sort(random.uniform(-30, 30, (2, 4, 6)), axis=0)
    heights, meterset = np.array([0, 3, 5, 5, 10, 0.0]), random.random(4).cumsum()
    assert sides_and_area(left, right, np.tile(heights, (4, 1)), meterset) == pytest.approx(
        counted(left, right, heights, meterset), rel=2e-3
    )


def test_a_conformal_circle_has_the_ratio_of_its_closed_form():
    half = np.tile(np.sqrt(40**2 - np.arange(-39.95, 40, 0.1) ** 2), (2, 1))
    sides, area = sides_and_area(-half, half, np.full(half.shape, 0.1), np.array([0, 1]))
    assert sides / area == pytest.approx(8 / np.pi / 80, rel=1e-3)


def optimum_over_apertures(case, point):
    """With instant leaves and gantry, over the seconds of each aperture on a grid of 5 mm."""
    machine, matrix = point["machine"], case.dose.toarray().reshape(6, *case.shape)
    gap, wider = machine.get("min_gap_mm", 0), machine.get("dosimetric_leaf_gap_mm", 0) / 2
    places, borders = np.arange(-15, 16, 5.0), case.column_edges_mm
    pairs = [(low, high) for low in places for high in (low + gap, *places) if high - low >= gap]
    pairs, leak, doses, excesses = (
        [one for one in pairs if one[1] <= 15],
        machine["transmission"],
        [],
        [],
    )
    for one, other in itertools.product(pairs, repeat=2):
        low, high = np.transpose([one, other])[..., None]
        opened = (
            np.minimum(high + wider, borders[1:]) - np.maximum(low - wider, borders[:-1])
        ).clip(0)
        widths, overlap = (high - low).sum(), max(high.min() - low.max(), 0)
        for angle in range(4):
            is_exposed = (low < borders[1:]) & (high > borders[:-1]) & (high - low > gap)
            if case.valid[angle][is_exposed].all():
                fluence = leak + (1 - leak) * opened / 10
                doses.append(10 * (matrix[:, angle] * fluence).sum(axis=(1, 2)))
                excesses.append(2 * (widths - overlap) - machine["max_edge_per_mm"] * 10 * widths)
    dose = np.transpose(doses)
    rows = np.vstack([-dose[:3], dose, np.ones(len(doses)), excesses, dose[:3]])
    sides = [*[-0.8] * 3, *[4] * 6, point["time_seconds"] - 0.02, 0, 0, 0, 0]
    top = np.append(np.zeros(11), [-1] * 3)
    return linprog(np.append(0.7 * dose[3:].mean(axis=0), 0.3), np.c_[rows, top], sides).fun


@pytest.mark.parametrize(
    ("seed", "machine"),
    [
        (2, {}),
        (6, {"min_gap_mm": 1, "dosimetric_leaf_gap_mm": 2}),
        (10, {"min_gap_mm": 1}),
        (3, {"dosimetric_leaf_gap_mm": 3}),
        (8, {}),
    ],
)
@pytest.mark.sample(3)
def test_the_bound_prices_the_limit_and_does_not_pass_the_optimum(seed, machine):
    case, point = moving.small(seed, **FAST, **machine, max_edge_per_mm=0.11)
    limited = arctime.solve(case, **point, solver={"work": 2})
    optimum = optimum_over_apertures(case, point)
    assert 0.85 * optimum <= limited.lower_bound <= optimum
    # A plan opens only one run of computed beamlets in each row, and the program may open any.
    assert limited.objective <= 1.1 * optimum or not case.valid.all()
    point["machine"]["max_edge_per_mm"] = None
    assert arctime.solve(case, **point, solver={"work": 1}).lower_bound < 0.99 * limited.lower_bound


@pytest.fixture(scope="module")
def limited():
    machine = MACHINE | {"max_edge_per_mm": 0.09, "arcs": [{}, {"collimator_deg": 60}]}
    case, point = case_on(machine=machine), POINT | {"machine": machine, "time_seconds": 140}
    return case, arctime.solve(case, **point, solver={"work": 3})


def test_a_plan_of_two_arcs_keeps_a_limit_that_binds(limited, tmp_path):
    case, result = limited
    assert 0.085 < edge_ratio(beams_of(case, result)) <= 0.09
    arctime.save_result(result, tmp_path / "plan.h5")
    stored = arctime.load_result(tmp_path / "plan.h5")
    assert "the certificate proves" in " ".join(arctime.verify(case, stored))
    unpriced = replace(stored.certificate, edge_multipliers=None)
    assert certified_bound(case, stored.problem, "best", unpriced) < stored.lower_bound


def test_the_verifier_refuses_more_edges_and_prices_for_no_limit(limited):
    case, result = limited
    for limit, fault in (0.08, "edge ratio is 0.0"), (None, "no edge limit"), (0.2, "it claims"):
        machine = result.problem.machine.model_copy(update={"max_edge_per_mm": limit})
        problem = result.problem.model_copy(update={"machine": machine})
        with pytest.raises(VerificationError, match=fault):
            arctime.verify(case, replace(result, problem=problem))


def test_a_limit_that_no_aperture_can_keep_gives_no_plan():
    """Two rows of 10 mm have at least 0.1 /mm."""
    case, point = moving.small(2, max_edge_per_mm=0.05)
    result = arctime.solve(case, **point, solver={"work": 1})
    assert result.status in ("infeasible", "no_solution")
    assert result.plan is None


def test_stepped_motion_refuses_the_limit():
    case, point = moving.small(1, motion="stepped", max_edge_per_mm=0.1)
    with pytest.raises(arctime.InputError, match="max_edge_per_mm needs motion: continuous"):
        arctime.solve(case, **point)
