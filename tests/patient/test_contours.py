import numpy as np
import pytest

from arctime.errors import InputError
from cylinder import BODY, MIDDLE, PTV, Folder, Z, cm3, disc, loops, ring, roi, warns
from synthetic import item


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Folder(tmp_path_factory.mktemp("contours")).ct()


def area(radius):
    return np.pi * radius**2 / 100


def sphere(radius, z0, zs=Z):
    return [disc(np.sqrt(radius**2 - (z - z0) ** 2), zs=[z])[0] for z in zs if abs(z - z0) < radius]


def closed(points):
    return np.vstack([points, points[:1]])


LENS = 2 * 25**2 * np.arccos(8 / 25) / 100 - 2 * 8 * np.sqrt(25**2 - 8**2) / 100
SHAPES = {
    "every other slice": (disc(25, zs=MIDDLE[::2]), 3.3 * area(25), "skips 5 slices"),
    "every fourth slice": (disc(25, zs=Z[10:23:4]), 3.9 * area(25), "skips 9 slices"),
    "one slice forgotten": (disc(25, zs=np.delete(MIDDLE, 4)), 3.3 * area(25), "skips 1 slice,"),
    "two slices forgotten": (disc(25, zs=np.delete(MIDDLE, [4, 5])), 3.3 * area(25), "skips 2"),
    "a cone on every third": (
        [disc(30 - z, zs=[z])[0] for z in Z[15:22:3]],
        sum(0.3 * area(30 - z) for z in Z[15:22]),
        "skips 4",
    ),
    "one of two loops is absent from some slices": (
        disc(15, -40) + disc(15, 40, zs=np.delete(MIDDLE, [2, 5, 8])),
        5.7 * area(15),
        None,
    ),
    "a keyhole with a point on its way in": (
        loops(np.vstack([closed(ring(30)), 0.7 * ring(30)[:1], closed(ring(15))])),
        3.3 * (area(30) - area(15)),
        None,
    ),
    "a keyhole with an open channel": (
        loops(np.vstack([ring(30), ring(15)[::-1]])),
        3.3 * (area(30) - area(15)),
        None,
    ),
    "two lesions": (disc(20, zs=Z[4:9]) + disc(20, zs=Z[13:18]), 3 * area(20), "1 gap"),
    "two lesions on every other slice": (
        disc(20, zs=Z[2:9:2]) + disc(20, zs=Z[14:21:2]),
        4.2 * area(20),
        "1 gap",
    ),
    "two single slices": (disc(20, zs=Z[[10, 14]]), 0.6 * area(20), "1 gap"),
    "two spheres nearly touching": (
        sphere(14, -15) + sphere(14, 15),
        8 / 3 * np.pi * 1.4**3,
        "1 gap",
    ),
    "side by side on other slices": (
        disc(15, -40, zs=Z[8:12]) + disc(15, 40, zs=Z[13:17]),
        2.4 * area(15),
        None,
    ),
    "crossing": (disc(25, -8) + disc(25, 8), 3.3 * (2 * area(25) - LENS), "joined"),
    "repeated": (disc(25) + disc(25, 0.02), 3.3 * area(25), "joined"),
    "gone round twice": (loops(np.vstack([ring(25)] * 2)), 3.3 * area(25), None),
    "a hole": (disc(15) + disc(30), 3.3 * (area(30) - area(15)), None),
    "a repeated hole": (disc(15) * 2 + disc(30), 3.3 * (area(30) - area(15)), "joined"),
    "an island in a hole": (
        disc(40) + disc(30) + disc(15),
        3.3 * (area(40) - area(30) + area(15)),
        None,
    ),
    "a keyhole": (
        loops(np.vstack([closed(ring(30)), closed(ring(15))[::-1]])),
        3.3 * (area(30) - area(15)),
        None,
    ),
    "a keyhole drawn one way": (
        loops(np.vstack([closed(ring(30)), closed(ring(15))])),
        3.3 * (area(30) - area(15)),
        None,
    ),
    "exclusive loops": (
        disc(25, -8, kind="CLOSEDPLANAR_XOR") + disc(25, 8, kind="CLOSEDPLANAR_XOR"),
        6.6 * (area(25) - LENS),
        None,
    ),
    "past the end of the CT": (disc(25, zs=[42, 45, 48, 51]), 0.6 * area(25), "outside the CT"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_contours_give_their_volume_and_say_what_was_guessed(folder, name):
    contours, volume, warning = SHAPES[name]
    patient = folder.structures(BODY, roi("it", contours)).load()
    assert cm3(patient, "it") == pytest.approx(volume, rel=0.04)
    assert warns(patient, warning) if warning else not patient.warnings


def test_each_part_smaller_than_a_voxel_keeps_one(folder):
    specks = disc(1.5, 39, 3, Z[15:17]) + disc(1.5, -41, 3, Z[15:17])
    patient = folder.structures(BODY, roi("lenses", specks), roi("mets", PTV[1] + specks)).load(8)
    assert np.abs(patient.grid.centres(patient.masks["lenses"])) == pytest.approx(
        np.array([[41, 3, 1.5], [39, 3, 1.5]]), abs=4
    )
    assert (patient.masks["mets"] & patient.masks["lenses"]).sum() == 2
    assert warns(patient, "2 of the 3 parts of 'mets'")


TILTED = item(ContourGeometricType="CLOSED_PLANAR", ContourData=[0, 0, 0, 9, 0, 0, 0, 9, 9])


@pytest.mark.parametrize(
    ("rois", "defect"),
    [
        ([roi("bad", [item(ContourGeometricType="CLOSED_PLANAR", ContourData=None)])], "no closed"),
        ([roi("bad", [item(ContourGeometricType="POINT", ContourData=[0, 0, 0])])], "no closed"),
        ([roi("bad", [item(ContourData=[1, 2, 3, 4])])], "not a list of points"),
        ([roi("bad", [TILTED])], "not axial"),
        ([roi("bad", disc(9, zs=[300]))], "outside the CT"),
        ([roi("bad", loops([[0, 0], [5, 5], [9, 9]]))], "enclose nothing"),
        ([roi("bad", disc(6, 50)), roi("bad", disc(6, -50))], "2 structures have that name"),
    ],
)
def test_a_defect_stops_only_what_uses_the_structure(folder, rois, defect):
    patient = folder.structures(BODY, *rois, PTV).load()
    assert list(patient.masks) == ["BODY", "PTV"]
    assert warns(patient, "'bad' is left out")
    with pytest.raises(InputError, match=f"'bad' cannot be used: .*{defect}"):
        patient.union(["Bad"])
