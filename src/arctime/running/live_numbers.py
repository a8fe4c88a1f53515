"""A running solve's plan and bound, in a file beside its log, where any host can read them."""

import json
import logging
import math
from contextlib import suppress
from pathlib import Path

from arctime.files import PathLike


def standing_file(log: PathLike) -> Path:
    """Return the path of the file.

    Args:
        log: The solve's log.
    """
    return Path(log).with_suffix(".json")


def write_standing(log: PathLike, objective: float | None, bound: float | None) -> None:
    """Write where a solve stands.

    Progress is a courtesy, so a failure to write it stops nothing.

    Args:
        log: The solve's log.
        objective: That of its best plan.
        bound: Its bound.
    """
    numbers = [v if v is not None and math.isfinite(v) else None for v in (objective, bound)]
    with suppress(OSError):
        standing_file(log).write_text(json.dumps(numbers))


def read_standing(log: PathLike) -> tuple[float | None, float | None] | None:
    """Return a solve's objective and bound, or None if the file is missing or half written.

    Args:
        log: The solve's log.
    """
    try:
        objective, bound = json.loads(standing_file(log).read_text())
    except (OSError, ValueError):
        return None
    return objective, bound


class StandingHandler(logging.Handler):
    """Keeps the file current from the records of `arctime.optimise.progress`."""

    def __init__(self, log: PathLike) -> None:
        super().__init__()
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        if standing := getattr(record, "standing", None):
            write_standing(self._log, *standing)
