"""The table that ends a run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from textwrap import indent

from tabulate import tabulate

from arctime.errors import counted
from arctime.running.layout import case_label
from arctime.study.models import MODELS
from arctime.study.schema import Study
from arctime.tables.answers import answer_of, by_goal, label_of, protocol_plans, proven_limits
from arctime.tables.cohort import patient_of, shown_summary, summaries, warnings_by_kind
from arctime.tables.rows import Row, best_plan, load_rows, select, stepped_speeds, warnings_in
from arctime.tables.scorecard import verdict

MOST_LINES = 40
RELEASED = "bound for the released voxels"
IDEAL = "ideal fluence"
WHERE_KNOWN = IDEAL, "rechecked", RELEASED


def _asked_for(rows: list[Row], study: Study) -> list[Row]:
    """Without DAGU where it only gave PPA its schedule. A long table keeps to the best plans."""
    asked = [row for row in rows if row.model in study.cases[row.case].models]
    points: dict[object, list[Row]] = {}
    for row in asked:
        points.setdefault((row.case, *row.weights, row.time), []).append(row)
    if len(asked) <= MOST_LINES:
        return [row for point in points.values() for row in point]
    leads = [best_plan(point) or point[-1] for point in points.values()]
    return [row for row in asked if row.objective is None or any(row is lead for lead in leads)]


def warning_lines(warnings: Mapping[str, Iterable[str]]) -> str:
    """Return warnings as lines for the terminal.

    Args:
        warnings: Their texts, by the name of their case.
    """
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

    def proven(bound: float | None) -> str:
        """Rounded down, so that what is shown is proven too."""
        return shown(bound and math.floor(bound * 1000 + 1e-6) / 1000)

    is_plan = MODELS[row.model].gives_plan
    return {
        "case": row.case,
        "weights": row.weights_text,
        "time": row.time_text if row.time else "no limit",
        "model": row.model,
        "plan": shown(row.objective) if is_plan else "",
        IDEAL: "" if is_plan else shown(row.objective),
        "bound": proven(row.lower_bound) + "*" * row.holds_order,
        "gap": shown(row.gap, ".2%"),
        "rechecked": shown(row.rechecked_objective),
        RELEASED: proven(row.bound_for_released_voxels or None),
        "status": f"{row.status}: {row.note}" if row.objective is None and row.note else row.status,
    }


def _legend(rows: list[Row]) -> Iterator[str]:
    units = " or ".join(dict.fromkeys(row.objective_unit for row in rows if row.objective_unit))
    yield f"Plans and bounds are values of the weighted objective, in {units}. Lower is better."
    if any(row.holds_order for row in rows):
        yield (
            "* The protocol's order changed this plan. Its bound is for the plans that do no worse "
            "on any goal, so compare times by their goals."
        )
    kinds = {row.model: MODELS[row.model] for row in rows}
    if not all(kind.gives_plan for kind in kinds.values()):
        yield "An ideal fluence is no plan, since a machine may be unable to deliver it."
    if narrower := [name for name, kind in kinds.items() if not kind.bounds_every_plan]:
        names = " and of ".join(narrower)
        yield f"The bound of {names} holds only for that model's own kind of plan."


def _points_table(every: list[Row], study: Study) -> Iterator[str]:
    if not (rows := _asked_for(every, study)):
        return
    lines = [_cells(row) for row in rows[:MOST_LINES]]
    empty = [key for key in WHERE_KNOWN if not any(line[key] for line in lines)]
    lines = [{key: cell for key, cell in line.items() if key not in empty} for line in lines]
    yield tabulate(lines, "keys", disable_numparse=True)
    if rest := rows[MOST_LINES:]:
        unsolved = sum(row.objective is None for row in rest)
        yield f"... and {len(rest)} more, {unsolved} of them without a solution"
    yield from _legend(rows)


def _written(out: Path, has_singles: bool) -> Iterator[str]:
    """A run of some targets may leave these unwritten, or older than its results."""
    newest = max((file.stat().st_mtime for file in out.glob("cases/*/rows.json")), default=0)
    figures = "cases/*/figures" if has_singles else "figures"
    for label, name, files in (
        ("Every model:", "summary.csv", "summary.csv"),
        ("Report:", "report.html", "report.html"),
        ("Figures:", figures, f"{figures}/*.png"),
    ):
        if any(file.stat().st_mtime >= newest for file in out.glob(files)):
            yield f"{label:13}{out.absolute() / name}"


def _protocol_lines(name: str, rows: list[Row]) -> Iterator[str]:
    if plans := protocol_plans(rows):
        lines = [
            [over_time[0]["priority"], label_of(over_time[0]), *map(answer_of, over_time)]
            for over_time in by_goal(plans)
        ]
        yield tabulate(
            lines, ["priority", name, *(row.time_text for row in plans)], disable_numparse=True
        )
        yield from ["", *proven_limits(plans), ""]


def _cohort_lines(out: Path, name: str, members: list[str]) -> Iterator[str]:
    patients = [patient_of(out / "cases" / case_label(one), one) for one in members]
    yield f"{name}: {counted(len(patients), 'patient')}"
    yield tabulate(map(shown_summary, summaries(patients)), "keys", disable_numparse=True)
    for one in patients:
        if one.failure:
            yield f"{one.name}: {one.failure.status}: {one.failure.reason}"
    kinds = warnings_by_kind(patients)
    for kind in kinds[:MOST_LINES]:
        who = f"{counted(len(kind.cases), 'patient')}, such as {kind.cases[0]}"
        yield f"warning: {who}: {kind.example}"
    yield f"Cohort:      {out.absolute() / 'cohort.csv'}"


def _case_lines(name: str, rows: list[Row]) -> Iterator[str]:
    if speeds := stepped_speeds(rows):
        yield f"{name}: seconds are for steps with {speeds}"
    if answer := verdict(rows):
        yield f"{name}: {answer}"


def closing_table(out: Path, study: Study) -> str:
    """Return the text that ends a run: the results, the goals' verdicts and the warnings.

    Args:
        out: The output folder.
        study: The study.
    """
    singles = [name for name, case in study.cases.items() if not case.cohort]
    every = _rows_in(out, singles, "rows.json")
    with_references = [name for name, case in study.cases.items() if case.reference_plans]
    references = _rows_in(out, with_references, "references.json")
    warnings = {name: warnings_in(select(every + references, case=name)) for name in singles}
    parts = [
        "",
        *(line for name in singles for line in _protocol_lines(name, select(every, case=name))),
    ]
    parts += _points_table(every, study)
    parts += [line for name in singles for line in _case_lines(name, select(every, case=name))]
    parts += _reference_lines(references)
    parts += [line for cohort in study.cohorts.items() for line in _cohort_lines(out, *cohort)]
    parts += ["", *warning_lines(warnings).splitlines(), *_written(out, bool(singles))]
    parts += [
        "For research only, not for treating patients. Bounds hold for the computed beamlets."
    ]
    return "\n".join(parts)
