"""Which figures a case gets."""

from arctime.case.file import Outline
from arctime.study.models import MODELS
from arctime.study.schema import CaseStudy

PAPER_FIGURES = {
    "1": "figures/trajectories",
    "2": "cases/horseshoe/figures/phantom",
    "3": "cases/horseshoe/figures/tradeoff",
    "4": "cases/horseshoe/figures/bounds",
    "5": "cases/horseshoe/figures/dose",
    "6": "cases/pancreas/figures/comparison",
}


def plan_kinds(has_positions: bool, n_rows: int, physical: bool, has_steps: bool) -> list[str]:
    """Return the names of one result's figures.

    Args:
        has_positions: Whether the voxels have places.
        n_rows: The number of leaf rows.
        physical: Whether the machine's limits are in seconds.
        has_steps: Whether the result is a plan.
    """
    kinds = ["dvh"]
    if has_positions:
        kinds += ["phantom", "dose"] + (["slices"] if n_rows > 1 else [])
    if has_steps:
        kinds += (
            ["motion"] + (["apertures"] if n_rows > 1 else []) + (["rates"] if physical else [])
        )
    return kinds


def kinds_for(case: CaseStudy, outline: Outline, paper: bool = False) -> list[str]:
    """Return the names of a case's figures.

    Args:
        case: One case of the study.
        outline: What is known of the case without its dose.
        paper: Whether the study is the paper's.
    """
    physical = case.machine.gantry_speed_deg_s is not None
    kinds = [] if case.derives_objective else ["tradeoff"]
    kinds += plan_kinds(outline.has_positions, outline.n_rows, physical, case.has_plans)
    if case.protocol and "best" in case.models:
        kinds.append("goals")
    if case.times:
        kinds.append("bounds")
    if paper and "best" in case.models:
        kinds.append("best")
    if any(MODELS[model].beam_off_between_angles for model in case.models):
        kinds.append("rotation")
    return kinds + (
        ["comparison"] if outline.has_positions and case.has_plans and "imrt" in case.models else []
    )
