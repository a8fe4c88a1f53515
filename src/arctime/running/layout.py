"""Where things are: the workflow's own files, and the names in an output folder."""

import hashlib
import re
import unicodedata
from pathlib import Path

from arctime.files import number_text
from arctime.source_code import PACKAGE

STATE = ".arctime"


def workflow_root() -> Path:
    """Return the folder of the Snakefile: inside an installed package, or else the checkout."""
    packaged = PACKAGE / "_workflow"
    return packaged if packaged.is_dir() else PACKAGE.parents[1]


def case_label(name: str) -> str:
    """Return a folder name that is safe in any path or command, and differs for each case name.

    Args:
        name: The case's name.
    """
    if re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,59}", name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = "-".join(re.findall(r"[A-Za-z0-9]+", letters))[:40] or "case"
    return f"{words}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def weights_label(weights: tuple[float, ...]) -> str:
    """Return the folder name of a weight vector.

    Args:
        weights: That vector, which is empty under a protocol.
    """
    label = "w" + ("_".join(map(number_text, weights)).replace("+", "") or "-protocol")
    return label if len(label) <= 80 else f"w{hashlib.sha256(label.encode()).hexdigest()[:16]}"


def time_label(time: float, in_seconds: bool) -> str:
    """Return the folder name of a treatment time.

    Args:
        time: That time.
        in_seconds: Whether it is in seconds, and not in steps.
    """
    return f"T{number_text(time)}{'s' if in_seconds else ''}"
