"""A folder of measurements, and what is missing or implausible in it."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np

from arctime.commission.measurements import Curve, Measurements, energy_in, is_unflattened
from arctime.commission.point_scans import read_point_scans
from arctime.commission.ptw import read_scans
from arctime.commission.tables import READERS, READING_ORDER, Table
from arctime.errors import InputError, naming
from arctime.files import decode_text, files_under
from arctime.sheets.cells import require_computed, workbook_pages

MOST_BYTES = 50_000_000
WIDE_MM = 200


def _reader_for(name: str) -> Callable[[Table], None] | None:
    return next((read for words, read in READERS.items() if re.search(words, name.lower())), None)


def _read_table(table: Table, *names: str) -> None:
    """The first of its names that says what it holds chooses its reader."""
    if reader := next(filter(None, map(_reader_for, names)), None):
        table.found.settle_beam(
            f"{table.file} {table.notes if is_unflattened(table.notes) else ''}"
        )
        reader(table)
    else:
        table.found.warnings.append(
            f"{table.file} is passed over: its name has none of tpr, pdd, profile, output, "
            "fluence, absolute and params"
        )


def _read_workbook(raw: bytes, path: Path, found: Measurements) -> None:
    try:
        pages = workbook_pages(raw)
        for page in pages:
            lines = [line for line in page.lines if any(line)]
            require_computed([cell for line in lines for cell in line])
            name = f"{path.name}, sheet {page.name}" if len(pages) > 1 else path.name
            beam = energy_in(page.name)
            if beam and beam != found.settings.get("photon_energy", beam):
                found.warnings.append(f"{name} is passed over: it is of another energy")
            elif lines:
                start = min(next(n for n, cell in enumerate(line) if cell) for line in lines)
                table = Table(name, [line[start:] for line in lines], "", found)
                _read_table(table, page.name, path.stem)
    except ValueError as error:
        raise InputError(str(error)) from None


def _read(path: Path, found: Measurements) -> None:
    """A scan is known by its content, and a table by its name. No file is left out in silence."""
    raw = path.read_bytes() if path.stat().st_size < MOST_BYTES else b"\0"
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _read_workbook(raw, path, found)
    text = decode_text(raw)
    if "\0" in text or path.suffix.lower() in (".json", ".pdf"):
        return found.warnings.append(f"{path.name} is passed over: it is no text or XLSX table")
    if "BEGIN_SCAN" in text:
        read_scans(text, path.name, found)
    elif not read_point_scans(text, path.name, found):
        return _read_table(Table.of(text, path.name, found), path.stem)
    found.settle_beam(path.stem)


def _check_curve(curve: Curve, found: Measurements) -> None:
    with naming(f"{curve.file}: the {curve.name}"):
        values, depths = curve.values, curve.depth_mm
        if not 5 <= min(curve.field_mm) <= max(curve.field_mm) <= 500:
            raise InputError("that field is implausible; are its sides in mm?")
        if len(values) < 3 or values.max() <= 0 or values.min() < -0.02 * values.max():
            raise InputError("it needs three or more values, and none that is negative")
        if curve.surface_mm is not None and not 500 <= curve.surface_mm <= 1500:
            raise InputError(f"an SSD of {curve.surface_mm:g} mm is implausible")
        if curve.kind == "profile":
            return
        if (deep := depths >= 40).sum() < 2 or depths.max() < 100:
            raise InputError("it must reach a depth of 100 mm; are its depths in mm?")
        if values[deep].min() <= 0:
            raise InputError("it holds a dose of 0")
        fall = -np.polyfit(depths[deep], np.log(values[deep]), 1)[0]
        if not 1e-3 < fall < 1.2e-2:
            raise InputError(f"it falls by {1000 * fall:.1f}% in each cm, unlike any photon beam's")
        if (rises := np.diff(values[deep]) > 0.02 * values[deep][1:]).any():
            where = depths[deep][1:][rises][0]
            found.warnings.append(
                f"{curve.file}: the {curve.name} rises implausibly at {where:g} mm"
            )


def _check_output_factors(found: Measurements) -> None:
    factors = found.output_factors
    if np.median([*factors.values()]) > 20:  # In percent.
        factors.update({sides: value / 100 for sides, value in factors.items()})
    for sides, value in factors.items():
        if not 0.2 < value < 1.6:
            raise InputError(f"the output factor {value:g} of {sides[0]:g} mm is implausible")
    squares = sorted((x, value) for (x, y), value in factors.items() if x == y)
    for (_, small), (side, large) in pairwise(squares):
        if large < small:
            found.warnings.append(f"the output factor falls implausibly at {side:g} mm")
    if not {"dose_reference_ssd", "dose_reference_depth"} <= found.settings.keys():
        found.warnings.append(
            "the output factors were taken to be at an SSD of {:g} mm and a depth of {:g} mm; "
            "params.dat can give dose_reference_ssd and dose_reference_depth".format(
                *found.output_place_mm
            )
        )


def _name_what_is_missing(found: Measurements) -> None:
    profiles = [max(curve.field_mm) for curve in found.curves if curve.kind == "profile"]
    widest = max(max(curve.field_mm) for curve in found.curves if curve.kind != "profile")
    profiled_mm, warn = max(profiles, default=0), found.warnings.append
    if not found.output_factors:
        warn("there are no output factors, so the output grows with the field as a guess")
    if widest < WIDE_MM:
        warn(f"no depth dose is of a field over {widest:g} mm, so wider ones' scatter is a guess")
    if not profiles and "fwhm_gauss" not in found.settings:
        warn("there is no profile, so the penumbra is a guess")
    if found.fluence is None and profiled_mm < WIDE_MM:
        warn(f"no profile reaches past {profiled_mm / 2:g} mm, so the fluence there is a guess")
    if not found.calibration:
        warn(
            "there is no absolute dose, so 1 MU gives 0.01 Gy at the maximum of a 100 mm field "
            "whose surface is at the isocentre"
        )


def _reading_order(path: Path) -> int:
    """Settings come first, and last the tables that may hold a row for each of several beams."""
    reader = _reader_for(path.stem)
    return READING_ORDER.get(reader, 1) if reader else 1


def read_measurements(folder: Path) -> Measurements:
    """Return all that a folder's files measured, with warnings.

    Args:
        folder: That folder.

    Raises:
        InputError: If a file is malformed, or there is no depth dose.
    """
    found = Measurements()
    with naming(str(folder)):
        if not folder.is_dir():
            raise InputError("no such folder")
        files = [
            path
            for path in files_under(folder)
            if not re.match(r"\.|~\$|readme|licen[cs]e", path.name.lower())
        ]
        for path in sorted(files, key=_reading_order):
            with naming(path.name):
                _read(path, found)
        if all(curve.kind == "profile" for curve in found.curves):
            raise InputError(
                "it has no TPR or depth dose: a scan, or a table with tpr or pdd in its name"
            )
        for curve in found.curves:
            _check_curve(curve, found)
        if found.output_factors:
            _check_output_factors(found)
    _name_what_is_missing(found)
    found.warnings[:] = dict.fromkeys(found.warnings)
    return found
