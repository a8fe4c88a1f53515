"""The table that ends a run."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from textwrap import indent

from tabulate import tabulate

from arctime.running.layout import case_label
from arctime.study.schema import Study
from arctime.tables.rows import Row, best_plan, load_rows, select, stepped_speeds, warnings_in
from arctime.tables.scorecard import verdict

MOST_LINES = 40
RELEASED = "bound for the released voxels"


def _headline(rows: list[Row]) -> list[Row]:
    """Of one point's rows: `best` or the best plan, and every one that has no solution."""
    lead = next((row for row in rows if row.model == "best"), None) or best_plan(rows) or rows[-1]
    return [row for row in rows if row is lead or row.objective is None]


def warning_lines(warnings: Mapping[str, Iterable[str]]) -> str:
    """By the names of their cases."""
    return "".join(
        f"warning: {name}: {text}\n" for name, texts in warnings.items() for text in texts
    )


def _rows_in(out: Path, names: Iterable[str], file: str) -> list[Row]:
    return load_rows(*filter(Path.is_file, (out / "cases" / case_label(n) / file for n in names)))


def _reference_lines(rows: list[Row]) -> Iterator[str]:
    for row in rows[:MOST_LINES]:
        if row.note:
            yield f"{row.case}, {row.model}, weights {row.cells()['weights']}: {row.note}"
    for (case, model), keys in {(row.case, row.model): row.study_keys for row in rows}.items():
        if keys:
            yield f"To give {case} the arcs and machine of {model}:\n{indent(keys[:-1], '    ')}"


def _cells(row: Row) -> dict[str, str]:
    def shown(value: float | None, form: str = ".3f") -> str:
        return "" if value is None else format(value, form)

    return {
        "case": row.case,
        "weights": row.cells()["weights"],
        "time": f"{row.time:g} s" if row.time_seconds else shown(row.time, "g"),
        "model": row.model,
        "plan": shown(row.objective),
        "bound": shown(row.lower_bound),
        "gap": shown(row.gap, ".2%"),
        RELEASED: shown(row.bound_for_released_voxels or None),
        "status": f"{row.status}: {row.note}" if row.objective is None and row.note else row.status,
    }


def _points_table(every: list[Row]) -> Iterator[str]:
    points: dict[object, list[Row]] = {}
    for row in every:
        points.setdefault((row.case, *row.weights, row.time), []).append(row)
    rows = [row for point in points.values() for row in _headline(point)]
    lines = [_cells(row) for row in rows[:MOST_LINES]]
    if not any(line[RELEASED] for line in lines):
        lines = [{key: cell for key, cell in line.items() if key != RELEASED} for line in lines]
    yield tabulate(lines, "keys", disable_numparse=True)
    if rest := rows[MOST_LINES:]:
        unsolved = sum(row.objective is None for row in rest)
        yield f"... and {len(rest)} more, {unsolved} of them without a solution"


def _case_lines(name: str, rows: list[Row]) -> Iterator[str]:
    if speeds := stepped_speeds(rows):
        yield f"{name}: seconds are for steps with {speeds}"
    if answer := verdict(rows):
        yield f"{name}: {answer}"


def closing_table(out: Path, study: Study) -> str:
    every = _rows_in(out, study.cases, "rows.json")
    with_references = [name for name, case in study.cases.items() if case.reference_plans]
    references = _rows_in(out, with_references, "references.json")
    warnings = {name: warnings_in(select(every + references, case=name)) for name in study.cases}
    parts = ["", *_points_table(every)]
    parts += [line for name in study.cases for line in _case_lines(name, select(every, case=name))]
    parts += _reference_lines(references)
    folder = out.absolute()
    return "\n".join(
        [
            *parts,
            "",
            f"{warning_lines(warnings)}Every model: {folder / 'summary.csv'}",
            f"Report:      {folder / 'report.html'}",
            f"Figures:     {folder / 'cases' / '*' / 'figures'}",
            "For research only, not for treating patients. Bounds hold for the computed beamlets.",
        ]
    )
