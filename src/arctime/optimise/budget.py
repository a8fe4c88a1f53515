"""How long a search may go on."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

from arctime.compiled import compile_seconds


def now() -> float:
    """Return the seconds on a clock that stands still while numba compiles."""
    return time.monotonic() - compile_seconds()


_enclosing: ContextVar["Budget | None"] = ContextVar("enclosing", default=None)


class Budget:
    """Seconds on the clock, or units of work.

    Work is counted from the sizes of the operations done, so it is the same on every run. One
    unit is about a second of one core.
    """

    size: float

    def __init__(self, size: float, by_clock: bool, whole: "Budget | None" = None) -> None:
        if whole is None and (whole := _enclosing.get()):
            size = min(size, whole.size)
        self.size, self.by_clock, self._whole = size, by_clock, whole
        self._first_size, self._started, self._work = size, now(), 0.0

    @classmethod
    def unlimited(cls) -> "Budget":
        """Return a budget that never ends."""
        return cls(math.inf, by_clock=False)

    def part(self, size: float) -> "Budget":
        """Return a budget that starts now, and whose spending counts against this one too.

        Args:
            size: Its size.
        """
        return Budget(size, self.by_clock, self)

    @contextmanager
    def extended(self, share: float) -> Iterator["Budget"]:
        """Give a block a budget of its own, and add what it spends to this one.

        Args:
            share: Its size, as a share of the size that this one began with.
        """
        extension = self.part(share * self._first_size)
        try:
            yield extension
        finally:
            self.size += extension.used

    @contextmanager
    def lengthened(self, share: float) -> Iterator[None]:
        """Let a block spend a further share of this budget, at no cost to the work after it.

        Args:
            share: What is left when the block begins, as a share of the size that this budget
                began with.
        """
        size, begun = self.size, self.used
        self.size = begun + share * self._first_size
        try:
            yield
        finally:
            self.size = size + self.used - begun
            if self._whole is not None:
                self._whole.size += self.used - begun

    @contextmanager
    def enclosing(self) -> Iterator[None]:
        """Make every budget that begins in a block no larger than this one, and count its spending
        here too.
        """
        token = _enclosing.set(self)
        try:
            yield
        finally:
            _enclosing.reset(token)

    @property
    def elapsed_s(self) -> float:
        return now() - self._started

    @property
    def used(self) -> float:
        return self.elapsed_s if self.by_clock else self._work

    @property
    def share_used(self) -> float:
        return self.used / self.size

    def spend(self, work: float) -> None:
        """Count work as done.

        Args:
            work: Its units.
        """
        self._work += work
        if self._whole is not None:
            self._whole.spend(work)

    def left(self, share: float = 1.0) -> float:
        """Return what remains of the first `share` of the budget.

        Args:
            share: The share of the budget that is meant.
        """
        return share * self.size - self.used

    def stages(self, rounds: int, until: float) -> Iterator[float]:
        """Yield how much of a task is done, from 0 to 1.

        Args:
            rounds: How many rounds it takes at most.
            until: The share of the budget by which it must end.
        """
        available = max(self.left(until), 1e-9)
        for number in count():
            spent = 1 - self.left(until) / available if math.isfinite(until) else 0
            done = min(max(number / (rounds - 1), spent), 1)
            yield done
            if done == 1:
                return
