"""The IMRT frontier of two objectives: the least of each that the other allows."""

from dataclasses import asdict, dataclass

import numpy as np

from arctime.files import PathLike, read_json, write_json


@dataclass(frozen=True)
class Support:
    """A solution, and a proof that no fluence has weights . values below the bound."""

    weights: list[float]
    values: list[float]
    bound: float


def corner_of(one: Support, other: Support) -> np.ndarray | None:
    """Return where the lines of two bounds cross, or None if they are parallel.

    Args:
        one: The first.
        other: The second.
    """
    weights = np.array([one.weights, other.weights])
    if abs(np.linalg.det(weights)) < 1e-12:
        return None
    return np.linalg.solve(weights, [one.bound, other.bound])


def proven_edge(supports: list[Support]) -> np.ndarray:
    """Return the corners (n, 2) of the region that the bounds leave, between the frontier's ends.

    No plan lies below or left of this line. A chord between solutions has no such guarantee.

    Args:
        supports: The frontier's solves.
    """
    if not supports:
        return np.empty((0, 2))
    values = np.array([support.values for support in supports])
    weights = np.array([support.weights for support in supports])
    bounds = np.array([support.bound for support in supports])
    limits = np.eye(2), values.max(axis=0)
    ends = [Support(list(w), [], most) for w, most in zip(*limits, strict=True)]
    lines = [*supports, *ends]
    corners = [corner_of(one, other) for one in supports for other in lines]
    points = np.array([corner for corner in corners if corner is not None]).reshape(-1, 2)
    slack = 1e-9 * np.abs(values).max()
    kept = (points @ weights.T >= bounds - slack).all(axis=1) & (points <= limits[1] + slack).all(1)
    points = np.unique(points[kept], axis=0)
    return points[np.argsort(points[:, 0] - points[:, 1])]


def save_frontier(supports: list[Support], path: PathLike) -> None:
    """Write a frontier.

    Args:
        supports: The frontier's solves.
        path: The file's path.
    """
    write_json(path, [asdict(support) for support in supports])


def load_frontier(*paths: PathLike) -> list[Support]:
    """Return the solves in some frontiers' files.

    Args:
        *paths: Those files.
    """
    return [Support(**support) for path in paths for support in read_json(path)]
