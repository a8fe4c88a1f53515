"""The cells of a CSV or XLSX file, as text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from arctime.files import decode_text

Lines = list[list[str]]
MOST_LINES, MOST_COLUMNS = 5000, 100
UNCOMPUTED = "\0formula "
"""This begins the text of a formula for which the workbook stores no value."""


@dataclass(frozen=True)
class Page:
    """One sheet of a workbook, or a CSV file as one delimiter divides it."""

    lines: Lines
    name: str = ""
    remarks: dict[int, str] = field(default_factory=dict)
    """By line number, from 1: what a reader of the workbook sees that the text does not show."""


def _tidy(text: str) -> str:
    """Single spaces. A break between two limits becomes a semicolon, since it parts two goals."""
    parts = [" ".join(part.split()) for part in text.replace("\0", "").splitlines() if part.strip()]
    return ("; " if all(re.search("[<>≤≥]", part) for part in parts) else " ").join(parts)


def is_workbook(raw: bytes) -> bool:
    """Tell an XLSX file from text by its first bytes.

    Args:
        raw: The file's content.

    Returns:
        True for XLSX.

    Raises:
        ValueError: If it is in Excel's older format, or is encrypted.
    """
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an XLS file, or has a password; save it as XLSX or CSV")
    return raw.startswith(b"PK")


def csv_pages(raw: bytes) -> Iterator[Page]:
    """Read a CSV file once with each usual delimiter, for the caller to choose among.

    Args:
        raw: The file's content.

    Yields:
        A page for each delimiter.
    """
    text = decode_text(raw)
    if "\ufffd" in text:
        # Excel's plain CSV in Western locales. A wrong guess gives a name that no structure has.
        text = decode_text(raw.decode("cp1252", errors="replace").encode())
    text = re.sub(r'^"?sep=."?\n', "\n", text)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        yield Page([[_tidy(cell) for cell in line] for line in reader])


def _shown(cell: Any, formula: Any) -> str:
    """As a spreadsheet shows it: 95% is stored as 0.95, and 45 Gy may be 45 with a format."""
    value, form = cell.value, cell.number_format or ""
    # A formula whose value is empty text is stored with the type "str".
    if value is None and formula.data_type == "f" and cell.data_type != "str":
        return UNCOMPUTED + cell.coordinate
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _tidy(str("" if value is None else value))
    if "%" in re.sub(r'"[^"]*"|\\.', "", form):
        return f"{100 * value:.10g}%"
    literal = re.sub(r'\[[^\]]*\]|["\\]', "", form.split(";")[0])
    sign = re.search(r"[<>≤≥]=?", literal)
    unit = re.search(r"c?Gy(?:\s*/\s*\w+)?|cc|cm[3³]|ml|%", literal)
    return " ".join(filter(None, [sign and sign[0], f"{value:.10g}", unit and unit[0]]))


def _remarks(sheet: Any) -> dict[int, str]:
    remarks = {n: "it is hidden" for n, row in sheet.row_dimensions.items() if row.hidden}
    for cell in (cell for line in sheet.iter_rows(max_row=MOST_LINES) for cell in line):
        if cell.value is not None and cell.font.strike:
            remarks[cell.row] = f"its cell {cell.coordinate} is struck through"
        elif cell.comment:
            remarks[cell.row] = f"its cell {cell.coordinate} has a comment"
    return remarks


def _page(sheet: Any, formulas: Any) -> Page:
    size = 1, min(sheet.max_row, MOST_LINES + 1), 1, min(sheet.max_column, MOST_COLUMNS + 1)
    lines = [
        list(map(_shown, *pair))
        for pair in zip(sheet.iter_rows(*size), formulas.iter_rows(*size), strict=True)
    ]
    if any(map(any, lines[MOST_LINES:])) or any(any(line[MOST_COLUMNS:]) for line in lines):
        raise ValueError(f"a sheet has over {MOST_LINES} lines or {MOST_COLUMNS} columns")
    for merged in sheet.merged_cells.ranges:
        column = merged.min_col - 1
        for line in lines[merged.min_row : merged.max_row] if column < size[3] else ():
            line[column] = lines[merged.min_row - 1][column]
    return Page(lines, sheet.title, _remarks(sheet))


def workbook_pages(raw: bytes) -> list[Page]:
    """Read the visible sheets of an XLSX file. A cell that is merged downwards fills its lines.

    Args:
        raw: The file's content.

    Returns:
        A page for each visible sheet.

    Raises:
        ValueError: If the file is damaged, or a sheet is too large.
    """
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            values = openpyxl.load_workbook(io.BytesIO(raw), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw))
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is not a whole XLSX file ({error})") from None
    visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return [_page(sheet, formulas[sheet.title]) for sheet in visible]


def require_computed(line: list[str]) -> None:
    """Refuse a line with a formula that has no value, which would otherwise read as empty.

    Args:
        line: Its cells.

    Raises:
        ValueError: If it has one.
    """
    for cell in line:
        if cell.startswith(UNCOMPUTED):
            raise ValueError(
                f"the cell {cell.removeprefix(UNCOMPUTED)} is a formula with no stored value; "
                "open the workbook in a spreadsheet and save it"
            )
