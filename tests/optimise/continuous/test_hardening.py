"""Mixtures of the leaves' walks, and the plans that are hardened from them."""

from itertools import combinations_with_replacement, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import nnls

import arctime
from arctime.optimise.continuous.leaf_mixtures import LeafMixture
from arctime.optimise.continuous.motion import Motion
from arctime.optimise.continuous.tuning import Starting
from arctime.optimise.convex.responses import ShareResponse
from arctime.optimise.travel import Travel
from arctime.study.problem import Point
from water import MACHINE, POINT, case_on

COLUMNS, GROUPS = 4, 2
SECTOR = np.array([0, 1, 1])
"""Of three segments."""


def mixture_of(times, point=(0, 1, 2)):
    """Leaves cross one beamlet in a unit of time."""
    frame = SimpleNamespace(
        shape=(2, GROUPS, COLUMNS),
        segments=SimpleNamespace(point=np.array(point), sector=SECTOR),
        low=np.zeros((point[-1] + 2, GROUPS)),
        leaf_step=1.0,
        leaves=SimpleNamespace(shares=np.eye(GROUPS)),
        by_group=lambda values: values,
        by_row=lambda values: values,
    )
    return LeafMixture(frame, Motion(np.ones((2, *frame.low.shape)), np.ones(3), np.array(times)))


def shares_of_every_walk(times, point):
    """(walks, sectors, columns)."""
    point, edges = np.array(point), list(combinations_with_replacement(range(COLUMNS + 1), 2))
    walks = np.array(list(product(edges, repeat=point[-1] + 2)), np.int8)
    moves = np.abs(walks[:, point + 1] - walks[:, point]).max(axis=2)
    walks = walks[(moves <= times).all(axis=1)]
    opened = 1.0 * ((walks[..., :1] <= np.arange(COLUMNS)) & (np.arange(COLUMNS) < walks[..., 1:]))
    segments = (opened[:, point] + opened[:, point + 1]) / 2
    return np.unique(np.stack([segments[:, 0], segments[:, 1:].mean(axis=1)], axis=1), axis=0)


@pytest.mark.parametrize(
    ("seed", "times", "point"),
    [(0, (1, 1, 1), (0, 1, 2)), (1, (1, 0, 2), (0, 1, 2)), (2, (0, 1, 0), (0, 2, 3))],
    ids=["even", "uneven", "two arcs"],
)
def test_a_mixture_comes_as_near_as_the_best_mix_of_all_the_walks(seed, times, point):
    wanted = np.random.default_rng(seed).uniform(-0.5, 1.5, (2, GROUPS, COLUMNS))
    mixture, walks = mixture_of(times, point), shares_of_every_walk(times, point)
    for _ in range(150):
        reached = mixture.approach(wanted, firmness=0)
    root = np.sqrt(np.bincount(SECTOR))[:, None]
    for group in range(GROUPS):
        matrix = np.vstack([(root * walks).reshape(len(walks), -1).T, np.full(len(walks), 1e4)])
        weights, _ = nnls(matrix, np.append(root * wanted[:, group], 1e4))
        assert reached[:, group] == pytest.approx(np.tensordot(weights, walks, 1), abs=2e-3)


def test_firmness_gives_up_the_lesser_of_two_openings():
    wanted = np.broadcast_to([0.7, 0.7, 0, 0.3], (2, GROUPS, COLUMNS))
    mixture = mixture_of((1, 1, 1))
    for firmness, expected in (0, wanted[0, 0]), (0.75, [1, 1, 0, 0]):
        for _ in range(60):
            reached = mixture.approach(wanted, firmness)
        assert reached[0, 0] == pytest.approx(expected, abs=0.1)


def test_the_shares_fluence_is_the_slope_of_their_value():
    machine = MACHINE | {"arcs": [{"arc_deg": 170}, {"start_deg": 351}]}
    case, random = case_on(machine=machine), np.random.default_rng(0)
    travel = Travel(case, Point(**POINT | {"machine": machine}).on(case))
    shape = len(travel.angle), *case.shape[1:]
    response = ShareResponse(travel, random.random(shape[0]), random.random(shape))
    response.recentre(1.0)
    cost, change = random.normal(size=(2, *case.shape))
    low, high = (response.value(cost + step * change, 0.0) for step in (-1e-4, 1e-4))
    response.value(cost, 0.0)
    assert (high - low) / 2e-4 == pytest.approx(np.vdot(response.fluence, change), rel=1e-3)


def test_hardening_finds_a_better_plan_for_slow_leaves(monkeypatch):
    machine = MACHINE | {"leaf_speed_mm_s": 2, "end": "last"}
    case, point = case_on(machine=machine), POINT | {"machine": machine}
    hardened = arctime.solve(case, **point, solver={"work": 5})
    monkeypatch.setattr(Starting, "close_gap", np.inf)
    plain = arctime.solve(case, **point, solver={"work": 5})
    assert hardened.gap < 0.9 * plain.gap
