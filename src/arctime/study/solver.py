"""Solver settings."""

import os
from importlib.util import find_spec
from typing import Annotated, Literal, Protocol

from pydantic import Discriminator, Field, Tag

from arctime.errors import InputError
from arctime.study.base import Count, Index, NonNegative, Positive, Section
from arctime.study.engines import Traits
from arctime.study.limits import has_many_beamlets
from arctime.study.models import MODELS, Model

Work = Annotated[
    Annotated[Positive, Tag("(all)")] | Annotated[dict[Model, Positive], Tag("(each)")],
    Discriminator(lambda value: "(each)" if isinstance(value, dict) else "(all)"),
]


class CaseSize(Protocol):
    """What default budgets go by. Cases and their outlines have it."""

    @property
    def n_beamlets(self) -> int: ...
    @property
    def n_entries(self) -> int: ...
    @property
    def is_adaptive(self) -> bool: ...
    @property
    def traits(self) -> Traits: ...


FEW_BEAMLETS_LIMIT_S, MANY_BEAMLETS_LIMIT_S = 30.0, 120.0
"""The default time limit of a model that is no search."""
MANY_BEAMLETS_THREADS = 2
"""The annealer's default, where one thread is too slow."""
LEAST_WORK, AMPLE_WORK = 20, 110
"""A search on a matrix gets the square root of its beamlets, within these."""
BEAMLETS_PER_WORK = {"stepped": 300, "continuous": 600}
"""The largest matrices get a unit for so many beamlets. Continuous motion is the cheaper."""
ENTRIES_PER_WORK = {"search": 220_000, "convex": 350_000}
"""An operator gets a unit for so many voxels times angles. Most solves stall before the end."""
LEAST_OPERATOR_WORK = {"search": 80, "convex": 25}
ENTRIES_PER_ADAPTIVE_WORK = {"search": 320_000, "convex": 350_000}
LEAST_ADAPTIVE_WORK = {"search": 35, "convex": 50}
"""The same for points with volumes."""
MATRIX_FRONTIER_BUDGETS, OPERATOR_FRONTIER_BUDGETS = 5, 1.5
"""All the solves of a frontier share so many budgets of `imrt`."""
OVERRUN_WORK = 30
"""How far past a counted budget a MIP may go, to finish its root node or find a first solution."""


def _search_work(n_beamlets: int, continuous: bool) -> int:
    """Every operation costs in proportion to the beamlets, so the largest cases need that much."""
    usual = min(max(round(n_beamlets**0.5), LEAST_WORK), AMPLE_WORK)
    return max(usual, n_beamlets // BEAMLETS_PER_WORK["continuous" if continuous else "stepped"])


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
        """Refuse a MIP solver that is not installed.

        Raises:
            InputError: If it is not.
        """
        if self.name == "gurobi" and not (find_spec("gurobipy") or "GUROBI_HOME" in os.environ):
            raise InputError("solver.name: gurobi needs the package gurobipy, or GUROBI_HOME")

    def _work_for(self, model: str) -> float | None:
        """One number serves the searches, and the other models too unless they have a clock."""
        if isinstance(self.work, dict):
            return next((work for name, work in self.work.items() if name == model), None)
        return self.work if MODELS[model].method == "search" or not self.time_limit_s else None

    def for_model(self, model: str) -> "Solver":
        """Return only the settings that a model reads, so that no other one makes it run again.

        Args:
            model: The model's name.
        """
        keys = {"name", "gap", "seed", "threads", *MODELS[model].solver_keys}
        work = self._work_for(model)
        limit = {"work": work} if work else {"time_limit_s": self.time_limit_s}
        return Solver(**self.model_dump(include=keys) | limit)

    def budget(self, model: str, case: CaseSize, continuous: bool = False) -> tuple[float, bool]:
        """Say how much a model may spend on one solve.

        Args:
            model: The model's name.
            case: The case or its outline, whose size sets the default.
            continuous: Whether the motion is continuous.

        Returns:
            The amount, and whether that is seconds rather than units of work.
        """
        method, work = MODELS[model].method, self._work_for(model)
        if self.time_limit_s and not work:
            return self.time_limit_s, True
        if not case.traits.stores_entries:
            per_work = ENTRIES_PER_ADAPTIVE_WORK if case.is_adaptive else ENTRIES_PER_WORK
            least = LEAST_ADAPTIVE_WORK if case.is_adaptive else LEAST_OPERATOR_WORK
            return work or max(case.n_entries // per_work[method], least[method]), False
        if method == "search":
            return work or _search_work(case.n_beamlets, continuous), False
        many = has_many_beamlets(case.n_beamlets)
        usual_s = MANY_BEAMLETS_LIMIT_S if many else FEW_BEAMLETS_LIMIT_S
        if method == "convex":
            # The convex models stop once they converge, and are of little use before that.
            return max(work or 0, usual_s), False
        return (work, False) if work else (usual_s, True)

    def frontier_budget(self, case: CaseSize) -> tuple[float, bool]:
        """Say how much all the solves of an IMRT frontier may spend together.

        Args:
            case: The case or its outline.

        Returns:
            The amount, and whether that is seconds rather than units of work.
        """
        size, by_clock = self.budget("imrt", case)
        count = MATRIX_FRONTIER_BUDGETS if case.traits.stores_entries else OPERATOR_FRONTIER_BUDGETS
        return count * (self._work_for("imrt") or size), by_clock

    def limited_to(self, size: float, by_clock: bool) -> "Solver":
        """Return the settings with another budget.

        Args:
            size: Its size.
            by_clock: Whether that is seconds rather than units of work.
        """
        limits = {"time_limit_s": None, "work": None}
        return self.model_copy(update=limits | {"time_limit_s" if by_clock else "work": size})

    def threads_for(self, model: str, n_beamlets: int, continuous: bool = False) -> int:
        """Return the threads for a solve on a matrix.

        Only the annealer uses more than one. CBC is unsafe with more.

        Args:
            model: The model's name.
            n_beamlets: The number of beamlets.
            continuous: Whether the motion is continuous.
        """
        if MODELS[model].method != "search" or continuous:
            return 1
        return self.threads or (MANY_BEAMLETS_THREADS if has_many_beamlets(n_beamlets) else 1)
