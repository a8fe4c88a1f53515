"""The one solver of every relaxation: it raises the bound directly, by moving the multipliers.

Multipliers give prices, a *response* gives the cheapest relaxed fluence at those prices, and that
fluence's excess over the goals is the gradient of the bound. The response is softened about its
previous fluence, so the bound is smooth and a quasi-Newton method can climb it. Each *round* moves
the centre of the softening to the latest fluence. That is the proximal point method, whose fixed
points are the exact optima, so the softening costs no accuracy in the end.

A step costs one product with the influence and one with its transpose, on the watched rows.

Rockafellar, "Monotone operators and the proximal point algorithm", SIAM J. Control Optim. 14 (1976)
877. Nesterov, "Smooth minimization of non-smooth functions", Math. Program. 103 (2005) 127.
"""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from arctime.optimise import costs
from arctime.optimise.convex.edge_prices import EdgePart, EdgePrices
from arctime.optimise.convex.lagrangian import Lagrangian, Prices
from arctime.optimise.convex.lbfgs import Face, Memory
from arctime.optimise.convex.responses import Response
from arctime.optimise.convex.tuning import Ascent, EdgePricing, Pace, Watching
from arctime.optimise.convex.watching import Watcher

AnyResponse = TypeVar("AnyResponse", bound=Response, covariant=True)


@dataclass(frozen=True)
class Relaxed(Generic[AnyResponse]):
    """Where an ascent stands. Another can go on from here, and a plan can start from it."""

    opened: np.ndarray
    """Each sector's fluence through the open leaves, as (sectors, rows, columns)."""
    meterset: np.ndarray
    """That of each sector."""
    multipliers: np.ndarray
    """That of every row."""
    meterset_price: float
    """The multiplier of the cap on the meterset."""
    response: AnyResponse
    sharpness: float
    fluence_sum: float
    """The sum of `opened`, kept from falling fast."""
    worth: float
    """What the dose is worth to the goals that reward it. Over the sum, it is a typical price."""
    step_scale: float
    """The length of a step for a unit of gradient."""
    edge_prices: EdgePrices | None
    """Those of the limit on edges, if the machine has one."""
    value: float
    """The softened bound, which is near the relaxation's optimum long before the proven one is."""


def have_diverged(multipliers: np.ndarray) -> bool:
    """Tell whether multipliers have grown as they only do when no fluence meets the constraints.

    Args:
        multipliers: Those of an ascent.

    Returns:
        Whether they have. Further steps would then gain nothing, and in the end overflow.
    """
    return bool(multipliers.max(initial=0) > Ascent.diverged)


def open_field(lagrangian: Lagrangian) -> np.ndarray:
    """Make a first fluence.

    Args:
        lagrangian: The goals.

    Returns:
        The even fluence that gives the hottest voxel the typical dose.
    """
    valid = lagrangian.case.valid
    peak = lagrangian.exact_dose(valid).max()
    return valid * (lagrangian.problem.typical_dose / max(peak, 1e-30))


class DualAscent(Generic[AnyResponse]):
    """Its *point* holds the watched rows' multipliers, the price of the meterset, and last the
    multipliers of any limit on edges.

    Attributes:
        watched: The rows that it computes in this round.
        margin: The dose by which the constraints are tightened, for a fluence that must meet them.
        sharpness: A leaf's choice is softened over a typical price divided by this.
        last_sharpness: The sharpness grows in each round, up to this.
    """

    def __init__(
        self,
        watcher: Watcher,
        response: AnyResponse,
        start: Relaxed[Response] | None,
        pace: Pace,
    ) -> None:
        """Set out.

        Args:
            watcher: The goals, with what has been seen of their rows.
            response: The relaxed machine.
            start: Where to go on from. Without it every multiplier begins at 0.
            pace: The length of a round, and how fast the response sharpens.
        """
        self._watcher, self.response, self._pace = watcher, response, pace
        self.lagrangian, self.travel = watcher.lagrangian, response.travel
        self.margin, self.last_sharpness = 0.0, Ascent.last_sharpness
        self._cap_unit = 1.0
        if np.isfinite(cap := self.travel.most_meterset):
            self._cap_unit = self.lagrangian.problem.typical_dose / cap
        if start:
            self.sharpness, self._fluence_sum = start.sharpness, start.fluence_sum
            self._worth, self._step_scale = start.worth, start.step_scale
            self._fluence = self.travel.fluence(start.opened, start.meterset)
            multipliers, price = start.multipliers, start.meterset_price
        else:
            self.sharpness, self._step_scale = 1.0, 0.0
            opened = open_field(self.lagrangian)
            self._fluence_sum, self._worth = float(opened.sum()) / 2, self._first_worth(opened)
            self._fluence = np.zeros(self.lagrangian.case.shape)
            multipliers, price = np.zeros(len(self.lagrangian)), 0.0
        self.watched = watcher.watch(
            self._fluence, multipliers, Watching.near_dose, is_sampled=True
        )
        self._point = np.append(multipliers[self.watched.rows], price / self._cap_unit)
        self._edges: EdgePart | None = None
        if limit := self.travel.edge_limit:
            earlier = start.edge_prices if start else None
            ceiling = earlier.ceiling if earlier else EdgePricing.first * self._typical_price
            self._edges = EdgePart(limit, self.travel.leak, self.lagrangian.row_length(), ceiling)
            self._point = np.append(self._point, self._edges.entries_of(earlier))
        self._memory = Memory(Ascent.memory, np.float32, Ascent.least_cosine)
        self._reached = -np.inf
        self._rounds, self._settled = 0, start is not None

    @property
    def _typical_price(self) -> float:
        return self._worth / self._fluence_sum

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Give a point's entries for the rows, for the cap on the meterset, and for the edges."""
        n_rows = len(self.watched.rows)
        return point[:n_rows], float(point[n_rows]), point[n_rows + 1 :]

    def _first_worth(self, opened: np.ndarray) -> float:
        """Guess what the dose is worth. Too high a guess is slow to undo, and the heavy weights of
        goals that end up met say nothing of it. So the plain means' charges cap it."""
        most = Ascent.first_worth * self.lagrangian.problem.typical_objective
        of_means = Ascent.first_worth_in_means * float(self.lagrangian.linear @ opened.ravel())
        return min(of_means or most, most)

    def _spend_half_a_step(self) -> None:
        work = costs.ascent_step(self.watched.work, len(self._point), self._cost.size)
        self.lagrangian.budget.spend(work / 2)

    def _value(self, point: np.ndarray) -> float:
        """Give the softened bound, and leave the response at these multipliers."""
        multipliers, of_cap, of_edges = self._parts(point)
        watched, price = self.watched, of_cap * self._cap_unit
        cost = (watched.pull(multipliers) + self._fixed).reshape(self.lagrangian.case.shape)
        self._cost = cost.astype(np.float32, copy=False)
        self._spend_half_a_step()
        refund = price * self.travel.most_meterset if price else 0.0
        constant = watched.constant(multipliers) + self.margin * float(multipliers @ watched.hard)
        by_sector = self._cost if self.travel.in_order else self._cost[self.travel.angle]
        if self._edges:
            opening, step = self._edges.added(of_edges)
            return self.response.value(by_sector + opening, price + step) + constant - refund
        return self.response.value(by_sector, price) + constant - refund

    def _gradient(self) -> np.ndarray:
        """Give the gradient at the point that was last valued, without the terms' conjugates."""
        watched, self._fluence = self.watched, self.response.fluence
        cap = self.travel.most_meterset
        over = (self.response.meterset.sum() - cap) * self._cap_unit if np.isfinite(cap) else 0
        self._spend_half_a_step()
        excess = watched.excess(self._fluence) + self.margin * watched.hard
        of_edges = self._edges.gradient(self.response.opened) if self._edges else ()
        return np.concatenate([excess, [over], of_edges])

    def _projected(self, point: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        multipliers, of_cap, of_edges = self._parts(point)
        most = self._edges.largest_entry if self._edges else 0
        rows = self.watched.project(multipliers, step)
        return np.concatenate([rows, [max(of_cap, 0)], of_edges.clip(-most, most)])

    def _face(self, point: np.ndarray, pushed: np.ndarray) -> tuple[Face, np.ndarray]:
        """Give the face on which a projection put a point, and how each entry's limit bends."""
        face, bend = Face((point > 0).astype(np.float32)), np.zeros(len(point))
        if self._edges:
            self._parts(face.free)[2][:] = np.abs(self._parts(point)[2]) < self._edges.largest_entry
        for places, term in self.watched.terms:
            boundary = term.boundary(point[places], pushed[places].clip(0))
            face.free[places], bend[places] = boundary.free, boundary.bend
            if boundary.normal is not None and (normal := boundary.normal[boundary.free]).any():
                unit = (normal / np.linalg.norm(normal)).astype(np.float32)
                face.normals.append((places[boundary.free], unit))
            if boundary.tied is not None and boundary.tied.any():
                way = term.counts_of(places)[boundary.tied]
                face.tied.append((places[boundary.tied], way / np.linalg.norm(way)))
        return face, bend

    def _allowed(self, trial: np.ndarray, face: Face) -> np.ndarray:
        """Project a trial point. Multipliers that are tied stay their term's largest."""
        for tied, _ in face.tied:
            places, term = next(one for one in self.watched.terms if tied[0] <= one[0][-1])
            counts = term.counts_of(places)
            largest = (trial[tied] / counts[tied - places[0]]).max()
            trial[places] = np.minimum(trial[places], largest * counts)
        return self._projected(trial, 0.0)

    def _step(self, value: float, gradient: np.ndarray) -> tuple[float, np.ndarray] | None:
        """Take a quasi-Newton step along the face, and a gradient step across it.

        Returns the new value and gradient, or None if no length of that step gains anything.
        """
        point, scale = self._point, self._step_scale
        lengths = scale * self._strides
        pushed = point + lengths * gradient
        ahead = self._projected(pushed, lengths)
        face, bend = self._face(ahead, pushed)
        plain = ahead - point
        slope = plain / lengths
        curved, self._step_scale = self._memory.direction(slope, scale, face, self._strides)
        direction = plain - face.along(plain) + curved
        share = 1.0
        for _ in range(Ascent.most_backtracks):
            trial = self._allowed(point + share * direction, face)
            if (reached := self._value(trial)) > value:
                break
            # Go to the top of the parabola that has the promised slope and the value reached.
            promised = max(float(slope @ (trial - point)), 0.0)
            share *= np.clip(promised / (2 * (promised + (value - reached)) + 1e-300), 0.05, 0.5)
        else:
            return None
        # This scale stands only while the memory shows no curvature.
        self._step_scale = max(2 * share * self._step_scale, 1e-15)
        new_gradient, step = self._gradient(), trial - point
        self._memory.add(step, gradient - new_gradient + bend * step / lengths)
        self._point = trial
        return reached, new_gradient

    def _scale_for(self, gradient: np.ndarray, gain: float) -> float:
        """Give the scale of a step that would gain this share of the dose's worth, if the bound
        were linear."""
        useful = np.where(self._point != 0, gradient, gradient.clip(0))
        return gain * self._worth / max(float(useful @ (self._strides * useful)), 1e-30)

    def _climb(self) -> float:
        """Step, and return the softened bound. After a failed step it forgets, and guesses a
        length anew. Several failures end the round."""
        value, gradient = self._value(self._point), self._gradient()
        # Backtracking can leave a scale so small that no step would ever move again.
        if self._step_scale < self._scale_for(gradient, Ascent.least_gain):
            self._step_scale = self._scale_for(gradient, Ascent.guessed_gains[0])
        failures = 0
        for _ in range(self._pace.steps):
            if have_diverged(self._point):
                break
            if reached := self._step(value, gradient):
                (value, gradient), failures = reached, 0
                continue
            self._memory.clear()
            value, gradient = self._value(self._point), self._gradient()
            if failures == len(Ascent.guessed_gains):
                break
            self._step_scale = self._scale_for(gradient, Ascent.guessed_gains[failures])
            failures += 1
        return value

    def rewatch(self) -> None:
        """Choose the watched rows anew, at the latest fluence."""
        old, multipliers = self.watched, self.multipliers
        others = np.arange(len(old.rows), len(self._point))
        look = self._rounds if self._settled else 0
        self.watched = self._watcher.watch(
            self._fluence, multipliers, Watching.near_dose, look, is_sampled=True
        )
        place = np.full(len(self.lagrangian), -1)
        place[old.rows] = np.arange(len(old.rows))
        self._memory.reorder(np.append(place[self.watched.rows], others))
        self._point = np.append(multipliers[self.watched.rows], self._point[others])

    def _choose_strides(self) -> None:
        """Give each multiplier a step in proportion to its size, where no other limits it.

        A few voxels that are hard to reach need multipliers a thousand times the usual ones. Even
        steps would take as many times as long to get there, and these grow them exponentially.
        """
        self._strides = np.ones(len(self._point), np.float32)
        rows = [at for at, term in self.watched.terms if term.separable and not term.of_mean]
        places = np.concatenate([np.empty(0, int), *rows])
        if (sizes := self._point[places]).any():
            self._strides[places] = Ascent.least_stride + sizes / sizes[sizes > 0].mean()
        if self._edges:
            self._parts(self._strides)[2][:] = self._edges.strides(self.response.meterset)

    def round(self) -> None:
        """Move the centre to the latest fluence, choose the rows to watch, and climb."""
        lagrangian = self.lagrangian
        if self._rounds:
            self.rewatch()
            self._fluence_sum = max(float(self.response.opened.sum()), self._fluence_sum / 2)
            self.sharpness = min(self.sharpness * self._pace.sharpening, self.last_sharpness)
            rewarding = self.multipliers * (lagrangian.sign < 0)
            self._worth = max(float(rewarding @ lagrangian.level), self._worth / 2)
            if self._edges:
                entries, opened = self._parts(self._point)[2], self.response.opened
                entries[:] = self._edges.moved_ceiling(entries, opened, self._typical_price)
        self._rounds += 1
        self._settled |= self._rounds >= Watching.thorough_every
        self._fixed = self.watched.fixed_prices.astype(np.float32)
        self.response.recentre(self._typical_price / self.sharpness)
        self._choose_strides()
        self._reached = self._climb()

    def run(self, rounds: int) -> None:
        """Climb for a while.

        Args:
            rounds: For how many rounds, unless the multipliers diverge before.
        """
        for _ in range(rounds):
            self.round()
            if have_diverged(self._point):
                return

    @property
    def multipliers(self) -> np.ndarray:
        """Those of every row."""
        return self.watched.spread(self._parts(self._point)[0])

    @property
    def meterset_price(self) -> float:
        """The multiplier of the cap on the meterset."""
        return self._parts(self._point)[1] * self._cap_unit

    @property
    def edge_prices(self) -> EdgePrices | None:
        """The multipliers of the limit on edges, if the machine has one."""
        return self._edges.standing(self._parts(self._point)[2]) if self._edges else None

    @property
    def relaxed(self) -> Relaxed[AnyResponse]:
        """Where it stands."""
        return Relaxed(
            self.response.opened,
            self.response.meterset,
            self.multipliers,
            self.meterset_price,
            self.response,
            self.sharpness,
            self._fluence_sum,
            self._worth,
            self._step_scale,
            self.edge_prices,
            self._reached,
        )

    @property
    def fluence(self) -> np.ndarray:
        """The latest response, by the case's beamlets."""
        return self._fluence.astype(float)

    @property
    def cost(self) -> np.ndarray:
        """The latest price of each beamlet, by quick products."""
        return self._cost.astype(float)

    @property
    def ray_prices(self) -> Prices:
        """The prices of the constraints alone, by quick products."""
        return self.watched.ray_prices(self._parts(self._point)[0])

    def estimate(self) -> float:
        """Guess the relaxation's optimum from above.

        Returns:
            The latest fluence's objective, with a charge for the limits that it breaks.
        """
        over = max(self.response.meterset.sum() - self.travel.most_meterset, 0)
        charge = 2 * self.meterset_price * over
        return self.watched.estimate(self._fluence, self._parts(self._point)[0]) + float(charge)
