"""Solver settings."""

import os
from importlib.util import find_spec
from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from arctime.errors import InputError
from arctime.study.base import Count, Index, NonNegative, Positive, Section
from arctime.study.limits import is_large
from arctime.study.models import MODELS, Model

Work = Annotated[
    Annotated[Positive, Tag("(all)")] | Annotated[dict[Model, Positive], Tag("(each)")],
    Discriminator(lambda value: "(each)" if isinstance(value, dict) else "(all)"),
]

# Defaults, for a small case and for a large one.
TIME_LIMIT_S = 30.0, 120.0
THREADS = 1, 2
LEAST_WORK, AMPLE_WORK = 20, 110
BEAMLETS_PER_WORK = 300, 600
"""Under stepped motion, and under continuous, whose operations are cheaper."""
READS_PER_WORK = {"search": 220_000, "convex": 350_000}
LEAST_OPERATOR_WORK = {"search": 80, "convex": 25}
"""An operator's budget goes by its voxels times its angles. Most solves stall before its end."""
FRONTIER_BUDGETS, OPERATOR_FRONTIER_BUDGETS = 5, 1.5
OVERRUN_WORK = 30
"""How far past a counted budget a MIP may go, to finish its root node or find a first solution."""


def default_work(n_beamlets: int, continuous: bool) -> int:
    """Every operation costs in proportion to the beamlets, so the largest cases need that much."""
    usual = min(max(round(n_beamlets**0.5), LEAST_WORK), AMPLE_WORK)
    return max(usual, n_beamlets // BEAMLETS_PER_WORK[continuous])


class Solver(Section):
    name: Literal["highs", "cbc", "gurobi"] = "highs"
    time_limit_s: Positive | None = None
    gap: Annotated[NonNegative, Field(lt=1)] = 1e-4
    seed: Annotated[Index, Field(lt=2**31)] = 0
    work: Work | None = None
    grace_s: Positive = 180.0
    threads: Count | None = None
    dagu_form: Literal["split", "printed"] = "split"
    ppa_form: Literal["ladder", "printed"] = "ladder"

    def require_installed(self) -> None:
        if self.name == "gurobi" and not (find_spec("gurobipy") or "GUROBI_HOME" in os.environ):
            raise InputError("solver.name: gurobi needs the package gurobipy, or GUROBI_HOME")

    def _work_for(self, model: str) -> float | None:
        """One number serves the searches, and the other models too unless they have a clock."""
        if isinstance(self.work, dict):
            return next((work for name, work in self.work.items() if name == model), None)
        return self.work if MODELS[model].method == "search" or not self.time_limit_s else None

    def for_model(self, model: str) -> "Solver":
        """Only the settings that `model` reads, so that no other one makes it run again."""
        keys = {"name", "gap", "seed", "threads", *MODELS[model].solver_keys}
        work = self._work_for(model)
        limit = {"work": work} if work else {"time_limit_s": self.time_limit_s}
        return Solver(**self.model_dump(include=keys) | limit)

    def budget(
        self, model: str, n_beamlets: int, continuous: bool = False, reads: int = 0
    ) -> tuple[float, bool]:
        """How much a model may spend, and whether that is seconds rather than units of work.

        `reads` is the size of an operator.
        """
        usual_s, method = TIME_LIMIT_S[is_large(n_beamlets)], MODELS[model].method
        if reads and (self._work_for(model) or not self.time_limit_s):
            return self._work_for(model) or max(
                reads // READS_PER_WORK[method], LEAST_OPERATOR_WORK[method]
            ), False
        if work := self._work_for(model):
            # The convex models stop once they converge, and are of little use before that.
            return max(work, usual_s) if method == "convex" else work, False
        if method == "convex" and not self.time_limit_s:
            return usual_s, False
        if method == "search" and not self.time_limit_s:
            return default_work(n_beamlets, continuous), False
        return self.time_limit_s or usual_s, True

    def frontier_budget(self, n_beamlets: int, reads: int = 0) -> tuple[float, bool]:
        """For all the solves of an IMRT frontier together."""
        size, by_clock = self.budget("imrt", n_beamlets, reads=reads)
        count = OPERATOR_FRONTIER_BUDGETS if reads else FRONTIER_BUDGETS
        return count * (self._work_for("imrt") or size), by_clock

    def limited_to(self, size: float, by_clock: bool) -> "Solver":
        limits = {"time_limit_s": None, "work": None}
        return self.model_copy(update=limits | {"time_limit_s" if by_clock else "work": size})

    def threads_for(self, model: str, n_beamlets: int, continuous: bool = False) -> int:
        """On a matrix, only the annealer uses more than one. CBC is unsafe with more."""
        large = is_large(n_beamlets)
        threaded = MODELS[model].method == "search" and not continuous
        return self.threads or THREADS[large] if threaded else 1
