"""The models `best` and `step-and-shoot` under stepped motion."""

import numpy as np

from arctime.case.case import Case
from arctime.optimise.budget import Budget
from arctime.optimise.linear.dose_program import solve_for_dose
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.linear.mip_solver import Effort
from arctime.optimise.outcome import Outcome
from arctime.optimise.progress import report
from arctime.optimise.stepped.arc_prover import ArcProver
from arctime.optimise.stepped.branching import branch_on_dwell
from arctime.optimise.stepped.mip import trajectory
from arctime.optimise.stepped.mip.ladder import LadderDelivery
from arctime.optimise.stepped.polish import best_outputs
from arctime.optimise.stepped.search import Search
from arctime.optimise.stepped.tuning import SteppedStages, TinyCase
from arctime.study.limits import has_many_beamlets, is_tiny
from arctime.study.problem import Problem
from arctime.study.solver import Solver


class _Best:
    def __init__(
        self, case: Case, problem: Problem, solver: Solver, blocked: bool, threads: int
    ) -> None:
        self.solver, self.blocked = solver, blocked
        self.budget = Budget(*solver.budget("best", case))
        self.goals = GoalMatrix(case, problem)
        self.prover = ArcProver(self.goals, self.budget, blocked)
        runs_per_round = solver.threads_for("best", case.valid.size)
        self.search = Search(self.prover, solver.seed, runs_per_round, threads, self.report)
        self.branched_bound = 0.0
        self.progress: list[tuple[float, float, float]] = []

    @property
    def bound(self) -> float:
        return max(self.prover.bound, self.branched_bound)

    def report(self) -> None:
        state = self.bound, self.search.value
        if not self.progress or self.progress[-1][1:] != state:
            self.progress.append((self.budget.elapsed_s, *state))
            report(self.budget, *state)

    def closed(self) -> bool:
        return bool(self.search.value * (1 - self.solver.gap) <= self.bound + 1e-9)

    def solver_budget(self) -> Budget:
        """For an LP or MIP. Under a work budget only their nodes are limited."""
        if not self.budget.by_clock:
            return Budget.unlimited()
        return self.budget.part(max(self.budget.left(), 0.1 * self.budget.size))

    def solve(self) -> None:
        prover, search, case = self.prover, self.search, self.goals.case
        prover.tighten(SteppedStages.first_bound, self.report)
        if prover.relaxed and not has_many_beamlets(case.valid.size):
            search.round(min(0.01 * self.budget.size, 0.1))
        prover.tighten(SteppedStages.bound, self.report)
        if not prover.relaxed:
            return
        search.watch_near_voxels()
        search.run(SteppedStages.search, self.closed)
        if self.goals.problem.variable_rate and (plan := search.plan or search.nearest_miss):
            search.offer(
                best_outputs(self.goals, plan, self.solver, self.blocked, self.solver_budget())
            )
        if is_tiny(case.valid.size, self.goals.problem.horizon) and not self.closed():
            self.solve_exactly()
        prover.tighten(1.0, self.report)
        can_branch = case.n_rows == 1 and prover.uses_leaf_speed
        if can_branch and np.isfinite(search.value) and not self.closed():
            self.branched_bound = max(
                self.branched_bound, branch_on_dwell(prover, search.value, 1.0)
            )
        self.report()

    def solve_exactly(self) -> None:
        case, problem, plan = self.goals.case, self.goals.problem, self.search.plan
        delivery = LadderDelivery(
            case, problem, trajectory.everything(case.shape[0], problem), self.blocked
        )
        solution = solve_for_dose(
            delivery.program,
            delivery.fluence,
            self.goals,
            self.solver,
            self.solver_budget(),
            Effort(
                None if plan is None else delivery.values(plan),
                nodes=int(TinyCase.nodes_per_work * max(self.budget.size, 5)),
            ),
        )
        self.branched_bound = solution.bound
        self.search.offer(
            None if solution.values is None else delivery.plan(solution.values), any_gain=True
        )


def find_stepped(
    case: Case, problem: Problem, solver: Solver, blocked: bool, threads: int
) -> Outcome:
    """Search for a stepped plan, and bound every such plan.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        solver: The solver's settings.
        blocked: Whether the beam is off while the gantry moves.
        threads: How many threads it may use.

    Returns:
        The bound with its certificate, and the best plan if one was found.
    """
    best = _Best(case, problem, solver, blocked, threads)
    best.solve()
    proof = best.prover.certificate()
    return Outcome(best.bound, plan=best.search.plan, certificate=proof, progress=best.progress)
