"""What a bound proves of a goal that a plan misses. docs/proofs.md has the proofs."""

from collections.abc import Mapping, Sequence

import numpy as np

from arctime.case.case import Case
from arctime.nomenclature.dose_goals import DoseGoal
from arctime.result import Result
from arctime.study.goals import Constraint, LossQuestion
from arctime.study.problem import Problem
from arctime.study.scorecard import RankedGoal
from arctime.verifier.limits import measure_of, room_of, value_limit
from arctime.verifier.metrics import TOLERANCE


def question(
    case: Case, problem: Problem, missed: RankedGoal, met: Sequence[RankedGoal]
) -> Problem | None:
    """Return the problem of a missed goal's measure, under the constraints and the met goals of
    earlier priority.

    None where no bound on it could say anything: with no ceiling, the voxels that a goal exempts
    could hold any dose.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        missed: That goal.
        met: Those that the plan meets.
    """
    if case.exempt(missed.structure, missed.goal) < 0:
        return None
    earlier = [
        Constraint(structure=one.structure, goal=one.goal)
        for one in met
        if 0 < one.rank < missed.rank
    ]
    measure = measure_of(case, missed.structure, missed.goal)
    asked = problem.model_copy(
        update={
            "constraints": (*problem.constraints, *earlier),
            "objectives": (measure,),
            "weights": (1.0,),
            "held": (),
            "order": (),
        }
    )
    unbounded = measure.metric == "mean_above" and np.isinf(
        room_of(case, asked, missed.structure, missed.goal)
    )
    return None if unbounded else asked


def loss_question(
    problem: Problem,
    missed: RankedGoal,
    protocol: Sequence[RankedGoal],
    prescription: Mapping[str, float],
) -> LossQuestion:
    """Return what a plan must not lose, if it is to come nearer to a missed goal.

    Args:
        problem: The plan's problem, whose constraints are the hard goals.
        missed: That goal.
        protocol: All the ranked goals.
        prescription: Each target's dose.
    """
    others = [one for one in protocol if one != missed and 0 < one.rank <= missed.rank]
    return LossQuestion(
        missed=Constraint(structure=missed.structure, goal=missed.goal),
        hard=problem.constraints,
        others=tuple(Constraint(structure=one.structure, goal=one.goal) for one in others),
        prescription=dict(prescription),
    )


def covers(proof: Result, problem: Problem) -> bool:
    """Return whether a result's bound is for the same machine, and for no less time.

    Args:
        proof: That result.
        problem: A plan's problem.
    """
    return proof.problem.machine == problem.machine and proof.problem.duration >= problem.duration


def answers(proof: Result, asked: Problem) -> bool:
    """Return whether a result's bound holds for this question: it may assume less, and allow more
    time.

    Args:
        proof: That result.
        asked: The question.
    """
    proven = proof.problem
    same = (proven.objectives, proven.weights) == (asked.objectives, asked.weights)
    return same and covers(proof, asked) and set(proven.holding.limits) <= set(asked.limits)


def best_possible(case: Case, proof: Result, name: str, goal: DoseGoal) -> float | None:
    """Return the proven limit of the goal's value, where the bound on its measure gives one.

    Args:
        case: The case, with its influence and structures.
        proof: A result for the case.
        name: The goal's structure.
        goal: The goal.
    """
    return value_limit(case, proof.problem, proof.lower_bound or 0.0, name, goal)


def is_impossible(goal: DoseGoal, limit: float | None, problem: Problem) -> bool:
    """Return whether a goal's proven limit misses it, by well more than the tolerance with which it
    counts as met.

    Args:
        goal: The goal.
        limit: That limit, if there is one.
        problem: The goals, the machine and the time.
    """
    slack = 100 * TOLERANCE * max(goal.limit, problem.typical_dose)
    return limit is not None and goal.value_sign * (limit - goal.limit) > slack
