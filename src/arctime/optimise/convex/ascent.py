"""Raising a bound directly, by a quasi-Newton method on the multipliers.

It serves large cases. A step costs the same two products as one of the primal-dual method, but
needs no projection of the fluence, and its length is not set by the dose's largest singular value.
"""

from dataclasses import dataclass

import numpy as np

from arctime.case.case import Case
from arctime.optimise import costs
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.primal_dual import State
from arctime.optimise.convex.quasi_newton import Face, Memory
from arctime.optimise.convex.responses import FreeResponse, Response, ShareResponse, TimedResponse
from arctime.optimise.convex.tuning import Ascent, Pace, Watching
from arctime.optimise.terms import Allowance, Term
from arctime.optimise.travel import AnyOrder, Travel
from arctime.study.problem import Problem

single = np.float32


@dataclass(frozen=True)
class AscentState(State):
    response: Response
    sharpness: float
    size: float
    """The whole fluence through open leaves."""
    worth: float
    """Of the dose, to the goals that reward it. Over the size, it is a typical price."""
    step: float


def serves(case: Case, problem: Problem) -> bool:
    """The primal-dual method solves a small matrix more exactly, and only it takes a gEUD."""
    pairs = zip(problem.objectives, problem.weights, strict=True)
    geud = any(weight and goal.form == "power" for goal, weight in pairs)
    return not geud and case.engine != "matrix"


class DualAscent:
    """Its vector has the watched rows' multipliers, and then the price of a cap on the meterset."""

    def __init__(
        self,
        lagrangian: Lagrangian,
        travel: Travel | AnyOrder,
        courses: np.ndarray,
        start: AscentState | None,
        pace: Pace = Ascent.pace,
    ) -> None:
        self._pace = pace
        self.lagrangian, self.travel, self.margin = lagrangian, travel, 0.0
        case = lagrangian.case
        passable = travel.passable if isinstance(travel, AnyOrder) else case.valid
        self.sharpness, self._worth, self._scale = Ascent.first_sharpness, 0.0, 0.0
        self.last_sharpness = Ascent.last_sharpness
        if start:
            self.sharpness, self._size = start.sharpness, start.size
            self._worth, self._scale = start.worth, start.step
        else:
            peak = lagrangian.exact_dose(case.valid).max()
            strength = lagrangian.problem.typical_dose / max(peak, 1e-30)
            self._size = strength * case.valid.sum() / 2
        self.response: Response
        if start and isinstance(start.response, ShareResponse):
            self.response = start.response
        elif np.isinf(travel.time):
            first = start.opened if start else case.valid * strength
            self.response = FreeResponse(first, case.valid, lagrangian.unit)
        else:
            own = start.response if start and isinstance(start.response, TimedResponse) else None
            self.response = TimedResponse(travel, courses, passable[travel.angle], own)
        multipliers = start.multipliers if start else np.zeros(len(lagrangian))
        self._cap_unit = 1.0
        if np.isfinite(travel.most_meterset):
            self._cap_unit = (
                Ascent.cap_doses * lagrangian.problem.typical_dose / travel.most_meterset
            )
        self._fluence = (
            travel.fluence(start.opened, start.meterset) if start else np.zeros(case.shape)
        )
        self.watched = lagrangian.watch(self._fluence, multipliers, Ascent.near)
        price = start.meterset_price / self._cap_unit if start else 0
        self._y = np.append(multipliers[self.watched.rows], price)
        self._memory, self._reach = Memory(Ascent.memory), np.inf
        self._rounds, self._settled = 0, start is not None

    def _value(self, y: np.ndarray) -> float:
        watched, price = self.watched, float(y[-1]) * self._cap_unit
        cost = (watched.pull(y[:-1]) + self._fixed).reshape(self.lagrangian.case.shape)
        self._cost = cost.astype(single, copy=False)
        refund = price * self.travel.most_meterset if price else 0.0
        self.lagrangian.budget.spend(costs.ascent_step(watched.work, len(y), cost.size) / 2)
        constant = watched.constant(y[:-1]) + self.margin * float(y[:-1] @ watched.hard)
        return self.response.value(self._cost, price) + constant - refund

    def _gradient(self) -> np.ndarray:
        """At the multipliers that were last valued, and without the terms' conjugates."""
        watched, self._fluence = self.watched, self.response.fluence
        cap = self.travel.most_meterset
        over = (self.response.meterset.sum() - cap) * self._cap_unit if np.isfinite(cap) else 0
        self.lagrangian.budget.spend(
            costs.ascent_step(watched.work, len(self._y), self._cost.size) / 2
        )
        return np.append(watched.excess(self._fluence) + self.margin * watched.hard, over)

    def _projected(self, y: np.ndarray, step: float) -> np.ndarray:
        return np.append(self.watched.project(y[:-1], step), max(y[-1], 0))

    def _face(self, y: np.ndarray) -> Face:
        face = Face(y > 0)
        for rows, term in self.watched.terms:
            own = y[rows]
            if isinstance(term, Allowance):
                face.tied += (
                    [top] if len(top := rows[(own >= own.max() * (1 - 1e-6)) & (own > 0)]) else []
                )
            elif type(term) is Term and not term.hard:
                face.free[rows[own >= term.cap * (1 - 1e-9)]] = term.cap >= term.total
                if own.sum() >= term.total * (1 - 1e-9) and face.free[rows].any():
                    face.level.append(rows[face.free[rows]])
        return face

    def _step(self, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray] | None:
        y, scale = self._y, self._scale
        ahead = self._projected(y + scale * gradient, scale)
        face = self._face(ahead)
        slope = (ahead - y) / scale
        curved, self._scale = self._memory.direction(slope, face, scale)
        direction = (ahead - y) - face.along(ahead - y) + curved
        share = min(1.0, self._reach / max(float(np.linalg.norm(direction)), 1e-300))
        for _ in range(Ascent.most_backtracks):
            trial = y + share * direction
            for rows, term in self.watched.terms:
                if isinstance(term, Allowance) and (tops := [t for t in face.tied if t[0] in rows]):
                    trial[rows] = np.minimum(trial[rows], trial[tops[0]].max())
            trial = self._projected(trial, 0.0)
            if (reached := self._value(trial)) > value:
                break
            promised = max(float(slope @ (trial - y)), 0.0)
            share *= np.clip(promised / (2 * (promised + (value - reached)) + 1e-300), 0.05, 0.5)
        else:
            return None
        # It stands only where the memory shows no curvature, and then the line search must lead.
        self._scale *= 2 * share
        new, step = self._gradient(), trial - y
        self._memory.add(step, gradient - new + np.append(self.watched.bend * step[:-1], 0))
        self._reach = max(
            Ascent.step_growth * float(np.linalg.norm(step)),
            self._reach / 2 if np.isfinite(self._reach) else 0,
        )
        self._y = trial
        return reached, new

    def rewatch(self, drop: bool = True) -> None:
        old, multipliers = self.watched, self.watched.spread(self._y[:-1])
        look = self._rounds if self._settled else 0
        self.watched = self.lagrangian.watch(self._fluence, multipliers, Ascent.near, look)
        place = np.full(len(self.lagrangian), -1)
        place[old.rows] = np.arange(len(old.rows))
        source = np.append(place[self.watched.rows], len(old.rows))
        self._y = np.append(multipliers[self.watched.rows], self._y[-1])
        self._memory.reorder(source)

    def round(self) -> None:
        """Move the centres to the latest answer, look at all the voxels, and climb."""
        if self._rounds:
            self.rewatch()
            self._size = max(float(self.response.opened.sum()), 0.5 * self._size)
            self.sharpness = min(self.sharpness * self._pace.sharpening, self.last_sharpness)
            cold = self.watched.spread(self._y[:-1]) * (self.lagrangian.sign < 0)
            self._worth = max(float(cold @ self.lagrangian.level), 0.5 * self._worth)
        self._rounds += 1
        self._settled |= self._rounds >= Watching.thorough_every
        self._worth = self._worth or Ascent.first_worth * self.lagrangian.problem.typical_objective
        self._fixed = self.watched.fixed_prices.astype(single)
        self.response.recentre(self._worth / (self.sharpness * self._size))
        self._climb(self._value(self._y), self._gradient())

    def _guess_scale(self, gradient: np.ndarray, gain: float) -> None:
        """A step that would gain this share of the dose's worth, if the bound were linear."""
        useful = np.where(self._y > 0, gradient, gradient.clip(0))
        self._scale = gain * self._worth / max(float(useful @ useful), 1e-30)

    def _climb(self, value: float, gradient: np.ndarray) -> None:
        """After a failed step it forgets, and guesses a length anew. Several end the round."""
        if not self._scale:
            self._guess_scale(gradient, Ascent.guessed_gains[0])
        failures = 0
        for _ in range(self._pace.steps):
            if self._y.max() > Ascent.diverged:
                return
            if reached := self._step(value, gradient):
                (value, gradient), failures = reached, 0
                continue
            self._memory, self._reach = Memory(Ascent.memory), np.inf
            value, gradient = self._value(self._y), self._gradient()
            if failures == len(Ascent.guessed_gains):
                return
            self._guess_scale(gradient, Ascent.guessed_gains[failures])
            failures += 1

    def iterate(self, count: int) -> None:
        for _ in range(max(count // self._pace.iterations, 1)):
            self.round()

    @property
    def state(self) -> AscentState:
        response, price = self.response, float(self._y[-1]) * self._cap_unit
        relaxed = (
            response.opened,
            response.meterset,
            self.watched.spread(self._y[:-1]),
        )
        return AscentState(
            *relaxed, price, 1.0, response, self.sharpness, self._size, self._worth, self._scale
        )

    @property
    def fluence(self) -> np.ndarray:
        return self._fluence.astype(float)

    def prices(self) -> Prices:
        return Prices(self._cost.astype(float), self.watched.constant(self._y[:-1]))

    def ray_prices(self) -> Prices:
        return self.watched.prices(self._y[:-1] * self.watched.hard, ray=True)

    def estimate(self) -> float:
        over = max(self.response.meterset.sum() - self.travel.most_meterset, 0)
        charge = 2 * self._y[-1] * self._cap_unit * over
        return self.watched.estimate(self._fluence, self._y[:-1]) + float(charge)
