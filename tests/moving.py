"""Seeded small problems of continuous motion, and references that use none of arctime's code."""

import itertools

import numpy as np
from scipy.optimize import linprog, minimize

import arctime

STEP_DEG, WIDTH_MM = 6.0, 10.0


def small(seed, **machine):
    """Gy/MU at 4 angles, with 2 rows of 3 beamlets."""
    random = np.random.default_rng(seed)
    valid = random.random((4, 2, 3)) > (0.15 if seed % 5 == 0 else -1)
    case = arctime.case_from_matrix(
        0.05 * random.random((6, 24)) ** 3 * valid.ravel(),
        {"target": [0, 1, 2], "organ": [3, 4, 5]},
        10 + STEP_DEG * np.arange(4),
        n_rows=2,
        beamlet_valid=valid,
        dose_unit="Gy/MU",
    )
    own = {
        "motion": "continuous",
        "start": ("first", "any")[seed % 2],
        "gantry_speed_deg_s": round(random.uniform(3, 8), 1),
        "leaf_speed_mm_s": round(random.uniform(4, 25), 1),
        "dose_rate_mu_min": 600,
        "transmission": (0, 0.05)[seed // 2 % 2],
    }
    return case, {
        "constraints": [{"structure": "target", "min": 0.8}, {"structure": "all", "max": 4}],
        "objectives": [
            {"structure": "target", "metric": "max"},
            {"structure": "organ", "metric": "mean"},
        ],
        "weights": [0.3, 0.7],
        "time_seconds": round(random.uniform(3, 6), 2),
        "machine": own | machine,
    }


def value(case, dose):
    return 0.3 * dose[case.voxels("target")].max() + 0.7 * dose[case.voxels("organ")].mean()


def seconds(machine, gantry_deg, units, leaves_mm):
    """Of one beam, whose angles are continued past 360."""
    return np.max(
        [
            np.abs(np.diff(gantry_deg)) / machine["gantry_speed_deg_s"],
            np.diff(units) / machine["dose_rate_mu_min"] * 60,
            np.abs(np.diff(leaves_mm, axis=0)).max(axis=1) / machine["leaf_speed_mm_s"],
        ],
        axis=0,
    ).sum()


def sampled_units(case, angles, gantry_deg, units, left, right, leaf_edges, leak=0, samples=40):
    """The MU through each beamlet, by looking at instants. `angles` are the arc's own."""
    fluence, columns, rows = np.zeros(case.shape), case.column_edges_mm, case.row_edges_mm
    cover = np.minimum(rows[1:, None], leaf_edges[1:]) - np.maximum(
        rows[:-1, None], leaf_edges[:-1]
    )
    cover = cover.clip(0) / case.leaf_width_mm
    share = (np.arange(samples) + 0.5) / samples
    for point, given in enumerate(np.diff(units)):
        gantry, low, high = (
            v[point] + np.multiply.outer(share, v[point + 1] - v[point])
            for v in (gantry_deg, left, right)
        )
        nearest = angles[
            np.abs((gantry[:, None] - case.gantry_deg[angles] + 180) % 360 - 180).argmin(axis=1)
        ]
        opened = np.minimum(high[..., None], columns[1:]) - np.maximum(low[..., None], columns[:-1])
        opened = cover @ opened.clip(0) / case.beamlet_width_mm
        np.add.at(fluence, nearest, given / samples * (leak + (1 - leak) * opened))
    return fluence


def aperture_doses(case, point):
    """The dose of one second through each aperture at each angle, as (voxels, apertures)."""
    matrix, leak = case.dose.toarray().reshape(6, *case.shape), point["machine"]["transmission"]
    pairs, apertures = list(itertools.combinations_with_replacement(range(4), 2)), []
    for angle, edges in itertools.product(range(4), itertools.product(pairs, repeat=2)):
        opened = sum(
            matrix[:, angle, row, low:high].sum(axis=1) for row, (low, high) in enumerate(edges)
        )
        apertures.append((1 - leak) * opened + leak * matrix[:, angle].sum(axis=(1, 2)))
    return 10 * np.transpose(apertures)


def optimum_with_instant_leaves(case, point):
    """An LP over the seconds of every aperture, for each first and last angle."""
    machine, least = point["machine"], np.inf
    matrix, leak = case.dose.toarray().reshape(6, *case.shape), machine["transmission"]
    pairs = list(itertools.combinations_with_replacement(range(4), 2))
    rate, crossing = machine["dose_rate_mu_min"] / 60, np.array([0.5, 1, 1, 1]) * STEP_DEG
    crossing = (crossing - [0.1, 0, 0, 0]) / machine["gantry_speed_deg_s"]
    for first, last in pairs if machine["start"] == "any" else [(0, n) for n in range(4)]:
        doses, where = [], []
        for angle in range(first, last + 1):
            for edges in itertools.product(pairs, repeat=2):
                opened = sum(
                    matrix[:, angle, row, low:high].sum(axis=1)
                    for row, (low, high) in enumerate(edges)
                )
                doses.append(
                    rate * ((1 - leak) * opened + leak * matrix[:, angle].sum(axis=(1, 2)))
                )
            doses.append(np.zeros(6))
            where += [angle] * (len(pairs) ** 2 + 1)
        dose, where = np.transpose(doses), np.array(where)
        crossed = range(first + (machine["start"] == "any"), last)
        lit = dose.any(axis=0) * rate
        rows = [
            -dose[:3],
            dose,
            np.ones((1, len(where))),
            lit[None],
            *(-1.0 * (where == a)[None] for a in crossed),
            dose[:3],
        ]
        sides = [
            *[-0.8] * 3,
            *[4] * 6,
            point["time_seconds"],
            machine.get("max_mu", 1e9),
            *-crossing[crossed],
            0,
            0,
            0,
        ]
        top = np.append(np.zeros(len(sides) - 3), [-1] * 3)
        found = linprog(
            np.append(0.7 * dose[3:].mean(axis=0), 0.3), np.c_[np.vstack(rows), top], sides
        )
        least = min(least, found.fun if found.success else np.inf)
    return least


def searched_plan_value(case, point, seed):
    """SLSQP on five control points that may lie anywhere, and may turn back."""
    machine, matrix = point["machine"], case.dose.toarray()

    def parts(x):
        gantry, units = np.append(10, x[:4]), np.append(0, x[4:8].cumsum())
        left, width = x[8:28].reshape(2, 5, 2)
        return gantry, units, left, np.minimum(left + width, 15)

    def dose(x):
        units = sampled_units(
            case, np.arange(4), *parts(x), case.row_edges_mm, machine["transmission"], 12
        )
        return matrix @ units.ravel()

    def room(x):
        gantry, units, left, right = parts(x)
        time = point["time_seconds"] - seconds(machine, gantry, units, np.c_[left, right])
        return np.r_[dose(x)[:3] - 0.8, 4 - dose(x), time]

    limits = np.repeat([(10, 28), (0, 60), (-15, 15), (0, 30)], [4, 4, 10, 10], axis=0)
    start = np.r_[
        13, 16, 19, 22, [8] * 4, np.random.default_rng(seed).uniform(-15, -8, 10), [22] * 10
    ]
    rules = {"type": "ineq", "fun": lambda x: room(x) - 1e-3}
    x = minimize(
        lambda x: value(case, dose(x)),
        start,
        method="SLSQP",
        bounds=limits,
        constraints=rules,
        options={"maxiter": 25},
    ).x
    return value(case, dose(x)) if room(x).min() >= 0 else np.inf
