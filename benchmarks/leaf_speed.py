"""How much of a gap is the bound's, because it ignores leaf speed, and how much is the plan's.

On the paper's slice the stepped solver traps the optimum with real leaves within a fraction of a
percent. On a patient nothing can. There the best *mixture* of leaf paths that keep to the leaf
speed stands in for it: no bound that prices each row by itself could be higher. The patient's arc
is whole, so that the bound, the mixture and the plan all have one course.
"""

import argparse
from pathlib import Path

import numpy as np

import arctime
from arctime.case.exemptions import without_released
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.first_motion import LIKE_THE_RELAXATION
from arctime.optimise.continuous.hardening import Hardener
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.continuous.starts import Starter
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.outcome import Outcome
from arctime.optimise.travel import Travel
from arctime.optimise.units import in_standard_units
from arctime.study.problem import Problem
from arctime.study.reading import load_study
from arctime.study.schema import CaseStudy
from arctime.verifier.metrics import doses_in, objective_value
from harness import Line, case_of, horseshoe, point_of, publish

MIXING_ROUNDS = 200


def on_a_slice(weights: tuple[float, ...], steps: int) -> Line:
    study = horseshoe()
    case, point = case_of(study), study.point(weights, steps).model_dump()
    point["machine"] |= {"gantry": "forward", "dose_rate": "variable"}
    exact = arctime.solve(case, **point, solver={"work": 6})
    # A step is a second, in which the gantry turns to the next angle and a leaf crosses a beamlet.
    point["machine"] |= {"motion": "continuous", "gantry_speed_deg_s": 4, "leaf_speed_mm_s": 20}
    ours = arctime.solve(case, **point)
    return {
        "weights": " ".join(f"{weight:g}" for weight in weights),
        "steps": steps,
        "bound": ours.lower_bound,
        "plan": ours.objective,
        "stepped_bound": exact.lower_bound,
        "stepped_plan": exact.objective,
    }


@in_standard_units
def best_mixture(case: arctime.Case, problem: Problem) -> Outcome:
    goals = Watcher(Lagrangian(case, problem, Budget(15, by_clock=False)))
    prover = Prover(goals, Travel(case, problem), lambda: None)
    prover.raise_bound(1e-3)
    allowed = np.isfinite(prover.bounds.of)
    prover.solve_alone(course := prover.travel.longest(allowed), until=np.inf)
    solved = prover.solved[course]
    frame, motion = Starter(prover, goals, allowed, 0, 0).opening(solved, LIKE_THE_RELAXATION)
    hardener = Hardener(goals, solved.relaxed, frame, motion)
    for _ in range(MIXING_ROUNDS):
        hardener.round(0)
    return Outcome(prover.bound, hardener.fluence)


def on_a_patient(study: CaseStudy, seconds: float) -> Line:
    case = case_of(study)
    point = point_of(study, case, seconds)
    point = point.model_copy(update={"machine": point.machine.model_copy(update={"end": "last"})})
    ours = arctime.solve(case, **point.model_dump(exclude={"order"}), solver={"threads": 1})
    nothing = np.empty(0, int)
    mixed = best_mixture(*without_released(case, ours.problem, nothing, nothing)).fluence
    dose = case.dose_of(mixed) * ours.problem.step.dose_scale
    values = [
        objective_value(one, *doses_in(case, one.structure, dose)) for one in point.objectives
    ]
    mixture = np.dot(point.weights, values)
    return {
        "time_s": seconds,
        "bound": ours.lower_bound,
        "mixture": mixture,
        "plan": ours.objective,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("case")
    args = parser.parse_args()
    publish("leaf_speed_slice", [on_a_slice(weights, 90) for weights in ((0.5, 0.5), (0.1, 0.9))])
    publish("leaf_speed_patient", [on_a_patient(load_study(args.study).cases[args.case], 60)])
