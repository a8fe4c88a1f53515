"""Which structures a picture shows, in what colours, and the dose that isodoses are shares of."""

import re
from collections.abc import Iterable

import numpy as np
from matplotlib import colors

from arctime.case.case import Case
from arctime.figures.style import PALETTE
from arctime.patient.names import EVERY_VOXEL, find_structure, plain
from arctime.protocol.objective import NEAR, RIM, helpers_among
from arctime.study.problem import Problem
from arctime.tables.rows import Row

ISODOSES = (0.3, 0.5, 0.7, 0.95)
MOST_LIGHTNESS = 0.72
"""A lighter line would not show on white."""
LEAST_DISTANCE = 0.12
_STEPS = np.linspace(0, 0.9, 7)
_CHOICES = np.stack(np.meshgrid(_STEPS, _STEPS, _STEPS), axis=-1).reshape(-1, 3)
_LIGHTNESS = np.array([0.3, 0.59, 0.11])


def is_body(case: Case, name: str) -> bool:
    """Return whether a structure is about the largest, and holds much of the case.

    Args:
        case: The case, with its influence and structures.
        name: The structure's name.
    """
    largest = max(map(case.size_of, case.structures))
    return case.size_of(name) > 0.9 * largest > 0.45 * case.size_of(EVERY_VOXEL)


def with_goals(case: Case, problem: Problem, rows: Iterable[Row] = ()) -> list[str]:
    """Return the structures that have goals, in the case's order.

    A slice has few structures, and shows them all.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        rows: The rows of results.
    """
    rows = list(rows)
    # A protocol's helpers would clutter the picture.
    helpers = any(row.ranked_goals for row in rows) and NEAR in case.structures
    named = [one.structure for one in problem.constraints]
    named += [
        one.structure
        for one in problem.objectives
        if not helpers or (one.penalises_cold and not one.structure.startswith(RIM))
    ]
    named += {goal["structure"] for row in rows for goal in row.goals}
    found = {find_structure(name, case.structures) for name in named if plain(name) != EVERY_VOXEL}
    if case.n_rows == 1:
        found |= case.structures.keys() - helpers_among(case.structures)
    return [name for name in case.structures if name in found]


def colours_of(case: Case, first: Iterable[str] = ()) -> dict[str, str]:
    """Return a colour for each structure.

    That is the source's, darkened if it is pale, unless another structure has it. Those named
    `first` choose first. Past the palette, each takes the farthest from all so far.

    Args:
        case: The case, with its influence and structures.
        first: The structures that choose first.
    """
    names, chosen = list(dict.fromkeys([*first, *case.structures])), dict[str, np.ndarray]()

    def distance(options: np.ndarray) -> np.ndarray:
        taken = np.reshape(list(chosen.values()), (-1, 3))
        return np.linalg.norm(options[:, None] - taken, axis=2).min(axis=1, initial=np.inf)

    for name in names:
        if re.fullmatch("#[0-9a-fA-F]{6}", str(case.colours.get(name))):
            stated = np.array(colors.to_rgb(case.colours[name]))
            stated *= min(1, MOST_LIGHTNESS / max(stated @ _LIGHTNESS, 1e-9))
            if distance(stated[None])[0] > LEAST_DISTANCE:
                chosen[name] = stated
    palette = colors.to_rgba_array(PALETTE)[:, :3]
    others = _CHOICES[abs(_CHOICES @ _LIGHTNESS - 0.45) < 0.27]
    for name in names:
        if name not in chosen:
            free = palette[distance(palette) > LEAST_DISTANCE]
            chosen[name] = free[0] if len(free) else others[distance(others).argmax()]
    return {name: colors.to_hex(tuple(chosen[name])) for name in case.structures}


def prescription_of(problem: Problem) -> float | None:
    """Return the highest dose that a constraint, or failing that an objective, asks for.

    Args:
        problem: The goals, the machine and the time.
    """
    wanted = [goal.level for _, goal in problem.limits if goal.sign < 0]
    hoped = [goal.level or 0 for goal in problem.objectives if goal.penalises_cold]
    return max(wanted, default=0) or max(hoped, default=None)


def shown_colours(case: Case, problem: Problem, rows: Iterable[Row] = ()) -> dict[str, str]:
    """Return the colours of the structures that have goals.

    Args:
        case: The case, with its influence and structures.
        problem: The goals, the machine and the time.
        rows: The rows of results.
    """
    names = with_goals(case, problem, rows)
    every = colours_of(case, names)
    return {name: every[name] for name in names}
