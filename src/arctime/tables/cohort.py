"""A cohort's patients, side by side."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arctime.failures import Failure, failure_in
from arctime.nomenclature.organs import organ_of
from arctime.tables.answers import Goal
from arctime.tables.rows import Row, load_rows, select, warnings_in

COLUMNS = (
    "cohort", "case", "time_seconds", "status", "objective", "lower_bound", "goals_met",
    "goals", "note", "gap", "rechecked_objective", "goals_met_on_recheck", "goals_impossible",
    "reference_goals_met", "percent_above_longest", "weights", "time_steps", "goals_traded_off",
    "holds_order",
)  # fmt: skip
QUARTILES = 25, 50, 75


@dataclass(frozen=True)
class Member:
    name: str
    plans: list[Row]
    """Of `best`, by rising time."""
    reference: Row | None
    """The dose that its source brought."""
    warnings: list[str]
    failure: Failure | None


def patient_of(folder: Path, name: str) -> Member:
    """Return a patient's plans, warnings and any failure.

    Args:
        folder: The patient's folder of results.
        name: The case's name.
    """
    rows, brought = load_rows(folder / "rows.json"), load_rows(folder / "source_dose.json")
    reference = next((row for row in brought if row.goals), None)
    return Member(
        name,
        select(rows, model="best"),
        reference,
        warnings_in(rows + brought),
        failure_in(folder / "rows.json"),
    )


def _count(row: Row, key: str, value: object = True) -> int:
    return sum(goal.get(key) == value for goal in row.goals)


def _are_comparable(one: Row, other: Row) -> bool:
    """Two objectives do not say which plan is the better, if the order held different goals."""
    meet_all = all(goal["met"] for goal in (*one.goals, *other.goals))
    return one is other or meet_all or not (one.holds_order or other.holds_order)


def _line(member: Member, row: Row) -> dict[str, Any]:
    last = select(member.plans, weights=row.weights)[-1]
    longest = last.objective if _are_comparable(row, last) else None
    solved = row.objective is not None
    return row.cells() | {
        "weights": row.weights_text,
        "goals_met": _count(row, "met") if solved else None,
        "goals": len(row.goals) or None,
        "goals_met_on_recheck": _count(row, "rechecked_met") if row.rechecked_structures else None,
        "goals_impossible": _count(row, "verdict", "impossible"),
        "goals_traded_off": _count(row, "finding", "trade-off"),
        "reference_goals_met": member.reference and _count(member.reference, "met"),
        "percent_above_longest": 100 * (row.objective / longest - 1)
        if row.objective and longest
        else None,
    }


def cohort_lines(
    member: Member, times: list[float], time_key: str = "time_seconds"
) -> list[dict[str, Any]]:
    """Return a patient's lines of cohort.csv.

    Args:
        member: That patient.
        times: The study's times, for a patient who failed.
        time_key: The column that they go in.
    """
    if member.failure:
        return [
            {
                "case": member.name,
                time_key: time,
                "status": member.failure.status,
                "note": member.failure.reason,
            }
            for time in times
        ]
    return [_line(member, row) for row in member.plans]


def _first_weights(member: Member) -> list[Row]:
    return [row for row in member.plans if row.weights == member.plans[0].weights]


def _quartiles(values: list[Any]) -> list[float | None]:
    known = [value for value in values if value is not None]
    return np.percentile(known, QUARTILES).tolist() if known else [None] * len(QUARTILES)


def summaries(members: list[Member]) -> Iterator[dict[str, Any]]:
    """Yield a summary for each time, pooled over the patients who could be read.

    Goals are counted, and a plan that was not found meets none.

    Args:
        members: The cohort's patients.
    """
    lines = [(row, _line(one, row)) for one in members for row in _first_weights(one)]
    for time in sorted({row.time or 0 for row, _ in lines}):
        at_time = [line for row, line in lines if row.time == time]

        def total(key: str, among: list[dict[str, Any]] = at_time) -> int:
            return sum(line[key] or 0 for line in among)

        compared = [line for line in at_time if line["reference_goals_met"] is not None]
        yield {
            "time": time,
            "unit": "s" if at_time[0]["time_seconds"] else "steps",
            "patients": len(at_time),
            "plans": sum(line["objective"] is not None for line in at_time),
            "goals": total("goals"),
            "met": total("goals_met"),
            "met_on_recheck": total("goals_met_on_recheck")
            if any(line["rechecked_structures"] for line in at_time)
            else None,
            "not_impossible": total("goals") - total("goals_impossible"),
            "traded_off": total("goals_traded_off"),
            "reference_met": total("reference_goals_met") if compared else None,
            "reference_goals": total("goals", compared),
            "gap": _quartiles([line["gap"] for line in at_time]),
            "largest_gap": max(
                (line["gap"] for line in at_time if line["gap"] is not None), default=None
            ),
            "above_longest": _quartiles([line["percent_above_longest"] for line in at_time]),
        }


def shown_summary(line: dict[str, Any]) -> dict[str, str]:
    """Return a summary's cells as text.

    Args:
        line: One of `summaries`.
    """

    def share(count: int | None, of: int) -> str:
        return "" if count is None or not of else f"{count}/{of} ({count / of:.0%})"

    return {
        "time": f"{line['time']:g} {line['unit']}",
        "plans": f"{line['plans']}/{line['patients']}",
        "goals met": share(line["met"], line["goals"]),
        "on the recheck": share(line["met_on_recheck"], line["goals"]),
        "not proven impossible": share(line["not_impossible"], line["goals"]),
        "trade-offs": str(line["traded_off"]),
        "reference": share(line["reference_met"], line["reference_goals"]),
        "median gap": "" if line["gap"][1] is None else f"{line['gap'][1]:.1%}",
        "largest": "" if line["largest_gap"] is None else f"{line['largest_gap']:.1%}",
    }


def _goal_key(goal: Goal) -> tuple[Any, ...]:
    """Patients may spell an organ differently."""
    return organ_of(goal["asked_as"]), goal["goal"]


def goal_spreads(members: list[Member]) -> list[dict[str, Any]]:
    """Return each goal, with its values over the patients at each time, and in the reference doses.

    Args:
        members: The cohort's patients.
    """
    found: dict[Any, dict[str, Any]] = {}
    for member in members:
        for row in [*_first_weights(member), *filter(None, [member.reference])]:
            for goal in row.ranked_goals or row.goals:
                spread = found.setdefault(_goal_key(goal), goal | {"values": {}})
                if goal["value"] is not None:
                    spread["values"].setdefault(row.time, []).append(goal["value"])
    return list(found.values())


@dataclass(frozen=True)
class WarningKind:
    example: str
    cases: list[str]


def warnings_by_kind(members: list[Member]) -> list[WarningKind]:
    """Return the patients' warnings by kind, with the commonest first.

    Warnings are of one kind if they differ only in names and numbers.

    Args:
        members: The cohort's patients.
    """
    kinds: dict[str, WarningKind] = {}
    for member in members:
        for text in member.warnings:
            key = re.sub(r"(?<!\w)'[^']*'|\d+(?:\.\d+)?|: .*", "", text)
            if member.name not in (kind := kinds.setdefault(key, WarningKind(text, []))).cases:
                kind.cases.append(member.name)
    return sorted(kinds.values(), key=lambda kind: -len(kind.cases))
