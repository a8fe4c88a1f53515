"""A goal that the order leaves met only just gets its margin, since the recheck would lose it."""

import numpy as np
import pytest

import arctime
from arctime.optimise.budget import Budget
from arctime.optimise.demands import Trial
from arctime.solving.order import best_in_order
from arctime.study.problem import Point
from arctime.verifier.metrics import dose_of
from water import POINT, block, case_on

ORDER = [
    {"structure": "target", "goal": "Dmean >= 50 Gy", "priority": 1, "margin": 0.4},
    {"structure": "organ", "goal": "Dmean <= 10 Gy", "priority": 2, "margin": 0.4},
]


class Scripted:
    """Every attempt ends at one dose."""

    def __init__(self, trial):
        self.trial, self.budget, self.asked = trial, Budget.unlimited(), []

    def attempt(self, start, demands):
        self.asked.append(demands)
        return self.trial


@pytest.mark.parametrize(
    ("organ", "target_after", "n_attempts", "is_taken"),
    [(9.98, 51, 1, True), (9.98, 49, 1, False), (9.8, 51, 0, False)],
)
def test_a_thin_margin_is_widened_unless_that_loses_a_goal(
    organ, target_after, n_attempts, is_taken
):
    case = case_on(block())
    problem = Point(**POINT, order=ORDER).on(case)

    def trial(of_target, of_organ):
        dose = np.zeros(case.n_voxels)
        dose[case.voxels("target")], dose[case.voxels("organ")] = of_target, of_organ
        return Trial(dose, is_plan=True)

    first, attempts = trial(51, organ), Scripted(trial(target_after, 9.7))
    assert best_in_order(case, problem, attempts, first) is (attempts.trial if is_taken else first)
    assert len(attempts.asked) == n_attempts
    assert all(one.is_kept and one.margin == 0.4 for asked in attempts.asked for one in asked)


def test_a_plan_that_misses_no_goal_gets_its_margin_too():
    case = case_on(block())

    def organ_mean_under(limit):
        goal = ORDER[1] | {"goal": f"Dmean <= {limit:.3f} Gy"}
        result = arctime.solve(case, **POINT, order=[goal], solver={"work": 2})
        return dose_of(case, result)[case.voxels("organ")].mean()

    by_chance = organ_mean_under(50)
    assert organ_mean_under(by_chance + 0.08) < by_chance - 0.05
