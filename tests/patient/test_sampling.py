"""Cells, and the points with volumes that are drawn from them, against closed forms."""

import numpy as np
import pytest

from arctime.patient.cells import Cells
from arctime.patient.grid import Grid
from arctime.patient.sampling import sample
from arctime.study.structures import Derived
from arctime.verifier.metrics import doses_to

RADIUS_MM = 20.0


def ball_cc(radius_mm):
    return 4 / 3 * np.pi * radius_mm**3 / 1000


@pytest.fixture(scope="module")
def cells():
    """A ball, and a rod of 6 x 6 x 150 mm, in a box of 120 x 120 x 150 mm."""
    ct = Grid(np.array([-59.0, -59.0, -73.5]), np.array([2.0, 2.0, 3.0]), (60, 60, 50))
    cells = Cells.about(ct, np.array([[-60.0, -60, -75], [60, 60, 75]]))
    z, y, x = np.ix_(*(cells.grid.axis(axis) for axis in (2, 1, 0)))
    everywhere = np.ones(cells.grid.shape, bool)
    cells = cells.with_mask("body", everywhere)
    cells = cells.with_mask("ball", (x - 0.3) ** 2 + (y - 0.1) ** 2 + z**2 <= RADIUS_MM**2)
    return cells.with_mask("rod", everywhere & (abs(x - 40) < 3) & (abs(y) < 3))


@pytest.mark.parametrize("margin_mm", [2, 6, 15, -5])
def test_a_margin_about_a_ball_has_the_volume_of_a_larger_ball(cells, margin_mm):
    grown = cells.with_derived({"grown": Derived(of=("ball",), grow_mm=margin_mm)})
    radius_mm = RADIUS_MM * (grown.volumes_cc["grown"] / ball_cc(RADIUS_MM)) ** (1 / 3)
    assert radius_mm == pytest.approx(RADIUS_MM + margin_mm, abs=0.25)


def test_recipes_join_and_subtract_cells_and_may_be_empty(cells):
    recipes = {
        "rest": Derived(of=("all",), minus=("ball", "rod")),
        "none": Derived(of=("ball",), within=("rod",)),
        "still none": Derived(of=("none",), grow_mm=3),
    }
    volumes = cells.with_derived(recipes).volumes_cc
    assert volumes["rest"] == pytest.approx(2160 - 5.4 - cells.volumes_cc["ball"])
    assert not {"none", "still none"} & volumes.keys()


@pytest.mark.parametrize("voxel_mm", [1.25, 2.5, 7])
def test_each_structures_points_have_its_volume_at_any_spacing(cells, voxel_mm):
    xyz, sampling = sample(cells, ["ball"], voxel_mm)
    volumes = {
        name: sampling.part_cc * sampling.counts[points].sum()
        for name, points in cells.structures_at(xyz).items()
    }
    assert volumes == pytest.approx(cells.volumes_cc)
    assert (volumes["body"], volumes["rod"]) == pytest.approx((2160, 5.4))
    assert volumes["ball"] == pytest.approx(ball_cc(RADIUS_MM), rel=0.005)


def test_a_dose_that_falls_with_the_radius_has_its_mean_and_its_coldest_percent(cells):
    xyz, sampling = sample(cells, ["ball"], 2.5)
    points = cells.structures_at(xyz)["ball"]
    radius, counts = np.linalg.norm(xyz[points] - [0.3, 0.1, 0], axis=1), sampling.counts[points]
    assert np.average(radius, weights=counts) == pytest.approx(0.75 * RADIUS_MM, abs=0.05)
    assert radius.mean() > 0.8 * RADIUS_MM  # Most points are in the skin, so the weights matter.
    exact = RADIUS_MM * np.array([0.5, 0.95, 0.99]) ** (1 / 3)
    assert -doses_to(-radius, counts, [50, 95, 99]) == pytest.approx(exact, abs=0.3)


def test_points_thin_out_far_from_the_target_and_another_seed_shares_none(cells):
    xyz, sampling = sample(cells, ["ball"], 2.5)
    largest_mm = 10 * (sampling.counts * sampling.part_cc) ** (1 / 3)
    structures, far = cells.structures_at(xyz), abs(xyz[:, 2]) > 65
    assert largest_mm[structures["ball"]].max() < 3.01 and largest_mm[far].max() > 9.99
    assert len(xyz) < 2160 / 0.25**3 / 4
    others, _ = sample(cells, ["ball"], 2.5, seed=1)
    assert not {*map(tuple, xyz)} & {*map(tuple, others)}
    assert np.array_equal(xyz, sample(cells, ["ball"], 2.5)[0])
