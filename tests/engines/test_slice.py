import numpy as np
import pytest

from arctime.engines.slice import beam_dose
from arctime.patient.sources.phantoms import draw_phantom
from arctime.study.shapes import Phantom

FIELD_MM = np.linspace(-50, 50, 6)
TANK = {"name": "water", "polygon": [(-200, 100), (200, 100), (200, -220), (-200, -220)]}


def water_dose(x_mm, depth_mm, *inserts):
    """A 10 x 10 cm field from above, at SSD 900 mm."""
    ct = draw_phantom(Phantom(shapes=[TANK, *inserts]), 10).ct
    points = np.column_stack(np.broadcast_arrays(x_mm, np.subtract(depth_mm, 100.0)))
    return beam_dose(ct, points, 0, FIELD_MM, 100).sum(axis=1)


def crossings(x_mm, profile):
    """Where the right-hand edge passes 80%, 50% and 20%."""
    falling = x_mm >= 0
    return np.interp([-0.8, -0.5, -0.2], -profile[falling] / profile[falling][0], x_mm[falling])


def test_depth_dose_matches_pyradplan(outside_file):
    table = np.genfromtxt(outside_file("water_pdd_10x10.csv"), delimiter=",", names=True)
    ours = water_dose(0, table["depth_mm"])
    deep = (table["depth_mm"] >= 20) & (table["depth_mm"] <= 200)
    for column in "pct_cut50", "pct_cut110":
        assert (100 * ours / ours.max())[deep] == pytest.approx(table[column][deep], abs=1.5)


@pytest.mark.parametrize("depth", [15, 50, 100, 200])
def test_penumbra_matches_pyradplan(outside_file, depth):
    table = np.genfromtxt(outside_file("water_profile_10x10.csv"), delimiter=",", names=True)
    ours = crossings(table["x_mm"], water_dose(table["x_mm"], depth))
    for cut in 50, 110:
        theirs = crossings(table["x_mm"], table[f"gy_cut{cut}_d{depth}mm"])
        assert ours[2] - ours[0] == pytest.approx(theirs[2] - theirs[0], abs=1.5)
        assert ours[1] == pytest.approx(theirs[1], abs=1)


def test_the_beam_builds_up_falls_off_diverges_and_scatters():
    depths = np.arange(1.0, 250)
    axis = water_dose(0, depths)
    assert 10 <= depths[axis.argmax()] <= 16
    assert axis[0] < 0.5 * axis.max()
    assert axis[199] / axis[99] == pytest.approx(0.57, abs=0.02)
    x = np.arange(0, 120.0, 0.5)
    for depth in 20, 200:
        profile = water_dose(x, depth)
        high, half, low = crossings(x, profile)
        assert half == pytest.approx(50 * (900 + depth) / 1000, abs=0.7)
        assert 3 < low - high < 10
        assert 0.005 < profile[x == 80] / profile[0] < 0.1


def test_density_shortens_the_radiological_depth():
    lung = {
        "name": "lung",
        "polygon": [(-200, 70), (200, 70), (200, 30), (-200, 30)],
        "density": 0.25,
    }
    inverse_square = (1020 / 1050) ** 2
    assert water_dose(0, [150], lung) == pytest.approx(
        water_dose(0, [120]) * inverse_square, rel=0.015
    )


def test_the_open_arc_gives_the_target_70_and_starts_posterior(horseshoe):
    assert horseshoe.dose.sum(axis=1)[horseshoe.voxels("target")].mean() == pytest.approx(70)
    first = horseshoe.dose[:, [0]].toarray().ravel()
    x, y, _ = np.average(horseshoe.voxel_xyz_mm, 0, first)
    assert (horseshoe.gantry_deg[0], x > 20, y > 0) == (180, True, True)


@pytest.mark.parametrize(
    ("shape", "area", "centre"),
    [
        (
            {"ellipse": {"center_mm": (10, 20), "half_axes_mm": (30, 10), "rotation_deg": 40}},
            300 * np.pi,
            (10, -20),
        ),
        (
            {"ring_sector": {"inner_mm": 0, "outer_mm": 30, "from_deg": 270, "to_deg": 0}},
            225 * np.pi,
            (12.7, 12.7),
        ),
        ({"polygon": [(0, 0), (60, 0), (0, 30)]}, 900, (20, -10)),
    ],
)
def test_shapes_have_their_area_and_centre(shape, area, centre):
    patient = draw_phantom(Phantom(shapes=[{"name": "x", **shape}]), 1)
    assert patient.inside.sum() == pytest.approx(area, rel=0.02)
    assert patient.grid.centres(patient.inside).mean(axis=0)[:2] == pytest.approx(centre, abs=0.3)
