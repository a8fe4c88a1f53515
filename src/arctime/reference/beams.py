"""One beam of an RTPLAN, with any reason why its dose cannot be modelled."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydicom import Dataset

from arctime.beam import ABSENT_MM, Beam, Leaves, X, Y
from arctime.errors import InputError

SAME_DEG, SAME_MM = 0.05, 0.1
"""Treatment records and some planning systems round by this much."""
ACCESSORIES = {
    "a wedge": ("NumberOfWedges", "WedgeSequence"),
    "a compensator": ("NumberOfCompensators", "CompensatorSequence"),
    "a block": ("NumberOfBlocks", "BlockSequence"),
    "an applicator": ("ApplicatorSequence",),
}
TURNS = {
    "TableTopEccentricAngle": "the table top is turned",
    "TableTopPitchAngle": "the couch is pitched",
    "TableTopRollAngle": "the couch is rolled",
    "GantryPitchAngle": "the gantry is pitched",
}
COUCH_PLACES = tuple(f"TableTop{way}Position" for way in ("Vertical", "Longitudinal", "Lateral"))
JAWS = {"X": X, "ASYMX": X, "Y": Y, "ASYMY": Y}
ENHANCED = "its leaves are in DICOM's enhanced form, and are not read; export the classic one"
MOST_SEGMENT_DEG = 270
"""Among many control points, a longer turn means that the stated direction is out of date."""


def code(dataset: Dataset, keyword: str) -> str:
    """Return a coded attribute in capitals, or empty text.

    Args:
        dataset: The DICOM dataset.
        keyword: Its DICOM keyword.
    """
    return str(dataset.get(keyword) or "").strip().upper()


def given(beam: Dataset, keyword: str) -> list[Any]:
    """Return the values of an attribute that a beam's control points state.

    Args:
        beam: The beam's item.
        keyword: Its DICOM keyword.
    """
    values = (point.get(keyword) for point in beam.ControlPointSequence)
    return [value for value in values if value not in (None, "")]


def _carried(values: list[Any], what: str) -> np.ndarray:
    """DICOM states a value at the first control point, and then only where it changes."""
    filled: list[Any] = []
    for value in values:
        if value in (None, "") and not filled:
            raise InputError(f"its first control point has no {what}")
        filled.append(filled[-1] if value in (None, "") else value)
    return np.array(filled)


def _numbers(beam: Dataset, keyword: str) -> np.ndarray:
    values = [point.get(keyword) for point in beam.ControlPointSequence]
    if not np.isfinite(numbers := _carried(values, keyword).astype(float)).all():
        raise InputError(f"a {keyword} is not a number")
    return numbers


def _short_way(angles_deg: Any) -> np.ndarray:
    return (np.array(angles_deg, float) + 180) % 360 - 180


def _couch_deg(beam: Dataset) -> np.ndarray:
    angles = _short_way(given(beam, "PatientSupportAngle") or [0])
    return np.where(np.abs(angles) > SAME_DEG, angles, 0)


def _is_fluence(beam: Dataset, keywords: tuple[str, ...]) -> bool:
    """Eclipse can keep a field's fluence as a compensator with no material and no tray."""
    kept = beam.get("CompensatorSequence") if "CompensatorSequence" in keywords else None
    return bool(kept) and all(
        code(one, "CompensatorType") not in ("", "STANDARD", "DYNAMIC")
        and not code(one, "MaterialID")
        and not one.get("SourceToCompensatorTrayDistance")
        for one in kept or ()
    )


def _unmodelled(beam: Dataset) -> Iterator[str]:
    for accessory, keywords in ACCESSORIES.items():
        if any(beam.get(keyword) for keyword in keywords) and not _is_fluence(beam, keywords):
            yield f"it has {accessory}, which is not modelled"
    for keyword, fault in TURNS.items():
        if (angle := np.abs(_short_way(given(beam, keyword))).max(initial=0)) > SAME_DEG:
            yield f"{fault} by {angle:g} degrees, which is not modelled"
    if (angle := np.abs(_short_way(_couch_deg(beam) - _couch_deg(beam)[0])).max()) > SAME_DEG:
        yield f"the couch is turned by {angle:g} degrees during it, which is not modelled"
    places = (given(beam, keyword) for keyword in (*COUCH_PLACES, "IsocenterPosition"))
    if any(stated and np.ptp(np.array(stated, float), axis=0).max() > SAME_MM for stated in places):
        yield "the couch moves during it, which is not modelled"
    collimator = _numbers(beam, "BeamLimitingDeviceAngle")
    if np.abs(_short_way(collimator - collimator[0])).max() > SAME_DEG:
        yield "the collimator turns during it, which is not modelled"
    if beam.get("EnhancedRTBeamLimitingDeviceSequence"):
        yield ENHANCED


def _fluence_mode(beam: Dataset) -> str:
    for mode in beam.get("PrimaryFluenceModeSequence") or []:
        if code(mode, "FluenceMode") == "NON_STANDARD":
            return (
                name if (name := code(mode, "FluenceModeID")) in ("FFF", "SRS") else "non-standard"
            )
        return "standard"
    return ""


def _gantry_deg(beam: Dataset) -> np.ndarray:
    angles = _numbers(beam, "GantryAngle")
    stated = [code(point, "GantryRotationDirection") for point in beam.ControlPointSequence]
    directions = _carried([stated[0] or "NONE", *stated[1:-1]], "direction")
    sense = (directions == "CW") * 1 - np.isin(directions, ("CC", "CCW"))
    short = _short_way(np.diff(angles)).round(9)
    directed = sense * (sense * short % 360)
    if len(angles) > 2:
        sense = sense * (np.abs(directed) <= MOST_SEGMENT_DEG)
    elif code(beam, "BeamType") == "DYNAMIC" and not short[0]:
        directed = 360.0 * sense  # DICOM's way to state a whole turn.
    return angles[0] % 360 + np.append(0, np.where(sense, directed, short).cumsum())


def _meterset(beam: Dataset, monitor_units: float) -> np.ndarray:
    weights = _numbers(beam, "CumulativeMetersetWeight")
    final = float(beam.get("FinalCumulativeMetersetWeight") or weights[-1])
    if not final > 0 or max(abs(weights[0]), abs(weights[-1] - final)) > 1e-3 * final:
        raise InputError(f"its meterset weights do not run from 0 to the final one, {final:g}")
    if len(falls := np.flatnonzero(np.diff(weights) < -1e-6 * final)):
        raise InputError(f"its meterset falls at control point {falls[0] + 1}")
    return monitor_units * np.maximum.accumulate(weights - weights[0]) / (weights[-1] - weights[0])


def _positions(point: Dataset, kind: str, rank: int) -> list[float] | None:
    """Two layers of leaves may share one type, and are then told apart by their order."""
    items = point.get("BeamLimitingDevicePositionSequence") or []
    of_kind = [item for item in items if code(item, "RTBeamLimitingDeviceType") == kind]
    return np.ravel(of_kind[rank].LeafJawPositions).tolist() if rank < len(of_kind) else None


def _devices(beam: Dataset) -> Iterator[tuple[str, Dataset, np.ndarray]]:
    """Each one's type, its description, and its positions (control points, banks, pairs)."""
    devices, points = beam.get("BeamLimitingDeviceSequence") or [], beam.ControlPointSequence
    kinds = [code(device, "RTBeamLimitingDeviceType") for device in devices]
    for item in points[0].get("BeamLimitingDevicePositionSequence") or []:
        if (kind := code(item, "RTBeamLimitingDeviceType")) not in kinds:
            raise InputError(f"it moves a device {kind} that it does not describe")
    for number, (kind, device) in enumerate(zip(kinds, devices, strict=True)):
        stated = [_positions(point, kind, kinds[:number].count(kind)) for point in points]
        if kind in JAWS and not any(stated):
            continue
        if kind not in JAWS and kind[:4] not in ("MLCX", "MLCY"):
            raise InputError(f"its beam limiting device {kind} is not modelled")
        pairs = 1 if kind in JAWS else int(device.NumberOfLeafJawPairs)
        for index, values in enumerate(stated):
            if values and (len(values) != 2 * pairs or not np.isfinite(values).all()):
                raise InputError(f"control point {index} lacks the {2 * pairs} places of {kind}")
        places = _carried(stated, f"positions of {kind}").astype(float).reshape(-1, 2, pairs)
        if len(crossed := np.argwhere(places[:, 0] - places[:, 1] > SAME_MM)):
            raise InputError(f"the two sides of {kind} cross at control point {crossed[0, 0]}")
        yield kind, device, places


def _head(beam: Dataset) -> tuple[float, tuple[Leaves, ...], np.ndarray]:
    """The collimator's angle, the leaves and the jaws."""
    collimator = _numbers(beam, "BeamLimitingDeviceAngle")
    jaws, layers = np.tile([-ABSENT_MM, ABSENT_MM], (len(collimator), 2, 1)), []
    ways = set()
    for kind, device, places in _devices(beam):
        if kind in JAWS:
            jaws[:, JAWS[kind]] = places[..., 0]
            continue
        edges = np.array(device.get("LeafPositionBoundaries") or [], float)
        if edges.shape != (places.shape[2] + 1,) or not (np.diff(edges) > 0).all():
            raise InputError(f"the leaf boundaries of {kind} are missing, or do not rise")
        layers.append(Leaves(edges, places[:, 0], places[:, 1]))
        ways.add(kind[:4])
    if len(ways) > 1:
        raise InputError("it has leaves along both X and Y, which is not modelled")

    if ways != {"MLCY"}:
        return collimator[0] % 360, tuple(layers), jaws
    # Leaves along Y are leaves along X of a collimator that is turned by a further 90 degrees.
    turned = (Leaves(-e.edges_mm[::-1], e.left_mm[:, ::-1], e.right_mm[:, ::-1]) for e in layers)
    return (collimator[0] + 90) % 360, tuple(turned), np.stack([jaws[:, Y], -jaws[:, X, ::-1]], 1)


def read_beam(beam: Dataset, name: str, monitor_units: float) -> Beam:
    """Return one beam of an RTPLAN.

    Args:
        beam: The DICOM dataset.
        name: What messages call it.
        monitor_units: Its MU in one fraction.

    Raises:
        InputError: If it is cut short, or is not of photons or not in MU.
    """
    count = len(beam.get("ControlPointSequence") or [])
    if count < 2 or count != (stated := int(beam.get("NumberOfControlPoints") or count)):
        raise InputError(
            f"it holds {count} control points" + (f" of {stated}" if count > 1 else "")
        )
    if (radiation := code(beam, "RadiationType")) not in ("PHOTON", ""):
        raise InputError(f"its radiation is {radiation}, and only photons are modelled")
    if (unit := code(beam, "PrimaryDosimeterUnit")) not in ("MU", ""):
        raise InputError(f"its meterset is in {unit}, not in MU")
    (collimator, layers, jaws), unmodelled = _head(beam), list(_unmodelled(beam))
    if not layers and (np.abs(jaws) == ABSENT_MM).any() and ENHANCED not in unmodelled:
        unmodelled.append("neither leaves nor jaws bound its field")
    places = given(beam, "IsocenterPosition")
    return Beam(
        name,
        _gantry_deg(beam),
        _meterset(beam, monitor_units),
        collimator,
        layers,
        jaws,
        dose_rate_mu_min=max(map(float, given(beam, "DoseRateSet")), default=0) or None,
        energy_mv=max(map(float, given(beam, "NominalBeamEnergy")), default=0) or None,
        fluence_mode=_fluence_mode(beam),
        couch_deg=float(_couch_deg(beam)[0]),
        isocenter_mm=tuple(map(float, places[0])) if places else None,
        number=int(beam.BeamNumber),
        unmodelled=tuple(unmodelled),
    )
