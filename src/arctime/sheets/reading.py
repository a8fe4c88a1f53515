"""A whole table of goals: its headings, its lines, and an account of all that is not read."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from arctime.nomenclature.dose_goals import LEAST_UNLIKELY_GY, MOST_GY, with_prescription
from arctime.sheets.cells import (
    Lines,
    Page,
    csv_pages,
    is_workbook,
    require_computed,
    workbook_pages,
)
from arctime.sheets.columns import (
    LIMIT_ROLES,
    Choices,
    Column,
    check_layout,
    columns_of,
    is_heading,
    understood,
)
from arctime.sheets.lines import Line, TableLayout, is_target, parsed
from arctime.sheets.statements import NUMBER, SIGN, fractions_in, statement_in
from arctime.sheets.units import (
    BIOLOGICAL,
    GRAY_PER_UNIT,
    UNIT,
    Unit,
    is_per_fraction,
    limit_unit,
    number_in,
    units_in,
)

MOST_BYTES = 20_000_000
DITTO = '"', "''", "\u201d", "\u3003"
TELLING = re.compile(
    rf"{SIGN}|{NUMBER}\s*{UNIT}|{BIOLOGICAL.pattern}|fraction|\bfx\b|\b(?:hard|soft|mandatory"
    r"|optional|must|if|unless|only|except|exclud\w+|minus|outside|ignore\w*|not)\b",
    re.IGNORECASE,
)
"""What a note holds that could change the goal beside it."""
ADVICE = (
    "Say which column is which with protocol: {file: ..., columns: {structure: ..., goal: ...}}"
)


@dataclass(frozen=True)
class Request:
    """What a study asks to have read."""

    path: Path
    fractions: int | None = None
    """The study's. They choose among limits for several courses, and multiply a fraction's dose."""
    columns: Choices = field(default_factory=dict)
    sheet: str | None = None
    ranked: bool = True
    """Whether it is a protocol, whose goals have priorities and must state doubtful units."""


@dataclass
class GoalTable:
    goals: list[dict[str, str]] = field(default_factory=list)
    """Each has a `structure`, a `goal`, a `line`, and perhaps a `variation` and a `priority`."""
    notes: list[str] = field(default_factory=list)
    prescription: dict[str, float] = field(default_factory=dict)
    aliases: dict[str, list[str]] = field(default_factory=dict)


class OtherFractions(ValueError):
    """The table has limits only for other numbers of fractions than the study's."""

    def __init__(self, offered: set[int], wanted: int | None) -> None:
        self.offered = sorted(offered)
        listed = ", ".join(map(str, self.offered))
        study = f"the study has {wanted}" if wanted else "the study states none"
        super().__init__(
            f"its limits are for {listed} fractions, and {study}; see machine.fractions"
        )


def _is_units_line(line: list[str]) -> bool:
    units = rf"(?i)[\[(]?{UNIT}(?:\s*(?:/|,|or)\s*{UNIT})*[\])]?"
    return any(line) and all(re.fullmatch(units, cell) for cell in line if cell)


def _headings(lines: Lines, first: int) -> tuple[list[str], int]:
    """With a line of fractions above them, and one of units below. Also where the goals begin."""
    headings, start = list(lines[first]), first + 1
    above = lines[first - 1] if first else []
    if len({fractions_in(cell) for cell in above} - {frozenset[int]()}) > 1:
        spanning = ""
        for number, heading in enumerate(headings):
            spanning = (above[number] if number < len(above) else "") or spanning
            counts = ", ".join(map(str, sorted(fractions_in(spanning))))
            headings[number] = f"{heading} [{counts} fractions]" if counts else heading
    if start < len(lines) and _is_units_line(lines[start]):
        for number, unit in enumerate(lines[start][: len(headings)]):
            headings[number] += f" ({unit.strip('[]()')})" if unit else ""
        start += 1
    return headings, start


def _dose_unit(titles: list[str], columns: list[Column]) -> Unit | None:
    """A title such as "Lung, 50 Gy" states a prescription, and says nothing of the limits' unit."""
    said = [re.sub(rf"(?i){NUMBER}\s*{UNIT}", "", title) for title in titles]
    said += [
        column.heading.replace(column.metric, "")
        for column in columns
        if column.role in ("goal", "limit", "metric")
    ]
    symbols = {unit.symbol for text in said for unit in units_in(text)} & GRAY_PER_UNIT.keys()
    return Unit(symbols.pop()) if len(symbols) == 1 else None


class _Reader:
    """Of one page. It keeps what a line passes on to those below it."""

    def __init__(self, page: Page, request: Request) -> None:
        self._page, self._request, self.table = page, request, GoalTable()
        self._structure, self._section = "", frozenset[int]()
        self._offered: set[int] = set()
        self._passed_over: list[str] = []
        # A line that only names a course begins a section, if there are several such lines.
        lone = (cells[0] for line in page.lines if len(cells := [*filter(None, line)]) == 1)
        self._has_sections = len({*map(fractions_in, lone)} - {frozenset[int]()}) > 1

    def _applies(self, counts: frozenset[int]) -> bool:
        self._offered |= counts
        return not counts or self._request.fractions in counts

    def _note_title(self, title: str) -> None:
        counts, wanted = fractions_in(title), self._request.fractions
        if self._has_sections:
            self._section = counts or self._section
        elif counts and wanted and wanted not in counts:
            self.table.notes.append(f"it says '{title:.60}', and the study has {wanted} fractions")
        if BIOLOGICAL.search(title):
            self.table.notes.append(f"it says '{title:.60}', and its doses are taken as physical")

    def _layout(self, headings: list[str], body: Lines, titles: list[str]) -> TableLayout:
        columns = columns_of(headings, body, self._request.columns)
        with_limits = [one for one in columns if one.role in (*LIMIT_ROLES, "volume")]
        converted = [one for one in with_limits if BIOLOGICAL.search(one.heading)]
        if any(one.role != "volume" and one not in converted for one in with_limits):
            columns = [replace(one, role="") if one in converted else one for one in columns]
        applying = [one for one in columns if self._applies(one.fractions)]
        if not any(one.role in LIMIT_ROLES for one in applying) and applying != columns:
            raise OtherFractions(self._offered, self._request.fractions)
        try:
            check_layout(applying)
        except ValueError as error:
            raise ValueError(f"{error}; {understood(columns)}. {ADVICE}") from None
        for column in applying:
            cells = [cell for line in body if (cell := column.cell(line))]
            if cells and not column.role:
                self.table.notes.append(
                    f"the column {column} is not read; it holds such cells as '{cells[0]:.40}'"
                )
        each = any(map(is_per_fraction, titles))
        if each:
            self.table.notes.append("its title says so, and each dose is taken as one fraction's")
        return TableLayout(applying, _dose_unit(titles, applying), each, self._request.fractions)

    def _is_for_this_course(self, line: Line) -> bool:
        cell = line.text("fractions")
        counts = fractions_in(cell, named=False)
        if cell and not counts and cell.casefold() not in ("all", "any"):
            raise ValueError(f"{cell!r} is no number of fractions")
        if not cell and any(column.role == "fractions" for column in line.layout.columns):
            line.notes.append("it states no fractions, and is taken to hold for any")
        return self._applies(counts or self._section)

    def _prescribe(self, line: Line, goals: list[dict[str, str]]) -> None:
        """An organ's line may repeat the prescription, which does not make the organ a target."""
        if not (cell := line.text("prescription")):
            return
        heading = next(one.heading for one in line.layout.columns if one.role == "prescription")
        stated = statement_in(cell)
        if stated is None or not stated.number or stated.start or stated.metric:
            raise ValueError(f"cannot read the prescription {cell!r}; write it like 60 Gy")
        unit = limit_unit(False, [stated.unit], [units_in(heading), [Unit("Gy")]], line.notes)
        assert unit is not None
        dose = number_in(stated.number, unit) * GRAY_PER_UNIT.get(unit.symbol, 0)
        if unit.per_fraction or not 0 < dose <= MOST_GY:
            raise ValueError(f"the prescription {cell!r} is no dose of a whole course in Gy or cGy")
        if is_target(line.structure) or any(parsed(one["goal"]).sign < 0 for one in goals):
            if self.table.prescription.setdefault(line.structure, dose) != dose:
                raise ValueError(f"'{line.structure}' has another prescription on an earlier line")
            return
        for goal in goals:
            goal |= {
                k: with_prescription(goal[k], dose) for k in ("goal", "variation") if k in goal
            }

    def _check_units(self, goals: list[dict[str, str]]) -> None:
        texts = (goal[key] for goal in goals for key in ("goal", "variation") if key in goal)
        for goal in map(parsed, texts) if self._request.ranked else ():
            if goal.bare and goal.level >= LEAST_UNLIKELY_GY:
                raise ValueError(
                    f"the dose in '{goal.text}' could be in Gy, cGy or %; write its unit"
                )

    def _read_line(self, line: Line, number: int) -> list[str]:
        """Returns its notes."""
        layout, cells = line.layout, line.cells
        if not self._is_for_this_course(line):
            self._passed_over.append(line.structure)
            return []
        goals = line.goals()
        if not goals and not line.notes:
            line.notes.append(f"'{line.structure}' has no limit, and holds no goal")
        self._check_units(goals)
        self._prescribe(line, goals)
        others = [one.cell(cells) for one in layout.columns if one.role == "aliases"]
        if names := [name for cell in others for name in re.split(r"\s*[|;,]\s*", cell) if name]:
            self.table.aliases.setdefault(line.structure, []).extend(names)
        remarks = [one.cell(cells) for one in layout.columns if one.role == "note"]
        line.notes += [
            f"its note '{text:.80}' is not read" for text in remarks if TELLING.search(text)
        ]
        if goals and number in self._page.remarks:
            line.notes.append(f"{self._page.remarks[number]}, and the line is read all the same")
        origin = f"line {number}: {' | '.join(filter(None, cells))}"
        self.table.goals += [goal | {"line": origin} for goal in goals]
        return list(dict.fromkeys(line.notes))

    def _blocks(self) -> Iterator[tuple[TableLayout, int, range]]:
        """Each run of lines under one line of headings, with the number of its columns."""
        lines, choices = self._page.lines, self._request.columns
        firsts = [number for number, line in enumerate(lines) if is_heading(line, choices)]
        titles = [cell for line in lines[: min(firsts, default=0)] for cell in line if cell]
        spans = firsts and _headings(lines, firsts[0])[0] != lines[firsts[0]]
        for title in [*titles, self._page.name]:
            if not (spans and fractions_in(title)):
                self._note_title(title)
        if not firsts:  # Then only the study can say what the columns are.
            width = max(map(len, lines), default=0)
            yield self._layout([""] * width, lines, []), width, range(len(lines))
        for first, end in zip(firsts, [*firsts[1:], len(lines)], strict=False):
            require_computed(lines[first])
            headings, start = _headings(lines, first)
            yield self._layout(headings, lines[start:end], titles), len(headings), range(start, end)

    def _take(self, layout: TableLayout, number: int) -> None:
        cells = self._page.lines[number - 1]
        line = Line(layout, cells, "")
        require_computed([one.cell(cells) for one in layout.columns if one.role != "ignore"])
        if (name := line.text("structure")) and name not in DITTO:
            self._structure = name
        line.structure = " ".join(filter(None, [self._structure, line.text("side")]))
        if not any(map(line.text, ("metric", "volume", *LIMIT_ROLES))):
            self._note_title(text := next(filter(None, cells)))
            if not (self._has_sections and fractions_in(text)):
                self.table.notes.append(f"line {number}, '{text:.60}', holds no goal")
            return
        if not self._structure:
            raise ValueError(f"line {number} has no structure")
        try:
            self.table.notes += [f"line {number}: {note}" for note in self._read_line(line, number)]
        except ValueError as error:
            raise ValueError(f"line {number}: {error}; {understood(layout.columns)}") from None

    def read(self) -> GoalTable:
        for layout, width, indices in self._blocks():
            for index in indices:
                if any(self._page.lines[index][width:]):
                    raise ValueError(
                        f"line {index + 1} has more cells than the headings; quote any comma"
                    )
                if any(self._page.lines[index]):
                    self._take(layout, index + 1)
        if not self.table.goals:
            if self._passed_over:
                raise OtherFractions(self._offered, self._request.fractions)
            raise ValueError("it holds no goal")
        read = {goal["structure"] for goal in self.table.goals}
        self.table.notes += [
            f"'{name}' has no goal for {self._request.fractions} fractions"
            for name in dict.fromkeys(self._passed_over)
            if name not in read
        ]
        return self.table


def _unrecognised(pages: list[Page], request: Request) -> Page:
    """The page to read where no line is known as headings, if the study numbers its columns."""
    page = max(pages, key=lambda one: sum(len([*filter(None, line)]) > 1 for line in one.lines))
    line = next((line for line in page.lines if len([*filter(None, line)]) > 1), [])
    names = [name for names in request.columns.values() for name in names]
    if names and all(re.fullmatch(r"\d+|[A-Z]", name) for name in names):
        return page
    columns = columns_of(line, [], request.columns)
    raise ValueError(
        "its first line, or one below a title, must name the columns structure and goal"
        + (f"; {understood(columns)}. {ADVICE}" if line else "")
    )


def _read(raw: bytes, request: Request) -> GoalTable:
    workbook = is_workbook(raw)
    pages = workbook_pages(raw) if workbook else list(csv_pages(raw))
    if request.sheet is not None:
        names = [page.name for page in pages if page.name]
        if not (pages := [page for page in pages if page.name == request.sheet]):
            raise ValueError(f"it has no visible sheet '{request.sheet}'; it has {names}")
    if not pages:
        raise ValueError("it has no visible sheet")
    found = [one for one in pages if any(is_heading(line, request.columns) for line in one.lines)]
    for_course = [page for page in found if request.fractions in fractions_in(page.name)]
    page = next(iter(for_course + found), None) or _unrecognised(pages, request)
    table = _Reader(page, request).read()
    if workbook and len(found) > 1:
        table.notes.append(f"{len(found)} of its sheets hold goals, and only '{page.name}' is read")
    for goal in () if request.ranked else table.goals:
        del goal["priority"]
    return table


def read_goal_table(request: Request) -> GoalTable:
    """Read a CSV or XLSX file of goals.

    Args:
        request: The file, and what the study knows of it.

    Returns:
        Its goals, with a note for each guess and for each cell that could matter and is not read.

    Raises:
        OtherFractions: If it has limits only for other numbers of fractions.
        ValueError: If it cannot be read with certainty. The message names the file and the line.
    """
    path = request.path
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError(f"larger than {MOST_BYTES:,} bytes, so not a table of goals")
        table = _read(path.read_bytes(), request)
    except OSError as error:
        raise ValueError(f"{path}: {str(error.strerror).lower()}") from None
    except OtherFractions as error:
        error.args = (f"{path}: {error}",)
        raise
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return replace(table, notes=[f"{path.name}: {note}" for note in dict.fromkeys(table.notes)])
