"""The schedule that DAGU hands to PPA, and its file."""

from dataclasses import dataclass

import numpy as np

from arctime.files import PathLike, read_json, write_json
from arctime.optimise.stepped.mip import dwell
from arctime.result import Result


@dataclass(frozen=True)
class DaguSchedule:
    angle_index: np.ndarray | None
    """None where DAGU proved that no plan exists."""
    note: str = ""


def schedule_from(dagu: Result) -> DaguSchedule:
    """Return the schedule that a result of DAGU calls for.

    Args:
        dagu: That result.
    """
    if dagu.objective is not None:
        return DaguSchedule(dwell.from_fluence(dagu.fluence, dagu.problem))
    if dagu.status == "infeasible":
        return DaguSchedule(None, "DAGU proves that no plan exists")
    return DaguSchedule(
        dwell.even(len(dagu.fluence), dagu.problem),
        "DAGU found no solution, so the schedule is the even one",
    )


def save_schedule(schedule: DaguSchedule, path: PathLike) -> None:
    """Write a schedule.

    Args:
        schedule: The schedule.
        path: The file's path.
    """
    angles = None if schedule.angle_index is None else schedule.angle_index.tolist()
    write_json(path, {"angle_index": angles, "note": schedule.note})


def load_schedule(path: PathLike) -> DaguSchedule:
    """Return the schedule in a file.

    Args:
        path: The file's path.
    """
    stored = read_json(path)
    angles = stored["angle_index"]
    return DaguSchedule(None if angles is None else np.array(angles), stored["note"])
