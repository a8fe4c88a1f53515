import numpy as np
import pytest

from arctime.errors import InputError
from arctime.patient.grid import Grid, Image
from arctime.patient.skin import find_body
from cylinder import BODY, PTV, WATER, Folder, X, Y, Z, cm3, disc, roi, warns

CYLINDER_CM3 = np.pi * 9**2 * 9.3
ROUND = WATER == 0
LEGS = (np.hypot(X + 70, Y - 30) < 60) | (np.hypot(X - 65, Y - 45) < 45)
ARMS = ROUND | (np.hypot(abs(X) - 118, Y - 70) < 20)
LUNG = (np.hypot(X - 40, Y) < 42) & ROUND


def slab(top, thickness, half_width=130):
    return (top < Y) & (top + thickness > Y) & (abs(X) < half_width)


def painted(*layers):
    hu = np.full(X.shape, -1000)
    for mask, value in layers:
        hu[mask] = value
    return hu


HOLLOW = (slab(90, 50), 400), (slab(94, 42, 126), -880)
CUT_LUNG = (abs(X - 20) < 45) & (Y < 40)


@pytest.mark.parametrize(
    ("hu", "truth"),
    [
        (painted((slab(88, 12), 200), (ROUND, 0)), ROUND),
        (painted((slab(86, 30), 0), (ROUND, 0)), ROUND),
        (painted((slab(100, 20), 0), (ROUND, 0)), ROUND),
        (painted(*HOLLOW, (ROUND, 0)), ROUND),
        (painted((slab(88, 4, 40), 300), (ROUND, 0)), ROUND),
        (painted((slab(90, 12), 200), (LEGS, 30)), LEGS),
        (painted((LEGS, 30)), LEGS),
        (painted(*HOLLOW, (ARMS, 30)), ARMS),
        (painted((ROUND, 0), (LUNG, -780)), ROUND),
        (painted((X < 999, 0), (CUT_LUNG, -750)), X < 999),
        (painted((slab(90, 16) & (abs(X) > 90), -100), (ROUND, 0)), ROUND),
        (painted((slab(50, 60), -870), (ROUND, 0)), ROUND),
        (painted(((abs(np.hypot(X, Y) - 98) < 1.5) & (Y < 0), 100), (ROUND, 0)), ROUND),
    ],
    ids=[
        "thin couch",
        "thick couch of water",
        "couch apart",
        "hollow couch",
        "narrow board",
        "legs on a couch",
        "legs",
        "arms on a couch",
        "lung under a thin wall",
        "lung cut open",
        "rails",
        "cushion",
        "mask",
    ],
)
@pytest.mark.parametrize("prone", [False, True])
def test_the_patient_is_found_whole_and_alone(hu, truth, prone):
    noise = np.random.default_rng(0).normal(0, 15, (6, *hu.shape))
    way = -1 if prone else 1
    ct = Image(
        Grid(np.zeros(3), np.array([2, 2, 5.0]), (*hu.shape[::-1], 6)), (hu + noise)[:, ::way]
    )
    assert (find_body(ct, prone)[:, ::way] != truth).mean() < 0.02 * truth.mean()


RIND = roi("Skin", disc(90, zs=Z) + disc(85, zs=Z), "ORGAN")


@pytest.mark.parametrize(
    ("rois", "body", "warning"),
    [
        ([RIND, roi("Body", BODY[1])], "Body", "was taken as the body"),
        ([roi("Skin", RIND[1], "EXTERNAL")], "body", "thin shell"),
        ([roi("External", disc(115, zs=Z), "EXTERNAL"), roi("body_1", BODY[1])], "body_1", "taken"),
        ([roi("Patient", disc(8, 60), "EXTERNAL")], "body", "holds little of the patient"),
        ([roi("BODY", BODY[1] + disc(30, 45, zs=Z))], "BODY", "holes"),
        ([roi("BODY", disc(90, zs=Z[[0, 4, 14, 30]]))], "BODY", "skips 27 slices"),
        ([roi("body", []), roi("Couch", disc(20, 0, 115, Z))], "whole body", "couch or support"),
    ],
)
def test_the_body_is_chosen_soundly(tmp_path, rois, body, warning):
    patient = Folder(tmp_path).ct().structures(*rois, PTV).load()
    assert patient.body == body
    assert cm3(patient, body) == pytest.approx(CYLINDER_CM3, rel=0.02)
    assert ((patient.density > 0.5) != ROUND).mean() < 0.01
    assert warns(patient, warning)


def test_source_body_overrides_and_says_what_it_leaves_out(tmp_path):
    folder = Folder(tmp_path).ct().structures(BODY, PTV, roi("Inner", disc(60, zs=Z)))
    patient = folder.load(body="inner")
    assert patient.body == "Inner"
    assert (patient.density > 0.5).sum() * patient.ct.grid.voxel_cm3 == pytest.approx(
        1052, rel=0.02
    )
    assert warns(patient, "leaves out 1,3")
    with pytest.raises(InputError, match=r"source\.body: no structure 'Iner'; did you mean"):
        folder.load(body="Iner")


def density_at(patient, x, y):
    return float(patient.density[patient.ct.grid.nearest(np.array([[x, y, 0]]))][0])


def test_bolus_and_overrides_set_the_density(tmp_path):
    hu = np.where(np.hypot(X, Y + 50) < 20, -1000, WATER)
    patient = (
        Folder(tmp_path)
        .ct(hu)
        .structures(
            BODY,
            roi("Hip", disc(8, 0, -50), density=3.7),
            roi("Gas", disc(22, 0, -50, Z), "CONTROL", 1),
            roi("Wax", disc(12, 0, -100), "BOLUS"),
            roi("Bolus 5mm", disc(12, 100, 0), "ORGAN"),
            roi("Top", disc(20, 0, 115), "SUPPORT", 0.7),
        )
        .load()
    )
    places = (0, -50), (15, -50), (0, -100), (100, 0), (0, 115)
    assert [density_at(patient, *place) for place in places] == pytest.approx([3.7, 1, 1, 1, 0.001])
    assert warns(patient, "'Wax' states no density") and warns(patient, "'Top' is left out")


def test_the_studys_own_table_replaces_the_default(tmp_path):
    folder = Folder(tmp_path).ct(np.where(np.hypot(X, Y) < 10, 350, WATER)).structures(BODY)
    assert density_at(folder.load(), 0, 0) == pytest.approx(1.199)
    own = folder.load(hu_table=[[-1000, 0.1], [0, 1], [700, 2]])
    assert (density_at(own, 0, 0), density_at(own, 130, 0)) == pytest.approx((1.5, 0.001))
