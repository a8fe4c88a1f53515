"""Seeded tiny problems, and their optimum by enumeration. Nothing here uses arctime's models."""

import itertools

import numpy as np
from scipy.optimize import linprog

import arctime

OPTIONS = list(
    itertools.product(
        ("both-ways", "forward", "steady"), ("first", "any"), ("fixed", "variable"), (1, 2)
    )
)
METRICS = (
    {"metric": "mean"},
    {"metric": "max"},
    {"metric": "mean_above", "level": 0.4},
    {"metric": "hot_tail", "fraction": 0.75},
    {"metric": "mean_below", "level": 1.5},
    {"metric": "cold_tail", "level": 2.0, "fraction": 0.75},
)


def tiny(seed, **machine):
    """A case and the keywords of `arctime.solve`. Seeds 0 to 47 cover every machine option."""
    random = np.random.default_rng(seed)
    gantry, start, dose_rate, leaf_step = OPTIONS[seed % len(OPTIONS)]
    two_rows = seed // len(OPTIONS) % 2 == 1
    if dose_rate == "variable":
        shape, steps = ((2, 2, 2), 2) if two_rows else ((2, 1, 3), 2)
    else:
        shape, steps = ((2, 2, 2), 3) if two_rows else ((3, 1, 3), 4)
    dose = random.random((5, np.prod(shape))) ** 2
    valid = random.random(shape) > (0.15 if seed % 5 == 0 else 0)
    case = arctime.case_from_matrix(
        dose,
        {"target": [0, 1, 2], "organ": [3, 4]},
        4.0 * np.arange(shape[0]),
        n_rows=shape[1],
        beamlet_valid=valid,
    )
    floor = round(random.uniform(0.15, 0.45) * steps, 3)
    constraints = [{"structure": "target", "min": floor}, {"structure": "all", "max": 4 * floor}]
    if seed % 7 == 0:
        constraints.append({"structure": "organ", "max_mean": 1.5 * floor})
    weight = float(random.choice([1, 0.5, 0.1]))
    return case, {
        "constraints": constraints,
        "objectives": [
            {"structure": "target", "metric": "max"},
            {"structure": "organ", **METRICS[random.integers(len(METRICS))]},
        ],
        "weights": [weight, 1 - weight],
        "time_steps": steps,
        "machine": {
            "gantry": gantry,
            "start": start,
            "dose_rate": dose_rate,
            "leaf_step": leaf_step,
            "interdigitation": bool(random.integers(2)),
        }
        | machine,
    }


def _states(case, machine):
    """Each (angle, edges) that the machine may hold, with its dose."""
    n_angles, n_rows, n_columns = case.shape
    matrix = case.dose.toarray().reshape(-1, *case.shape)
    pairs = list(itertools.combinations_with_replacement(range(n_columns + 1), 2))
    states = {}
    for angle, edges in itertools.product(range(n_angles), itertools.product(pairs, repeat=n_rows)):
        crossed = any(a[0] > b[1] or b[0] > a[1] for a, b in itertools.pairwise(edges))
        opened = [(row, m) for row, (left, right) in enumerate(edges) for m in range(left, right)]
        if (machine["interdigitation"] or not crossed) and all(
            case.valid[angle][o] for o in opened
        ):
            states[angle, edges] = sum((matrix[:, angle, r, m] for r, m in opened), np.zeros(5))
    return states


def sequences(case, point, blocked=False, allowed=lambda angles: True):
    """The doses of the steps of every plan, once for each different set of them."""
    machine = point["machine"]
    states = _states(case, machine)
    turns = {"both-ways": (-1, 0, 1), "forward": (0, 1), "steady": (1,)}[machine["gantry"]]
    following = {
        one: [
            other
            for other in states
            if other[0] - one[0] in turns
            and np.abs(np.subtract(one[1], other[1])).max() <= machine["leaf_step"]
        ]
        for one in states
    }
    keys = {state: tuple(dose) for state, dose in states.items()}
    dark = (0.0,) * 5
    plans = {((s[0],), s, (keys[s],)) for s in states if machine["start"] == "any" or s[0] == 0}
    found = set()
    for step in range(point["time_steps"]):
        found |= {doses for angles, _, doses in plans if allowed(angles)}
        longer = set()
        for angles, state, doses in plans if step + 1 < point["time_steps"] else ():
            for after in following[state]:
                dose = keys[after]
                if blocked and after[0] != state[0] and dose != dark:
                    if machine["dose_rate"] == "fixed":
                        continue
                    dose = dark
                longer.add(((*angles, after[0]), after, tuple(sorted((*doses, dose)))))
        plans = longer
    return found


def _pieces(goal):
    """The objective as the largest of linear pieces (coefficients over five voxels, constant)."""
    if goal["structure"] == "target":
        return [(np.eye(5)[voxel], 0.0) for voxel in range(3)]
    metric, level = goal["metric"], goal.get("level", 0.0)
    sign = -1 if metric in ("mean_below", "cold_tail") else 1
    # Of two voxels, the worst three quarters are the worse one and half of the other.
    shares = (
        [(1, 0)] if metric == "max" else [(2 / 3, 1 / 3)] if "fraction" in goal else [(0.5, 0.5)]
    )
    pieces = []
    for order, on in itertools.product(itertools.permutations(shares[0]), np.ndindex(2, 2)):
        weights = np.r_[0, 0, 0, np.multiply(order, on)]
        pieces.append((sign * weights, -sign * level * weights.sum()))
    return pieces


def _limits(point):
    rows = []
    for limit in point["constraints"]:
        voxels = np.eye(5)[
            {"target": [0, 1, 2], "organ": [3, 4], "all": range(5)}[limit["structure"]]
        ]
        rows += [(-v, -limit["min"]) for v in voxels if "min" in limit]
        rows += [(v, limit["max"]) for v in voxels if "max" in limit]
        rows += [(voxels.mean(axis=0), limit["max_mean"])] if "max_mean" in limit else []
    return np.array([row for row, _ in rows]), np.array([side for _, side in rows])


def enumerated_optimum(case, point, blocked=False, allowed=lambda angles: True):
    """Over all plans of 1 to T steps whose angles are `allowed`; infinite if none will do."""
    plans = sequences(case, point, blocked, allowed)
    rows, sides = _limits(point)
    goals = [
        [np.array(part) for part in zip(*_pieces(g), strict=True)] for g in point["objectives"]
    ]
    if point["machine"]["dose_rate"] == "fixed":
        doses = np.array([np.sum(steps, axis=0) for steps in plans]).reshape(-1, 5)
        values = sum(
            w * (doses @ a.T + b).max(axis=1)
            for w, (a, b) in zip(point["weights"], goals, strict=True)
        )
        return values[(doses @ rows.T <= sides + 1e-9).all(axis=1)].min(initial=np.inf)
    best = np.inf
    for steps in plans:
        doses = np.array(steps).T
        if doses[:3].sum(axis=1).min() < point["constraints"][0]["min"]:
            continue
        blocks = [np.c_[rows @ doses, np.zeros((len(rows), 2))]]
        blocks += [
            np.c_[a @ doses, np.tile(-np.eye(2)[k], (len(a), 1))] for k, (a, _) in enumerate(goals)
        ]
        solved = linprog(
            np.r_[np.zeros(len(steps)), point["weights"]],
            np.vstack(blocks),
            np.concatenate([sides, *(-b for _, b in goals)]),
            bounds=[(0, 1)] * len(steps) + [(0, None)] * 2,
        )
        best = min(best, solved.fun) if solved.success else best
    return best
