"""Scans that list x, y, depth and dose for each point: Eclipse's W2CAD, and IBA's two texts."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from arctime.commission.measurements import Curve, Measurements, on_axis
from arctime.commission.tables import NUMBER, as_float
from arctime.errors import InputError, naming

STILL_MM = 1.0
"""A coordinate that changes by less than this during a scan is not scanned."""
POINT = re.compile(rf"^[\s<=]*({NUMBER})\s+({NUMBER})\s+({NUMBER})\s+({NUMBER})", re.MULTILINE)


@dataclass(frozen=True)
class Scan:
    """Lengths are in mm."""

    points: np.ndarray
    """(n, 4): crossline, inline, depth and dose."""
    field_mm: list[float]
    surface_mm: list[float]
    is_open_photon: bool
    is_tpr: bool = False
    beam: str = ""
    """Its energy and filter, where the file states them."""


def _stated(text: str, key: str) -> str:
    found = re.search(rf"^\s*{key}[ \t]*([^#\n]*)", text, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _lengths_mm(text: str) -> list[float]:
    return [as_float(one) * (10 if "cm" in text else 1) for one in re.findall(NUMBER, text)]


def _points(text: str) -> np.ndarray:
    return np.reshape([[*map(as_float, line)] for line in POINT.findall(text)], (-1, 4))


def _blocks(text: str, start: str, end: str) -> list[str]:
    *blocks, rest = text.split(end)
    if re.search(start, rest) or not blocks:
        raise InputError("it is cut short")
    return blocks


def _w2cad(text: str) -> Iterator[Scan]:
    for block in _blocks(text, r"\$STOM", "$ENOM"):
        is_open = _stated(block, "%TYPE") in ("OPD", "OPP", "DPR")
        yield Scan(
            _points(block),
            _lengths_mm(_stated(block, "%FLSZ")),
            _lengths_mm(_stated(block, "%SSD")),
            is_open and _stated(block, "%BMTY") in ("PHO", ""),
        )


def _rfa300(text: str) -> Iterator[Scan]:
    for block in _blocks(text, "%SCN", ":EOM"):
        kind, _, energy = " ".join(_stated(block, "%BMT").split()).partition(" ")
        wedged = any(_lengths_mm(_stated(block, "%WEG")))
        yield Scan(
            _points(block),
            _lengths_mm(_stated(block, "%FSZ")),
            _lengths_mm(_stated(block, "%SSD")),
            kind in ("PHO", "") and not wedged,
            beam=f"{energy} MV",
        )


def _omnipro(text: str) -> Iterator[Scan]:
    """Each scan's keys stand before its `Points` line, and its numbers after it."""
    parts = re.split(r"^Points \[(\w+)\]:.*\n(.*)\n", text, flags=re.MULTILINE)
    for keys, unit, headings, rest in zip(*(parts[n::3] for n in range(4)), strict=False):
        points = _points(re.split(r"^\s*[A-Za-z]", rest, flags=re.MULTILINE)[0])
        points[:, :3] *= 10 if unit == "cm" else 1
        order = [1, 0, 2, 3] if headings.lstrip().lower().startswith("inline") else slice(None)
        energy = _stated(keys, "Energy:")
        wedged = any(_lengths_mm(_stated(keys, "Wedge:")))
        yield Scan(
            points[:, order],
            _lengths_mm(_stated(keys, "Field size:")),
            _lengths_mm(_stated(keys, "SSD:")),
            "mev" not in energy.lower() and not wedged,
            is_tpr=bool(re.search("T[PM]R", _stated(keys, "Data type:"))),
            beam=energy,
        )


FORMATS: dict[str, Callable[[str], Iterator[Scan]]] = {
    "$STOM": _w2cad,
    ":MSR": _rfa300,
    "Points [": _omnipro,
}
"""By a mark that only that format holds."""


def _curve(scan: Scan, file: str, found: Measurements) -> Curve | str:
    """Or why it is passed over."""
    if not scan.is_open_photon:
        return "it is not of an open photon field"
    if len(scan.points) < 3 or len(scan.field_mm) != 2 or not (scan.surface_mm or scan.is_tpr):
        raise InputError("it needs its field's two sides, its SSD, and three or more points")
    found.settle_beam(scan.beam)
    sides, places = (scan.field_mm[0], scan.field_mm[1]), scan.points[:, :3]
    moves = np.ptp(places, axis=0) > STILL_MM
    points = scan.points[places[:, np.ptp(places, axis=0).argmax()].argsort(kind="stable")]
    if moves[2] and (moves[:2].any() or np.abs(places[:, :2]).max() > STILL_MM):
        return "it goes into the depth away from the axis"
    if moves[2]:
        wet = points[points[:, 2] >= 0]
        return on_axis(
            sides, wet[:, 2], None if scan.is_tpr else scan.surface_mm[0], wet[:, 3], file
        )
    depths = np.full(len(points), points[:, 2].mean())
    return Curve("profile", sides, points[:, :2], depths, scan.surface_mm[0], points[:, 3], file)


def read_point_scans(text: str, file: str, found: Measurements) -> bool:
    """Add a file's scans to the measurements, if it is in one of these formats.

    Args:
        text: Its content.
        file: Its name, for warnings.
        found: Gets the curves, and a warning for each scan that is passed over.

    Returns:
        Whether it is in one of them.

    Raises:
        InputError: If it is cut short, or a scan lacks what its dose depends on.
    """
    read = next((read for mark, read in FORMATS.items() if mark in text), None)
    for number, scan in enumerate(read(text) if read else (), 1):
        with naming(f"scan {number}"):
            curve = _curve(scan, file, found)
        if isinstance(curve, str):
            found.warnings.append(f"{file}: scan {number} is passed over: {curve}")
        else:
            found.curves.append(curve)
    return read is not None
