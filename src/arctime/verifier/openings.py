"""The least that one step of a continuous plan can cost. docs/proofs.md has the proof."""

import numpy as np

from arctime.case.case import Case
from arctime.case.route import SHUT_TOLERANCE_MM, Passage, within_jaws
from arctime.study.machine import Machine
from arctime.verifier.control_points import SAME_MM
from arctime.verifier.faults import require


def _integral(prices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Give the price of each row from its left end up to each place, which is in beamlets."""
    places = places.clip(0, prices.shape[2])
    column = places.astype(int).clip(max=prices.shape[2] - 1)
    return prices.cumsum(axis=2)[..., column] - prices[..., column] * (column + 1 - places)


def _cheapest_openings(
    case: Case, machine: Machine, of_dose: np.ndarray, of_sides: np.ndarray | None
) -> np.ndarray:
    """Give the sum over the rows at each angle. The dose's prices count over an opening as the
    dosimetric gap widens it, and the sides' prices over the opening itself."""
    wider = (machine.dosimetric_leaf_gap_mm or 0) / 2 / case.beamlet_width_mm
    gap = max((machine.min_gap_mm or 0) - SAME_MM, 0) / case.beamlet_width_mm
    # The price is linear in a left leaf's place, and in a right one's less the gap, between these.
    kinks = np.add.outer(np.arange(case.n_columns + 1), [0, wider, -gap, -gap - wider])
    places = np.unique(kinks.clip(0, max(case.n_columns - gap, 0)))
    left, right = _integral(of_dose, places - wider), _integral(of_dose, places + gap + wider)
    if of_sides is not None:
        left, right = left + _integral(of_sides, places), right + _integral(of_sides, places + gap)
    return (right - np.maximum.accumulate(left, axis=2)).min(axis=2).sum(axis=1)


def _edge_prices(
    case: Case, machine: Machine, passage: Passage, multipliers: np.ndarray, largest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Give what the limit on edges adds to each beamlet of one arc, and to a step at each angle."""
    valid, in_view = case.valid[passage.angles], np.zeros(case.n_rows)
    in_view[within_jaws(valid)[0]] = 1
    allowed = largest * (machine.max_edge_per_mm or 0) * in_view * np.diff(case.row_edges_mm)
    prices = np.diff(multipliers, axis=1) * in_view[:, None] - allowed[:, None] * valid
    slit = ((machine.min_gap_mm or 0) + SHUT_TOLERANCE_MM) / case.beamlet_width_mm
    return prices, -slit * (~valid.all(axis=2) @ allowed)


def step_prices(
    case: Case,
    machine: Machine,
    route: list[Passage],
    cost: np.ndarray,
    of_edges: np.ndarray | None,
) -> list[np.ndarray]:
    """Return the least price of a step at the full dose rate, in each sector of each arc.

    Args:
        case: The case, with its influence and structures.
        machine: The machine's limits.
        route: The machine's arcs among the case's angles.
        cost: The price of each beamlet.
        of_edges: The multipliers of the limit on edges, if there are any.

    Raises:
        VerificationError: If those do not fit the machine.
    """
    leak, prices = machine.transmission or 0, []
    ends = np.cumsum([len(passage.angles) for passage in route])
    if of_edges is not None:
        require(machine.max_edge_per_mm is not None, "certificate: the machine has no edge limit")
        shape = int(ends[-1]), case.n_rows + 1, case.n_columns
        require(of_edges.shape == shape, f"certificate: edge_multipliers are not of shape {shape}")
    for passage, end in zip(route, ends, strict=True):
        of_dose, of_sides = cost[passage.angles], None
        fixed = leak * of_dose.sum(axis=(1, 2))
        if of_edges is not None:
            own, largest = of_edges[end - len(passage.angles) : end], float(np.abs(of_edges).max())
            of_sides, of_slits = _edge_prices(case, machine, passage, own, largest)
            fixed += of_slits
        prices.append(fixed + _cheapest_openings(case, machine, (1 - leak) * of_dose, of_sides))
    return prices
