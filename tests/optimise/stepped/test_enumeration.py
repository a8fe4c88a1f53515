"""Every model against the enumerated optimum of seeded tiny cases."""

import numpy as np
import pytest

import arctime
from arctime.study import limits
from tiny import enumerated_optimum, tiny


def optimum(case, model, point, schedule=None, **solver):
    result = arctime.solve(case, model, **point, solver={"gap": 0, **solver}, schedule=schedule)
    assert result.status in ("optimal", "infeasible")
    return np.inf if result.status == "infeasible" else result.objective


@pytest.mark.parametrize("seed", range(48))
@pytest.mark.sample(8)
def test_both_ways_is_the_optimum_and_the_models_are_ordered(seed):
    case, point = tiny(seed)
    name = ("highs", "cbc")[seed // 3 % 2]
    values = [
        optimum(case, model, point, name=name)
        for model in ("imrt", "spg", "dagu", "both-ways", "ppa")
    ]
    assert values[3] == pytest.approx(enumerated_optimum(case, point), abs=1e-5)
    assert values == pytest.approx(sorted(values), abs=1e-5)
    assert optimum(case, "dagu", point, name=name, dagu_form="printed") == pytest.approx(
        values[2], abs=1e-5
    )
    assert optimum(case, "both-ways", point, ppa_form="printed") == pytest.approx(
        values[3], abs=1e-5
    )


@pytest.mark.parametrize("block", range(15))
@pytest.mark.sample(1)
def test_the_certified_bound_and_the_annealed_plan_enclose_the_optimum(block, monkeypatch):
    """With the exact MIP that `best` would use at this size switched off."""
    monkeypatch.setattr(limits, "MOST_TINY_RUNGS", 0)
    feasible = optimal = 0
    for seed in range(16 * block, 16 * block + 16):
        case, point = tiny(seed)
        truth = enumerated_optimum(case, point)
        result = arctime.solve(case, **point, solver={"work": 0.4, "gap": 0, "seed": seed})
        bound = np.inf if result.status == "infeasible" else result.lower_bound
        assert bound <= truth + 1e-6, seed
        assert result.objective is None or truth - 1e-6 <= result.objective, seed
        feasible += truth < np.inf
        optimal += result.objective == pytest.approx(truth, abs=1e-4)
    assert feasible >= 4
    assert optimal >= 0.7 * feasible


@pytest.mark.parametrize("seed", range(100, 124))
@pytest.mark.sample(6)
def test_best_and_step_and_shoot_close_tiny_cases(seed):
    case, point = tiny(seed)
    for model in "best", "step-and-shoot":
        truth = enumerated_optimum(case, point, blocked=model != "best")
        assert optimum(case, model, point, work=0.2) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("seed", [0, 2, 48, 49, 50, 96])
@pytest.mark.parametrize("form", ["ladder", "printed"])
def test_ppa_keeps_to_its_sets(seed, form):
    case, point = tiny(seed, dose_rate="fixed")
    point["time_steps"] = 4
    sets = [[0], [0, 1], [0, 1], [1]]
    schedule = {"pos_angles": sets, "previous": [{"step": 2, "angle": 1, "angles": [0]}]}

    def allowed(angles):
        return (
            len(angles) == 4 and all(map(list.__contains__, sets, angles)) and angles[1:3] != (1, 1)
        )

    truth = enumerated_optimum(case, point, allowed=allowed)
    assert optimum(case, "ppa", point, schedule, ppa_form=form) == pytest.approx(truth, abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.sample(3)
def test_a_searched_start_and_a_counted_budget_change_no_optimum(seed, monkeypatch):
    case, point = tiny(seed)
    models = "dagu", "ppa-uniform", "both-ways"
    plain = [optimum(case, model, point) for model in models]
    monkeypatch.setattr(limits, "MOST_TINY_RUNGS", 0)
    counted = [optimum(case, model, point, work=5) for model in models]
    assert counted == pytest.approx(plain, abs=1e-5)
