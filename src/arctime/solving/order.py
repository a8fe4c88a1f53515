"""Keeping the order of a protocol: no goal is given up for one of a later priority.

The objective alone gives a first plan. If that meets every goal with room, it stands. Otherwise the
search goes down the priorities, and at each one that has a missed goal it does this:

1. It asks for all the missed goals at once. While that fails, it gives up the one that is furthest
   off, first for its variation and then altogether. A goal that is given up is still *pressed*.
2. While work is left it tries the other choices that could do as well, first those that keep every
   goal that is met, and then those that exchange some.

A goal may then be met only just, by chance, and would fail on the recheck. So a last attempt holds
every goal, which gives each its margin.

Every attempt holds what the earlier priorities have reached. scoring/standing.py says which of
two plans is the better.

Breedveld and others, "iCycle", Med. Phys. 39 (2012) 951, work down a list of goals in this way.
"""

from collections.abc import Iterator
from enum import IntEnum
from itertools import combinations, islice
from typing import Generic

from arctime.case.case import Case
from arctime.optimise.demands import AnyTrial, Attempts, Demand
from arctime.scoring.standing import (
    Misses,
    Reached,
    reached_in,
    standing_of,
    whole_limit,
    with_limit,
)
from arctime.study.problem import Problem


class Ordering:
    """How far the search goes."""

    work_share: float = 0.8
    """The attempts get this share of a solve's budget, beside the solve's own. That pays for a
    few attempts and one fresh start on a patient."""
    exchange_share: float = 0.3
    """Met goals are exchanged for missed ones only within this share of that, as on small cases."""
    most_choices: int = 2000
    """No more choices than these are looked through, at one priority, since their number doubles
    with each goal."""
    thin_share: float = 0.25
    """A goal is met only just if it has less than this share of its margin. The recheck seldom
    moves one that is not held by more."""
    allowed_loss: float = 0.003
    """A later priority may add this share of its limit to an earlier goal's shortfall, since no
    attempt could keep a value exactly."""


class Ask(IntEnum):
    """What an attempt asks of a goal."""

    PRESSED = 0
    VARIATION = 1
    GOAL = 2


Choice = dict[int, Ask]
"""What is asked of each goal of one priority, by its number in the order."""


def _granted(reached: Reached) -> Ask:
    return Ask.GOAL if reached.is_met else Ask.VARIATION if reached.is_acceptable else Ask.PRESSED


def _implies(choice: Choice, other: Choice) -> bool:
    return all(choice[number] >= ask for number, ask in other.items())


def is_any_met_only_just(case: Case, problem: Problem, reached: list[Reached]) -> bool:
    """Return whether a goal is met by so little that the recheck may lose it.

    Args:
        case: The case. One with no beam model has no recheck.
        problem: The problem, with its order.
        reached: What a dose reaches of each goal.
    """
    return case.traits.has_beam_model and any(
        one.is_met
        and goal.goal.kind != "v"
        and abs(one.value - goal.goal.limit) < Ordering.thin_share * goal.margin
        for goal, one in zip(problem.order, reached, strict=True)
    )


class _Search(Generic[AnyTrial]):
    def __init__(
        self, case: Case, problem: Problem, attempts: Attempts[AnyTrial], first: AnyTrial
    ) -> None:
        self._case, self._problem, self._attempts = case, problem, attempts
        self._take(first, reached_in(case, problem, first.dose))
        self._priorities = sorted({one.priority for one in problem.order})
        self._failed: list[Choice] = []
        self._tried: list[Choice] = []

    def _present(self, numbers: list[int]) -> Choice:
        """Give what the best plan grants of these goals."""
        return {number: _granted(self._reached[number]) for number in numbers}

    def _demand(self, number: int, priority: int, choice: Choice) -> Demand | None:
        one, reached = self._problem.order[number], self._reached[number]
        if one.priority > priority or self._case.exempt(one.structure, one.goal) < 0:
            return None
        ask, goal, margin = choice.get(number, Ask.GOAL), one.goal, one.margin
        if one.priority < priority and not reached.is_met:
            goal, margin = with_limit(goal, reached.value), 0.0
        elif ask == Ask.VARIATION and one.variation:
            goal = one.variation
        whole = whole_limit(one.goal, self._problem)
        is_held = ask != Ask.PRESSED
        is_kept = is_held and (one.priority < priority or ask <= _granted(reached))
        return Demand(one.structure, goal, margin, is_held, is_kept, whole, reached.shortfall)

    def _keeps(self, standing: list[Misses], n_priorities: int) -> bool:
        """Tell whether a trial stands as well as the best plan at the first so many priorities."""
        return all(
            ours <= best._replace(shortfall=best.shortfall + Ordering.allowed_loss * best.goals)
            for ours, best in islice(zip(standing, self._standing, strict=True), n_priorities)
        )

    def _take(self, trial: AnyTrial, reached: list[Reached]) -> None:
        self.best, self._reached = trial, reached
        self._standing = standing_of(self._problem, reached)

    def _is_better(self, reached: list[Reached], priority: int) -> bool:
        place, standing = self._priorities.index(priority), standing_of(self._problem, reached)
        return standing[place] < self._standing[place] and self._keeps(standing, place)

    def _attempt(self, priority: int, choice: Choice) -> tuple[AnyTrial, list[Reached]]:
        demands = [self._demand(number, priority, choice) for number in range(len(self._reached))]
        trial = self._attempts.attempt(self.best, demands)
        return trial, reached_in(self._case, self._problem, trial.dose)

    def _try(self, priority: int, choice: Choice) -> tuple[list[Reached], bool]:
        """Make an attempt, and keep it if it is the best. Give what it reached, and whether that is
        what it asked for."""
        trial, reached = self._attempt(priority, choice)
        granted = {number: _granted(reached[number]) for number in choice}
        has_succeeded = trial.is_plan and _implies(granted, choice)
        self._tried.append(choice)
        if not has_succeeded:
            self._failed.append(choice)
        if trial.is_plan and self._is_better(reached, priority):
            self._take(trial, reached)
        return reached, has_succeeded

    def _give_up_in_turn(self, priority: int, numbers: list[int]) -> None:
        """Ask for every goal, and then for less, down to what the best plan grants already."""
        choice = dict.fromkeys(numbers, Ask.GOAL)
        while True:
            reached, has_succeeded = self._try(priority, choice)
            present = self._present(numbers)
            wanted = [number for number in numbers if choice[number] > present[number]]
            if has_succeeded or not wanted:
                return
            if self._attempts.budget.left() <= 0:
                choice = present
                continue
            worst = max(wanted, key=lambda number: reached[number].shortfall)
            has_variation = choice[worst] == Ask.GOAL and self._problem.order[worst].variation
            choice = choice | {worst: Ask.VARIATION if has_variation else Ask.PRESSED}

    def _choices(self, free: list[int], fixed: Choice) -> Iterator[Choice]:
        """Yield the choices for the free goals, from those that ask for most."""
        for n_goals in range(len(free), -1, -1):
            for goals in combinations(free, n_goals):
                others = [n for n in free if n not in goals and self._problem.order[n].variation]
                for n_variations in range(len(others), -1, -1):
                    for variations in combinations(others, n_variations):
                        yield (
                            fixed
                            | dict.fromkeys(free, Ask.PRESSED)
                            | dict.fromkeys(variations, Ask.VARIATION)
                            | dict.fromkeys(goals, Ask.GOAL)
                        )

    def _is_promising(self, choice: Choice) -> bool:
        """Tell whether a choice is new, may succeed, and asks for as much as the best plan has."""

        def counts(asks: Choice) -> tuple[int, int]:
            return sum(ask == Ask.GOAL for ask in asks.values()), sum(map(bool, asks.values()))

        is_known = choice in self._tried or any(_implies(choice, one) for one in self._failed)
        return not is_known and counts(choice) >= counts(self._present(list(choice)))

    def _try_others(self, priority: int, free: list[int], fixed: Choice, until: float) -> None:
        for choice in islice(self._choices(free, fixed), Ordering.most_choices):
            if self._attempts.budget.left(until) <= 0:
                return
            if self._is_promising(choice):
                self._try(priority, choice)

    def secure_margins(self) -> None:
        if is_any_met_only_just(self._case, self._problem, self._reached):
            # Seen from a priority after the last, every goal is held where it stands.
            trial, reached = self._attempt(self._priorities[-1] + 1, {})
            standing = standing_of(self._problem, reached)
            if trial.is_plan and self._keeps(standing, len(self._priorities)):
                self._take(trial, reached)

    def go_down_priorities(self) -> None:
        for priority in self._priorities:
            numbers = [
                number
                for number, one in enumerate(self._problem.order)
                if one.priority == priority and self._case.exempt(one.structure, one.goal) >= 0
            ]
            if all(self._reached[number].is_met for number in numbers):
                continue
            self._failed, self._tried = [], []
            self._give_up_in_turn(priority, numbers)
            met = {number: Ask.GOAL for number in numbers if self._reached[number].is_met}
            self._try_others(priority, [n for n in numbers if n not in met], met, until=1.0)
            self._try_others(priority, numbers, {}, until=Ordering.exchange_share)


def best_in_order(
    case: Case,
    problem: Problem,
    attempts: Attempts[AnyTrial],
    first: AnyTrial,
    only_margins: bool = False,
) -> AnyTrial:
    """Search for the plan that stands best in a problem's order.

    Args:
        case: The case, with its influence and structures.
        problem: The problem, with its order.
        attempts: What makes the plans.
        first: The plan that the objective alone gave.
        only_margins: Whether to try for no missed goal, and make only the last attempt.

    Returns:
        The best plan, which is `first` itself unless a better one was found.
    """
    search = _Search(case, problem, attempts, first)
    if not only_margins:
        search.go_down_priorities()
    search.secure_margins()
    return search.best
