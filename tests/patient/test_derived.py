import numpy as np
import pytest

from arctime.errors import InputError
from arctime.patient.derived import derive, recipes_for
from arctime.study.structures import Derived

XYZ = np.stack(np.meshgrid(*[np.arange(-62.0, 63, 5)] * 3), axis=-1).reshape(-1, 3)
RADIUS = np.linalg.norm(XYZ, axis=1)
DRAWN = {
    "Ball": np.flatnonzero(RADIUS < 30),
    "left": np.flatnonzero(XYZ[:, 0] > 0),
    "box": np.flatnonzero((abs(XYZ) < 20).all(axis=1)),
}


def made(defects=None, xyz=XYZ, **recipes):
    recipes = {name: Derived(**recipe) for name, recipe in recipes.items()}
    return derive(recipes, DRAWN, len(XYZ), xyz, {} if defects is None else defects)


@pytest.mark.parametrize("margin", [-15, -10, -5, 5, 7, 10, 20])
def test_a_margin_is_true_to_a_third_of_a_voxel(margin):
    voxels = made(it={"of": "ball", "grow_mm": margin})["it"]
    assert (len(voxels) * 125 * 3 / 4 / np.pi) ** (1 / 3) == pytest.approx(30 + margin, abs=5 / 3)


@pytest.mark.parametrize(("margin", "count"), [(2, 8), (3, 10), (5, 10), (-5, 6), (10, 12)])
def test_a_flat_face_moves_by_the_nearest_whole_voxels(margin, count):
    voxels = made(it={"of": ["box"], "grow_mm": margin})["it"]
    assert (XYZ[voxels, 1:] == 3).all(axis=1).sum() == count


def test_the_steps_apply_in_order_and_may_use_earlier_structures():
    structures = made(
        wide={"of": ["Ball", "box"], "grow_mm": 10},
        ring={"of": ["Ball", "box"], "grow_mm": 10, "within": ["left"], "minus": ["Ball"]},
        rest={"of": ["all"], "minus": ["wide"]},
    )
    assert set(structures["ring"]) == (set(structures["wide"]) & set(DRAWN["left"])) - set(
        DRAWN["Ball"]
    )
    assert len(structures["rest"]) + len(structures["wide"]) == len(XYZ)


def test_an_empty_structure_is_a_defect_but_may_be_subtracted():
    defects = {}
    structures = made(
        defects, none={"of": "box", "minus": "all"}, same={"of": "box", "minus": "none"}
    )
    assert defects == {"none": "its recipe leaves no voxel"}
    assert np.array_equal(structures["same"], DRAWN["box"])


@pytest.mark.parametrize(
    ("recipes", "fault"),
    [
        ({"ball": {"of": "box"}}, "structures.ball: a structure has that name"),
        (
            {"a": {"of": "box", "minus": "b"}, "b": {"of": "box"}},
            "structures.a.minus: no structure 'b'",
        ),
        ({"xyz": None, "a": {"of": "box", "grow_mm": 1}}, "structures.a: grow_mm needs"),
    ],
)
def test_faults_name_their_key(recipes, fault):
    with pytest.raises(InputError, match=fault):
        made(**recipes)


def test_a_target_depends_only_on_the_recipes_that_make_it():
    recipes = {"a": Derived(of="box"), "b": Derived(of="left"), "c": Derived(of="Ball", minus="A")}
    assert list(recipes_for(["C"], recipes)) == ["a", "c"]
