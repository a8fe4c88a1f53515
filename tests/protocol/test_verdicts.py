"""Each proven limit against an enumeration of every aperture and every choice of exempt voxels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

import arctime
from arctime.errors import VerificationError
from arctime.protocol.fitting import fitted_to_case, keys_for, point_on, with_structures
from arctime.protocol.objective import prescribed
from arctime.scoring.goals import scores, with_verdicts
from arctime.solving.proofs import proofs_for
from arctime.study.case_goals import CaseGoals
from arctime.study.solver import Solver
from arctime.verifier.metrics import dose_of
from moving import aperture_doses, small
from water import MACHINE, case_on


def judged(case, goals, work, **delivery):
    goals = fitted_to_case(goals, case)
    point = point_on(
        case, {"weights": [], "goals": goals.model_dump(exclude={"constraints"}), **delivery}
    )
    plan = arctime.solve(case, **point.model_dump(), solver={"work": work})
    doses = prescribed(goals)
    proofs = [
        proof for _, proof in proofs_for(case, plan, goals.protocol, Solver(work=work), 1, doses)
    ]
    scored = list(scores(case, plan.problem, goals.protocol, dose_of(case, plan)))
    return with_verdicts(case, plan, goals.protocol, scored, proofs, doses), proofs


def least(case, point, measured):
    """The least maximum of some rows of the dose, with two of the target's three voxels at 0.8 or
    more and every voxel under 4. Leaves are infinitely fast, and so is the test's gantry."""
    dose, values = aperture_doses(case, point), []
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
    assert all("the certificate proves" in " ".join(arctime.verify(case, one)) for one in proofs)


def traded(seed):
    """A plan under a protocol whose organ's mean could be met only by a cold spot in the target."""
    case, point = small(seed, gantry_speed_deg_s=2e3, leaf_speed_mm_s=200)
    protocol = [
        {"structure": "target", "goal": "D30% >= 0.1 Gy"},
        {"structure": "organ", "goal": "Dmean <= 0.2 Gy", "priority": 2},
        {"structure": "organ", "goal": "Dmax <= 0.2 Gy", "priority": 2},
    ]
    goals = CaseGoals(
        prescription={"target": 1},
        protocol=protocol,
        objectives=[
            {"structure": "target", "metric": "mean_below", "level": 1},
            {"structure": "organ", "metric": "mean"},
        ],
        weights=[[5, 1]],
    )
    delivery = {key: point[key] for key in ("machine", "time_seconds")}
    return case, point, *judged(case, goals, 4, **delivery)


@pytest.mark.parametrize("seed", [3, 6, 7])
@pytest.mark.sample(2)
def test_a_limit_without_loss_is_near_the_enumerated_optimum_and_not_above_it(seed):
    case, point, (_, mean, hottest), proofs = traded(seed)
    claim = next(proof.without_loss for proof in proofs if proof.without_loss)
    ours = case.dose_of(claim.fluence) * proofs[0].problem.step.dose_scale
    dose, values = aperture_doses(case, point), []
    n = dose.shape[1]
    # The variables are each aperture's seconds, and the three target voxels' shortfalls.
    for covered in range(3):
        rows = [
            (np.c_[-dose[:3], -np.eye(3)], [-0.98] * 3),
            (np.r_[np.zeros(n), np.ones(3)], [(0.98 - ours[:3]).clip(0).sum()]),
            (np.c_[dose, np.zeros((6, 3))], [ours.max()] * 3 + [hottest["value"]] * 3),
            (np.r_[-dose[covered], np.zeros(3)], [-0.1]),
            (np.r_[np.ones(n), np.zeros(3)], [point["time_seconds"]]),
        ]
        matrix, sides = (
            np.vstack([one for one, _ in rows]),
            np.concatenate([one for _, one in rows]),
        )
        values.append(linprog(np.r_[dose[3:].mean(axis=0), np.zeros(3)], matrix, sides + 1e-9).fun)
    assert (mean["verdict"], mean["finding"]) == ("open", "trade-off")
    assert 0.9 * min(values) <= mean["limit_without_loss"] <= 1.002 * min(values)


def test_verify_derives_what_must_not_be_lost_from_the_plan_again(tmp_path):
    case, _, _, proofs = traded(6)
    arctime.save_result(next(one for one in proofs if one.without_loss), tmp_path / "proof.h5")
    proof = arctime.load_result(tmp_path / "proof.h5")
    claim = proof.without_loss
    assert "no plan that loses nothing gets under" in arctime.verify(case, proof)[-1]
    for change, fault in [
        ({"limit": 1.01 * claim.limit}, "it claims"),
        ({"fluence": 1.1 * claim.fluence}, "assumes more"),  # A hotter plan allows more.
        ({"fluence": 0.8 * claim.fluence}, "it claims|assumes more"),  # So does a colder one.
        ({"question": claim.question.model_copy(update={"others": ()})}, "assumes more"),
    ]:
        with pytest.raises(VerificationError, match=fault):
            arctime.verify(case, replace(proof, without_loss=replace(claim, **change)))


def test_a_goal_that_the_recheck_loses_is_marginal():
    case, point = small(2)
    goals = fitted_to_case(
        CaseGoals(protocol=[{"structure": "target", "goal": "Dmean >= 0.1 Gy"}]), case
    )
    keys = {
        "weights": [],
        "goals": goals.model_dump(),
        "machine": point["machine"],
        "time_seconds": point["time_seconds"],
    }
    plan = arctime.solve(case, **point_on(case, keys).model_dump(), solver={"work": 0.3})
    (scored,) = scores(case, plan.problem, goals.protocol, dose_of(case, plan))
    for recheck, finding in (
        ({}, "met"),
        ({"rechecked_met": True}, "met"),
        ({"rechecked_met": False}, "marginal"),
    ):
        (goal,) = with_verdicts(case, plan, goals.protocol, [scored | recheck], [])
        assert (goal["verdict"], goal["finding"]) == ("met", finding)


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
