"""How the verifier refuses a claim."""

import numpy as np

from arctime.errors import VerificationError

ROUNDING = 1 + 1e-6


def require(holds: object, fault: str) -> None:
    """Refuse a claim unless it holds.

    Args:
        holds: Whether it does.
        fault: The message.

    Raises:
        VerificationError: If it does not.
    """
    if not holds:
        raise VerificationError(fault)


def refuse_first(broken: np.ndarray, fault: str, first_step: int = 0) -> None:
    """Refuse the first true entry.

    Args:
        broken: True where a rule is broken.
        fault: The message, into which the entry's indices are filled.
        first_step: What is added to the first index.

    Raises:
        VerificationError: If any entry is true.
    """
    if broken.any():
        place = np.argwhere(broken)[0]
        raise VerificationError(fault.format(place[0] + first_step, *place[1:]))
