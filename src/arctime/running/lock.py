"""One run at a time in an output folder."""

import errno
import fcntl
import logging
from pathlib import Path
from typing import IO

from arctime.errors import ArctimeError
from arctime.running.layout import STATE


def lock_folder(out: Path) -> IO[bytes]:
    """Lock a folder until the returned file is closed.

    A killed run leaves no lock behind.

    Args:
        out: The output folder.

    Returns:
        The open file.

    Raises:
        ArctimeError: If another run holds the lock.
    """
    (out / STATE).mkdir(parents=True, exist_ok=True)
    held = (out / STATE / "lock").open("ab")
    try:
        fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            held.close()
            raise ArctimeError(
                f"{out.absolute()}: another run is using this output folder. Wait for it to end, "
                "or choose another folder. No result was changed."
            ) from None
        logging.getLogger(__name__).warning(
            "%s: this file system has no locks; run one study at a time in it", out
        )
    return held


def remove_partial_files(out: Path) -> None:
    """Remove what killed jobs were writing.

    Call this only while holding the lock.

    Args:
        out: The output folder.
    """
    for folder in "cases", "figures", STATE:
        for path in (out / folder).rglob(".*.partial*"):
            path.unlink(missing_ok=True)
