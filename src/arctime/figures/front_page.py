"""The report of a study with cohorts: their tables and figures, and a link to each patient's."""

import base64
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jinja2

from arctime.figures.goals import draw_cohort, draw_cohort_goals
from arctime.figures.style import save
from arctime.tables.cohort import Member, cohort_lines, shown_summary, summaries, warnings_by_kind

KINDS = {"cohort": draw_cohort, "goals": draw_cohort_goals}


def _cohort(name: str, members: list[Member], stem: Path, dpi: int) -> dict[str, Any]:
    pictures = []
    for kind, draw in KINDS.items():
        save(partial(draw, members), path := stem.with_name(f"{stem.name}-{kind}.png"), dpi)
        pictures.append(base64.b64encode(path.read_bytes()).decode())
    lines = list(summaries(members))
    return {
        "name": name,
        "summary": [shown_summary(line) for line in lines],
        "pictures": pictures,
        "warnings": warnings_by_kind(members),
        "members": [(member, cohort_lines(member, [])) for member in members],
        "has_reference": any(member.reference for member in members),
    }


def render_front_page(
    cohorts: Mapping[str, list[Member]],
    labels: Mapping[str, str],
    stems: Mapping[str, Path],
    dpi: int,
) -> str:
    """Return the page as HTML.

    Args:
        cohorts: Each cohort's patients.
        labels: Each case's folder.
        stems: Where each cohort's figures are saved.
        dpi: The resolution of pictures.
    """
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_suffix("")), autoescape=True
    )
    members = {member.name for patients in cohorts.values() for member in patients}
    return pages.get_template("page.html").render(
        cohorts=[_cohort(name, patients, stems[name], dpi) for name, patients in cohorts.items()],
        others=[name for name in labels if name not in members],
        labels=labels,
    )
