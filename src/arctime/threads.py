"""Sharing work among threads, with a result that does not depend on their number.

The work is always cut into the same groups. Only who runs each group varies.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

GROUPS = 4
_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `in_groups` use threads within a block.

    Args:
        count: How many.
    """
    count = min(count, GROUPS)
    with ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _helpers.set((pool, count))
        try:
            yield
        finally:
            _helpers.reset(token)


def in_groups(task: Callable[[int], object]) -> None:
    """Run `task` for each group's number.

    It should spend its time in a kernel.

    Args:
        task: What to run.
    """
    pool, count = _helpers.get() or (None, 1)

    def share(first: int) -> None:
        for group in range(first, GROUPS, count):
            task(group)

    others = [pool.submit(share, first) for first in range(1, count)] if pool else []
    share(0)
    for other in others:
        other.result()
