"""The search for plans: annealing runs from several relaxed arcs, then reheating of the best."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from arctime.optimise import costs
from arctime.optimise.budget import now
from arctime.optimise.linear.goal_matrix import WatchedVoxels
from arctime.optimise.linear.relaxations import Arc
from arctime.optimise.stepped.annealing.cooling import Annealer, Cooling
from arctime.optimise.stepped.annealing.packing import closed_plan, rules_of
from arctime.optimise.stepped.arc_prover import ArcProver
from arctime.optimise.stepped.mip.dwell import rounded
from arctime.optimise.stepped.tuning import ArcBound, Heat, Rounds
from arctime.result import Plan

REPAIR = Cooling(min(Heat.reheated_temperature), min(Heat.reheated_softness))


@dataclass(frozen=True)
class Run:
    start: Plan
    multipliers: np.ndarray
    cooling: Cooling
    arc: Arc
    fresh: bool = True
    reverse: bool = False


def _reversals(plan: Plan) -> int:
    return int((np.diff(plan.angle_index) < 0).sum())


class Search:
    """Keeps the best plan that meets the constraints on every voxel."""

    def __init__(
        self,
        prover: ArcProver,
        seed: int,
        runs_per_round: int = 1,
        threads: int = 1,
        report: Callable[[], None] = lambda: None,
        schedule: np.ndarray | None = None,
    ) -> None:
        """A round's runs share up to `threads` threads. With a `schedule`, the angle of every step
        is fixed."""
        self._schedule = schedule
        self.prover, self.goals, self.budget = prover, prover.goals, prover.budget
        self.plan: Plan | None = None
        self.value = np.inf
        self.nearest_miss: Plan | None = None
        self._runs_per_round, self._threads, self._report = runs_per_round, threads, report
        self._seeds = np.random.SeedSequence(seed)
        self._random = np.random.default_rng(self._seeds.spawn(1)[0])
        self._annealer: Annealer | None = None
        self._winner: Run | None = None
        """The fresh run that has done best."""
        self._runs = 0

    def offer(self, plan: Plan | None, any_gain: bool = False) -> bool:
        """Keep a plan if it is the best yet.

        Args:
            plan: The plan's steps.
            any_gain: Whether a slight gain is worth more reversals of the gantry.

        Returns:
            Whether it was kept.
        """
        if plan is None:
            return False
        self.budget.spend(self.goals.dose_work)
        costly = self.plan is not None and _reversals(plan) > _reversals(self.plan) and not any_gain
        if (value := self.goals.value_of(plan)) >= self.value * (
            1 - (Rounds.reversal_gain if costly else 1e-9)
        ):
            return False
        self.plan, self.value = plan, value
        self._report()
        return True

    def _between(self, low: float, high: float) -> float:
        return float(low * (high / low) ** self._random.random())

    def _softness(self, low: float, high: float) -> float:
        """More rows have more ways to lock each other in, so they start softer."""
        return self._between(low, high) * self.goals.case.n_rows**0.5

    def _side_bias(self, arc: Arc) -> np.ndarray:
        """In turn: to one side, to the other, none, and changing side on the way."""
        angles = np.arange(self.goals.case.shape[0])
        switch = np.sign(angles - self._random.uniform(*arc)) * self._random.choice([-1, 1])
        side = (1, -1, 0, switch)[self._runs % 4]
        return np.broadcast_to(side, angles.shape)

    def _promising_arc(self) -> Arc:
        """The lowest relaxed arc first; then any whose bound leaves room below the best plan."""
        bounds, lowest = self.prover.bounds, self.prover.lowest_arc
        if self._runs < self._runs_per_round:
            return lowest
        room = min(self.value, ArcBound.contending * bounds[lowest]) - bounds
        if self.prover.loose:  # The other arcs' bounds are too low to tell good from bad.
            solved = np.zeros(bounds.shape, bool)
            solved[tuple(np.transpose(list(self.prover.relaxed)))] = True
            room[~solved] = 0
        weight = np.maximum(room, 0).ravel() ** 2
        if not weight.any():
            return lowest
        first, last = np.unravel_index(
            self._random.choice(len(weight), p=weight / weight.sum()), bounds.shape
        )
        return int(first), int(last)

    def _fresh_run(self, arc: Arc, cooling: Cooling | None = None) -> Run:
        relaxed, blocked = self.prover.nearest(arc), self.prover.blocked
        schedule = self._schedule
        if schedule is None:
            schedule = rounded(relaxed.dwell + blocked, arc, self.goals.problem, fill=True)
        if cooling is None:
            outputs_from = 0.0 if self._runs % 5 == 4 else Heat.outputs_from
            cooling = Cooling(
                self._between(*Heat.fresh_temperature),
                self._softness(*Heat.fresh_softness),
                outputs_from,
                self._side_bias(arc),
            )
        return Run(closed_plan(schedule, self.goals, blocked), relaxed.multipliers, cooling, arc)

    def _next_run(self, exploring: bool) -> Run:
        winner = self._winner
        if exploring or winner is None or self.plan is None:
            run = self._fresh_run(self._promising_arc())
        elif self._runs % 3 == 0:
            run = self._fresh_run(winner.arc, winner.cooling)
        else:
            outputs_from, start = winner.cooling.outputs_from, self.plan
            if outputs_from and not self.prover.blocked:
                start = replace(start, output=np.ones_like(start.output))
            cooling = Cooling(
                self._between(*Heat.reheated_temperature),
                self._softness(*Heat.reheated_softness),
                outputs_from,
            )
            run = replace(winner, start=start, cooling=cooling, fresh=False)
        if not exploring and self._runs % 4 == 1:
            run = replace(run, reverse=True)
        self._runs += 1
        return run

    def _anneal(self, runs: list[Run], work: float) -> list[tuple[Plan | None, Plan]]:
        if self._annealer is None or self._annealer.n_rows < len(self.goals):
            self._annealer = Annealer(self.goals)
        annealer, by_clock = self._annealer, self.budget.by_clock
        seconds = work / -(-len(runs) // self._threads)

        def anneal(run: Run, seed: np.random.SeedSequence) -> tuple[Plan | None, Plan]:
            reverse = run.reverse or _reversals(run.start) > 0
            fixed, started = self._schedule is not None, now()
            rules = rules_of(self.goals, self.prover.blocked, fixed, reverse)
            if by_clock:
                return annealer.run(
                    run.start,
                    run.multipliers,
                    rules,
                    run.cooling,
                    seconds / 3,
                    seed,
                    lambda: (now() - started) / seconds,
                )
            return annealer.run(run.start, run.multipliers, rules, run.cooling, work, seed)

        self.budget.spend(work + costs.ROUND_OF_ANNEALING)
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(anneal, runs, self._seeds.spawn(len(runs))))

    def round(self, work: float, exploring: bool = True) -> None:
        """Make one round of annealing runs.

        A run whose plan breaks a voxel that was left out is cooled again with that voxel.

        Args:
            work: What each run may spend.
            exploring: Whether runs may start from a relaxation, and not only from the best plan.
        """
        first = [self._next_run(exploring) for _ in range(self._runs_per_round)]
        runs = first
        for _ in range(WatchedVoxels.most_repairs):
            again = []
            for origin, run, (best, last) in zip(
                first, runs, self._anneal(runs, work), strict=True
            ):
                if self.offer(best):
                    self._winner = replace(origin, reverse=False) if origin.fresh else self._winner
                elif self.plan is None:
                    self.nearest_miss = last
                dose = self.goals.dose((best or last).fluence(self.goals.case.shape))
                self.budget.spend(self.goals.dose_work)
                if self.goals.objective(dose) < self.value:
                    self.goals.grow(dose, WatchedVoxels.near)
                    assert self._annealer is not None
                    if best is None or len(self.goals) > self._annealer.n_rows:
                        again.append(
                            (
                                origin,
                                replace(run, start=best or last, cooling=REPAIR),
                            )
                        )
            if not again or (self.budget.left() <= 0 and self.plan is not None):
                return
            first, runs = (list(part) for part in zip(*again, strict=True))
            work /= 3

    def run(self, share: float, good_enough: Callable[[], bool]) -> None:
        """Make rounds until `share` of the budget is gone.

        Args:
            share: The share of the budget by which to end.
            good_enough: Says whether to stop sooner.
        """
        half = max(self.budget.left(share), 0.05 * self.budget.size) / 2
        self._annealer = self._annealer or Annealer(self.goals)
        leaf_steps = 2 * self.goals.case.n_rows * self.goals.problem.horizon
        sweep = self._annealer.work_per_move * leaf_steps
        for exploring, wanted in (True, Rounds.exploring), (False, Rounds.fewest):
            rounds = np.clip(half // (Rounds.fewest_sweeps * sweep), Rounds.fewest, wanted)
            work = min(Rounds.most_sweeps * sweep, half / (rounds + 0.5))
            for index in range(Rounds.most):
                out_of_time = self.budget.left(share) - exploring * half < 0.7 * work
                if good_enough() or (out_of_time and (index or not exploring)):
                    break
                self.round(work, exploring)

    def watch_near_voxels(self) -> None:
        """Add the rows that nearly matter in the lowest relaxation."""
        self.goals.grow(
            self.goals.dose(self.prover.lowest.fluence), WatchedVoxels.near, always=True
        )
