import numpy as np
import pytest

import arctime
from arctime.optimise.stepped.mip import dwell, trajectory
from arctime.study.problem import Point
from arctime.study.schedule import Schedule

CASE = arctime.case_from_matrix(np.ones((1, 15)), {"t": [0]}, np.arange(5))
FLUENCE = np.array([[0, 0, 0], [2, 0, 1], [0, 0, 0], [1, 2, 1], [0, 0, 0]])[:, None]


def problem(time_steps, **machine):
    objectives = [{"structure": "t", "metric": "max"}]
    return Point(objectives=objectives, weights=[1], time_steps=time_steps, machine=machine).on(
        CASE
    )


def test_section_2_4():
    assert dwell.from_fluence(FLUENCE, problem(20)).tolist() == [0, 1, 1, 1, 2, 3, 3]
    assert dwell.from_fluence(FLUENCE, problem(20, start="any")).tolist() == [1, 1, 1, 2, 3, 3]


@pytest.mark.parametrize("steps", [3, 5, 7, 10, 23])
def test_the_even_schedule_uses_all_the_time_evenly(steps):
    counts = np.bincount(dwell.even(5, problem(steps)))
    assert (counts.sum(), len(counts)) == (steps, min(steps, 5))
    assert np.ptp(counts) <= 1


def test_a_band_holds_its_schedule_and_its_neighbours():
    band = trajectory.given(Schedule(dwell=[2, 1, 1], band=1), 5, problem(5))
    assert [list(step) for step in band.previous] == [[0], [0, 1], [0, 1, 2], [1, 2, 3], [1, 2, 3]]
    assert band.allows(np.array([0, 0, 1, 2])) and not band.allows(np.array([0, 0]))


@pytest.mark.parametrize(
    ("sets", "fault"),
    [([[0], [2]], "none of the angles of step 1"), ([[0], [9]], "angle 9 is past")],
)
def test_an_impossible_schedule_is_refused(sets, fault):
    with pytest.raises(arctime.InputError, match=fault):
        trajectory.given(Schedule(pos_angles=sets), 5, problem(5))
