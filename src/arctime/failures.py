"""A note that stands in the place of a file which a cohort's patient could not get.

Each later job of that patient passes it on, so the others' jobs and the tables go ahead.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from arctime.files import PathLike, write_text

MARK = b"arctime failure\n"


@dataclass(frozen=True)
class Failure:
    status: str
    """`unreadable` or `failed`."""
    reason: str


def write_failure(failure: Failure, path: PathLike) -> None:
    """Write a note in the place of a file.

    Args:
        failure: What went wrong.
        path: The file's path.
    """
    write_text(path, MARK.decode() + json.dumps(asdict(failure)))


def failure_in(path: PathLike) -> Failure | None:
    """Return the failure that a file notes, or None if it is missing or an ordinary file.

    Args:
        path: The file's path.
    """
    if not Path(path).is_file():
        return None
    with open(path, "rb") as stream:
        return Failure(**json.load(stream)) if stream.read(len(MARK)) == MARK else None
