"""A case's results as rows of the summary."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from arctime.case.data import Case
from arctime.errors import VerificationError
from arctime.evaluation.metrics import dose_of, monitor_units, objective_values, structure_metrics
from arctime.evaluation.verify import verify
from arctime.files import PathLike, number_text, read_json, write_csv, write_json
from arctime.result import Result, judge, load_result, save_result
from arctime.study.solver import SEARCHES

BOUNDS_EVERY_PLAN = ("imrt", "spg", "dagu", "both-ways")
METRICS = ("Dmin", "D95", "D10", "Dmax", "Dmean", "homogeneity")


@dataclass(frozen=True)
class Row:
    case: str
    model: str
    weights: list[float]
    time_steps: int | None
    status: str
    objective: float | None
    lower_bound: float | None
    file: str
    case_file: str
    gap: float | None
    certified_bound: float | None
    time_seconds: float | None
    steps_used: int | None
    monitor_units: float | None
    objective_values: list[float]
    solve_seconds: float
    note: str
    objective_labels: list[str]
    structures: dict[str, dict[str, float | None]]

    @property
    def time(self) -> float | None:
        """In the study's own unit."""
        return self.time_seconds or self.time_steps

    def cells(self) -> dict[str, Any]:
        lists = {
            name: " ".join(map(number_text, getattr(self, name)))
            for name in ("weights", "objective_values")
        }
        return vars(self) | lists


def _borrowed(own: Result, others: list[Result]) -> Result:
    """A search's result, with any better plan or bound that the same weights have in the study.

    A plan for a shorter time can be delivered in a longer one.
    """
    time = own.problem.horizon
    usable = [
        r
        for r in others
        if r.plan is not None and r.problem.horizon <= time and own.model in ("best", r.model)
    ]
    giver = min(usable, key=lambda result: (result.objective, result is not own), default=own)

    def bound_of(result: Result) -> float:
        return float("inf") if result.status == "infeasible" else result.lower_bound or 0.0

    provers = [
        r for r in others if r.model in BOUNDS_EVERY_PLAN and r.problem.time_steps in (None, time)
    ]
    prover = max(provers, key=bound_of, default=own)
    if bound_of(prover) <= bound_of(own) * (1 + 1e-6):
        prover = own
    if giver is own and prover is own:
        return own
    notes = [own.note] * bool(own.note)
    notes += [f"plan from {giver.model} at {giver.problem.horizon} steps"] * (giver is not own)
    notes += [f"bound from {prover.model}"] * (prover is not own)
    status, bound = judge(giver.objective, bound_of(prover), own.solver.gap)
    return replace(
        own,
        status=status,
        objective=giver.objective,
        lower_bound=bound,
        fluence=giver.fluence,
        plan=giver.plan,
        branched=own.branched or prover is not own,
        note="; ".join(notes),
    )


def _row(name: str, case: Case, result: Result, file: str, case_file: str) -> Row:
    values, structures = [], {}
    if result.objective is not None:
        dose = dose_of(case, result)
        values = objective_values(case, result, dose)
        structures = {
            key: structure_metrics(dose[voxels]) for key, voxels in case.structures.items()
        }
    problem, proof = result.problem, result.certificate
    return Row(
        name,
        result.model,
        list(problem.weights),
        problem.time_steps,
        result.status,
        result.objective,
        result.lower_bound,
        file,
        case_file,
        result.gap,
        float(proof.bound) if proof is not None and result.status != "infeasible" else None,
        problem.time_seconds,
        None if result.plan is None else len(result.plan.output),
        monitor_units(result),
        values,
        round(result.solve_seconds, 2),
        result.note,
        [goal.label for goal in problem.objectives],
        structures,
    )


def collect(
    name: str, case: Case, case_file: Path, files: list[Path], combined: Path, out: Path
) -> Iterator[Row]:
    """One row for each result file. A search that borrows gets a new file in `combined`."""
    groups: dict[tuple[float, ...], dict[Path, Result]] = {}
    for file in files:
        result = load_result(file)
        if result.case_hash != case.digest:
            raise VerificationError(f"{file}: the result was solved for another case")
        groups.setdefault(result.problem.weights, {})[file] = result
    combined.mkdir(parents=True, exist_ok=True)
    for group in groups.values():
        for file, own in group.items():
            result = _borrowed(own, list(group.values())) if own.model in SEARCHES else own
            if result is not own:
                verify(case, result)
                file = combined / "-".join(file.parts[-3:])
                save_result(result, file)
            yield _row(
                name, case, result, os.path.relpath(file, out), os.path.relpath(case_file, out)
            )


def save_rows(rows: list[Row], path: PathLike) -> None:
    write_json(path, [asdict(row) for row in rows])


def load_rows(*paths: PathLike) -> list[Row]:
    return [Row(**row) for path in paths for row in read_json(path)]


def write_summary(rows: list[Row], path: PathLike) -> None:
    write_csv(
        path,
        [part.name for part in fields(Row) if part.name not in ("objective_labels", "structures")],
        map(Row.cells, rows),
    )


def write_metrics(rows: list[Row], path: PathLike) -> None:
    columns = [
        "case",
        "model",
        "weights",
        "time_steps",
        "time_seconds",
        "monitor_units",
        "structure",
        *METRICS,
    ]
    cells = (
        row.cells() | {"structure": name} | values
        for row in rows
        for name, values in row.structures.items()
    )
    write_csv(path, columns, cells)


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    """The rows with these values, by rising time."""
    found = [
        row for row in rows if all(getattr(row, key) == value for key, value in wanted.items())
    ]
    return sorted(found, key=lambda row: row.time or 0)


def best_plan(rows: list[Row], prefer: str = "best") -> Row | None:
    """Of one point's rows, the preferred model's plan, or else the best that there is."""
    plans = [row for row in rows if row.steps_used]
    return min(plans, key=lambda row: (row.model != prefer, row.objective), default=None)


def shown_results(
    rows: list[Row], shown: Sequence[Any], prefer: str, out: Path
) -> tuple[Result | None, Result | None]:
    """The plan and the IMRT ideal of the point (weights, time), where they exist."""
    weights, time = shown
    solved = [row for row in select(rows, weights=list(weights)) if row.objective is not None]
    plan, ideal = (
        best_plan(select(solved, time=time), prefer),
        next(iter(select(solved, model="imrt")), None),
    )
    return (
        load_result(out / plan.file) if plan else None,
        load_result(out / ideal.file) if ideal else None,
    )


def by_weights(rows: list[Row]) -> Mapping[tuple[float, ...], list[Row]]:
    groups: dict[tuple[float, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.weights), []).append(row)
    return groups
