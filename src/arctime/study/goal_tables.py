"""Tables of goals, as clinics and trials lay them out in CSV and XLSX files."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from arctime.files import decode_text
from arctime.study.dose_goals import NeedsPrescription, parse_goal, with_units

Lines = list[list[str]]
MOST_BYTES, MOST_LINES, MOST_COLUMNS = 20_000_000, 5000, 100
# A heading has the first of these roles that it fits.
ROLES = {
    "other": r"note|comment|remark|reference|source|result|achieved|actual|unacceptable|toxicity",
    "variation": r"variation|acceptable|mandatory|deviation",
    "priority": r"priority|rank|importance",
    "unit": r"^units?$",
    "sense": r"operator|^sign$|compar|relation|direction|inequality",
    "metric": r"metric|parameter|endpoint|index|^dvh$|^(?:goal|constraint) type",
    "goal": r"goal|constraint|objective|criteri|evaluator",
    "limit": r"limit|per.protocol|value|threshold|tolerance|optimal|ideal|preferred|dose$",
    "structure": r"structure|organ|^roi|^oars?$|contour|^targets?\b|^name$|volume (?:name|of int)",
}
HEADING_UNIT = re.compile(r"(?:[\[(]\s*|\bin )(c?gy|%|cc)\s*(?:[\])]|\b|$)", re.IGNORECASE)
DOSE_UNITS = {"gy": "Gy", "cgy": "cGy"}
SENSE = re.compile(r"[<>≤≥⩽⩾≦≧]=?|=[<>]")
NATURAL_SENSES = {r"d?\W*max|point": "<=", r"d?\W*min": ">=", r"d?\W*(?:mean|average)": "<="}
NOTHING = re.compile(r"[-\u2013\u2014]*|n/?a|none", re.IGNORECASE)


@dataclass
class GoalTable:
    goals: list[dict[str, str]] = field(default_factory=list)
    """Each has a structure and a goal, and may have a variation and a priority."""
    notes: list[str] = field(default_factory=list)


def _csv_readings(raw: bytes) -> Iterator[Lines]:
    text = decode_text(raw)
    if "\ufffd" in text:
        # Excel's plain CSV in Western locales. A wrong guess gives a name that no structure has.
        text = decode_text(raw.decode("cp1252", errors="replace").encode())
    text = re.sub(r'^"?sep=."?\n', "\n", text)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        yield [[" ".join(cell.split()) for cell in line] for line in reader]


def _shown(cell: Any) -> str:
    """As a spreadsheet shows it: 95% is stored as 0.95, and 45 Gy may be 45 with a format."""
    value, form = cell.value, cell.number_format or ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return " ".join(str("" if value is None else value).split())
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):
        return f"{100 * value:.10g}%"
    unit = re.search(r"c?Gy|cc|%", form.replace("\\", ""))
    return f"{value:.10g} {unit[0]}" if unit else f"{value:.10g}"


def _sheets(raw: bytes) -> Iterator[Lines]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # Of styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is not a whole XLSX file ({error})") from None
    for sheet in (one for one in book.worksheets if one.sheet_state == "visible"):
        size = min(sheet.max_row, MOST_LINES), min(sheet.max_column, MOST_COLUMNS)
        lines = [[*map(_shown, line)] for line in sheet.iter_rows(1, size[0], 1, size[1])]
        for merged in sheet.merged_cells.ranges:
            column = merged.min_col - 1
            for line in lines[merged.min_row : merged.max_row] if column < size[1] else ():
                line[column] = lines[merged.min_row - 1][column]
        yield lines


def _role(heading: str) -> str:
    words = HEADING_UNIT.sub("", heading).strip(" :*").casefold()
    return next((role for role, pattern in ROLES.items() if re.search(pattern, words)), "other")


def _is_header(line: list[str]) -> bool:
    roles = set(map(_role, line))
    return (
        "structure" in roles and bool(roles & {"goal", "metric"}) and not any(map(_has_limit, line))
    )


def _has_limit(cell: str) -> bool:
    return bool(re.search(r"[<>≤≥]=?\s*\d", cell))


@dataclass(frozen=True)
class _Layout:
    columns: dict[str, int]
    headings: list[str]
    dose_unit: str

    @classmethod
    def of(cls, headings: list[str], titles: Lines) -> "_Layout":
        roles = [_role(heading) for heading in headings]
        if roles.count("goal") == 2 and "metric" not in roles and len({*headings}) == len(headings):
            roles[roles.index("goal")] = "metric"
        for role in set(roles) - {"other"}:
            if roles.count(role) > 1:
                raise ValueError(f"it has two columns named like {role}")
        columns = {role: number for number, role in enumerate(roles) if role != "other"}
        said = [
            found.casefold()
            for line in [*titles, headings]
            for cell in line
            for found in HEADING_UNIT.findall(cell)
        ]
        units = {DOSE_UNITS[unit] for unit in said if unit in DOSE_UNITS}
        return cls(columns, headings, units.pop() if len(units) == 1 else "")

    def cells(self, line: list[str]) -> dict[str, str]:
        found = {role: line[n] if n < len(line) else "" for role, n in self.columns.items()}
        return {role: cell for role, cell in found.items() if not NOTHING.fullmatch(cell)}

    def text(self, stated: str, cells: dict[str, str], *roles: str) -> str:
        """A goal, with the units that its line or its columns' headings give."""
        said = (
            HEADING_UNIT.search(self.headings[self.columns[role]])
            for role in roles
            if role in cells
        )
        unit = cells.get("unit") or next((found[1] for found in said if found), "")
        text = with_units(stated, self.dose_unit, unit)
        with suppress(NeedsPrescription):
            parse_goal(text)
        return text


def _stated(cells: dict[str, str], notes: list[str]) -> str:
    text = " ".join(cells[role] for role in ("metric", "goal", "sense", "limit") if role in cells)
    parts = re.fullmatch(r"([^\d?]+?)\s*=?\s*(\d.*)", text)
    if SENSE.search(text) or not parts:
        return text
    for start, sense in NATURAL_SENSES.items():
        if re.match(start, text, re.IGNORECASE):
            if "mean" in start:
                notes.append(f"'{text}' has no sign, and is taken as an upper limit")
            return f"{parts[1]} {sense} {parts[2]}"
    return text


def _variation(cell: str, goal: str) -> str:
    """It may be a whole goal, a sign and a limit, or only a limit."""
    metric, sense = SENSE.split(goal)[0], SENSE.search(goal)
    if not sense or (SENSE.search(cell) and not SENSE.match(cell)):
        return cell
    limit = cell if SENSE.match(cell) else f"{sense[0]} {cell}"
    unit = re.search(r"[^\d\s.,]*$", goal)
    return f"{metric}{limit} {unit[0] if unit and limit[-1].isdigit() else ''}".strip()


def _goal(layout: _Layout, cells: dict[str, str], notes: list[str]) -> dict[str, str]:
    goal = {"structure": cells["structure"], "priority": cells.get("priority", "1")}
    goal["goal"] = layout.text(_stated(cells, notes), cells, "limit", "goal")
    if "variation" in cells:
        try:
            goal["variation"] = layout.text(
                _variation(cells["variation"], goal["goal"]), cells, "variation"
            )
        except ValueError:
            notes.append(f"the variation '{cells['variation']}' cannot be read, and is left out")
    return goal


def _table(lines: Lines) -> GoalTable:
    first = next(number for number, line in enumerate(lines) if _is_header(line))
    layout, table, structure = (
        _Layout.of(lines[first], lines[:first]),
        GoalTable(),
        dict[str, str](),
    )
    for number, line in enumerate(lines[first + 1 :], first + 2):
        if _is_header(line):
            layout = layout if line == layout.headings else _Layout.of(line, lines[:first])
            continue
        if any(line[len(layout.headings) :]):
            raise ValueError(f"line {number} has more cells than the headings; quote any comma")
        cells, notes = layout.cells(line), list[str]()
        structure = {"structure": cells["structure"]} if "structure" in cells else structure
        if not cells.keys() & {"goal", "metric", "limit"}:
            if any(line):
                table.notes.append(
                    f"line {number}, '{next(filter(None, line)):.60}', holds no goal"
                )
            continue
        if not structure:
            raise ValueError(f"line {number} has no structure")
        try:
            table.goals.append(_goal(layout, structure | cells, notes))
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        table.notes += [f"line {number}: {note}" for note in notes]
    if not table.goals:
        raise ValueError("it holds no goal")
    return table


def _read(raw: bytes) -> GoalTable:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an XLS file, or has a password; save it as XLSX or CSV")
    workbook = raw.startswith(b"PK")
    found = [
        lines
        for lines in (_sheets if workbook else _csv_readings)(raw)
        if any(map(_is_header, lines))
    ]
    if not found:
        raise ValueError(
            "its first line, or one below a title, must name the columns structure and goal"
        )
    table = _table(found[0])
    if workbook and len(found) > 1:
        table.notes.append(f"{len(found)} of its sheets hold goals, and only the first is read")
    return table


def read_goal_table(path: Path) -> GoalTable:
    """Raises ValueError, which names the file."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError(f"larger than {MOST_BYTES:,} bytes, so not a table of goals")
        table = _read(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path}: {str(error.strerror).lower()}") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from None
    return GoalTable(table.goals, [f"{path.name}: {note}" for note in table.notes])
