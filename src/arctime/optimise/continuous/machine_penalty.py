"""The machine's limits as an augmented Lagrangian. Bounds on single variables are kept apart."""

import numpy as np

from arctime.compiled import kernel
from arctime.optimise.continuous.motion import HEADROOM, Frame, Motion
from arctime.optimise.continuous.tuning import Refining


@kernel
def _carriages(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """For each row, the c that minimises the squares of (above - c)+ and (c - below)+."""
    places = np.empty(len(above))
    for point in range(len(above)):
        low, high = below[point].min(), above[point].max()
        place = (low + high) / 2
        for _ in range(60 if low < high else 0):
            pull, count = 0.0, 0
            for leaf in range(above.shape[1]):
                up, down = above[point, leaf] - place, place - below[point, leaf]
                pull += max(up, 0.0) - max(down, 0.0)
                count += (up > 0) + (down > 0)
            if abs(pull) < 1e-12:
                break
            low, high = (place, high) if pull > 0 else (low, place)
            newton = place + pull / count
            place = newton if low < newton < high else (low + high) / 2
        places[point] = place
    return places


class MachinePenalty:
    """Each limit is a method that adds its gradient and returns its penalty."""

    def __init__(self, frame: Frame, meterset_unit: float) -> None:
        self._of_meterset = meterset_unit**-2
        self.frame, self.stiffness = frame, 1.0
        self._multipliers: dict[str, np.ndarray] = {}
        self._forces: dict[str, np.ndarray] = {}
        self._penalty = 0.0

    def _force(self, name: str, excess: np.ndarray, stiffness: float = 1.0) -> np.ndarray:
        """The derivative of the penalty on excess <= 0."""
        stiffness *= self.stiffness
        force = self._forces[name] = np.maximum(
            self._multipliers.get(name, 0) + stiffness * excess, 0
        )
        self._penalty += float(np.vdot(force, force)) / (2 * stiffness)
        return force

    def update(self) -> None:
        """Take the latest forces as the multipliers."""
        self._multipliers = self._forces

    def penalty(self, motion: Motion, gradient: Motion) -> float:
        """Return the penalty of all the limits.

        Args:
            motion: The leaves, metersets and times.
            gradient: What its gradient is added to.
        """
        machine, self._penalty, self._forces = self.frame.travel.problem.machine, 0.0, {}
        self._leaf_speed(motion, gradient)
        self._gap(motion, gradient)
        self._time(motion, gradient)
        if not machine.interdigitation:
            self._interdigitation(motion, gradient)
        if self.frame.bank_span:
            self._span(motion, gradient, self.frame.bank_span)
        if machine.max_mu:
            self._meterset_cap(motion, gradient)
        if machine.gantry_accel_deg_s2:
            self._acceleration(motion, gradient, machine.gantry_accel_deg_s2)
        return self._penalty

    def _leaf_speed(self, motion: Motion, gradient: Motion) -> None:
        point = self.frame.segments.point
        speed = self.frame.leaf_step * (1 - Refining.machine_margin)
        move, reach = np.diff(motion.edges, axis=1)[:, point], speed * motion.time[:, None]
        rightwards, leftwards = (
            self._force("right", move - reach),
            self._force("left", -move - reach),
        )
        gradient.edges[:, point + 1] += rightwards - leftwards
        gradient.edges[:, point] -= rightwards - leftwards
        gradient.time -= speed * (rightwards + leftwards).sum(axis=(0, 2))

    def _gap(self, motion: Motion, gradient: Motion) -> None:
        beyond = motion.edges[1] - motion.edges[0] - self.frame.gap
        force = self._force("gap", -beyond) - self._force("shut", beyond * self.frame.shut)
        gradient.edges[0] += force
        gradient.edges[1] -= force

    def _interdigitation(self, motion: Motion, gradient: Motion) -> None:
        for name, pairs, next_ in ("up", np.s_[:-1], np.s_[1:]), ("down", np.s_[1:], np.s_[:-1]):
            force = self._force(name, motion.edges[0][:, pairs] - motion.edges[1][:, next_])
            gradient.edges[0][:, pairs] += force
            gradient.edges[1][:, next_] -= force

    def _span(self, motion: Motion, gradient: Motion, span: float) -> None:
        """A bank's leaves lie within `span` of a carriage, which stands where that costs least."""
        n_groups = motion.edges.shape[2]
        for side, bank in enumerate(self.frame.banks(motion.edges)):
            ahead, behind = f"ahead {side}", f"behind {side}"
            tips = bank - span * (1 - Refining.machine_margin)
            carriage = _carriages(
                tips + self._multipliers.get(ahead, 0) / self.stiffness,
                bank - self._multipliers.get(behind, 0) / self.stiffness,
            )[:, None]
            force = self._force(ahead, tips - carriage) - self._force(behind, carriage - bank)
            gradient.edges[side] += force[:, :n_groups]
            if side:
                np.add.at(gradient.edges[0].T, self.frame.beside_parked, force[:, n_groups:].T)

    def _time(self, motion: Motion, gradient: Motion) -> None:
        force = self._force(
            "rate", motion.meterset * (1 + HEADROOM) - motion.time, self._of_meterset
        )
        gradient.meterset += force * (1 + HEADROOM)
        over = np.array(motion.time.sum() - self.frame.most_time)
        gradient.time += self._force("time", over, self._of_meterset / len(force)) - force

    def _meterset_cap(self, motion: Motion, gradient: Motion) -> None:
        over = np.array(motion.meterset.sum() - self.frame.travel.most_meterset * (1 - HEADROOM))
        gradient.meterset += self._force("cap", over, self._of_meterset / len(motion.meterset))

    def _acceleration(self, motion: Motion, gradient: Motion, limit_deg_s2: float) -> None:
        """Speeds are shares of the gantry's full speed, and change between segments' middles."""
        frame, travel = self.frame, self.frame.travel
        limit = limit_deg_s2 * (travel.problem.step.seconds or 0) ** 2 / travel.degrees_per_step
        limit *= (1 - Refining.acceleration_margin) / 2
        speed, joined = frame.least_time / motion.time, np.diff(frame.segments.point) == 1
        allowed = limit * (motion.time[1:] + motion.time[:-1])
        faster, slower = (
            self._force(name, joined * (way * np.diff(speed) - allowed), self._of_meterset)
            for name, way in (("faster", 1), ("slower", -1))
        )
        by_speed = -np.diff(faster - slower, prepend=0, append=0)
        gradient.time -= (
            by_speed * speed / motion.time
            + limit * np.convolve(faster + slower, [1, 1])[: len(speed)]
        )
