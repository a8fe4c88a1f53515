"""The IMRT frontier of two objectives: the least of each that the other allows."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import pairwise

import numpy as np

from arctime.case.case import Case
from arctime.files import PathLike, read_json, write_json
from arctime.result import Result
from arctime.study.limits import has_many_beamlets
from arctime.verifier.metrics import dose_of, objective_values

MOST_SOLVES = 40, 5
"""For a small case and a large one."""
TOLERANCE = 1e-3
"""How far the frontier may lie from a chord, as a share of the weighted objective."""


@dataclass(frozen=True)
class Support:
    """A solution, and a proof that no fluence has weights . values below the bound."""

    weights: list[float]
    values: list[float]
    bound: float


def _corner(one: Support, other: Support) -> np.ndarray | None:
    """Where the lines of two bounds cross."""
    weights = np.array([one.weights, other.weights])
    if abs(np.linalg.det(weights)) < 1e-12:
        return None
    return np.linalg.solve(weights, [one.bound, other.bound])


def _chord_weights(one: Support, other: Support) -> tuple[float, list[float]]:
    """The weights under which two solutions tie, and the most that another could gain on them."""
    normal = np.array([one.values[1] - other.values[1], other.values[0] - one.values[0]])
    corner = _corner(one, other)
    if normal.min() <= 0 or corner is None:
        return 0.0, []
    weights = normal / normal.sum()
    return float(1 - weights @ corner / (weights @ one.values)), weights.tolist()


def most_solves(n_beamlets: int) -> int:
    return MOST_SOLVES[has_many_beamlets(n_beamlets)]


def trace_frontier(
    case: Case, solve: Callable[[list[float]], Result], may_go_on: Callable[[], bool] = lambda: True
) -> list[Support]:
    """From both ends inwards, always under the chord that is least certain."""
    found: list[Support] = []
    tried: list[list[float]] = []
    waiting = [[1.0, 0.0], [0.0, 1.0]]
    while waiting and len(tried) < most_solves(case.valid.size) and (len(tried) < 2 or may_go_on()):
        tried.append(weights := waiting.pop(0))
        result = solve(weights)
        if result.objective is None:
            break
        values = objective_values(case, result, dose_of(case, result))
        found.append(Support(weights, values, result.lower_bound or 0.0))
        found.sort(key=lambda support: support.weights[1])
        chords = sorted((_chord_weights(*pair) for pair in pairwise(found)), reverse=True)
        waiting = waiting or [w for gain, w in chords if gain > TOLERANCE and w not in tried][:1]
    return found


def proven_edge(supports: list[Support]) -> np.ndarray:
    """The corners (n, 2) of the region that the bounds leave, between the frontier's ends.

    No plan lies below or left of this line. A chord between solutions has no such guarantee.
    """
    if not supports:
        return np.empty((0, 2))
    values = np.array([support.values for support in supports])
    weights = np.array([support.weights for support in supports])
    bounds = np.array([support.bound for support in supports])
    limits = np.eye(2), values.max(axis=0)
    ends = [Support(list(w), [], most) for w, most in zip(*limits, strict=True)]
    lines = [*supports, *ends]
    corners = [_corner(one, other) for one in supports for other in lines]
    points = np.array([corner for corner in corners if corner is not None]).reshape(-1, 2)
    slack = 1e-9 * np.abs(values).max()
    kept = (points @ weights.T >= bounds - slack).all(axis=1) & (points <= limits[1] + slack).all(1)
    points = np.unique(points[kept], axis=0)
    return points[np.argsort(points[:, 0] - points[:, 1])]


def save_frontier(supports: list[Support], path: PathLike) -> None:
    write_json(path, [asdict(support) for support in supports])


def load_frontier(*paths: PathLike) -> list[Support]:
    return [Support(**support) for path in paths for support in read_json(path)]
