"""The dose that a source brings from another planning system, under the study's goals."""

from dataclasses import replace
from pkgutil import resolve_name

from arctime.case.case import Case
from arctime.errors import InputError
from arctime.patient.grid import Image
from arctime.scoring.goals import scores
from arctime.study.case_goals import CaseGoals
from arctime.study.problem import Point
from arctime.study.sources import SOURCES, Source
from arctime.tables.rows import Row
from arctime.verifier.metrics import metrics_of

MODEL = "source:reference dose"


def source_dose_rows(name: str, case: Case, source: Source, goals: CaseGoals) -> list[Row]:
    """Return one row, or none where the source has no dose.

    Args:
        name: The case's name.
        case: The case, with its influence and structures.
        source: Where the case comes from, with the study's choices.
        goals: A case's goals.
    """
    reader = SOURCES[source.origin].dose
    row = Row(
        name, MODEL, [], None, "reference", None, None, "", "", *(None,) * 5, [], 0.0, "", [], {}
    )
    try:
        image: Image | None = resolve_name(reader)(source.path) if reader else None
    except InputError as error:
        return [replace(row, warnings=[f"its reference dose is left out: {error}"])]
    if image is None or case.voxel_xyz_mm is None:
        return []
    # As `Grid.sample` lays the structures, so that each voxel keeps its own dose.
    dose = image.values[image.grid.nearest(case.voxel_xyz_mm + 1e-6)]
    point = Point(
        constraints=goals.constraints, objectives=goals.objectives, weights=goals.weights[0]
    )
    return [
        replace(
            row,
            note="It comes from another dose engine and machine, and no bound covers it.",
            structures=metrics_of(case, dose),
            goals=list(scores(case, point, [*goals.protocol, *goals.scorecard], dose)),
        )
    ]
