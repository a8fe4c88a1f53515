"""The scans of a PTW water tank, in its .mcc files."""

import re

import numpy as np

from arctime.commission.measurements import Curve, Measurements, on_axis
from arctime.errors import InputError

WAYS = {"CROSSPLANE_PROFILE": (1, 0), "INPLANE_PROFILE": (0, 1)}


def _points(text: str) -> np.ndarray:
    """(points, 2), by rising place. A third column is the reference detector's."""
    data = re.search(r"BEGIN_DATA(.*?)END_DATA", text, re.DOTALL)
    lines = [line.replace(",", ".").split()[:2] for line in (data[1] if data else "").splitlines()]
    points = np.array([line for line in lines if line], float)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 3 or not np.isfinite(points).all():
        raise ValueError
    return points[points[:, 0].argsort(kind="stable")]


def _scan(text: str, file: str, found: Measurements) -> Curve | str:
    """Or why it is passed over."""
    keys = dict(re.findall(r"^\s*(\w+)=(.*?)\s*$", text, re.MULTILINE))

    def number(key: str, default: float | None = None) -> float:
        return float(keys[key].replace(",", ".")) if default is None or key in keys else default

    kind, source = keys.get("SCAN_CURVETYPE", ""), number("ISOCENTER", 1000)
    if keys.get("MODALITY", "X") != "X" or number("WEDGE_ANGLE", 0):
        return "it is not of an open photon field"
    if (
        keys.get("MEAS_MEDIUM", "WATER") != "WATER"
        or keys.get("FIELD_TYPE", "RECTANGULAR") != "RECTANGULAR"
    ):
        return "it is not of a rectangular field in water"
    if kind not in (*WAYS, "PDD", "TPR", "TMR"):
        return f"its kind is {kind or 'not stated'}"
    if any(number(f"COLL_OFFSET_{way}", 0) for way in ("INPLANE", "CROSSPLANE")):
        return "its field is off the axis"
    stated = {"photon_energy": number("ENERGY", 0), "sad": source}
    stated |= {"fff": float("FFF" in keys["FILTER"].upper())} if "FILTER" in keys else {}
    for key, value in stated.items():
        if value or key == "fff":
            found.settle(key, value)
    sides = number("FIELD_CROSSPLANE"), number("FIELD_INPLANE")
    (places, values), surface = _points(text).T, number("SSD", source)
    if kind not in WAYS:
        wet = places >= 0
        return on_axis(sides, places[wet], surface if kind == "PDD" else None, values[wet], file)
    way = np.array(WAYS[kind], float)
    if keys.get("SCAN_DIAGONAL", "NOT_DIAGONAL") != "NOT_DIAGONAL":
        way = np.array(sides) / np.hypot(*sides)
    elif turn := np.radians(number("SCAN_ANGLE", 0)):
        way = way * np.cos(turn) + way[::-1] * np.sin(turn)
    offset = np.array([number("SCAN_OFFAXIS_CROSSPLANE", 0), number("SCAN_OFFAXIS_INPLANE", 0)])
    depths = np.full(len(places), number("SCAN_DEPTH"))
    return Curve(
        "profile", sides, np.outer(places, way) + offset * (way == 0), depths, surface, values, file
    )


def read_scans(text: str, file: str, found: Measurements) -> None:
    """Add a file's scans to the measurements.

    Args:
        text: The file's content.
        file: The name of the file, for messages.
        found: The measurements, with their warnings.

    Raises:
        InputError: If it is cut short, or a scan is malformed.
    """
    if "END_SCAN_DATA" not in text:
        raise InputError("it is cut short")
    for number, scan in enumerate(re.split(r"BEGIN_SCAN\s+\d+", text)[1:], 1):
        try:
            curve = _scan(scan, file, found)
        except KeyError as error:
            raise InputError(f"scan {number} has no {error.args[0]}") from None
        except ValueError:
            raise InputError(f"scan {number} holds something other than a number") from None
        if isinstance(curve, str):
            found.warnings.append(f"{file}: scan {number} is passed over: {curve}")
        else:
            found.curves.append(curve)
