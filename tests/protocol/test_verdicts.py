"""Each proven limit against an enumeration of every aperture and every choice of exempt voxels."""

import itertools

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

import arctime
from arctime.protocol.fitting import fitted_to_case, keys_for, point_on, with_structures
from arctime.scoring.goals import scores, with_verdicts
from arctime.solving.proofs import proofs_for
from arctime.study.case_goals import CaseGoals
from arctime.study.solver import Solver
from arctime.verifier.metrics import dose_of
from moving import small
from water import MACHINE, case_on


def judged(case, goals, work, **delivery):
    goals = fitted_to_case(goals, case)
    point = point_on(
        case, {"weights": [], "goals": goals.model_dump(exclude={"constraints"}), **delivery}
    )
    plan = arctime.solve(case, **point.model_dump(), solver={"work": work})
    proofs = [proof for _, proof in proofs_for(case, plan, goals.protocol, Solver(work=work))]
    scored = list(scores(case, plan.problem, goals.protocol, dose_of(case, plan)))
    return with_verdicts(case, plan, goals.protocol, scored, proofs), proofs


def least(case, point, measured):
    """The least maximum of some rows of the dose, with two of the target's three voxels at 0.8 or
    more and every voxel under 4. Leaves are infinitely fast, and so is the test's gantry."""
    matrix, leak = case.dose.toarray().reshape(6, *case.shape), point["machine"]["transmission"]
    pairs, apertures = list(itertools.combinations_with_replacement(range(4), 2)), []
    for angle, edges in itertools.product(range(4), itertools.product(pairs, repeat=2)):
        opened = sum(
            matrix[:, angle, row, low:high].sum(axis=1) for row, (low, high) in enumerate(edges)
        )
        apertures.append((1 - leak) * opened + leak * matrix[:, angle].sum(axis=(1, 2)))
    dose, values = 10 * np.transpose(apertures), []
    for kept in itertools.combinations(range(3), 2):
        rows = np.vstack([-dose[list(kept)], dose, np.ones(dose.shape[1]), measured @ dose])
        sides = [-0.8] * 2 + [4] * 6 + [point["time_seconds"]] + [0] * len(measured)
        top = np.r_[np.zeros(9), -np.ones(len(measured))]
        found = linprog(np.append(np.zeros(dose.shape[1]), 1), np.c_[rows, top], sides)
        values.append(found.fun if found.success else np.inf)
    return min(values)


@pytest.mark.parametrize("seed", [2, 3, 6, 7])
@pytest.mark.sample(2)
def test_no_proven_limit_passes_the_enumerated_optimum(seed):
    case, point = small(seed, gantry_speed_deg_s=2e3, leaf_speed_mm_s=200)
    protocol = [
        {"structure": "all", "goal": "Dmax <= 4 Gy", "priority": "hard"},
        {"structure": "target", "goal": "D60% >= 0.8 Gy"},
        *(
            {"structure": "organ", "goal": text, "priority": 2}
            for text in ("Dmean <= 0.01 Gy", "Dmax <= 0.01 Gy", "D50% <= 0.01 Gy")
        ),
    ]
    goals, proofs = judged(
        case,
        CaseGoals(protocol=protocol),
        4,
        machine=point["machine"],
        time_seconds=point["time_seconds"],
    )
    organ = np.eye(6)[3:]
    optima = (
        least(case, point, organ.mean(axis=0)[None]),
        least(case, point, organ),
        min(least(case, point, np.delete(organ, n, 0)) for n in range(3)),
    )
    assert [goal["verdict"] for goal in goals[:4]] == ["met", "met", "impossible", "impossible"]
    for goal, optimum in zip(goals[2:], optima, strict=True):
        assert (goal["best_possible"] or 0) <= optimum * 1.002 <= goal["value"] * 1.002 + 1e-6
    # The limit comes from the convex hull of D60%, which on three voxels is far from the goal.
    assert goals[2]["best_possible"] >= 0.65 * optima[0]
    assert all("the certificate proves" in arctime.verify(case, proof)[-1] for proof in proofs)


def test_a_protocol_is_served_in_its_order_and_its_keys_give_the_same_problem():
    stated = CaseGoals(
        prescription={"target": 50},
        protocol=[
            {"structure": "target", "goal": "D98% >= 95%", "priority": 1},
            {
                "structure": "organ",
                "goal": "Dmean <= 1 Gy",
                "variation": "Dmean <= 20 Gy",
                "priority": 2,
            },
            {"structure": "body", "goal": "D0.2cc <= 115%", "priority": "hard"},
        ],
    )
    case = with_structures(stated, case_on())[1]
    (hard, target, organ), _ = judged(case, stated, 4, machine=MACHINE, time_seconds=90)
    assert (hard["verdict"], target["verdict"], organ["verdict"], organ["variation_met"]) == (
        "met",
        "met",
        "impossible",
        True,
    )
    assert 1 < organ["best_possible"] <= organ["value"]
    keys, fitted = CaseGoals(**yaml.safe_load(keys_for(stated, case))), fitted_to_case(stated, case)
    assert (keys.constraints, keys.objectives, keys.weights) == (
        fitted.constraints,
        fitted.objectives,
        fitted.weights,
    )
    assert with_structures(keys, case_on())[1].digest == case.digest


def test_a_protocol_works_on_the_papers_steps_too(horseshoe):
    protocol = [
        {"structure": "target", "goal": "Dmin >= 50 Gy", "priority": "hard"},
        {"structure": "target", "goal": "Dmax <= 70 Gy"},
        {"structure": "cord", "goal": "Dmean <= 1 Gy", "priority": 2},
    ]
    goals, _ = judged(horseshoe, CaseGoals(protocol=protocol), 1, time_steps=36)
    assert [goal["verdict"] for goal in goals] == ["met", "met", "impossible"]


@pytest.mark.parametrize(("text", "optimum"), [("D30% <= 1 Gy", 5), ("V1Gy <= 30%", 100)])
def test_a_dose_volume_goal_gets_a_limit_that_lies_near_its_known_optimum(text, optimum):
    """One beamlet gives the organ's four voxels half of the target's dose, so 5 Gy at least."""
    dose = np.array([[0.02], [0.01], [0.01], [0.01], [0.01]]) * np.ones(18)
    masks, angles = {"target": [0], "organ": range(1, 5)}, (190 + 20 * np.arange(18)) % 360
    protocol = [
        {"structure": "target", "goal": "Dmin >= 10 Gy", "priority": "hard"},
        {"structure": "organ", "goal": "Dmax <= 5.2 Gy", "priority": "hard"},
        {"structure": "organ", "goal": text, "priority": 2},
    ]
    goals, _ = judged(
        arctime.case_from_matrix(dose, masks, angles, dose_unit="Gy/MU"),
        CaseGoals(protocol=protocol),
        1,
        machine={
            "motion": "continuous",
            "gantry_speed_deg_s": 6,
            "leaf_speed_mm_s": 25,
            "dose_rate_mu_min": 600,
            "fractions": 25,
        },
        time_seconds=90,
    )
    assert goals[-1]["verdict"] == "impossible"
    assert 0.9 * optimum <= goals[-1]["best_possible"] <= optimum
