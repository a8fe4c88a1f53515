"""Outlines, kept in the output folder: every process of a run needs them, and a CT is slow."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from arctime.case.file import Outline
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.engines import outline as outlining
from arctime.engines.pyradplan.engine import MU_PER_WEIGHT
from arctime.errors import naming
from arctime.files import read_json, write_json
from arctime.running.layout import STATE
from arctime.running.receipts import Receipts, settings_digest
from arctime.source_code import code_digest
from arctime.study.beams import BEAM_DEFAULTS, Beams
from arctime.study.case_goals import CaseGoals
from arctime.study.schema import CaseStudy

OUTLINED_BY = {"source", "beams", "machine", *CaseGoals.model_fields} - {"weights"}
BY_ANGLE = "gantry_deg", "arc_index", "collimator_deg"
TYPICAL_MM3, TYPICAL_FIELD_MM = 15e6, 250


def beam_keys(case: CaseStudy) -> dict[str, Any]:
    """Return the convolution engine's beam, with the source's calibration.

    Args:
        case: One case of the study.
    """
    with naming("beams.model"):
        beam = load_beam_model(case.full_beams.model or "")
    return beam.scaled(MU_PER_WEIGHT / (case.source.mu_per_weight or MU_PER_WEIGHT)).model_dump(
        mode="json"
    )


def typical_outline(case: CaseStudy) -> Outline:
    """Return the outline of a large patient.

    It sizes a cohort's jobs, so that no patient is read before its own.

    Args:
        case: One case of the study.
    """
    beams = Beams(**BEAM_DEFAULTS["convolution"] | case.beams.model_dump(exclude_none=True))
    angles = [arc.angles(beams.angle_step_deg or 0) for arc in case.machine.computed_arcs]
    voxels, width = round(TYPICAL_MM3 / (beams.voxel_mm or 0) ** 3), beams.beamlet_width_mm or 0
    index = np.repeat(range(len(angles)), [len(arc_angles) for arc_angles in angles])
    sizes = 40, round(TYPICAL_FIELD_MM / width), width, "Gy/MU", (), voxels, voxels * len(index)
    return Outline(
        np.concatenate(angles), *sizes, arc_index=index, entry_bytes=2, engine="convolution"
    )


def kept_outline(case: CaseStudy, receipts: Receipts) -> Outline:
    """Return a case's outline, from the output folder if its source and settings are unchanged.

    Args:
        case: One case of the study.
        receipts: Those of that folder.
    """
    path = case.source.path
    if case.cohort:
        return typical_outline(case)
    if case.source.kind == "slice" or (path and not path.exists()):
        return outlining.outline_of(case)
    settings = case.model_dump(mode="json", include=OUTLINED_BY)
    key = [
        settings,
        path and receipts.digest(path),
        case.kind == "convolution" and beam_keys(case),
        code_digest(Path(outlining.__file__), case.source.reader),
    ]
    file = receipts.out / STATE / "outlines" / f"{settings_digest(key)}.json"
    with suppress(OSError, ValueError, KeyError, TypeError):
        kept = read_json(file)
        tuples = {
            name: tuple(kept[name])
            for name in ("structures", "warnings", "isocenter_mm", "derived")
        }
        return Outline(
            **kept | tuples | {name: np.array(kept[name]) for name in BY_ANGLE if kept[name]}
        )
    outline = outlining.outline_of(case)
    write_json(
        file,
        asdict(outline) | {name: np.array(getattr(outline, name)).tolist() for name in BY_ANGLE},
    )
    return outline
