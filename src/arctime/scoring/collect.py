"""Turning a case's result files into rows, with each search given the best of the others."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from arctime.case.case import Case
from arctime.case.machine_notes import case_warnings, effective_speeds
from arctime.delivery.beams import beams_of
from arctime.delivery.complexity import complexity_of
from arctime.delivery.prescription import fraction_gy
from arctime.errors import VerificationError
from arctime.patient.cells import Cells
from arctime.result import Result, load_result, save_result
from arctime.scoring.borrowing import time_text, with_borrowed
from arctime.scoring.bound_curve import bound_curve
from arctime.scoring.doses import save_doses
from arctime.scoring.goals import scores, with_verdicts
from arctime.scoring.recheck import Recheck, Rechecker
from arctime.study.goals import objective_unit
from arctime.study.models import MODELS
from arctime.study.scorecard import HARD, Entry
from arctime.tables.rows import Row
from arctime.verifier.audit import check_case, verify
from arctime.verifier.metrics import (
    delivery_seconds,
    dose_of,
    metrics_of,
    monitor_units,
    objective_values,
    segment_count,
)


def _row(name: str, case: Case, result: Result, scorecard: Sequence[Entry], *files: str) -> Row:
    values, structures, goals = [], {}, []
    if result.objective is not None:
        dose = dose_of(case, result)
        values = objective_values(case, result, dose)
        goals = list(scores(case, result.problem, scorecard, dose))
        structures = metrics_of(case, dose)
    problem, proof = result.problem, result.certificate
    complexity: dict[str, Any] = {}
    # A single row of leaves has no neighbours to compare.
    if result.plan is not None and case.n_rows > 1:
        complexity = complexity_of(beams_of(case, result), fraction_gy(case, problem))
    return Row(
        name,
        result.model,
        list(problem.weights),
        problem.time_steps,
        result.status,
        result.objective,
        result.lower_bound,
        files[0],
        files[1],
        result.gap,
        float(proof.bound) if proof is not None and result.status != "infeasible" else None,
        problem.time_seconds,
        None if result.plan is None else segment_count(result.plan),
        monitor_units(result),
        values,
        round(result.solve_seconds, 2),
        result.note,
        [goal.label for goal in problem.objectives],
        structures,
        None if problem.time_steps is None else problem.machine.motion or "stepped",
        delivery_seconds(result),
        *effective_speeds(case, problem),
        [*case.warnings, *case_warnings(case, problem)],
        max(float(result.released.bound), result.lower_bound or 0)
        if result.released and values
        else None,
        goals,
        objective_unit=objective_unit(problem.objectives, case.dose_unit),
        holds_order=bool(problem.held),
        **complexity,
    )


def _rechecked(row: Row, result: Result, found: Recheck) -> Row:
    goals = [
        goal | dict(zip(("rechecked_value", "rechecked_met"), again or (), strict=False))
        for goal, again in zip(row.goals, found.goals, strict=True)
    ]
    lost = [
        f"{goal['structure']} {goal['goal']} ({goal['rechecked_value']:.4g})"
        for goal in goals
        if goal["met"] and not goal.get("rechecked_met", True)
    ]
    warning = f"met at {time_text(result)}, but missed on the recheck: {', '.join(lost)}"
    return replace(
        row,
        goals=goals,
        warnings=[*row.warnings, warning] if lost else row.warnings,
        rechecked_objective=found.objective,
        rechecked_structures=found.structures,
    )


def _loaded(case: Case, file: Path) -> Result:
    result = load_result(file)
    try:
        check_case(case, result)
    except VerificationError as error:
        raise VerificationError(f"{file}: {error}") from None
    return result


def _not_yet_said(notes: Sequence[str], said: Sequence[str]) -> list[str]:
    """The source knew better why a structure is passed over."""
    subjects = {text.split(": ")[0] for text in said if "passed over: " in text}
    return [text for text in notes if text.split(": ")[0] not in subjects]


def collect(
    name: str,
    case: Case,
    case_file: Path,
    files: list[Path],
    combined: Path,
    out: Path,
    scorecard: Sequence[Entry] = (),
    read_cells: Callable[[], Cells | None] = lambda: None,
    proof_files: Sequence[Path] = (),
    notes: Sequence[str] = (),
    prescription: Mapping[str, float] | None = None,
) -> Iterator[Row]:
    """Yield one row for each result file.

    Args:
        name: The case's name.
        case: The case, with its influence and structures.
        case_file: Where the case is stored.
        files: The results' files.
        combined: The folder where a search that borrows another's plan or bound gets a new file.
        out: The output folder.
        scorecard: Further goals to score.
        read_cells: Reads the structures from the case's source, for the recheck.
        proof_files: The bounds on missed goals.
        notes: Further warnings for each row.
        prescription: Each target's dose.
    """
    groups: dict[tuple[float, ...], dict[Path, Result]] = {}
    for file in files:
        result = _loaded(case, file)
        groups.setdefault(result.problem.weights, {})[file] = result
    combined.mkdir(parents=True, exist_ok=True)
    solved = [r for group in groups.values() for r in group.values() if r.objective is not None]
    save_doses(case, [result.fluence for result in solved], combined)
    rechecker, proofs = None, [_loaded(case, file) for file in proof_files]
    further = [
        (one.structure, one.goal) for one in scorecard if getattr(one, "priority", "") != HARD
    ]
    scored = [one.structure for one in scorecard]
    notes = _not_yet_said(notes, case.warnings)
    for group in groups.values():
        curve = bound_curve(case, list(group.values()))
        for file, stored in group.items():
            searched = MODELS[stored.model].method == "search"
            result = with_borrowed(case, stored, list(group.values())) if searched else stored
            if result is not stored:
                verify(case, result)
                file = combined / "-".join(file.parts[-3:])
                save_result(result, file)
            row = _row(
                name,
                case,
                result,
                scorecard,
                os.path.relpath(file, out),
                os.path.relpath(case_file, out),
            )
            if case.traits.has_beam_model and result.plan is not None:
                rechecker = rechecker or Rechecker(case, result.problem, read_cells(), scored)
                row = _rechecked(row, result, rechecker.of(result, further))
            if stored.model == "best":
                goals = with_verdicts(case, result, scorecard, row.goals, proofs, prescription)
                row = replace(row, goals=goals)
            row = replace(row, warnings=[*notes, *row.warnings])
            ends_curve = stored.model == "best" and curve and curve[-1][0] == row.time_seconds
            yield replace(row, bound_curve=curve) if ends_curve else row
