"""Results, and the result file."""

import json
from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from importlib import metadata
from typing import Any, Literal

import h5py
import numpy as np

from arctime.arguments import check_fields, checked, hold_arrays
from arctime.errors import InputError
from arctime.files import PathLike, attribute, create_hdf5, member, open_hdf5, text_attribute
from arctime.study.goals import LossQuestion
from arctime.study.machine import NEW_IN_0_3, Arc, Machine
from arctime.study.problem import Problem
from arctime.study.solver import Solver

FORMAT, VERSION = "arctime.result", 4
FIRST_MACHINE_KEYS = (
    *Arc.model_fields,
    "gantry",
    "start",
    "leaf_step",
    "dose_rate",
    "interdigitation",
    "fractions",
    "gantry_speed_deg_s",
    "leaf_speed_mm_s",
    "dose_rate_mu_min",
)
"""A result whose machine has no others is written as version 1."""

PACKAGES = ("arctime", "numpy", "scipy", "numba", "mip", "highspy", "cbcbox", "h5py", "snakemake")

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]


def weighted_sum(
    weights: np.ndarray, angles: np.ndarray, maps: np.ndarray, shape: tuple[int, int, int]
) -> np.ndarray:
    """Return the fluence of maps (N, R, M), each at its own angle and weight.

    Args:
        weights: That of each map.
        angles: The index of each map's angle.
        maps: The maps.
        shape: The numbers of angles, rows and columns.
    """
    fluence = np.zeros(shape)
    np.add.at(fluence, angles, weights[:, None, None] * maps)
    return fluence


@dataclass(frozen=True)
class Plan:
    """N time steps. Beamlet m of a row is open where left <= m < right."""

    angle_index: np.ndarray
    left: np.ndarray
    right: np.ndarray
    output: np.ndarray

    def __post_init__(self) -> None:
        hold_arrays(self)

    def apertures(self, n_columns: int) -> np.ndarray:
        """Return which beamlets are open, as (steps, rows, columns).

        Args:
            n_columns: The number of beamlets in a row.
        """
        columns = np.arange(n_columns)
        return (self.left[..., None] <= columns) & (columns < self.right[..., None])

    def fluence(self, shape: tuple[int, int, int]) -> np.ndarray:
        """Return the steps for which each beamlet is open, at the full dose rate.

        Args:
            shape: The numbers of angles, rows and columns.
        """
        return weighted_sum(self.output, self.angle_index, self.apertures(shape[2]), shape)


@dataclass(frozen=True)
class ContinuousPlan:
    """N control points. Between two of one arc, everything moves linearly."""

    arc: np.ndarray
    """The machine's arc, from 0."""
    gantry_deg: np.ndarray
    meterset: np.ndarray
    """Cumulative over the plan: in MU, or in steps at full output where there is no dose rate."""
    seconds: np.ndarray
    """When each is reached."""
    left_mm: np.ndarray
    right_mm: np.ndarray
    """(N, leaf pairs), in IEC X at the isocentre."""

    def __post_init__(self) -> None:
        hold_arrays(self)


@dataclass(frozen=True)
class Certificate:
    """Multipliers that prove a bound; docs/proofs.md has the proof.

    Each column of `multipliers` (K, rows) belongs to a `term` of the problem and a `voxel`, or
    to the term's mean where the voxel is -1. Each row of `leaf_arcs` (k, first, last) asks for
    multipliers k to be priced with leaf speed on that arc.
    """

    term: np.ndarray
    voxel: np.ndarray
    multipliers: np.ndarray
    leaf_arcs: np.ndarray
    bound: float
    meterset_price: np.ndarray | None = None
    """Under continuous motion, for each set of multipliers: that of the cap on MU."""
    block: int | None = None
    """Under continuous motion: how many angles the ends of an arc are grouped by."""
    edge_multipliers: np.ndarray | None = None
    """Under a limit on edges, for each set of multipliers: those of the borders between rows, as
    (K, sectors, rows + 1, columns)."""


@dataclass(frozen=True)
class Released:
    """The voxels that the solve freed from the dose-volume goal numbered `term`.

    `bound` holds only for solutions in which all the other voxels meet those goals' levels.
    """

    term: np.ndarray
    voxel: np.ndarray
    bound: float = 0.0
    certificate: Certificate | None = None


@dataclass(frozen=True)
class AddedPoints:
    """Places between the case's own points, at which a plan also keeps a minimum or a maximum.

    They have no volume, so they change no objective and no bound.
    """

    term: np.ndarray
    """The number of each one's limit."""
    xyz_mm: np.ndarray
    """(points, 3), in patient axes."""


@dataclass(frozen=True)
class WithoutLoss:
    """What a result's bound proves of a goal that a plan misses, among plans that lose nothing."""

    question: LossQuestion
    fluence: np.ndarray
    """That plan's, from which the verifier derives what it would mean to lose something."""
    limit: float


@dataclass(frozen=True)
class Result:
    model: str
    problem: Problem
    solver: Solver
    case_hash: str
    status: Status
    fluence: np.ndarray
    """(A, R, M), in time steps at full output. All zero where there is no solution."""
    objective: float | None = None
    lower_bound: float | None = None
    plan: Plan | ContinuousPlan | None = None
    certificate: Certificate | None = None
    branched: bool = False
    """Whether branching proved more than the certificate does."""
    note: str = ""
    solve_seconds: float = 0.0
    progress: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Seconds, bound and objective, at each improvement."""
    versions: dict[str, str] = field(default_factory=lambda: package_versions())
    released: Released | None = None
    geometry_hash: str = ""
    """The case's `geometry_digest`. Results of format versions 1 to 3 have none."""
    added_points: AddedPoints | None = None
    without_loss: WithoutLoss | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        hold_arrays(self, "fluence", "progress")

    @property
    def gap(self) -> float | None:
        """objective / lower_bound - 1."""
        if self.objective is None or self.lower_bound is None:
            return None
        if self.objective <= self.lower_bound:
            return 0.0
        return self.objective / self.lower_bound - 1 if self.lower_bound > 0 else None


GROUPS: dict[type, str] = {
    Plan: "",
    ContinuousPlan: "control_points/",
    Certificate: "certificate/",
    Released: "released/",
    AddedPoints: "added_points/",
}
"""Where a result file keeps each."""


def package_versions() -> dict[str, str]:
    """Return the versions of arctime and of the packages that results depend on."""
    return dict(_installed())


@cache
def _installed() -> dict[str, str]:
    versions = {}
    for package in (*PACKAGES, "gurobipy", "pyRadPlan"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def judge(
    objective: float | None, bound: float, gap: float, problem: Problem
) -> tuple[Status, float | None]:
    """Return the status and the bound to report.

    An infinite bound is a proof of infeasibility.

    Args:
        objective: That of the solution, if there is one.
        bound: The proven bound.
        gap: The widest gap that counts as optimal.
        problem: The goals, the machine and the time.
    """
    if objective is None:
        return ("infeasible", None) if np.isinf(bound) else ("no_solution", float(bound))
    if objective < bound <= objective + 1e-6 * max(problem.typical_objective, objective):
        bound = objective  # Rounding. Any larger excess is left for the verifier to refuse.
    rounding = 2e-6 * max(problem.light_objective / 50, objective)
    return "optimal" if objective - bound <= gap * objective + rounding else "feasible", float(
        bound
    )


def _version(problem: Problem, machine_keys: set[str]) -> int:
    """The oldest version that can hold a result with no hash of its case's geometry."""
    newer = any(
        goal.level is not None and goal.form in ("mean", "maximum") for goal in problem.objectives
    )
    if (
        machine_keys & set(NEW_IN_0_3)
        or newer
        or any(goal.cold or goal.text != goal.written for _, goal in problem.limits)
    ):
        return 3
    written = any(limit.goal for limit in problem.constraints)
    curved = any(goal.power or goal.curved for goal in problem.objectives)
    return 2 if written or curved or machine_keys != set(FIRST_MACHINE_KEYS) else 1


def _stored_machine(keys: dict[str, Any]) -> Machine:
    """One without a key of version 3 has no such limit, whatever its preset."""
    absent = dict.fromkeys(key for key in NEW_IN_0_3 if key not in keys)
    return Machine.model_validate(keys).model_copy(update=absent)


@checked
def save_result(result: Result, path: PathLike) -> None:
    """Write a result file.

    Args:
        result: A result for the case.
        path: The file's path.

    Raises:
        ArctimeError: If the disk is full.
    """
    problem, machine = result.problem, result.problem.machine
    keys = {*FIRST_MACHINE_KEYS, *machine.model_dump(exclude_none=True)}
    with create_hdf5(path, FORMAT, 4 if result.geometry_hash else _version(problem, keys)) as file:
        if result.geometry_hash:
            file.attrs["geometry_hash"] = result.geometry_hash
        for name in (
            "model",
            "case_hash",
            "status",
            "objective",
            "lower_bound",
            "branched",
            "note",
            "solve_seconds",
        ):
            if getattr(result, name) is not None:
                file.attrs[name] = getattr(result, name)
        file.attrs.update(
            problem=problem.model_dump_json(exclude={"machine"}, exclude_none=True),
            machine=machine.model_dump_json(include=keys),
            solver=result.solver.model_dump_json(),
            versions=json.dumps(result.versions),
            use="Research only. Not for treating patients.",
        )
        file["fluence"] = result.fluence
        file["progress"] = result.progress
        _write(file, result.plan, result.certificate, result.added_points)
        if claim := result.without_loss:
            file["without_loss/fluence"], file["without_loss/limit"] = claim.fluence, claim.limit
            file["without_loss"].attrs["question"] = claim.question.model_dump_json(
                exclude_none=True
            )
        if released := result.released:
            _write(file, replace(released, certificate=None))
            _write(file[GROUPS[Released]], released.certificate)


def _write(group: h5py.Group, *parts: object) -> None:
    for part in filter(None, parts):
        for name, values in vars(part).items():
            if values is not None:
                group[GROUPS[type(part)] + name] = values


@checked
def load_result(path: PathLike) -> Result:
    """Read a result file.

    This checks its form; `verify` checks its content.

    Args:
        path: The file's path.

    Returns:
        The result.

    Raises:
        InputError: If the file is missing, malformed or of a newer version.
    """
    with open_hdf5(path, FORMAT, VERSION) as file:

        def numbers(name: str) -> Any:
            if getattr(dataset := member(file, name), "dtype", np.dtype("O")).kind not in "iuf":
                raise InputError(f"'{name}' does not hold numbers")
            return dataset[()]

        def arrays(kind: type, within: str = "") -> Any:
            """None where the file has no part of it."""
            names = {within + GROUPS[kind] + part.name: part for part in fields(kind)}
            if not any(name in file for name in names):
                return None
            return kind(
                *(
                    numbers(n) if n in file or p.default is MISSING else None
                    for n, p in names.items()
                )
            )

        def number(name: str) -> float | None:
            return float(attribute(file, name)) if name in file.attrs else None

        problem, machine, solver, versions = (
            json.loads(text_attribute(file, name))
            for name in ("problem", "machine", "solver", "versions")
        )
        released = None
        if (group := GROUPS[Released]) in file:
            stored = (numbers(group + name) for name in ("term", "voxel", "bound"))
            released = Released(*stored, arrays(Certificate, group))  # type: ignore[call-arg]
        without_loss = None
        if "without_loss" in file:
            asked = LossQuestion(**json.loads(text_attribute(file["without_loss"], "question")))
            fluence, limit = numbers("without_loss/fluence"), float(numbers("without_loss/limit"))
            without_loss = WithoutLoss(asked, fluence, limit)
        is_hashed = attribute(file, "version") >= 4 or "geometry_hash" in file.attrs
        status: Any = text_attribute(file, "status")
        return Result(
            model=text_attribute(file, "model"),
            problem=Problem(**problem, machine=_stored_machine(machine)),
            solver=Solver(**solver),
            case_hash=text_attribute(file, "case_hash"),
            status=status,
            objective=number("objective"),
            lower_bound=number("lower_bound"),
            fluence=numbers("fluence"),
            plan=arrays(Plan) or arrays(ContinuousPlan),
            certificate=arrays(Certificate),
            branched=bool(file.attrs.get("branched", False)),
            note=text_attribute(file, "note"),
            solve_seconds=number("solve_seconds") or 0.0,
            progress=numbers("progress"),
            versions=versions,
            released=released,
            geometry_hash=text_attribute(file, "geometry_hash") if is_hashed else "",
            added_points=arrays(AddedPoints),
            without_loss=without_loss,
        )
