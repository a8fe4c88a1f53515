from fractions import Fraction

import numpy as np
import pytest

import arctime
from arctime import InputError
from arctime.nomenclature.dose_goals import parse_goal
from arctime.study.problem import Point
from arctime.study.reading import study_from
from arctime.verifier.metrics import goal_value, score


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("D95% >= 50 Gy", ("d", -1, 50, 95, False)),
        ("d 95 %≥50gy", ("d", -1, 50, 95, False)),
        ("D95>5000 cGy", ("d", -1, 50, 95, False)),
        ("D0,03 cm³ < 45", ("d", 1, 45, 0.03, True)),
        ("V20Gy\u00a0<= 35%", ("v", 1, 20, 35, False)),
        ("V20 ≤ 100 CC", ("v", 1, 20, 100, True)),
        ("DMEAN <= 26 Gy", ("mean", 1, 26, 0, False)),
    ],
)
def test_goals_as_people_write_them(text, meaning):
    goal = parse_goal(text)
    assert (goal.kind, goal.sign, goal.level, goal.volume, goal.in_cc) == meaning


@pytest.mark.parametrize(
    "text",
    ["V95% >= 98%", "D95% >= 95%", "D101% > 5", "V20 < 35", "Dmax = 4", "Dmax < 4,500 cGy", 7],
)
def test_a_goal_that_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match=r"goal|comma"):
        parse_goal(text)


@pytest.mark.parametrize("count", [1, 7, 20, 100])
def test_the_exempt_voxels_are_the_most_that_the_definition_allows(count):
    for form in "D{}% {} 5", "V5 {1} {0}%", "D{}cc {} 5", "DC{}cc {} 5", "CV5 {1} {0}%":
        for volume in 0, 5, 35, 95, 100:
            for sense in "<>":
                goal = parse_goal(form.format(volume, sense))
                allowed = []
                for beyond in range(count + 1):
                    dose = 5 + goal.sign * np.where(np.arange(count) < beyond, 1, -1)
                    value = Fraction(goal_value(goal, dose, 2)).limit_denominator(1000)
                    if goal.value_sign * (value - goal.limit) <= 0:
                        allowed.append(beyond)
                assert goal.exempt(count, 2) == max(allowed)


def scorecard(folder, content):
    (folder / "goals.csv").write_bytes(content)
    case = {
        "source": {"phantom": "horseshoe"},
        "constraints": [{"structure": "target", "min": 50}],
        "objectives": [{"structure": "cord", "metric": "mean"}],
        "weights": [[1]],
        "models": ["imrt"],
        "scorecard": "goals.csv",
    }
    entries = study_from({"cases": {"c": case}}, folder).cases["c"].scorecard
    return [(entry.structure, entry.goal.level) for entry in entries]


@pytest.mark.parametrize(
    "content",
    [
        "structure,goal\nMoelle é,Dmax <= 45.5 Gy\n".encode(),
        "sep=;\r\nGoal;Note;Structure\r\nDmax <= 45,5 Gy;a, b;Moelle é\r\n;;\r\n".encode("cp1252"),
        "\n Structure \tGOAL\t\rMoelle é\tDmax ≤ 45.5\t".encode("utf-16"),
        '"structure", "goal"\n"Moelle é", "Dmax<45,5"'.encode("utf-8-sig"),
    ],
)
def test_a_file_as_spreadsheets_save_it(content, tmp_path):
    assert scorecard(tmp_path, content) == [("Moelle é", 45.5)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "first line"),
        (b"structure,goal\n", "no goal"),
        (b"structure,goal\ncord,Dmax < 45,5\n", "line 2 has more cells"),
        (b"structure,goal\n\ncord,Dmax ? 45\n", "line 3: cannot read"),
        (b"structure,goal\n,Dmax < 45\n", "line 2 has no structure"),
    ],
)
def test_a_bad_file_is_named_with_its_line(content, cause, tmp_path):
    with pytest.raises(InputError, match=f"cases.c.scorecard: .*goals.csv: .*{cause}"):
        scorecard(tmp_path, content)


@pytest.mark.parametrize("pair", [("DC700cc <= 15", "CV15 >= 700 cc"), ("D9cc >= 1", "V1 >= 9 cc")])
def test_a_volume_that_the_structure_lacks_is_missed_in_either_form(pair):
    case = arctime.case_from_matrix(
        np.ones((8, 2)),
        {"liver": np.arange(8)},
        [0, 10],
        voxel_xyz_mm=10.0 * np.argwhere(np.ones((2, 2, 2))),
    )
    point = Point(objectives=[{"structure": "liver", "metric": "mean"}], weights=[1])
    for goal in map(parse_goal, pair):
        assert not score(case, point, "liver", goal, np.full(8, 5.0))[1]
        assert case.exempt("liver", goal) < 0
