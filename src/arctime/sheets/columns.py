"""What each column of a table is for.

A heading proposes a role, and the cells below it settle what the heading leaves open: a column
named "Type" may hold `Hard`, `Max` or `Upper`, and one named "Objective" a metric or a whole goal.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from arctime.errors import suggest
from arctime.nomenclature.dose_goals import metric_parts
from arctime.nomenclature.organs import plain, unaccented
from arctime.sheets.cells import Lines
from arctime.sheets.statements import (
    NUMBER,
    SIGN,
    fractions_in,
    is_whole_goal,
    priority_in,
    statement_in,
)
from arctime.sheets.units import BIOLOGICAL, UNIT

HEADINGS = {
    "ignore": r"reference|source|result|achieved|actual|toxicity|\bcodes?\b|^code|^met$|status"
    r"|^pass|^(?:no|nr|#)\.?$",
    "note": r"note|comment|remark|remarque|bemerkung|kommentar|description",
    "aliases": r"alias|synonym|(?:other|alternat\w+) names?",
    "deviation": r"major|unacceptable",
    "variation": r"variation|acceptable|deviation|minor",
    "mandatory": r"mandatory|obligatoire|required|^hard (?:limit|constraint|dose|max)",
    "priority": r"priori|rank|importance",
    "hard": r"^(?:is )?hard\??$",
    "unit": r"^(?:units?|unites?|einheit|unidad(?:es)?)$|(?:dose|limit) units?$",
    "sign": r"operat|^sign$|compar|relation|direction|inequality",
    "fractions": r"^(?:(?:number|no\.?|#) of )?(?:fractions?|fractionation|fx|fraktionen|seances)$",
    "prescription": r"^(?:prescri\w+|rx|verordnung)(?: dose)?$",
    "side": r"^(?:side|laterality|seite|cote)$",
    "metric": r"metri[ck]|parameter|parametre|endpoint|index|^dvh$|\btype?\b|^kind$",
    "structure": r"structur(?!e vol)|struktur|organ|^roi|^oars?$|contour|^targets?$|tissue"
    r"|^targets?\W+(?:name|volume|oar)|^(?:name|nom)$|volume (?:name|of int)",
    "volume": r"volume|^vol\b",
    "goal": r"goal|constraint|objecti|objetivo|criteri|evaluat|contrainte|ziel|vorgabe"
    r"|per.protocol|optimal|ideal|preferred|^soft\b",
    "limit": r"limit|value|valeur|valor|wert$|threshold|toleran|dos(?:e|is)$",
}
"""A heading has the first of these roles that it fits."""
ROLES = tuple(HEADINGS)
LIMIT_ROLES = "goal", "variation", "limit", "mandatory", "deviation"
"""These columns hold limits. Beside a goal, the next that a line fills is its variation."""
SINGLE_ROLES = "structure", "metric", "sign", "fractions", "prescription", "side", "hard"
DIRECTIONS = {"upper": "<=", "lower": ">=", "max dvh": "<=", "min dvh": ">="}
"""Words for the kind of a limit that give only its sign."""
NOTHING = re.compile(r"[-\u2013\u2014]*|n/?a|none", re.IGNORECASE)
Choices = Mapping[str, Sequence[str]]
"""By role, the headings, numbers or letters of the columns that the study gives it to."""


@dataclass(frozen=True)
class Column:
    number: int
    """From 0."""
    heading: str
    role: str
    """One of `ROLES`, or empty where it is not known."""
    fractions: frozenset[int] = frozenset()
    """The numbers of fractions that its limits are for, if it names any."""
    metric: str = ""
    """That of all its limits, where its heading is a metric such as `Dmax (Gy)`."""

    def cell(self, line: list[str]) -> str:
        """Return its cell on a line.

        A dash or `n/a` is empty.

        Args:
            line: The line's cells.
        """
        text = line[self.number] if self.number < len(line) else ""
        return "" if NOTHING.fullmatch(text) else text

    def __str__(self) -> str:
        return f"'{self.heading}'" if self.heading else f"number {self.number + 1}"


def _without_units(heading: str) -> str:
    return re.sub(rf"(?i)[\[(][^\])]*[\])]|\b(?:in|en) {UNIT}|\s{UNIT}$", " ", heading).strip(" :*")


def _from_heading(number: int, heading: str) -> Column:
    words, fractions = plain(unaccented(_without_units(heading))), fractions_in(heading)
    if metric_parts(metric := _without_units(heading)) or metric_parts(metric := heading):
        return Column(number, heading, "goal", fractions, metric)
    role = next((role for role, pattern in HEADINGS.items() if re.search(pattern, words)), "")
    if not role and (fractions or BIOLOGICAL.search(heading)):
        role = "limit"
    return Column(number, heading, role, fractions)


def _holds_limit(cell: str) -> bool:
    statement = statement_in(cell)
    return bool(statement and statement.number) or is_whole_goal(cell)


def _is_metric(cell: str) -> bool:
    statement = statement_in(cell)
    return bool(statement and statement.metric and not statement.number)


def _by_content(column: Column, cells: list[str]) -> str:
    def most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    role = column.role
    if role == "volume" and most(lambda cell: not _holds_limit(cell) and not _is_metric(cell)):
        return "structure" if column.number == 0 else role
    if role == "mandatory" and most(lambda cell: re.fullmatch(r"[^\W\d]+", cell)):
        return "hard"
    if role not in ("", "metric", "goal", "limit") or column.metric:
        return role
    if most(lambda cell: not cell[0].isdigit() and priority_in(cell) is not None):
        return "priority"
    if most(lambda cell: re.fullmatch(SIGN, cell, re.IGNORECASE)):
        return "sign"
    if any(_is_metric(cell) or plain(cell) in DIRECTIONS for cell in cells):
        return role if most(_holds_limit) else "metric"
    if role == "metric" and cells and not any(map(_holds_limit, cells)):
        return ""  # Such as QUANTEC's "Endpoint", or a structure's type.
    return role


def _is_chosen(column: Column, name: str) -> bool:
    letter = chr(ord("A") + column.number)
    return plain(name) == plain(column.heading) or name in (str(column.number + 1), letter)


def _chosen(columns: list[Column], choices: Choices) -> dict[int, str]:
    roles = {}
    for role, names in choices.items():
        for name in names:
            fitting = [column for column in columns if _is_chosen(column, name)]
            if not fitting:
                known = [column.heading for column in columns if column.heading]
                raise ValueError(f"columns.{role}: no column is '{name}'; {suggest(name, known)}")
            named = [column for column in fitting if plain(column.heading) == plain(name)]
            roles[(named or fitting)[0].number] = role
    return roles


def is_heading(line: list[str], choices: Choices) -> bool:
    """Tell a line of headings from a title or a goal.

    Args:
        line: Its cells.
        choices: The columns that the study names.

    Returns:
        Whether it names a column of structures and one of goals, and holds no limit itself.
    """
    if any(re.search(r"[<>≤≥]=?\s*\d", cell) or re.fullmatch(NUMBER, cell) for cell in line):
        return False
    columns = [_from_heading(number, cell) for number, cell in enumerate(line) if cell]
    roles = {
        role
        for role, names in choices.items()
        if any(_is_chosen(column, name) for name in names for column in columns)
    }
    roles |= {column.role for column in columns if not column.metric}
    # A line such as "Target, Dmean" is a goal without its limit.
    of_metrics = any(column.metric for column in columns) and plain(line[0]) != "target"
    has_goals = of_metrics or roles & {*LIMIT_ROLES, "metric"}
    return len(columns) > 1 and bool(roles & {"structure", "volume"} and has_goals)


def understood(columns: Sequence[Column]) -> str:
    """Return, for a message, the role that each column was given.

    Args:
        columns: The table's columns.
    """
    roles = (f"{one} as {one.role or 'nothing'}" for one in columns if one.heading or one.role)
    return f"its columns were understood so: {', '.join(roles)}"


def columns_of(headings: list[str], body: Lines, choices: Choices) -> list[Column]:
    """Give each column its role.

    Args:
        headings: Each column's heading, which may be empty.
        body: The lines below them.
        choices: The roles that the study gives. No other column keeps such a role.

    Returns:
        The columns.

    Raises:
        ValueError: If the study names a column that the table lacks.
    """
    columns = [_from_heading(number, heading) for number, heading in enumerate(headings)]
    chosen = _chosen(columns, choices)
    for number, column in enumerate(columns):
        role = _by_content(column, [cell for line in body if (cell := column.cell(line))])
        columns[number] = replace(column, role=chosen.get(number, "" if role in choices else role))
    return columns


def check_layout(columns: Sequence[Column]) -> None:
    """Refuse columns from which no goal can be read with certainty.

    Args:
        columns: With their roles.

    Raises:
        ValueError: If a needed role is missing, or two columns claim one that only one can have.
    """
    roles = [column.role for column in columns]
    for role in SINGLE_ROLES:
        if roles.count(role) > 1:
            raise ValueError(f"it has two columns named like {role}")
    if "structure" not in roles or not {*LIMIT_ROLES, "metric"}.intersection(roles):
        raise ValueError(
            "its first line, or one below a title, must name the columns structure and goal"
        )
