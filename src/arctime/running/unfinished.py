"""Jobs of a cohort's patients that began and never ended, as when one is killed for its memory.

Such a job cannot leave a note of its failure. So it is given up, and runs once more to leave one.
"""

from pathlib import Path

from arctime.files import PathLike
from arctime.running.layout import STATE

BEGUN, GIVEN_UP = "begun", "given-up"
"""Empty files beside a job's stamp."""


def note_begun(stamp: PathLike) -> None:
    """Note that a job has begun.

    Args:
        stamp: The path of the job's stamp.
    """
    Path(stamp).with_name(BEGUN).touch()


def note_ended(stamp: PathLike) -> None:
    """Note that a job has ended, well or not.

    Args:
        stamp: The path of the job's stamp.
    """
    for name in BEGUN, GIVEN_UP:
        Path(stamp).with_name(name).unlink(missing_ok=True)


def is_given_up(stamp: PathLike) -> bool:
    """Return whether a job was killed earlier in this run, and is not to be tried again.

    Args:
        stamp: The path of the job's stamp.
    """
    return Path(stamp).with_name(GIVEN_UP).is_file()


def _notes(out: Path, name: str) -> list[Path]:
    return [path for path in (out / STATE / "jobs").rglob(name) if path.is_file()]


def forget_unfinished(out: Path) -> None:
    """Remove an earlier run's notes, so that its killed jobs are tried again.

    Args:
        out: The output folder.
    """
    for path in _notes(out, BEGUN) + _notes(out, GIVEN_UP):
        path.unlink()


def give_up_unfinished(out: Path) -> int:
    """Give up the jobs that began and never ended.

    Args:
        out: The output folder.

    Returns:
        How many there are.
    """
    return len([path.replace(path.with_name(GIVEN_UP)) for path in _notes(out, BEGUN)])
