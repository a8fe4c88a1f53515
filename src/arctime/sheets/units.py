"""The one place where a number in a table gets its unit.

The nearest statement wins: the number's own cell, its line, its column's heading, the goal that it
is a variation of, and last the table's title or other headings.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from arctime.nomenclature.dose_goals import MOST_GY
from arctime.nomenclature.organs import unaccented

PER_FRACTION = r"\s*(?:/|per|par|pro)\s*(?:fx|fr(?:ac(?:tion|cion)?|aktion)?\b\.?|f\b|#|s[eé]ance)"
_GRAY = r"c?gy(?:\s*\(?(?:rbe|e)\b\)?)?"
_PERCENT = r"%(?:\s*(?:of\s*)?(?:the\s*)?(?:rx|pd|prescri\w+|vol(?:ume)?)\b(?:\s*dose)?)?"
UNIT = rf"(?:(?:{_GRAY}|{_PERCENT})(?:{PER_FRACTION})?|ccm?|cm\^?[3³]|ml)"
BIOLOGICAL = re.compile(
    r"eqd\s*_?2|\bbed\b|\bbed\s*_?\d|\bntd\b|\bgy\s*_?(?:2|3|10)\b(?!\s*(?:fx|fr|#|[%/]))|\u03b1/\u03b2",
    re.IGNORECASE,
)
"""Doses that have been converted by the linear-quadratic model."""
GRAY_PER_UNIT = {"Gy": 1.0, "cGy": 0.01}
LEAST_DOUBTFUL_LEVEL, LEAST_LEVEL_IN_CGY = 50, 200
"""A number between these, as in V95 or V107, is as likely to be a percentage as a dose."""
LEAST_SUSPECT_GY = 90
"""A dose from here on is worth a note if only a heading says that it is in Gy."""


@dataclass(frozen=True)
class Unit:
    symbol: str
    """Gy, cGy, % or cc."""
    per_fraction: bool = False

    def suits(self, of_volume: bool) -> bool:
        """Return whether it can be the unit of a volume, or else of a dose.

        Args:
            of_volume: Whether a volume is meant.
        """
        return self.symbol == "%" or (self.symbol == "cc") == of_volume


def units_in(text: str) -> list[Unit]:
    """Return each unit that a heading or a cell names, such as both of `Limit (Gy or cc)`.

    Args:
        text: That text.
    """
    each = bool(re.search(PER_FRACTION, text, re.IGNORECASE))
    found = re.findall(r"(?<![a-z])(?:c?gye?|ccm?|cm\^?3|ml)(?![a-z])|%", unaccented(text).lower())
    symbols = ({"cg": "cGy", "gy": "Gy", "%": "%"}.get(word[:2], "cc") for word in found)
    return [Unit(symbol, each and symbol in GRAY_PER_UNIT) for symbol in dict.fromkeys(symbols)]


def is_per_fraction(text: str) -> bool:
    """Return whether a heading or a title says that its doses are those of one fraction.

    Args:
        text: That text.
    """
    # "60 Gy at 2 Gy per fraction" describes the course, and not the limits.
    return bool(re.search(PER_FRACTION, re.sub(rf"(?i)\d\s*c?gy{PER_FRACTION}", "", text), re.I))


def limit_unit(
    of_volume: bool, on_line: Sequence[str], further: Sequence[Sequence[Unit]], notes: list[str]
) -> Unit | None:
    """Decide the unit of a goal's limit.

    Args:
        of_volume: Whether the limit is a volume, and not a dose.
        on_line: The statements of its unit on its own line, which must agree.
        further: The units that are named further from it, nearest first.
        notes: Gets a note where a heading leaves a choice.

    Returns:
        The unit, or None if nothing states one.

    Raises:
        ValueError: If the line gives two units, or one of the wrong kind.
    """
    stated = [unit for text in on_line for unit in units_in(text) if unit.suits(of_volume)]
    if len({unit.symbol for unit in stated}) > 1:
        raise ValueError(f"its limit is in both {stated[0].symbol} and {stated[-1].symbol}")
    if stated:
        return max(stated, key=lambda unit: unit.per_fraction)
    if text := next(filter(None, on_line), ""):
        raise ValueError(f"'{text}' is not the unit of a {'volume' if of_volume else 'dose'}")
    for named in further:
        suiting = [unit for unit in named if unit.suits(of_volume)]
        absolute = [unit for unit in suiting if unit.symbol in GRAY_PER_UNIT]
        if len(suiting) == 1:
            return suiting[0]
        choices = " or ".join(unit.symbol for unit in suiting)
        if len(absolute) == 1:
            notes.append(f"its dose could be in {choices}, and is taken as {absolute[0].symbol}")
            return absolute[0]
        if suiting:
            raise ValueError(f"its limit could be in {choices}; write its unit")
    return None


def level_unit(level: float, table_unit: Unit | None) -> str:
    """Decide the unit of the dose in a metric such as V20, which states none.

    Args:
        level: Its number.
        table_unit: The unit of the table's doses, if it has just one.

    Returns:
        The symbol, or empty text where the table cannot settle it. Such a goal is then warned of
        or refused, as it would be in a study.
    """
    if table_unit == Unit("Gy") and level < LEAST_DOUBTFUL_LEVEL:
        return "Gy"
    # Sheets in cGy write V20 for 20 Gy all the same.
    return "cGy" if table_unit == Unit("cGy") and level >= LEAST_LEVEL_IN_CGY else ""


def number_in(text: str, unit: Unit | None) -> float:
    """Read a number, with a point or a comma before its decimals.

    Args:
        text: Its digits. Spaces and apostrophes may mark thousands.
        unit: Its unit. Only doses in cGy run into thousands.

    Returns:
        Its value.

    Raises:
        ValueError: If a point or a comma could mark either thousands or decimals.
    """
    marks = "[.,]" if unit and unit.symbol == "cGy" else ","
    if re.fullmatch(rf"[1-9]\d{{0,2}}{marks}\d{{3}}", text):
        mark = "comma" if "," in text else "point"
        raise ValueError(f"the {mark} in {text} could mark thousands or decimals; leave it out")
    return float(re.sub(r"[ '\u2019]", "", text).replace(",", "."))


def check_dose(number: float, unit: Unit, is_own: bool, notes: list[str]) -> None:
    """Catch a dose whose unit cannot be right.

    Args:
        number: The dose over the whole course, in `unit`.
        unit: Its unit.
        is_own: Whether its own line states the unit.
        notes: Gets a note on a dose that is only unlikely.

    Raises:
        ValueError: If no treatment gives such a dose.
    """
    if unit.symbol == "Gy" and number > MOST_GY:
        raise ValueError(f"{number:g} Gy is no plausible dose; is its unit cGy?")
    high = unit.symbol == "Gy" and number >= LEAST_SUSPECT_GY
    low = unit.symbol == "cGy" and number < LEAST_LEVEL_IN_CGY
    if (high or low) and not is_own:
        notes.append(f"{number:g} has no unit of its own, and is taken as {unit.symbol}")
