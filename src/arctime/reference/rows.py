"""A study's reference plans as rows of its summaries."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from arctime.case.case import Case
from arctime.reference.assessment import assess
from arctime.reference.dose_file import PlanDose, load_dose, save_dose
from arctime.reference.findings import Assessment, Scores
from arctime.result import load_result, save_result
from arctime.study.problem import Point
from arctime.study.references import ReferencePlan
from arctime.study.scorecard import Entry
from arctime.tables.rows import Row, select
from arctime.verifier.metrics import metrics_of


def _scored(case: Case, row: Row, scores: Scores, file: Path, out: Path) -> Row:
    save_dose(PlanDose(scores.dose), file)
    return replace(
        row,
        status="misses_constraints" if scores.missed else "feasible",
        objective=scores.objective,
        objective_values=scores.objective_values,
        goals=scores.goals,
        structures=metrics_of(case, scores.dose),
        file=os.path.relpath(file, out),
        dose_file=os.path.relpath(file, out),
    )


def _blank(name: str, point: Point, found: Assessment, sibling: Row) -> Row:
    return Row(
        case=sibling.case,
        model=f"reference:{name}",
        weights=list(point.weights),
        time_steps=None,
        status="no_solution",
        objective=None,
        lower_bound=None,
        file="",
        case_file=sibling.case_file,
        gap=None,
        certified_bound=None,
        time_seconds=round(found.seconds, 3),
        steps_used=None,
        monitor_units=found.monitor_units,
        objective_values=[],
        solve_seconds=0.0,
        note="",
        objective_labels=sibling.objective_labels,
        structures={},
        motion="continuous",
        delivery_seconds=found.seconds,
        gantry_speed_deg_s=point.machine.gantry_speed_deg_s,
        leaf_speed_mm_s=point.machine.leaf_speed_mm_s,
        edge_per_mm=found.complexity.get("edge_per_mm"),
        mcs=found.complexity.get("mcs"),
        mu_per_gy=found.complexity.get("mu_per_gy"),
    )


def reference_rows(
    name: str,
    reference: ReferencePlan,
    dose_file: Path,
    case: Case,
    points: Sequence[Point],
    scorecard: Sequence[Entry],
    rows: list[Row],
    folder: Path,
    out: Path,
) -> Iterator[Row]:
    """Yield a row for each point's weights, and another for an RTDOSE.

    Args:
        name: The plan's name.
        reference: The study's keys for the reference plan.
        dose_file: The file of its dose.
        case: The case, with its influence and structures.
        points: One for each weight vector.
        scorecard: Further goals to score.
        rows: Those of the case's own results.
        folder: Where the rows' files go.
        out: The output folder.
    """
    dose = load_dose(dose_file)
    for number, point in enumerate(points):
        siblings = select(rows, weights=list(point.weights))
        results = [load_result(out / row.file) for row in siblings]
        assessed = assess(case, point, scorecard, reference, dose, lambda _, found=results: found)  # type: ignore[misc]
        blank = _blank(name, point, assessed, siblings[0])
        row = replace(
            _scored(case, blank, assessed.ours, folder / "dose.h5", out)
            if assessed.ours
            else blank,
            note=str(assessed),
            warnings=[f"reference plan '{name}': {text}" for text in assessed.warnings],
            study_keys=assessed.study_keys,
        )
        if assessed.result:
            save_result(assessed.result, file := folder / f"replayed-{number}.h5")
            row = replace(
                row,
                file=os.path.relpath(file, out),
                gap=assessed.gap,
                lower_bound=assessed.lower_bound,
                certified_bound=assessed.lower_bound,
            )
        yield row
        if assessed.rtdose:
            planned = replace(
                blank,
                model=f"rtdose:{name}",
                monitor_units=assessed.monitor_units / assessed.factor,
            )
            yield _scored(case, planned, assessed.rtdose, folder / "rtdose.h5", out)
