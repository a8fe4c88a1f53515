"""How the verifier refuses a claim."""

import numpy as np

from arctime.errors import VerificationError

ROUNDING = 1 + 1e-6


def require(holds: object, fault: str) -> None:
    if not holds:
        raise VerificationError(fault)


def refuse_first(broken: np.ndarray, fault: str, first_step: int = 0) -> None:
    """Raise for the first true entry, with its indices filled into `fault`."""
    if broken.any():
        place = np.argwhere(broken)[0]
        raise VerificationError(fault.format(place[0] + first_step, *place[1:]))
