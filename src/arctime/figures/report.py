"""report.html: the whole study on one page, with nothing to fetch."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from arctime.case.case import Case
from arctime.figures.report_slices import Slices
from arctime.figures.structures import (
    ISODOSES,
    colours_of,
    is_body,
    prescription_of,
    with_goals,
)
from arctime.figures.style import IMRT_RANGE, PALETTE, is_ideal, title_of
from arctime.figures.timeline import timeline_of
from arctime.protocol.objective import helpers_among
from arctime.reference.dose_file import load_dose
from arctime.result import Result, load_result
from arctime.scoring.doses import load_for_pictures
from arctime.study.models import MODELS
from arctime.tables.answers import by_goal, finding_of, label_of, protocol_plans, proven_limits
from arctime.tables.bands import proven_band
from arctime.tables.frontier import Support, proven_edge
from arctime.tables.paper import compare_with_paper
from arctime.tables.rows import (
    METRICS,
    Row,
    best_plan,
    by_weights,
    select,
    stepped_speeds,
    warnings_in,
    with_weights,
)
from arctime.tables.scorecard import verdict
from arctime.tables.shortest_time import shortest_times
from arctime.verifier.metrics import dose_of, histogram

MOST_PICTURED = 400
"""Solutions of one case. Past this, each point keeps only its best plan, and then every nth."""
HISTOGRAM_LEVELS = 100
REAL_PLANS = {
    key: {"label": label, "digits": digits, "ranges": {"Real arcs": usual, "Stereotactic": small}}
    for key, label, digits, usual, small in (
        ("edge_per_mm", "Edge ratio (1/mm)", 3, (0.08, 0.12), (0.23, 0.35)),
        ("mcs", "Modulation complexity score (MCS)", 2, (0.14, 0.29), None),
        ("mu_per_gy", "MU per Gy", 0, (210, 440), None),
    )
}
"""The range of each measure of complexity among real plans. docs/modulation.md says which."""


def _listed(values: np.ndarray, digits: int) -> Any:
    """JSON has no NaN."""
    return np.where(np.isnan(values), None, values.round(digits)).tolist()  # type: ignore[call-overload]


def _steps(case: Case, result: Result) -> dict[str, Any]:
    """At the start of each step or segment."""
    line = timeline_of(case, result)
    angles = line.gantry_deg.mean(axis=1)[:, None]
    nearest = np.abs((angles - case.gantry_deg + 180) % 360 - 180).round(6).argmin(axis=1)
    return {
        "name": "Control point" if result.problem.machine.continuous else "Step",
        "seconds": result.problem.step.seconds and _listed(line.time[:, 0], 2),
        "gantry_deg": _listed(line.gantry_deg[:, 0] % 360, 2),
        "output": _listed(line.output, 3),
        "left": _listed(line.left_mm[:, 0], 1),
        "right": _listed(line.right_mm[:, 0], 1),
        "row_edges": line.leaf_edges_mm.tolist(),
        "dwell": _listed(np.bincount(nearest, np.diff(line.time)[:, 0], len(case.gantry_deg)), 2),
    }


def _listed_structures(case: Case) -> list[str]:
    """A protocol's helpers would crowd the tables and the legends."""
    helpers = helpers_among(case.structures)
    return [name for name in case.structures if name not in helpers]


def _metrics(
    case: Case, structures: Mapping[str, Any], targets: Collection[str]
) -> list[list[Any]]:
    """Only a target's homogeneity says anything."""
    return [
        [
            structures.get(name, {}).get(key) if key != "homogeneity" or name in targets else None
            for key in METRICS
        ]
        for name in _listed_structures(case)
    ]


def _answers(rows: list[Row], source_doses: list[Row]) -> dict[str, Any] | None:
    """A protocol's goals against time."""
    if not (plans := protocol_plans(rows)):
        return None
    others = [row for row in source_doses if row.goals]
    return {
        "times": [row.time for row in plans],
        "is_rechecked": any(row.rechecked_structures for row in plans),
        "headings": [*(row.time_text for row in plans), *(row.reference_title for row in others)],
        "goals": [
            [goal | {"label": label_of(goal), "finding": finding_of(goal)} for goal in over_time]
            for over_time in by_goal([*plans, *others])
        ],
        "sentences": [
            *proven_limits(plans),
            *(f"The {row.reference_title}: {row.note}" for row in others),
        ],
    }


def _title(row: Row, result: Result | None) -> str:
    if result is None:
        return f"Reference plan {row.reference_title}"
    return title_of(result, with_weights=row.weights_text != "protocol")


def _solution(
    case: Case, slices: Slices | None, row: Row, out: Path, targets: Collection[str]
) -> dict[str, Any]:
    result = None if row.dose_file else load_result(out / row.file)
    dose = dose_of(case, result) if result else load_dose(out / row.dose_file).values
    assert dose is not None
    levels = np.linspace(0, 1.03 * max(dose.max(), 1e-9), HISTOGRAM_LEVELS)
    return {
        "title": _title(row, result),
        "metrics": _metrics(case, row.structures, targets),
        "rechecked": _metrics(case, row.rechecked_structures, targets)
        if row.rechecked_structures
        else None,
        "monitor_units": row.monitor_units,
        "levels": _listed(levels, 3),
        "histograms": [
            _listed(histogram(dose[voxels], levels, case.counts[voxels]), 1)
            for voxels in map(case.voxels, _listed_structures(case))
        ],
        "dose": slices and slices.dose(dose, result),
        "steps": result and result.plan and _steps(case, result),
    }


def _pictured(rows: list[Row], shown: Sequence[Any]) -> list[Row]:
    """The shown point's plan first."""
    solved = [row for row in rows if row.objective is not None]
    first = best_plan(select(with_weights(solved, shown[0]), time=shown[1]))
    if len(solved) > MOST_PICTURED:
        points: dict[object, list[Row]] = {}
        for row in solved:
            points.setdefault((*row.weights, row.time), []).append(row)
        solved = [best_plan(point) or point[0] for point in points.values()]
        solved = solved[:: -(-len(solved) // MOST_PICTURED)]
    return ([first] if first else []) + [row for row in solved if row is not first]


def _case(
    rows: list[Row], out: Path, shown: Sequence[Any], frontier: list[Support], references: list[Row]
) -> dict[str, Any]:
    case = load_for_pictures(out / rows[0].case_file)
    slices = None if case.voxel_xyz_mm is None else Slices(case)
    problem = load_result(out / rows[0].file).problem
    named, listed = with_goals(case, problem, rows), _listed_structures(case)
    colours = colours_of(case, named)
    hidden = (
        "structures",
        "rechecked_structures",
        "file",
        "case_file",
        "objective_labels",
        "warnings",
        "dose_file",
        "bound_curve",
    )
    targets = case.targets_of(problem)
    pictured = _pictured(rows, shown)
    dosed = {row.dose_file: row for row in references if row.dose_file}
    return {
        "name": rows[0].case,
        "hash": case.digest,
        "warnings": warnings_in(rows + references),
        "speeds": stepped_speeds(rows),
        "unit": " (Gy)" if case.dose_unit == "Gy/MU" else "",
        "structures": listed,
        "objectives": rows[0].objective_labels,
        "gantry_deg": case.gantry_deg.tolist(),
        "column_edges": case.column_edges_mm.tolist(),
        "picture": slices and slices.anatomy(listed),
        "colours": [colours[name] for name in listed],
        "has_goal": [name in named for name in listed],
        "is_body": [is_body(case, name) for name in listed],
        "prescription": prescription_of(problem),
        "verdict": verdict(rows),
        "bands": [proven_band(select(group, model="best")) for group in by_weights(rows).values()],
        "frontier": proven_edge(frontier).T.tolist(),
        "rows": [
            {k: v for k, v in vars(row).items() if k not in hidden}
            | {"time": row.time, "ideal": is_ideal(row.gap), "weights_text": row.weights_text}
            for row in rows
        ],
        "references": [
            {k: v for k, v in vars(row).items() if k not in hidden} | {"title": row.reference_title}
            for row in references
        ],
        "solutions": [
            _solution(case, slices, row, out, targets) for row in [*pictured, *dosed.values()]
        ],
        "first_reference": len(pictured) if dosed else None,
    }


def render_report(
    rows: list[Row],
    out: Path,
    sources: Mapping[str, str | None],
    shown: Mapping[str, Sequence[Any]],
    within_percent: Sequence[float],
    paper: bool,
    frontiers: Mapping[str, list[Support]],
    references: Sequence[Row] = (),
    source_doses: Sequence[Row] = (),
) -> str:
    """Return the page as HTML.

    Args:
        rows: The rows of results.
        out: The output folder.
        sources: The hash of each case's input files, where it has any.
        shown: Each case's shown weights and time.
        within_percent: The distances from the ideal that shortest times are found for.
        paper: Whether to compare with the paper.
        frontiers: Each case's IMRT frontier.
        references: The rows of reference plans.
        source_doses: The rows of doses that sources brought.
    """
    # Results of one run share their settings, so one of each case and model stands for all.
    samples = [
        load_result(out / file)
        for file in {(row.case, row.model): row.file for row in rows}.values()
    ]
    versions: dict[str, set[str]] = {}
    for result in samples:
        for package, version in result.versions.items():
            versions.setdefault(package, set()).add(version)
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_suffix("")), autoescape=True
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return pages.get_template("page.html").render(
        cases=[
            _case(
                select(rows, case=name),
                out,
                shown[name],
                frontiers.get(name, []),
                select([*references], case=name),
            )
            | {"answers": _answers(select(rows, case=name), select([*source_doses], case=name))}
            for name in sources
        ],
        rows=[*rows, *references],
        sources=sources,
        shortest=list(shortest_times(rows, within_percent)),
        paper=compare_with_paper(rows, out) if paper else None,
        versions=versions,
        solvers={
            result.model: result.solver.model_dump(
                include={"name", "seed", "time_limit_s", "work", "gap"}
            )
            for result in samples
        },
        models={
            name: {"label": kind.label, "gives_plan": kind.gives_plan, "colour": kind.colour}
            for name, kind in MODELS.items()
        },
        imrt_range=IMRT_RANGE,
        isodoses=ISODOSES,
        metrics=METRICS,
        palette=PALETTE,
        real_plans=REAL_PLANS,
        plotly=get_plotlyjs(),
    )
