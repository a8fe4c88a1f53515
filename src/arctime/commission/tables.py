"""Measurements as text or CSV tables. A file's name says what it holds."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arctime.commission.measurements import (
    ENERGY,
    Curve,
    Measurements,
    energy_in,
    is_unflattened,
    on_axis,
)
from arctime.errors import InputError

NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"
SIDES = rf"({NUMBER})\s*(?:[cm]m)?\s*[x\u00d7]\s*({NUMBER})"
MOST_CM = 50
"""Sizes that state no unit and never pass this are in cm."""
FACTOR_RANGES = (0.1, 2), (20, 160)
"""Output factors lie within one of these: as ratios, or in percent."""


def as_float(text: str) -> float:
    """Return a number that has a point or a comma before its decimals.

    Args:
        text: The number.
    """
    return float(text.replace(",", "."))


def _value(cell: str) -> float:
    return (
        as_float(found[1])
        if (found := re.fullmatch(rf"({NUMBER})\s*(?:%|[cm]m)?", cell))
        else np.nan
    )


def _sizes(cell: str) -> tuple[float, float] | None:
    """Of a heading such as 100, 10x10, `5 cm` or `FS 10`. An energy such as `6 MV` is no size."""
    cell = ENERGY.sub("", cell)
    if found := re.search(SIDES, cell, re.IGNORECASE):
        return as_float(found[1]), as_float(found[2])
    numbers = re.findall(NUMBER, cell)
    return (abs(as_float(numbers[0])),) * 2 if len(numbers) == 1 else None


@dataclass
class Table:
    file: str
    lines: list[list[str]]
    notes: str
    """Its comments."""
    found: Measurements

    @classmethod
    def of(cls, text: str, file: str, found: Measurements) -> "Table":
        """Return the cells of a table, whatever separates them.

        Args:
            text: The file's content.
            file: The name of the file, for messages.
            found: The measurements, with their warnings.
        """
        lines = [line for line in text.splitlines() if line.strip(' \t,;"')]
        notes = [line for line in lines if re.match(r'\s*"?(#|%|//|sep=)', line)]
        lines = [line for line in lines if line not in notes]
        last = lines[-1].strip() if lines else ""
        spaced = (
            len(last.split()) > 1
            and not re.search(r', |,,|"|\..*,|,.*\.', last)
            and not last[0].isalpha()
        )
        if mark := next(
            (m for m in ";\t," if m in last and not (m == "," and spaced and " MV" not in last)),
            None,
        ):
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=mark)]
            # Columns may be lined up with several tabs.
            filled = {sum(map(bool, row)) for row in rows}
            if mark == "\t" and (len(filled) == 1 or all("" in row for row in rows)):
                rows = [list(filter(None, row)) for row in rows]
        else:
            rows = [line.split() for line in lines]
        return cls(file, rows, " ".join(notes), found)

    def warn(self, text: str) -> None:
        """Add a warning that names the file.

        Args:
            text: The warning.
        """
        self.found.warnings.append(f"{self.file}: {text}")

    def in_mm(self, values: np.ndarray, what: str, said: str) -> np.ndarray:
        """Return lengths in mm.

        Args:
            values: The lengths, in mm or cm.
            what: What messages call them.
            said: The text that may state their unit.
        """
        units = set(re.findall(r"(?<![a-z])([cm]m)(?![a-z])", said.lower()))
        if len(units) == 1:
            return values * (10 if units == {"cm"} else 1)
        if np.abs(values).max() > MOST_CM:
            return values
        if not re.search(SIDES, said):
            self.warn(f"its {what} state no unit, and were taken as cm")
        return 10 * values

    def numbers(self, lines: list[list[str]], width: int) -> np.ndarray:
        """Return lines as numbers, sorted by their first.

        An empty cell is NaN.

        Args:
            lines: Their cells.
            width: How many columns to read.

        Raises:
            InputError: If a cell is no number, or there are under two lines.
        """
        for line in lines:
            if bad := next(
                (cell for cell in line[:width] if cell and np.isnan(_value(cell))), None
            ):
                raise InputError(f"{bad!r:.30} in the row of {line[0]!r:.20} is not a number")
        if len(lines) < 2:
            raise InputError("it holds fewer than two rows of numbers")
        values = np.array([[*map(_value, (line + [""] * width)[:width])] for line in lines])
        values = values[np.isfinite(values[:, 0])]
        return values[values[:, 0].argsort(kind="stable")]

    def _first_row_of_numbers(self) -> int:
        rows = (
            n
            for n, line in enumerate(self.lines)
            if np.isfinite(_value(line[0])) and np.isfinite([*map(_value, line[1:])]).any()
        )
        return next(rows, len(self.lines))

    def _said(self, first: int, columns: slice) -> str:
        return " ".join(cell for line in self.lines[:first] for cell in line[columns])

    def of_this_beam(self, labels: list[str]) -> list[int]:
        """Choose among columns that may be of several beams.

        Args:
            labels: Each column's heading.

        Returns:
            The numbers of those that name the folder's beam, or name none.

        Raises:
            InputError: If they name several beams and nothing says which, or only other ones.
        """
        settings = self.found.settings
        beams = [(energy_in(label), is_unflattened(label)) for label in labels]
        named = {beam for beam in beams if beam[0]}
        if len(named) > 1:
            wanted = settings.get("photon_energy"), bool(settings.get("fff"))
            if wanted not in named:
                raise InputError(
                    f"it holds {len(named)} beams; give photon_energy and fff in params.dat"
                )
            return [number for number, beam in enumerate(beams) if beam == wanted or not beam[0]]
        self.found.settle_beam(" ".join(labels))
        return list(range(len(labels)))

    def grid(self, down: str, across: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the first column, the sizes (columns, 2) in the heading, and the values.

        Args:
            down: What the first column holds.
            across: What the heading holds.

        Raises:
            InputError: If the heading does not give a size for each column.
        """
        first = self._first_row_of_numbers()
        body = self.lines[first:]
        width = max((max(n for n, cell in enumerate(line) if cell) + 1 for line in body), default=0)
        # Lines of units may stand between the heading and the numbers.
        above = [line for line in self.lines[:first] if re.search(r"\d", " ".join(line))]
        heading = above[-1] if above else []
        units = self.lines[self.lines.index(heading) + 1 : first] if heading else []
        while heading and not heading[-1]:
            heading = heading[:-1]
        if len(heading) < width - 1 or not all(map(_sizes, heading[1 - width :])):
            # The heading is itself a row of numbers, whose corner may be empty.
            heading, first = list(filter(None, body[0] if body else [])), first + 1
        if len(heading) < width - 1 or not all(sizes := [*map(_sizes, heading[1 - width :])]):
            raise InputError(f"its first row must give the {across} of each column")
        values, chosen = (
            self.numbers(self.lines[first:], width),
            self.of_this_beam(heading[1 - width :]),
        )
        if len({sizes[number] for number in chosen}) < len(chosen):
            raise InputError(
                f"its first row gives two columns the same {across}; is it the heading?"
            )
        said_down = " ".join([*heading[: 1 - width], *(line[0] for line in units)])
        return (
            self.in_mm(values[:, 0], down, said_down),
            self.in_mm(np.array(sizes, float)[chosen], across, " ".join(heading[1 - width :])),
            values[:, 1:][:, chosen],
        )

    def pairs(self, what: str) -> np.ndarray:
        """Return the first two columns, of which the first holds lengths.

        Args:
            what: What messages call them.
        """
        first = self._first_row_of_numbers()
        values = self.numbers(self.lines[first:], 2)
        if any(any(line[2:]) for line in self.lines[first:]):
            self.warn("only its first two columns are read")
        values[:, 0] = self.in_mm(values[:, 0], what, self._said(first, slice(1)))
        return values[np.isfinite(values[:, 1])]

    def surface_mm(self) -> float:
        """Return the distance from the source to the surface, as stated or as guessed."""
        said = " ".join(
            [self.file, self.notes, self._said(self._first_row_of_numbers(), slice(None))]
        )
        after, before = r"ssd\W*_?(\d+)(?![\d.]*\s*[x\u00d7])", r"(\d+)\s*(?:[cm]m)?[\s_]*ssd"
        if found := re.search(after, said, re.IGNORECASE) or re.search(before, said, re.IGNORECASE):
            distance = float(found[1])
            return distance if distance > 300 else 10 * distance
        if "ssd" not in self.found.settings:
            self.warn("it states no SSD, and was taken to be at the isocentre's distance")
        return self.found.settings.get("ssd", self.found.source_axis_mm)


def _depth_curves(table: Table, surface_mm: float | None) -> None:
    named = re.search(SIDES, table.file)
    if named and max(map(len, table.lines), default=0) == 2:
        points, sides = table.pairs("depths"), np.array([_sizes(named[0])])
        depths, sizes, values = (
            points[:, 0],
            table.in_mm(sides, "field sides", table.file),
            points[:, 1:],
        )
    else:
        depths, sizes, values = table.grid("depths", "field sides")
    for sides, column in zip(sizes.tolist(), values.T, strict=True):
        if (known := np.isfinite(column)).any() and min(sides) > 0:
            table.found.curves.append(
                on_axis(tuple(sides), depths[known], surface_mm, column[known], table.file)
            )


def _profiles(table: Table) -> None:
    if not (named := re.search(SIDES, table.file) or re.search(SIDES, table.notes)):
        raise InputError("a profile's name must give its field, as in profiles_10x10.csv")
    sides = table.in_mm(
        np.array(_sizes(named[0])), "field sides", named.string[named.start() : named.end() + 3]
    )
    places, depths, values = table.grid("places", "depths")
    diagonal = "diag" in table.file.lower()
    way, surface = (
        sides / np.hypot(*sides) if diagonal else np.array([1.0, 0.0]),
        table.surface_mm(),
    )
    for depth, column in zip(depths[:, 0], values.T, strict=True):
        known = np.isfinite(column)
        points = np.outer(places[known], way), np.full(known.sum(), depth)
        table.found.curves.append(
            Curve("profile", tuple(sides.tolist()), *points, surface, column[known], table.file)
        )


def _field_rows(lines: list[list[str]]) -> list[list[str]]:
    """The lines of a field and its factors, if the table lists its fields downwards."""
    rows = [
        line
        for line in lines
        if min(_sizes(line[0]) or [0]) > 0 and np.isfinite([*map(_value, line[1:])]).any()
    ]
    last = np.array([_value(next(filter(None, row[::-1]))) for row in rows])
    last = last[np.isfinite(last)]
    plausible = any(((low < last) & (last < high)).all() for low, high in FACTOR_RANGES)
    return rows if len(rows) > 1 and plausible else []


def _total_factors(table: Table, headings: list[str], values: np.ndarray) -> np.ndarray:
    """Of the columns (fields, columns), the output in water of the folder's beam."""
    of_beam = table.of_this_beam(headings)

    def named(pattern: str) -> list[int]:
        return [number for number in of_beam if re.search(pattern, headings[number], re.IGNORECASE)]

    head, phantom = named(r"\bs_?[ch]\b(?!\W?p)|air|head|collim"), named(r"\bs_?p\b|phantom")
    others = [number for number in of_beam if number not in head + phantom]
    total = [n for n in named(r"\bs_?c\W?p\b|total|tsf|output|\br?of\b|water") if n in others]
    if len(chosen := total or others) == 1:
        return values[:, chosen[0]]
    if not others and len(head) == len(phantom) == 1:
        table.warn("its output factors are taken as Sc times Sp")
        return values[:, head[0]] * values[:, phantom[0]]
    raise InputError(f"which of its columns {headings} is the output in water? Name it Scp")


def _output_factors(table: Table) -> None:
    """By field in a column or in a row, or by the field's two sides."""
    width = max(map(len, table.lines), default=0)
    lines = [line + [""] * (width - len(line)) for line in table.lines]
    if not (rows := _field_rows(lines)):
        filled = [line for line in lines if any(line[1:])]
        lines = [list(column) for column in zip(*filled, strict=True)]
        if not (rows := _field_rows(lines)):
            raise InputError(
                "expected field sides and their output factors, in two columns or two rows"
            )
    first = lines.index(rows[0])
    above = [line for line in lines[:first] if any(line[1:])] or [[""] * len(rows[0])]
    used = [n for n in range(1, len(rows[0])) if any(np.isfinite(_value(row[n])) for row in rows)]
    headings = [" ".join(line[number] for line in above).strip() for number in used]
    values = np.array([[_value(row[number]) for number in used] for row in rows])
    sides, said = np.array([_sizes(row[0]) for row in rows]), " ".join(line[0] for line in lines)
    if len(used) > 1 and all(across := [_sizes(above[-1][number]) for number in used]):
        # The beam's model cannot tell a field from the same one turned, as a real head does.
        table.warn("of its fields by X and Y, only the square ones are used")
        down, along = np.nonzero(sides[:, :1] == np.array(across)[:, 0])
        if len(down) < 2:
            raise InputError("it holds fewer than two square fields")
        sides, factors = sides[down], values[down, along]
    elif len(used) > 1 and re.match(r"(?i)(?:field\W*)?(?:y|length)\b", headings[0]):
        sides[:, 1], factors = values[:, 0], _total_factors(table, headings[1:], values[:, 1:])
    else:
        factors = _total_factors(table, headings, values)
    for field, factor in zip(
        table.in_mm(sides, "field sides", said).tolist(), factors, strict=True
    ):
        if np.isfinite(factor):
            table.found.output_factors[field[0], field[1]] = float(factor)


def _fluence(table: Table) -> None:
    points = table.pairs("distances")
    radii, which = np.unique(np.abs(points[:, 0]), return_inverse=True)
    values = np.bincount(which, points[:, 1]) / np.bincount(which)
    if radii[0] > 20 or values[0] <= 0 or values.min() < 0:
        raise InputError("the fluence must begin near the axis, and cannot be negative")
    table.found.fluence = np.c_[radii, values / values[0]]


def _settings(table: Table) -> None:
    for line in table.lines:
        if found := re.fullmatch(rf"(\w+)[\s=:]+({NUMBER})\s*", " ".join(line)):
            table.found.settings[found[1].lower()] = as_float(found[2])


def _calibration(table: Table) -> None:
    """Headings such as `d10 @ 90 SSD` or `dmax @ 100 SSD`, in cm, over values in cGy/MU."""
    first = next((n for n, line in enumerate(table.lines) if "@" in "".join(line)), 0)
    headings, *rows = table.lines[first:] or [[]]
    chosen = table.of_this_beam([row[0] for row in rows])
    for heading, cell in zip(headings, rows[chosen[-1]] if chosen else [], strict=False):
        found = re.fullmatch(rf"d\s*(max|{NUMBER})\s*@\s*({NUMBER})\s*ssd", heading.lower())
        if found and _value(cell) > 0:
            depth = None if found[1] == "max" else 10 * as_float(found[1])
            table.found.calibration = 10 * as_float(found[2]), depth, _value(cell) / 100
    if table.found.calibration is None:
        raise InputError("expected a heading such as 'd10 @ 90 SSD' over a dose in cGy/MU")


READERS: dict[str, Callable[[Table], None]] = {
    r"param|setting": _settings,
    r"t[pm]r|tissue": lambda table: _depth_curves(table, None),
    r"pdd|depth.?dose": lambda table: _depth_curves(table, table.surface_mm()),
    r"flu": _fluence,
    r"profil|diagonal": _profiles,
    r"(?<![a-z])(r?ofs?|scp)(?![a-z])|output": _output_factors,
    r"absolute|calibration": _calibration,
}
"""By what a file's name holds."""
READING_ORDER: dict[Callable[[Table], None], int] = {
    _settings: 0,
    _output_factors: 2,
    _calibration: 2,
}
"""All others are read at 1."""
