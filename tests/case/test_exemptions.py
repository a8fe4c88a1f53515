"""The three helpers that the verifier shares with the optimisers, against enumeration."""

from itertools import product

import numpy as np
import pytest

import arctime
from arctime.case.exemptions import extremes, staircase
from arctime.study.problem import Point

# Goals' levels are whole numbers, so these doses reach every side of every one.
DOSES = np.array([*product(np.arange(0, 5.5, 0.5), repeat=4)])
STRUCTURES = {"A": [0, 1, 2, 3], "B": [0, 1, 2, 3], "C": [1, 2], "D": [0, 1, 3]}


def posed(goals):
    case = arctime.case_from_matrix(np.ones((4, 1)), STRUCTURES, [0])
    limits = [{"structure": name, "goal": text} for name, text in goals]
    objectives = [{"structure": "A", "metric": "mean"}]
    return case, Point(constraints=limits, objectives=objectives, weights=[1]).on(case)


def dose_to(percent, doses):
    """The least dose of the hottest voxels that make up this share, as clinics define it."""
    count = max(int(np.ceil(percent / 100 * doses.shape[1] - 1e-9)), 1)
    return -np.sort(-doses, axis=1)[:, count - 1]


def drawn(seed, sign, names):
    """Three goals of one sign, and the doses that meet them."""
    random, goals, meets = np.random.default_rng(seed), [], np.ones(len(DOSES), bool)
    for name in random.choice(names, 3):
        percent, level = random.choice([1, 25, 30, 50, 70, 75, 100]), random.integers(1, 5)
        goals.append((str(name), f"D{percent}% {'<=' if sign > 0 else '>='} {level} Gy"))
        meets &= sign * (dose_to(percent, DOSES[:, STRUCTURES[name]]) - level) <= 0
    return goals, DOSES[meets]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(15))
def test_a_goal_exempts_the_most_voxels_that_can_lie_beyond_it(seed, sign):
    (name, text), *_ = drawn(seed, sign, [*STRUCTURES])[0]
    case, problem = posed([(name, text)])
    goal, doses = problem.limits[0][1], DOSES[:, STRUCTURES[name]]
    meeting = doses[sign * (dose_to(float(text[1:].split("%")[0]), doses) - goal.level) <= 0]
    assert case.exempt(name, goal) == (sign * (meeting - goal.level) > 0).sum(axis=1).max()


@pytest.mark.parametrize("percent", [0, 10, 25, 50, 60, 75])
@pytest.mark.parametrize("relation", ["<=", ">="])
def test_so_does_a_goal_on_a_volume(percent, relation):
    case, problem = posed([("A", f"V2Gy {relation} {percent}%")])
    reached = (DOSES >= 2).sum(axis=1)
    beyond = (
        reached[25 * reached <= percent]
        if relation == "<="
        else 4 - reached[25 * reached >= percent]
    )
    assert case.exempt("A", problem.limits[0][1]) == beyond.max()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(15))
def test_the_extremes_are_the_furthest_that_each_voxel_can_go(seed, sign):
    goals, meeting = drawn(seed, sign, [*STRUCTURES])
    furthest = extremes(*posed(goals), sign).clip(max=DOSES.max())
    assert np.array_equal(furthest, sign * (sign * meeting).max(axis=0))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(15))
def test_the_staircase_is_how_far_the_worst_voxels_can_lie_beyond_a_level(seed, sign):
    goals, meeting = drawn(seed, sign, ["A", "B"])
    case, problem = posed(goals)
    for name, goal in problem.limits:
        worst_first = -np.sort(-(sign * (meeting - goal.level)).clip(0), axis=1)
        steps = staircase(case, problem, name, goal)
        edge = DOSES.max() - goal.level if sign > 0 else goal.level
        assert np.array_equal(steps.clip(max=edge), worst_first.max(axis=0)[: len(steps)])
        assert not worst_first[:, len(steps) :].any()
