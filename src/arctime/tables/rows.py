"""The rows of the summary."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from arctime.failures import failure_in
from arctime.files import PathLike, number_text, read_json, write_csv, write_json
from arctime.result import Result, load_result

METRICS = ("Dmin", "D95", "D10", "Dmax", "Dmean", "homogeneity")
NOT_IN_SUMMARY = (
    "objective_labels",
    "structures",
    "warnings",
    "goals",
    "dose_file",
    "study_keys",
    "rechecked_structures",
    "bound_curve",
    "objective_unit",
)


MOST_SHOWN_WEIGHTS = 6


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
    motion: str | None = None
    delivery_seconds: float | None = None
    gantry_speed_deg_s: float | None = None
    leaf_speed_mm_s: float | None = None
    warnings: list[str] = field(default_factory=list)
    bound_for_released_voxels: float | None = None
    goals: list[dict[str, Any]] = field(default_factory=list)
    dose_file: str = ""
    study_keys: str = ""
    """These two belong to a reference plan: its dose, and the keys that would cover it."""
    rechecked_objective: float | None = None
    rechecked_structures: dict[str, dict[str, float | None]] = field(default_factory=dict)
    bound_curve: list[list[float]] = field(default_factory=list)
    """Of the longest time's `best`: seconds, and what the certificates prove at each."""
    objective_unit: str = ""
    edge_per_mm: float | None = None
    mcs: float | None = None
    mu_per_gy: float | None = None
    """These three say how complex a plan is."""
    holds_order: bool = False
    """Whether a protocol's order changed the plan. Its bound is then only for the plans that do no
    worse on any goal of that order."""

    @property
    def reference_title(self) -> str:
        kind, _, name = self.model.partition(":")
        return f"{name} (RTDOSE)" if kind == "rtdose" else name

    @property
    def time(self) -> float | None:
        """In the study's own unit."""
        return self.time_seconds or self.time_steps

    @property
    def time_text(self) -> str:
        return f"{self.time:g} {'s' if self.time_seconds else 'steps'}"

    @property
    def ranked_goals(self) -> list[dict[str, Any]]:
        """A protocol's, in its order of priority."""
        ranked = [goal for goal in self.goals if "priority" in goal]
        return sorted(ranked, key=lambda goal: 0 if goal["imposed"] else goal["priority"])

    @property
    def weights_text(self) -> str:
        return (
            self.cells()["weights"]
            if len(self.weights) <= MOST_SHOWN_WEIGHTS or not self.ranked_goals
            else "protocol"
        )

    def cells(self) -> dict[str, Any]:
        """Return its fields as the cells of a table."""
        lists = {
            name: " ".join(map(number_text, getattr(self, name)))
            for name in ("weights", "objective_values")
        }
        return vars(self) | lists | {"holds_order": str(self.holds_order).lower()}


def save_rows(rows: list[Row], path: PathLike) -> None:
    """Write rows as JSON.

    Args:
        rows: The rows of results.
        path: The file's path.
    """
    write_json(path, [asdict(row) for row in rows])


def load_rows(*paths: PathLike) -> list[Row]:
    """Return the rows in some files.

    A cohort's patient who failed has none.

    Args:
        *paths: Those files.
    """
    return [Row(**row) for path in paths if not failure_in(path) for row in read_json(path)]


def write_summary(rows: list[Row], path: PathLike) -> None:
    """Write summary.csv.

    Args:
        rows: The rows of results.
        path: The file's path.
    """
    columns = [part.name for part in fields(Row) if part.name not in NOT_IN_SUMMARY]
    write_csv(path, columns, map(Row.cells, rows))


def write_metrics(rows: list[Row], path: PathLike, rechecked: bool = False) -> None:
    """Write each structure's metrics in each row's dose.

    Args:
        rows: The rows of results.
        path: The file's path.
        rechecked: Whether to write those of the recheck.
    """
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
        for name, values in (row.rechecked_structures if rechecked else row.structures).items()
    )
    write_csv(path, columns, cells)


def stepped_speeds(rows: list[Row]) -> str:
    """Return what seconds mean in a stepped study, whose grid rounds the speeds down, or else empty
    text.

    Args:
        rows: The rows of results.
    """
    row = next((row for row in rows if row.motion == "stepped" and row.leaf_speed_mm_s), None)
    return (
        f"gantry {row.gantry_speed_deg_s:.3g}°/s, leaves {row.leaf_speed_mm_s:.3g} mm/s"
        if row
        else ""
    )


def warnings_in(rows: list[Row]) -> list[str]:
    """Return the rows' warnings, each once.

    Args:
        rows: The rows of results.
    """
    return list(dict.fromkeys(text for row in rows for text in row.warnings))


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    """Return the rows with these values, by rising time.

    Args:
        rows: The rows of results.
        **wanted: The values, by field.
    """
    found = [
        row for row in rows if all(getattr(row, key) == value for key, value in wanted.items())
    ]
    return sorted(found, key=lambda row: row.time or 0)


def with_weights(rows: list[Row], weights: Sequence[float]) -> list[Row]:
    """Return the rows of a weight vector.

    Args:
        rows: The rows of results.
        weights: That vector. An empty one stands for the weights that a protocol gave.
    """
    return select(rows, weights=list(weights)) if weights else select(rows)


def best_plan(rows: list[Row], prefer: str = "best") -> Row | None:
    """Return the preferred model's plan among one point's rows, or else the best that there is.

    Args:
        rows: The rows of results.
        prefer: That model.
    """
    plans = [row for row in rows if row.steps_used]
    return min(plans, key=lambda row: (row.model != prefer, row.objective), default=None)


def shown_results(
    rows: list[Row], shown: Sequence[Any], prefer: str, out: Path
) -> tuple[Result | None, Result | None]:
    """Return the plan and the IMRT ideal of a point, where they exist.

    Args:
        rows: The rows of results.
        shown: Its weights and time.
        prefer: That model.
        out: The output folder.
    """
    weights, time = shown
    solved = [row for row in with_weights(rows, weights) if row.objective is not None]
    plan, ideal = (
        best_plan(select(solved, time=time), prefer),
        next(iter(select(solved, model="imrt")), None),
    )
    return (
        load_result(out / plan.file) if plan else None,
        load_result(out / ideal.file) if ideal else None,
    )


def by_weights(rows: list[Row]) -> Mapping[tuple[float, ...], list[Row]]:
    """Return the rows of each weight vector.

    Args:
        rows: The rows of results.
    """
    groups: dict[tuple[float, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row.weights), []).append(row)
    return groups
