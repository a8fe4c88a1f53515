"""What real CTs and structure sets hold that a clean one does not."""

import warnings

import numpy as np
import pytest
from pydicom import uid

from arctime.cli import main
from arctime.errors import InputError
from arctime.patient.preparation import with_targets_checked
from cylinder import BODY, PTV, WATER, Folder, X, Y, Z, cm3, disc, loops, ring, roi, warns

BODY_CM3, RADIUS = np.pi * 9**2 * 9.3, np.hypot(X, Y)


def test_a_speck_below_the_chin_adds_no_volume(tmp_path):
    neck, head = Z[Z < 30], Z[Z >= 30]
    folder = Folder(tmp_path).ct(lambda z: np.where((RADIUS < 40) | (z >= 30), WATER, -1000))
    drawn = disc(40, zs=neck) + disc(90, zs=head) + disc(2, 0, -60, Z[:1])
    patient = folder.structures(roi("BODY", drawn, "EXTERNAL")).load()
    right = np.pi * 0.3 * (4**2 * len(neck) + 9**2 * len(head))
    assert cm3(patient, "BODY") == pytest.approx(right, rel=0.03)


def test_a_contour_too_long_for_its_value_representation(tmp_path):
    turn = np.linspace(0, 2 * np.pi, 4500, endpoint=False)
    long = loops(25 * np.c_[np.cos(turn), np.sin(turn)], Z[10:12])
    with warnings.catch_warnings(action="ignore"):
        folder = Folder(tmp_path).ct()
        folder.structures(BODY, roi("Lung", long), syntax=uid.ExplicitVRLittleEndian)
    assert cm3(folder.load(), "Lung") == pytest.approx(np.pi * 2.5**2 * 0.6, rel=0.04)


@pytest.mark.parametrize("shift_mm", [0, 0.1])
def test_two_acquisitions_that_share_a_slice_are_one_scan(tmp_path, shift_mm):
    folder = Folder(tmp_path).ct(zs=Z[:16])
    (tmp_path / "ct1_0.0").rename(tmp_path / "first")
    patient = folder.ct(zs=Z[15:] + shift_mm).structures(BODY).load()
    assert patient.ct.grid.size[2] == len(Z) and warns(patient, "repeats 1 slice")


def test_two_phases_in_one_series_are_refused(tmp_path):
    folder = Folder(tmp_path).ct().ct(WATER + 1, zs=Z + 0.001).structures(BODY)
    with pytest.raises(InputError, match="several phases"):
        folder.load()


def test_a_picture_in_the_series_and_a_linked_subfolder(tmp_path):
    Folder(tmp_path / "archive").ct().ct(zs=[60], ImageOrientationPatient=[1, 0, 0, 0, 0, -1])
    folder = Folder(tmp_path / "in").structures(BODY)
    (folder.path / "CT").symlink_to(tmp_path / "archive")
    (folder.path / "loop").symlink_to(folder.path)
    patient = folder.load()
    assert patient.ct.grid.size[2] == len(Z) and warns(patient, "1 image other than its slices")


def test_a_slotted_base_plate_is_not_the_body(tmp_path):
    plate = (Y > 88) & (Y < 108) & (abs(abs(X) - 70) > 3) & (RADIUS >= 90)
    patient = Folder(tmp_path).ct(np.where(plate, 100, WATER)).structures(PTV).load()
    assert cm3(patient, "body") == pytest.approx(BODY_CM3, rel=0.03)


@pytest.mark.parametrize("padding", [-2000, 30000])
def test_padding_is_air_and_a_body_drawn_into_it_is_warned_of(tmp_path, padding):
    folder = Folder(tmp_path)
    for view_mm, is_cut in (115, False), (80, True):
        hu = np.where(view_mm < RADIUS, padding, WATER)
        patient = folder.ct(hu, PixelPaddingValue=padding).structures(BODY).load()
        assert patient.density.max() == 1
        assert warns(patient, "beyond the CT's field of view") == is_cut


def test_a_body_that_runs_off_the_ct_and_metal_and_lung_are_warned_of(tmp_path):
    hu = np.select([RADIUS < 30, np.hypot(X - 60, Y) < 10, abs(Y) < 50], [-750, 9000, 0], WATER)
    patient = with_targets_checked(Folder(tmp_path).ct(hu).structures(PTV).load(), ["PTV"])
    for words in "field of view cuts the body", "perhaps metal", "of the target 'PTV' is lung":
        assert warns(patient, words)


def test_a_couch_is_known_by_its_place_whatever_its_name(tmp_path):
    slab = loops([[-120, 92], [120, 92], [120, 126], [-120, 126]], Z)
    patient = Folder(tmp_path).ct().structures(BODY, roi("Carbon Fiber", slab, "", 0.5)).load()
    assert "couch" in patient.defects["Carbon Fiber"]


@pytest.mark.parametrize(
    ("switch", "densities"),
    [(True, {1, 2, 3}), ({"gas": False}, {1, 3}), (False, {1})],
)
def test_the_study_can_turn_an_override_off(tmp_path, switch, densities):
    drawn = roi("Gas", loops(ring(10)), "", 2), roi("Hip", disc(10, 50), "", 3)
    patient = Folder(tmp_path).ct().structures(BODY, *drawn).load(density_overrides=switch)
    assert set(np.unique(patient.density[patient.density > 0.5])) == densities


def test_inspect_draws_what_was_read(tmp_path):
    import matplotlib.image

    Folder(tmp_path / "in").ct().structures(BODY, PTV)
    assert main(["inspect", str(tmp_path / "in"), "--picture", str(tmp_path / "read.png")]) == 0
    panels = np.array_split(matplotlib.image.imread(tmp_path / "read.png")[:600, :, :3], 3, axis=1)
    for tint in (0, 114, 178), (240, 228, 66):
        assert all((abs(255 * panel - tint).sum(axis=2) < 40).sum() > 50 for panel in panels)
