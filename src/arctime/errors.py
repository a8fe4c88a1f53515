"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class ArctimeError(Exception):
    """A failure whose message is complete without a traceback."""


class InputError(ArctimeError):
    """A study, case or result that cannot be used."""


class VerificationError(ArctimeError):
    """A result that does not survive its replay."""


class SolverError(ArctimeError):
    """A solver that failed, crashed or overran its time."""


@contextmanager
def naming(key: str, separator: str = ": ") -> Iterator[None]:
    """Put a key of the study before the message of any input error.

    Args:
        key: That key, or a file's name.
        separator: What stands between it and the message.

    Raises:
        InputError: If the block raises one.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{separator}{error}") from None


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or all of them where none is near.

    Args:
        word: The unknown word.
        known: The words that would do.

    Returns:
        The end of a message.
    """
    choices = sorted(known)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    return f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(choices)}"


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, such as `2 beams`.

    Args:
        number: The number.
        noun: The singular.
    """
    return f"{number} {noun}{('s' if number != 1 else '')}"
