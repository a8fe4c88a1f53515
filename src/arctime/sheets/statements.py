"""What one cell says: a metric, a sign and a limit, or any of them; a priority; or fractions."""

import re
from dataclasses import dataclass

from arctime.nomenclature.dose_goals import NeedsPrescription, metric_parts, parse_goal
from arctime.nomenclature.organs import unaccented
from arctime.sheets.units import UNIT

HARD = "hard"
SIGN = r"(?:[<>≤≥⩽⩾≦≧]\s?=?|=[<>]|less than|at most|no more than|(?:more|greater) than|at least)"
NUMBER = r"(?:\d{1,3}(?:[ '\u2019]\d{3})+(?![\d.,])|\d+(?:[.,]\d+)?|\.\d+)"
_LIMIT = re.compile(
    rf"(?:(?P<start>{NUMBER})\s*(?:{UNIT})?\s*(?:[-\u2013\u2014]|to|and)\s*(?P<to>{SIGN})?\s*)?"
    rf"(?P<number>{NUMBER})\s*(?P<unit>{UNIT})?\s*(?P<rest>[(\[*†‡§].*)?",
    re.IGNORECASE,
)
NO_DOSE_METRIC = re.compile(
    r"(?:at (?:least|most) an? )?(?:[chg]i|cn|pci|r\s?50|gm|g?eud|ntcp|tcp|mu|d\s?2\s?cm"
    r"|vol(?:ume)?|conform\w*|homogen\w*|heterogen\w*|gradient|paddick)(?![a-z])",
    re.IGNORECASE,
)
"""Indices and other figures that clinics list among their goals, which are no point of a DVH."""
PRIORITY_WORDS = {
    **dict.fromkeys([HARD, "mandatory", "required", "must", "absolute", "obligatoire"], HARD),
    **dict.fromkeys(["soft", "optimal", "optional", "preferred", "objective", "goal"], ""),
    "constraint": HARD,
    "high": "1",
    "medium": "2",
    "low": "3",
}
"""Empty text stands for a goal that is not hard, and whose rank the word does not give."""
FRACTIONS_WORD = r"(?:fractions?|fraktionen|fracciones|s[eé]ances?|fxs?|fr?(?![a-z])|#)"
_COUNTS = r"\d+(?:\s*(?:[-\u2013,/]|or|to)\s*\d+)*"
_COUNT_WORDS = {"single": 1, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "eight": 8}


@dataclass(frozen=True)
class Statement:
    """Each part is the cell's own text, and is empty where the cell lacks it."""

    metric: str = ""
    sign: str = ""
    number: str = ""
    unit: str = ""
    start: str = ""
    """Of a range, whose end is `number`."""
    rest: str = ""
    """A remark or a footnote's mark after the limit."""


def is_upper(sign: str) -> bool:
    """Return whether a sign makes its limit an upper one.

    Args:
        sign: The sign or its words.
    """
    return bool(re.search(r"[<≤⩽≦]|less|most|no more", sign, re.IGNORECASE))


def is_whole_goal(cell: str) -> bool:
    """Return whether a cell can be read as a goal with no help from the table.

    Args:
        cell: The cell's text.
    """
    try:
        parse_goal(cell)
    except ValueError as error:
        return isinstance(error, NeedsPrescription)
    return True


def _with_limit(metric: str, sign: str, text: str) -> Statement | None:
    if not (found := _LIMIT.fullmatch(text.strip())):
        return None
    parts = {key: found[key] or "" for key in ("number", "unit", "start", "rest")}
    return Statement(metric.strip(), "" if found["to"] else sign.strip(), **parts)


def statement_in(cell: str) -> Statement | None:
    """Divide a cell into the parts of a goal.

    Args:
        cell: Such as `Dmax < 45 Gy`, `≤ 45`, `59.5 - 61`, `D95%[Gy]` or `Max 45`.

    Returns:
        Its parts, or None if it is not made of such parts.
    """
    if metric_parts(cell):
        return Statement(cell)
    if sign := re.search(SIGN, cell, re.IGNORECASE):
        metric, limit = cell[: sign.start()].strip(), cell[sign.end() :]
        if metric and not metric_parts(metric):
            return None
        return _with_limit(metric, sign[0], limit) if limit else Statement(metric, sign[0])
    for gap in re.finditer(r"\s*[=:]\s*|\s+|^|(?<=[a-z\])])(?=\d)", cell):
        metric = cell[: gap.start()]
        found = _with_limit(metric, "", cell[gap.end() :])
        if found and (not metric or metric_parts(metric)):
            return found
    return None


def goals_in(cell: str) -> list[str]:
    """Return the goals of a cell that lists several, or else the whole cell.

    Args:
        cell: The cell's text.
    """
    parts = re.split(r"\s*(?:;|,\s|\band\b|&)\s*(?=[A-Za-z])", cell)
    return parts if all(re.search(SIGN, part) for part in parts) else [cell]


def priority_in(cell: str) -> str | None:
    """Return `hard`, a rank, or empty text for a soft goal of no rank.

    Otherwise None.

    Args:
        cell: The cell's text.
    """
    word = re.sub(r"\s+(?:constraint|goal|limit)$", "", unaccented(cell).strip().casefold())
    if rank := re.fullmatch(r"(?:p|priority)?\s*([1-9]\d*)(?:[.,]0*)?", word):
        return rank[1]
    return PRIORITY_WORDS.get(word)


def fractions_in(text: str, named: bool = True) -> frozenset[int]:
    """Read the numbers of fractions that a heading, a title or a cell is for.

    Args:
        text: Such as `5 fractions`, `3-5 fx` or `Single fraction`.
        named: Whether a word for fractions must follow the numbers.

    Returns:
        The numbers, which are none if the text states none.
    """
    for word, count in _COUNT_WORDS.items():
        text = re.sub(rf"(?i)\b{word}\b", str(count), text)
    ending = rf"[\s-]*{FRACTIONS_WORD}" if named else rf"[\s-]*{FRACTIONS_WORD}?$"
    counts: set[int] = set()
    for found in re.finditer(rf"(?<![\d.])({_COUNTS}){ending}", text, re.IGNORECASE):
        for first, last in re.findall(r"(\d+)(?:\s*(?:[-\u2013]|to)\s*(\d+))?", found[1]):
            counts.update(range(int(first), min(int(last or first), 100) + 1))
    return frozenset(counts)
