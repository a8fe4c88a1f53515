"""Seeded small problems that cross every feature, and scipy's LP for each of them.

Nothing here uses arctime's models. Each reference value is that of a real solution of the model's
relaxation, so no true bound can lie above it.
"""

import itertools

import numpy as np
from scipy.optimize import linprog

import arctime

TARGET, ORGAN = np.arange(4), np.arange(4, 7)
GANTRY_DEG_S, MU_PER_S = 5.0, 10.0
GOALS = {
    None: [{}],
    ("target", "D75% >= 1 Gy"): [{"floor": kept} for kept in itertools.combinations(TARGET, 3)],
    ("target", "V1Gy >= 90%"): [{"floor": TARGET}],
    ("organ", "V0.9Gy <= 10%"): [{"ceiling": ORGAN}],
    ("organ", "V0.9Gy <= 40%"): [{"ceiling": kept} for kept in itertools.combinations(ORGAN, 2)],
}


class Crossed:
    def __init__(self, seed):
        random = self.random = np.random.default_rng(seed)
        self.along = np.array([[0, 6, 12], [0, 0.04, 9], [0, 11, 13.5]][random.integers(3)])
        self.valid = random.random((3, 2, 3)) > random.choice([0, 0.25])
        self.valid[:, 0, 0] = True
        dose = 0.08 * random.random((7, 3, 2, 3)) ** random.choice([2, 6])
        dose[ORGAN] *= 0.5
        self.matrix = dose * self.valid
        self.case = arctime.case_from_matrix(
            self.matrix.reshape(7, -1),
            {"target": TARGET, "organ": ORGAN},
            20 + self.along,
            n_rows=2,
            beamlet_valid=self.valid,
            dose_unit="Gy/MU",
        )
        self.senses = [[1], [1, -1], [1, 1]][random.integers(3)]
        self.leak, self.change = random.choice([0, 0.04]), random.choice([0, 0.5])
        self.goal = list(GOALS)[random.integers(len(GOALS))]
        self.weights = random.permutation([10 ** random.choice([0, 2, 4, 6, 8]), 1.0]).tolist()
        self.seconds = round(random.uniform(5, 14), 2)

    @property
    def keys(self):
        length = self.along[-1]
        arcs = [
            {
                "start_deg": 20 + length * (sense < 0),
                "direction": "clockwise" if sense > 0 else "counterclockwise",
                "arc_deg": length,
            }
            for sense in self.senses
        ]
        written = [{"structure": self.goal[0], "goal": self.goal[1]}] if self.goal else []
        return {
            "constraints": [{"structure": "all", "max": 3}, *written],
            "objectives": [
                {"structure": "target", "metric": "mean_below", "level": 1.2},
                {"structure": "organ", "metric": "mean"},
            ],
            "weights": self.weights,
            "time_seconds": self.seconds,
            "machine": {
                "motion": "continuous",
                "gantry_speed_deg_s": GANTRY_DEG_S,
                "leaf_speed_mm_s": 200,
                "dose_rate_mu_min": 60 * MU_PER_S,
                "transmission": self.leak,
                "arcs": arcs,
                "arc_change_s": self.change,
            },
        }

    def value(self, dose):
        return np.dot(self.weights, [(1.2 - dose[TARGET]).clip(0).mean(), dose[ORGAN].mean()])

    def meets_the_goal(self, dose):
        return any(
            (dose[list(kept.get("floor", []))] >= 1).all()
            and (dose[list(kept.get("ceiling", []))] < 0.9).all()
            for kept in GOALS[self.goal]
        )

    def _apertures(self, angle):
        """The dose of a second of each, and of a second with the beam off."""
        rows = [
            [np.zeros(7)]
            + [
                self.matrix[:, angle, row, low:high].sum(axis=1)
                for low, high in itertools.combinations(range(4), 2)
                if self.valid[angle, row, low:high].all()
            ]
            for row in range(2)
        ]
        leaked = self.leak * self.matrix[:, angle].sum(axis=(1, 2))
        lit = [(1 - self.leak) * sum(pair) + leaked for pair in itertools.product(*rows)]
        return MU_PER_S * np.transpose([*lit, np.zeros(7)])

    def _least(self, doses, rows=None, sides=()):
        """Over the amounts of these doses, and every choice of the voxels that the goal holds."""
        rows, least = np.zeros((0, doses.shape[1])) if rows is None else rows, np.inf
        scale = min(self.weights)
        cost = np.r_[self.weights[1] * doses[ORGAN].mean(axis=0), [self.weights[0] / 4] * 4] / scale
        for kept in GOALS[self.goal]:
            floor, ceiling = (list(kept.get(key, [])) for key in ("floor", "ceiling"))
            hard = np.vstack([rows, doses, -doses[floor], doses[ceiling]])
            limits = [*sides, *[3] * 7, *[-1 - 1e-7] * len(floor), *[0.9 - 1e-7] * len(ceiling)]
            matrix = np.block([[hard, np.zeros((len(hard), 4))], [-doses[TARGET], -np.eye(4)]])
            found = linprog(cost, matrix, [*limits, *[-1.2 - 1e-9] * 4])
            if found.success:
                least = min(least, self.value(doses @ found.x[:-4].clip(0)))
        return least

    def imrt(self):
        return self._least(self.matrix.reshape(7, -1))

    def spg(self):
        doses = np.hstack([self._apertures(angle) for angle in range(3)])
        return self._least(doses, np.ones((1, doses.shape[1])), [self.seconds])

    def _ways(self, sense):
        """Of one arc: the angles, their least seconds, and where the gantry begins and ends."""
        order, length = [0, 1, 2][::sense], self.along[-1]
        places = np.abs(self.along[order] - length * (sense < 0))
        borders = np.r_[0.1, np.maximum((places[1:] + places[:-1]) / 2, 0.1), length]
        yield None
        for last, whole in itertools.product(range(3), (False, True)):
            crossing = np.diff(borders)[: last + 1] / GANTRY_DEG_S
            crossing[-1] *= whole
            ends = length * (sense < 0) + sense * borders[[0, last + whole]]
            # A plan that begins at 0.1 degrees is never in a sector that ends before that.
            kept = borders[1 : last + 2] > 0.1
            yield np.array(order[: last + 1])[kept], crossing[kept], ends

    def best(self):
        """With leaves of any speed."""
        least = np.inf
        for ways in itertools.product(*(list(self._ways(sense)) for sense in self.senses)):
            used = [way for way in ways if way and len(way[0])]
            if not used:
                continue
            moves = [abs(a[2][1] - b[2][0]) / GANTRY_DEG_S for a, b in itertools.pairwise(used)]
            blocks = [self._apertures(angle) for way in used for angle in way[0]]
            sector = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
            rows = np.vstack([np.ones(len(sector)), -1.0 * (sector == np.c_[range(len(blocks))])])
            time = self.seconds - sum(max(move, self.change) for move in moves)
            sides = [time, *(-seconds for way in used for seconds in way[1])]
            least = min(least, self._least(np.hstack(blocks), rows, sides))
        return least
