"""Our bound beside HiGHS's PDLP, on the linear program of one whole arc, each on one thread."""

import argparse
import time

import highspy
import numpy as np
from threadpoolctl import threadpool_limits

import arctime
from arctime.optimise.budget import Budget
from arctime.optimise.continuous.prover import Prover
from arctime.optimise.convex.lagrangian import Lagrangian
from arctime.optimise.convex.watching import Watcher
from arctime.optimise.linear.dose_program import add_goals
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.relaxations import spg_relaxation
from arctime.optimise.travel import Course, Travel
from arctime.study.problem import Point
from arctime.study.reading import load_study
from harness import HERE, Line, publish

WITHIN, MOST_WORK = 0.005, 20
MACHINE = load_study(HERE / "clinical_coarse.yaml").cases["coarse"].machine
# With no ceiling on the body, whose rows PDLP would have to hold all at once.
POINT = Point.model_validate(
    {
        "constraints": [{"structure": "OuterTarget", "min": 50}],
        "objectives": [
            {"structure": "OuterTarget", "metric": "max"},
            {"structure": "Core", "metric": "mean"},
        ],
        "weights": [0.5, 0.5],
        "machine": MACHINE.model_copy(update={"transmission": 0}),
        "time_seconds": 120,
    }
)


def by_ours(travel: Travel, course: Course, optimum: float) -> Line:
    """Climb until the bound is near PDLP's optimum. The time includes the matrix's sketch."""
    budget, enough = Budget(MOST_WORK, by_clock=False), (1 - WITHIN) * optimum
    goals = Lagrangian(travel.case, travel.problem, budget)
    prover, relaxed = Prover(Watcher(goals), travel, lambda: None), None
    while budget.left() > 0 and prover.bounds.of[course] < enough:
        relaxed = prover.climb_on(np.array([course]), relaxed).relaxed
    bound = prover.bounds.of[course]
    ending = "proven" if bound >= enough else "proven, but the budget ended first"
    return {"method": "arctime", "seconds": budget.elapsed_s, "value": bound, "ending": ending}


def by_pdlp(travel: Travel, course: Course, tolerance: float, seconds: float) -> Line:
    """The time leaves out building the program."""
    goals, relaxation = (
        GoalMatrix(travel.case, travel.problem),
        spg_relaxation(travel.case, travel.problem),
    )
    program = relaxation.program
    program.lower[relaxation.dwell] = travel.of(course)[1]
    add_goals(program, goals, relaxation.fluence.ravel(), goals.matrix)
    matrix, highs = program.matrix(), highspy.Highs()
    options = {"output_flag": False, "threads": 1, "solver": "pdlp", "time_limit": seconds}
    for option, value in (options | {"kkt_tolerance": tolerance}).items():
        assert highs.setOptionValue(option, value) == highspy.HighsStatus.kOk, option
    highs.addVars(len(program.cost), program.lower, program.upper)
    highs.changeColsCost(len(program.cost), np.arange(len(program.cost)), program.cost)
    rows = program.row_lower, program.row_upper, matrix.nnz
    highs.addRows(matrix.shape[0], *rows, matrix.indptr, matrix.indices, matrix.data)
    started = time.monotonic()
    highs.run()
    return {
        "method": f"PDLP, tolerance {tolerance:g}",
        "seconds": time.monotonic() - started,
        "value": highs.getObjectiveValue(),
        "ending": highs.modelStatusToString(highs.getModelStatus()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", help="that of clinical_coarse.yaml")
    parser.add_argument("--limit", type=float, default=90, help="seconds for each run of PDLP")
    args = parser.parse_args()
    case = arctime.load_case(args.case)
    travel = Travel(case, POINT.on(case))
    course = travel.longest(travel.spare >= 0)
    with threadpool_limits(1):
        lines = [by_pdlp(travel, course, tolerance, args.limit) for tolerance in (WITHIN, 1e-3)]
        lines.append(by_ours(travel, course, lines[-1]["value"]))
    publish("pdlp", lines)
