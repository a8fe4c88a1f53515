"""A patient of the OpenKBP cohort (Babier and others, Medical Physics 48, 2021).

Each CSV file lists flat indices into a cube of 128 voxels a side, whose axes run posterior, left
and inferior.
"""

import csv
import re
from pathlib import Path

import numpy as np

from arctime.errors import InputError, naming
from arctime.files import decode_text
from arctime.patient.anatomy import build_patient
from arctime.patient.density import AIR_HU
from arctime.patient.grid import Grid, Image, Lattice
from arctime.patient.patient import Patient
from arctime.patient.regions import MaskSolid, Region
from arctime.study.sources import Source

SIDE = 128
WATER_VALUE = 1024
CT, BODY, SPACING, DOSE = "ct", "possible_dose_mask", "voxel_dimensions", "dose"
CROPPED_SHARE = 0.02


GROUPED = re.compile(r"[-+]?\d{1,3}(?:[,. '\u2019\u202f]\d{3})*")
"""A whole number as a spreadsheet may show it, with its thousands marked."""


def _lines(path: Path) -> list[list[str]]:
    """The cells of each line of numbers. Spreadsheets add quotes, and may use semicolons."""
    text = decode_text(path.read_bytes())
    usual = "\t" if path.stem.lower() == SPACING else ","
    delimiter = next((mark for mark in ";\t" if mark in text), usual)
    try:
        lines = list(csv.reader(text.splitlines(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"it is not a CSV file ({error})") from None
    lines = [line for line in lines if "".join(line).strip()]
    first = next(
        (n for n, line in enumerate(lines) if re.match(r"\s*[-+]?\d", line[0])), len(lines)
    )
    return lines[first:]


def _numbers(lines: list[list[str]], column: int, whole: bool = True) -> np.ndarray:
    """If they should be `whole` and are not, the marks in them may be those of thousands."""
    cells = [line[column].strip() if column < len(line) else "" for line in lines]
    try:
        values = np.array([cell.replace(",", ".") for cell in cells], float)
    except ValueError:
        values = np.array([np.nan])
    if whole and (values % 1 != 0).any() and all(map(GROUPED.fullmatch, cells)):
        values = np.array([re.sub(r"[^-\d]", "", cell) for cell in cells], float)
    if not np.isfinite(values).all():
        raise InputError(f"column {column + 1} holds something other than a number")
    return values


def _check_cells(lines: list[list[str]], with_values: bool) -> None:
    """An unquoted 1,056,832 would otherwise be voxel 1."""
    for line in lines:
        marked = with_values or not "".join(line[1:2]).strip().isdigit() or line[1].strip() == "1"
        if not marked or "".join(line[2:]).strip():
            shown = f"{','.join(line)!r:.40}"
            raise InputError(f"the line {shown} has too many cells; are thousands marked?")
        if re.fullmatch(r"\s*\d(?:[.,]\d{0,5})?[eE]\+?0?6\s*", line[0]):
            raise InputError(f"the index {line[0]} has lost digits; save whole numbers in full")


def _cube(path: Path, with_values: bool = False, whole: bool = True) -> np.ndarray:
    """As (z, y, x) in DICOM axes."""
    with naming(path.name):
        lines = _lines(path)
        _check_cells(lines, with_values)
        index = _numbers(lines, 0)
        if ((index < 0) | (index >= SIDE**3) | (index % 1 != 0)).any():
            raise InputError(f"an index is not a whole number from 0 to {SIDE**3 - 1}")
        cube = np.zeros(SIDE**3, float if with_values else bool)
        cube[index.astype(int)] = _numbers(lines, 1, whole) if with_values else True
    return cube.reshape(SIDE, SIDE, SIDE).transpose(2, 0, 1)[::-1]


def structure_mask(path: Path) -> np.ndarray:
    """Return a structure's file as a mask (z, y, x) on the dataset's own voxels.

    Args:
        path: The file's path.
    """
    return _cube(path)


def _region(name: str, path: Path, grid: Grid, kind: str = "") -> Region:
    try:
        mask = structure_mask(path)
    except InputError as defect:
        return Region(name, None, kind, str(defect))
    return Region(name, MaskSolid(Image(grid, mask)) if mask.any() else None, kind, "it is empty")


def is_openkbp(folder: Path) -> bool:
    """Return whether a folder is one of the dataset's patients.

    Args:
        folder: The patient's folder.
    """
    return (folder / f"{SPACING}.csv").is_file()


def _grid(path: Path) -> Grid:
    with naming(path.name):
        spacing = _numbers(_lines(path), 0, whole=False)
        if len(spacing) != 3 or spacing.min() <= 0:
            raise InputError("expected three sizes in mm, one to a line")
    return Grid(np.zeros(3), spacing[[1, 0, 2]], (SIDE,) * 3)


def reference_dose(folder: Path, path: Path | None = None) -> Image | None:
    """Return the dataset's reference dose, if the folder has it.

    Args:
        folder: The patient's folder.
        path: Another dose of that patient in the dataset's form, to read in its place.
    """
    if not (path := path or folder / f"{DOSE}.csv").is_file():
        return None
    return Image(_grid(folder / f"{SPACING}.csv"), _cube(path, with_values=True, whole=False))


def load_openkbp(folder: Path, voxel_mm: float | Lattice, source: Source) -> Patient:
    """Return one of the dataset's patients.

    Args:
        folder: The patient's folder.
        voxel_mm: The voxels' side, or their lattice.
        source: Where the case comes from, with the study's choices.

    Raises:
        InputError: If a file is missing or malformed.
    """
    if not folder.is_dir():
        raise InputError("no such folder")
    files = {
        path.stem: path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".csv" and not path.name.startswith(".")
    }
    for name in {CT, SPACING} - files.keys():
        raise InputError(f"{name}.csv is missing; give the folder of one patient, such as pt_1")
    grid, values = _grid(files[SPACING]), _cube(files[CT], with_values=True)
    ct = Image(grid, np.rint(values - WATER_VALUE).clip(AIR_HU, 3071).astype(np.int16))
    regions = [
        _region(name, path, grid)
        for name, path in files.items()
        if name not in (CT, BODY, SPACING, DOSE)
    ]
    notes = []
    if BODY in files:
        regions.append(body := _region("body", files[BODY], grid, "EXTERNAL"))
        if body.solid and (share := (values[body.solid.on(grid)] == 0).mean()) > CROPPED_SHARE:
            notes.append(
                f"the CT is cropped: {share:.0%} of the body has no value, and counts as air"
            )
    return build_patient(ct, regions, voxel_mm, source, source.position or "HFS", notes)
