"""Checking a bound's certificate with numpy alone. docs/proofs.md proves each step."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from arctime.case.case import Case
from arctime.case.exemptions import extremes, staircase
from arctime.result import Certificate
from arctime.study.goals import Objective
from arctime.study.models import MODELS
from arctime.study.problem import Problem
from arctime.verifier.courses import Courses
from arctime.verifier.faults import require
from arctime.verifier.metrics import sum_of_largest

SLACK = 1 + 1e-9
ROUNDING = 1e-12
"""The error of a sum, as a share of the sum of its terms' sizes: some 10,000 roundings."""
LARGEST = 1e100
"""A multiplier or a sum beyond this could overflow."""


def _terms(case: Case, problem: Problem) -> Iterator[tuple[np.ndarray, int, float, bool]]:
    """Voxels, sign, level, and whether of the mean."""
    for name, limit in problem.limits:
        yield case.voxels(name), limit.sign, limit.level, limit.kind == "mean"
    for goal in problem.objectives:
        sign = -1 if goal.penalises_cold else 1
        yield case.voxels(goal.structure), sign, goal.level or 0, goal.form == "mean"


def _constraint_fee(
    case: Case, problem: Problem, number: int, rows: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The most that y . excess can be within a constraint: 0, unless it exempts some voxels."""
    name, goal = problem.limits[number]
    if (exempt := case.exempt(name, goal)) <= 0:
        return np.zeros(len(y))
    room = (goal.sign * (extremes(case, problem, goal.sign)[rows] - goal.level)).clip(0)
    counts, steps = case.counts[rows], staircase(case, problem, name, goal)
    # The staircase is a sum of blocks. Each lets so many voxels lie a further height beyond.
    steps = np.append(np.minimum(steps, room.max(initial=0)), 0)
    widths = np.flatnonzero(steps[:-1] > steps[1:]) + 1
    heights, fees = steps[widths - 1] - steps[widths], []
    for each in y / counts:
        alone = sum_of_largest(np.where(each > 0, each * room, 0), counts, exempt)
        largest = [sum_of_largest(each, counts, width) for width in widths]
        fees.append(min(alone, heights @ largest) if each.any() else 0.0)
    return np.array(fees)


def _objective_fee(
    goal: Objective, weight: float, size: int, counts: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The most by which y . excess can exceed the weighted objective; infinite if without limit.

    A point's multiplier is shared evenly by the `counts` voxels that it stands for, of the
    structure's `size`.
    """
    if not weight:
        return np.where(y.any(axis=1), np.inf, 0)
    each = y / counts
    if goal.form == "squared":
        return size * (each**2 @ counts) / (4 * weight)
    if goal.power and goal.power > 1:
        dual, shares = goal.power / (goal.power - 1), each * size / weight
        top = shares.max(axis=1, initial=1e-300)
        norm = top * ((shares / top[:, None]) ** dual @ counts / size) ** (1 / dual)
        return np.where(norm <= SLACK, 0, np.inf)
    averaged = (goal.fraction or 1) * size if goal.form in ("tail", "soft") else 1
    within = (each <= weight / max(averaged, 1) * SLACK).all(axis=1) & (
        y.sum(axis=1) <= weight * SLACK
    )
    return np.where(within, (goal.width or 0) * size * (each**2 @ counts) / (2 * weight), np.inf)


@np.errstate(over="ignore", invalid="ignore")
def _prices(
    case: Case, problem: Problem, proof: Certificate
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each set of multipliers: beamlet costs, a constant, and whether it is a ray.

    Costs and constants are lowered by all that rounding could have added to them.
    """
    y, numbers = np.asarray(proof.multipliers, float), problem.numbers_in_holding
    require(
        y.ndim == 2 and proof.term.shape == proof.voxel.shape == y.shape[1:],
        "certificate: shapes differ",
    )
    require(((y >= 0) & (y < LARGEST)).all(), "certificate: a multiplier is negative or not finite")
    require(np.isin(proof.term, range(len(numbers))).all(), "certificate: a row belongs to no term")
    problem, term = problem.holding, np.array(numbers)[proof.term.astype(int)]
    weight, size = np.zeros((2, case.n_voxels, len(y)))
    constant, ray = np.zeros(len(y)), np.ones(len(y), bool)
    for number, (voxels, sign, level, of_mean) in enumerate(_terms(case, problem)):
        rows, part = proof.voxel[term == number], y[:, term == number]
        sums, name = part.sum(axis=1), f"certificate: term {numbers.index(number)}"
        require(
            np.isin(rows, [-1] if of_mean else voxels).all(),
            f"{name} has a voxel of another structure",
        )
        require(len(np.unique(rows)) == len(rows), f"{name} repeats a voxel")
        counts = case.counts[voxels]
        if (objective := number - len(problem.limits)) < 0:
            fee = _constraint_fee(case, problem, number, rows.astype(int), part)
        else:
            goal, worth = problem.objectives[objective], problem.weights[objective]
            of_rows = np.ones(len(rows)) if of_mean else case.counts[rows.astype(int)]
            fee = _objective_fee(goal, worth, int(counts.sum()), of_rows, part)
            ray &= sums == 0
        require(np.isfinite(fee).all(), f"{name} exceeds its weight")
        place = voxels if of_mean else rows.astype(int)
        amount = np.outer(counts / counts.sum(), sums) if of_mean else part.T
        weight[place] += sign * amount
        size[place] += amount
        constant -= (sign + ROUNDING) * level * sums + (1 + ROUNDING) * fee
    weight -= ROUNDING * size
    cost = case.influence.prices(weight) * problem.step.dose_scale
    in_range = (abs(cost) < LARGEST).all() and (abs(constant) < LARGEST).all()
    require(in_range, "certificate: its sums are too large to trust")
    return cost.T.reshape(len(y), *case.shape), constant, ray


def _aperture_costs(cost: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """(left, right, A, R); infinite where the leaves collide or expose an uncomputed beamlet."""
    edges = cost.shape[2] + 1
    apertures = np.full((edges, edges, *cost.shape[:2]), np.inf)
    priced = np.moveaxis(np.where(valid, cost, np.inf), 2, 0)
    for left in range(edges):
        apertures[left, left] = 0
        apertures[left, left + 1 :] = priced[left:].cumsum(axis=0)
    return apertures


def _cheapest_apertures(cost: np.ndarray, passable: np.ndarray) -> np.ndarray:
    """At each angle. A row's opening covers only passable beamlets."""
    priced = np.where(passable, cost, np.inf)
    from_each = [priced[..., left:].cumsum(axis=2).min(axis=2) for left in range(cost.shape[2])]
    return np.min(from_each, axis=0).clip(max=0).sum(axis=1)


def _any_leaf_speed(step: np.ndarray, problem: Problem, blocked: bool) -> np.ndarray:
    """At [first, last]: one step at each angle of the arc, and all others at its cheapest."""
    table = np.full((len(step), len(step)), np.inf)
    for first in range(len(step) if problem.machine.start == "any" else 1):
        costs = step[first : first + problem.horizon]
        spare = problem.horizon - 1 - np.arange(len(costs))
        if problem.machine.gantry == "steady":
            spare *= 0
        cheapest = np.minimum.accumulate(costs)
        table[first, first : first + len(costs)] = spare * cheapest + (
            cheapest if blocked else costs.cumsum()
        )
    return table


def _real_leaf_speed(apertures: np.ndarray, problem: Problem) -> float:
    """The sum over the rows of each one's cheapest walk along all the angles."""
    gantry, n_angles = problem.machine.gantry, apertures.shape[2]
    if problem.machine.dose_rate == "variable":
        apertures = np.where(np.isinf(apertures), np.inf, np.minimum(apertures, 0))
    best = apertures.min(axis=(0, 1))
    apertures = apertures - best + best.mean(axis=1, keepdims=True)
    spare_cost = apertures.min(axis=(0, 1, 2)) * (gantry == "both-ways")
    value = np.full(apertures.shape, np.inf)
    value[:, :, 0] = apertures[:, :, 0]
    least = np.full(len(spare_cost), np.inf)
    for spare in range(problem.horizon - 1, -1, -1):
        least = np.minimum(least, value[:, :, -1].min(axis=(0, 1)) + spare * spare_cost)
        # Only angles that have been reached, and from which the last one still can be.
        live = slice(max(0, n_angles - 1 - spare), problem.horizon - spare + 1)
        now = value[:, :, live]
        for edge in [now, now.swapaxes(0, 1)] * min(problem.step.leaf_step, len(value)):
            pairs = np.minimum(edge[:-1], edge[1:])
            edge[:-1], edge[-1] = pairs, pairs[-1]
            np.minimum(edge[1:], pairs, out=edge[1:])
        reach = np.full(now.shape, np.inf) if gantry == "steady" else now.copy()
        np.minimum(reach[:, :, 1:], now[:, :, :-1], out=reach[:, :, 1:])
        if gantry == "both-ways":
            np.minimum(reach[:, :, :-1], now[:, :, 1:], out=reach[:, :, :-1])
        np.add(reach, apertures[:, :, live], out=now)
    return float(least.sum())


def _continuous_bounds(
    case: Case, problem: Problem, proof: Certificate, saved: np.ndarray
) -> np.ndarray:
    """At each of the times that are so many steps shorter than the problem's."""
    costs, constants, rays = _prices(case, problem, proof)
    courses, prices = Courses(case, problem, proof.block), proof.meterset_price
    require(not np.size(proof.leaf_arcs), "certificate: leaf_arcs is for stepped motion")
    require(
        prices is not None
        and np.shape(prices) == rays.shape
        and ((prices >= 0) & (prices < LARGEST)).all(),
        "certificate: meterset_price is malformed",
    )
    assert prices is not None
    cap = (problem.machine.max_mu or np.inf) / (problem.step.monitor_units or 1)
    bounds = courses.least_costs(np.zeros(case.shape), 0, saved)
    edges = proof.edge_multipliers
    require(
        edges is None or (np.shape(edges)[:1] == rays.shape and (abs(edges) < LARGEST).all()),
        "certificate: edge_multipliers is malformed",
    )
    for number, (cost, ray, price) in enumerate(zip(costs, rays, prices, strict=True)):
        refund = price * cap * (1 + ROUNDING) if price else 0
        of_edges = None if edges is None else np.asarray(edges[number], float)
        least = courses.least_costs(cost * case.valid, price, saved, of_edges)
        proven = constants[number] - refund + least
        bounds = np.fmax(bounds, np.where(proven > 0, np.inf, 0) if ray else proven)
    return bounds.reshape(len(saved), -1).min(axis=1)


def joined(proofs: Sequence[Certificate], n_angles: int) -> Certificate:
    """Return one certificate of continuous motion with the sets of multipliers of them all.

    Args:
        proofs: The certificates.
        n_angles: The number of angles.
    """
    rows = [np.c_[proof.term, proof.voxel] for proof in proofs]
    union, places = np.unique(np.vstack(rows), axis=0, return_inverse=True)
    sets = []
    for proof, columns in zip(
        proofs, np.split(places, np.cumsum([len(r) for r in rows])), strict=False
    ):
        sets.append(np.zeros((len(proof.multipliers), len(union))))
        sets[-1][:, columns] = proof.multipliers
    prices = [
        np.zeros(len(proof.multipliers)) if proof.meterset_price is None else proof.meterset_price
        for proof in proofs
    ]
    block = min((int(proof.block) for proof in proofs if proof.block), default=n_angles)
    term, voxel = union.astype(int).T
    no_arcs = np.empty((0, 3), int)
    merged = Certificate(term, voxel, np.vstack(sets), no_arcs, 0.0, np.concatenate(prices), block)
    shapes = [
        proof.edge_multipliers.shape for proof in proofs if proof.edge_multipliers is not None
    ]
    if not shapes:
        return merged
    edges = [
        np.zeros((len(proof.multipliers), *shapes[0][1:]))
        if proof.edge_multipliers is None
        else proof.edge_multipliers
        for proof in proofs
    ]
    return replace(merged, edge_multipliers=np.concatenate(edges))


def with_rows(proof: Certificate, kept: np.ndarray) -> Certificate:
    """Return a certificate with some of its multipliers alone. Its bound must be found again.

    Args:
        proof: The certificate.
        kept: For each of its rows, whether it stays.
    """
    return replace(
        proof,
        term=proof.term[kept],
        voxel=proof.voxel[kept],
        multipliers=proof.multipliers[:, kept],
    )


def without_held(problem: Problem, proof: Certificate) -> Certificate:
    """Return a certificate for all plans, from one for those that keep a problem's held goals.

    Args:
        problem: That problem.
        proof: Its certificate.
    """
    return with_rows(proof, proof.term < len(problem.limits) + len(problem.objectives))


def bounds_over_time(
    case: Case, problem: Problem, proof: Certificate, seconds: np.ndarray
) -> np.ndarray:
    """Return what a certificate proves of continuous plans at these times, none above the
    problem's.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        proof: The certificate.
        seconds: Those times.
    """
    saved = (problem.duration - seconds / (problem.step.seconds or 1)).clip(0)
    return _continuous_bounds(case, problem, proof, saved) * (1 - 1e-9)


def certified_bound(case: Case, problem: Problem, model: str, proof: Certificate) -> float:
    """Return what the multipliers prove; infinite where they prove that nothing is feasible.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        model: The model's name.
        proof: The certificate.
    """
    kind = MODELS[model]
    if any(case.exempt(name, goal) < 0 for name, goal in problem.limits):
        return np.inf
    if problem.machine.continuous and kind.gives_plan:
        return float(_continuous_bounds(case, problem, proof, np.zeros(1))[0])
    costs, constants, rays = _prices(case, problem, proof)
    blocked = kind.beam_off_between_angles
    bounds, passable = np.zeros(()), case.valid | problem.machine.shines_when_shut
    if kind.gives_plan:
        bounds = _any_leaf_speed(np.zeros(case.shape[0]), problem, blocked)
    for cost, constant, ray in zip(costs, constants, rays, strict=True):
        step = _cheapest_apertures(cost * case.valid, passable)
        if not kind.timed:
            least = np.array(-np.inf if step.min() < 0 else 0)
        elif not kind.gives_plan:
            least = problem.duration * step.min()
        else:
            least = _any_leaf_speed(step, problem, blocked)
        proven = constant + least
        if ray:
            proven = np.where(proven > 0, np.inf, 0)
        bounds = np.maximum(bounds, proven)
    arcs = proof.leaf_arcs
    require(
        arcs.dtype.kind in "iu" and arcs.shape[1:] == (3,), "certificate: leaf_arcs is malformed"
    )
    for entry, first, last in arcs.tolist():
        known = bounds.ndim == 2 and 0 <= entry < len(costs) and 0 <= first <= last < len(bounds)
        require(known, f"certificate: no multipliers {entry} or arc {first} to {last}")
        apertures = _aperture_costs(costs[entry, first : last + 1], case.valid[first : last + 1])
        bounds[first, last] = max(
            bounds[first, last], constants[entry] + _real_leaf_speed(apertures, problem)
        )
    return float(bounds.min())


def repriced(
    case: Case, problem: Problem, proof: Certificate | None, model: str
) -> Certificate | None:
    """Return multipliers that were found for another time, model or level, with what they prove
    here.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        proof: The certificate.
        model: The model's name.
    """
    if proof is None:
        return None
    if problem.machine.continuous and MODELS[model].gives_plan and proof.block is None:
        proof = replace(proof, meterset_price=np.zeros(len(proof.multipliers)), block=case.shape[0])
    return replace(proof, bound=certified_bound(case, problem, model, proof) * (1 - 1e-9))
