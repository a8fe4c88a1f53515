"""The relaxation of continuous motion, by a primal-dual method with Halpern's anchor and restarts.

Each iteration costs one product with the approximate matrix and one with its transpose, so it
serves any number of binding voxels.
"""

from dataclasses import dataclass

import numpy as np

from arctime.optimise import costs
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.nearest_fluence import nearest_fluence
from arctime.optimise.convex.tuning import PrimalDualSteps
from arctime.optimise.restarts import RestartRule
from arctime.optimise.travel import AnyOrder, Course, Travel


@dataclass(frozen=True)
class State:
    opened: np.ndarray
    """(S, R, M): each sector's fluence through the open leaves."""
    meterset: np.ndarray
    multipliers: np.ndarray
    """Of every row."""
    meterset_price: float
    balance: float
    """The primal step over the dual one."""


def spans_of(valid: np.ndarray) -> np.ndarray:
    """(..., 2): from the first computed beamlet of each row to its last."""
    first, end = valid.argmax(axis=-1), valid.shape[-1] - valid[..., ::-1].argmax(axis=-1)
    return np.stack([first, np.where(valid.any(axis=-1), end, first)], axis=-1)


class PrimalDual:
    """The primal vector is the fluence and the meterset; the dual, the watched rows' multipliers
    and the price of a cap on the meterset."""

    def __init__(
        self,
        lagrangian: Lagrangian,
        travel: Travel | AnyOrder,
        course: Course,
        start: State | None,
        within: np.ndarray | bool = True,
    ) -> None:
        """`within` (S, R, M) confines the fluence, and the optimum is then no bound."""
        self.lagrangian, self.travel, self.course = lagrangian, travel, course
        self._visited, self._least, self._spare = travel.of(course)
        passable = travel.passable if isinstance(travel, AnyOrder) else lagrangian.case.valid
        valid = passable[travel.angle] & self._visited[:, None, None] & within
        self._shape, self._span = valid.shape, spans_of(valid)
        self._valid = valid
        self.margin = 0.0
        """By which the constraints are tightened."""
        self._row_prices = np.zeros(valid.shape[:2])
        start = start or self._open_field(valid)
        self._balance, self._norm = start.balance, 0.0
        self._x = np.append(start.opened, start.meterset)
        self.watched = lagrangian.watch(self._fluence(self._x), start.multipliers, pinning=False)
        self._y = np.append(start.multipliers[self.watched.rows], start.meterset_price)
        self._latest = self._anchor = self._x, self._y
        self._measured_rows = 0
        self._direction = np.append(valid, np.zeros(len(valid)))
        self._run = RestartRule(PrimalDualSteps.longest_run)
        self._restart()

    def _open_field(self, valid: np.ndarray) -> State:
        """At the strength that gives the hottest voxels about the typical dose."""
        meterset, opened = (
            self._visited.astype(float),
            valid / self.lagrangian.unit[self.travel.angle],
        )
        peak = self.lagrangian.exact_dose(self._fluence(np.append(opened, meterset))).max()
        meterset *= self.lagrangian.problem.typical_dose / max(peak, 1e-30)
        opened = opened * meterset[:, None, None]
        pull = sum(self.lagrangian.problem.weights) / np.sqrt(
            min(max(len(self.lagrangian), 1), 1000)
        )
        balance = float(max(np.linalg.norm(opened), 1e-3) / pull) ** 2
        return State(opened, meterset, np.zeros(len(self.lagrangian)), 0.0, balance)

    def _parts(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x[: -self._shape[0]].reshape(self._shape), x[-self._shape[0] :]

    def _fluence(self, x: np.ndarray) -> np.ndarray:
        return self.travel.fluence(*self._parts(x)) * self.lagrangian.unit

    def _gradient(self, prices: np.ndarray) -> np.ndarray:
        prices = prices.reshape(self.lagrangian.case.shape) * self.lagrangian.unit
        by_sector, leak = prices[self.travel.angle], self.travel.leak
        return np.append((1 - leak) * by_sector, leak * by_sector.sum(axis=(1, 2)))

    def _measure(self) -> None:
        """The norm of the watched rows, by power iteration."""
        for _ in range(3 if self._norm else 12):
            change = self.watched.change(self._fluence(self._direction))
            image = self._gradient(self.watched.pull(change))
            if size := float(np.linalg.norm(image)):
                self._norm = np.sqrt(size / np.linalg.norm(self._direction))
                self._direction = image / size
            self.lagrangian.budget.spend(self.watched.work)
        self._norm = self._norm or 1.0

    def rewatch(self, drop: bool) -> None:
        old, held = self.watched, np.ones(len(self._y) - 1)
        if drop:
            held = self._y[:-1]
        self.watched = self.lagrangian.watch(
            self._fluence(self._latest[0]), old.spread(held), pinning=False
        )

        def carried(y: np.ndarray) -> np.ndarray:
            return np.append(old.spread(y[:-1])[self.watched.rows], y[-1])

        self._y, self._latest = carried(self._y), (self._latest[0], carried(self._latest[1]))
        if not drop:
            self._anchor = self._anchor[0], carried(self._anchor[1])
        if drop or len(self.watched.rows) > 1.1 * self._measured_rows:
            self._measure()
            self._measured_rows = len(self.watched.rows)

    def _restart(self) -> None:
        """Anchor here, with steps that balance how far the two sides have moved."""
        if self._run.total_age:
            moved = [np.linalg.norm(a - b) for a, b in zip(self._latest, self._anchor, strict=True)]
            if min(moved) > 1e-12:
                change = np.clip((moved[0] / moved[1]) ** 2 / self._balance, 0.01, 100)
                trust = min(self._run.age / PrimalDualSteps.trusted_run, 1)
                self._balance *= float(change) ** (trust / 2)
        self._x, self._y = self._latest
        self.rewatch(drop=True)
        self._anchor = self._x, self._y
        self._run.restart()

    def _project(self, opened: np.ndarray, meterset: np.ndarray) -> np.ndarray:
        if np.isinf(self._spare):
            return np.append(opened.clip(0) * self._valid, 0 * meterset)
        if isinstance(self.travel, AnyOrder):
            # Low enough to keep the uncomputed beamlets within a row's span shut.
            opened = np.where(self._valid, opened, -10 * np.abs(opened).sum(axis=2, keepdims=True))
        limits = self._span, self._least, self._spare, self._row_prices
        return np.append(*nearest_fluence(opened, meterset * self._visited, *limits))

    def _step(self) -> tuple[np.ndarray, np.ndarray]:
        size, ratio = PrimalDualSteps.step_safety / self._norm, np.sqrt(self._balance)
        gradient = self._gradient(self.watched.pull(self._y[:-1]) + self.watched.fixed_prices)
        gradient[-self._shape[0] :] += self._y[-1]
        x = self._project(*self._parts(self._x - size * ratio * gradient))
        ahead = 2 * x - self._x
        excess = self.watched.excess(self._fluence(ahead)) + self.margin * self.watched.hard
        y = self._y[:-1] + size / ratio * excess
        over = self._parts(ahead)[1].sum() - self.travel.most_meterset
        price = self._y[-1] + PrimalDualSteps.meterset_share * over / (
            size * ratio * self._shape[0]
        )
        return x, np.append(self.watched.project(y, size / ratio), max(price, 0))

    def _residual(self) -> float:
        (x, y), ratio = self._latest, np.sqrt(self._balance)
        return np.sqrt(np.sum((x - self._x) ** 2) / ratio + np.sum((y - self._y) ** 2) * ratio)

    def iterate(self, count: int) -> None:
        for _ in range(count):
            self._latest = self._step()
            self.lagrangian.budget.spend(
                costs.primal_dual_iteration(self.watched.work, self._x.size, self._spare < np.inf)
            )
            if self._run.count() and self._run.is_due(self._residual()):
                self._restart()
                continue
            share = 1 / (self._run.age + 1)
            self._x, self._y = (
                (1 - share) * (2 * new - old) + share * anchor
                for new, old, anchor in zip(
                    self._latest, (self._x, self._y), self._anchor, strict=True
                )
            )
            if self._run.age % PrimalDualSteps.watch_every == 0:
                self.rewatch(drop=False)

    @property
    def state(self) -> State:
        x, y = self._latest
        return State(*self._parts(x), self.watched.spread(y[:-1]), float(y[-1]), self._balance)

    @property
    def fluence(self) -> np.ndarray:
        return self._fluence(self._latest[0])

    def prices(self) -> Prices:
        """Approximate."""
        return self.watched.prices(self._latest[1][:-1])

    def ray_prices(self) -> Prices:
        """Approximate, and of the constraints alone."""
        return self.watched.prices(self._latest[1][:-1] * self.watched.hard, ray=True)

    def estimate(self) -> float:
        (x, y), cap = self._latest, self.travel.most_meterset
        charge = 2 * y[-1] * max(self._parts(x)[1].sum() - cap, 0)
        return self.watched.estimate(self.fluence, y[:-1]) + float(charge)
