"""Goals as clinics write them, such as `D95% >= 50 Gy`, `V107%[cc] < 2` or `Mean < 2600 cGy`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator

from arctime.files import number_text
from arctime.nomenclature.organs import unaccented

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)"
_DOSE_UNIT, _VOLUME_UNIT = r"(?:c?gy|%)", r"(?:%|cc|ml)"
_DOSE = rf"(?P<dose>{_NUMBER})(?P<dose_unit>{_DOSE_UNIT})?"
_VOLUME = rf"(?P<volume>{_NUMBER})(?P<volume_unit>{_VOLUME_UNIT})?"
_SENSE = r"(?P<sense>[<>])=?"
_LIMIT_OF_METRIC = {
    rf"(?P<kind>dc?){_VOLUME}(?:\[(?P<said>{_DOSE_UNIT})\])?": _DOSE,
    rf"(?P<kind>c?v){_DOSE}(?:\[(?P<said>{_VOLUME_UNIT})\])?": _VOLUME,
    rf"d?(?P<kind>mean|max|min)(?:\[(?P<said>{_DOSE_UNIT})\])?": _DOSE,
}
"""Each form of a metric, and the form of the limit that follows its sign."""
_SIGNS = str.maketrans(
    dict.fromkeys("≤⩽≦", "<") | dict.fromkeys("≥⩾≧", ">") | {"(": "[", ")": "]", "_": ""}
)
_DOSE_WORD = r"(?:dos(?:e|is)|d)"
_SPELLINGS = (
    (r"cm\^?3|ccm", "cc"),
    (r"=([<>])", r"\1"),
    (r"lessthan|atmost|nomorethan", "<"),
    (r"(?:more|greater)than|atleast", ">"),
    (r"%(?:of)?(?:the)?(?:rx|pd|prescription|prescribed)(?:dose)?", "%"),
    # RayStation words its goals as sentences: "At least 5700 cGy dose at 95 % volume".
    (r"^([<>])(.+)doseat(.+)volume$", r"d\3\1\2"),
    (r"^([<>])(.+)volumeat(.+)dose$", r"v\3\1\2"),
    (r"^([<>])(.+)(?:average|mean)dose$", r"mean\1\2"),
    # The words for a maximum, a minimum and a mean, in English, French, German and Spanish.
    (
        rf"^(?:point)?{_DOSE_WORD}?(max|min)(?:imum|imale?|ima)?\.?(?:point)?(?:dos(?:e|is))?",
        r"\1",
    ),
    (r"^point(?:dose)?", "max"),
    (rf"^{_DOSE_WORD}?median[ae]?(?:dos(?:e|is))?", "d50%"),
    (
        rf"^{_DOSE_WORD}?(?:mean|average|avg|moy(?:enne)?|mittel|mittlere|media)(?:dos(?:e|is))?",
        "mean",
    ),
    (rf"^(?:max|d)\[({_NUMBER}{_VOLUME_UNIT})\]", r"d\1"),
    (rf"^v\[({_NUMBER}{_DOSE_UNIT})\]", r"v\1"),
)
"""They apply in this order, to text in lower case with no spaces or accents."""
_PRESCRIBED = re.compile(r"\s*\(100% = (\d+(?:\.\d+)?) Gy\)$")
"""It ends a goal in percent, so that the goal's text says all."""
EXAMPLES = "D95% >= 50 Gy, D0.03cc <= 45 Gy, V20Gy <= 35%, V20Gy <= 100 cc or Dmean <= 26 Gy"
ROUNDING = 1e-9
MOST_GY = 200
"""No course of treatment gives more, so a larger dose is in another unit."""
LEAST_DOUBTFUL = {"v": 50.0}
LEAST_UNLIKELY_GY = 80.0
"""From here a dose with no unit could be a percentage, or cGy. A V goal's could from lower."""
Kind = Literal["d", "v", "mean", "max", "min"]


class NeedsPrescription(ValueError):
    pass


@dataclass(frozen=True)
class DoseGoal:
    text: str
    kind: Kind
    sign: int
    """1 where the dose must stay low, and -1 where it must stay high."""
    level: float
    volume: float = 0.0
    in_cc: bool = False
    cold: bool = False
    """Whether the volume is counted from the coldest voxel, as in TG-263's DC and CV."""
    bare: bool = False
    """Whether the dose was given with no unit."""

    @classmethod
    def plain(cls, kind: Kind, sign: int, level: float) -> "DoseGoal":
        """Return a goal with no volume.

        Args:
            kind: `min`, `max` or `mean`.
            sign: 1 for an upper limit, and -1 for a lower one.
            level: The dose.
        """
        return cls(f"D{kind} {'<=' if sign > 0 else '>='} {level:g}", kind, sign, level)

    @property
    def written(self) -> str:
        """As the user wrote it."""
        return _PRESCRIBED.sub("", self.text)

    @property
    def prescription_gy(self) -> float | None:
        """The dose that 100% stands for, or None if the goal's dose is not in percent."""
        found = _PRESCRIBED.search(self.text)
        return float(found[1]) if found else None

    @property
    def spelled_out(self) -> str:
        """The goal in one standard spelling, with its dose in Gy."""
        sense = "<=" if self.value_sign > 0 else ">="
        dose, volume = f"{self.level:g}", f"{self.volume:g}{'cc' if self.in_cc else '%'}"
        if self.kind == "v":
            return f"{'CV' if self.cold else 'V'}{dose}Gy {sense} {volume}"
        metric = f"{'C' if self.cold else ''}{volume}" if self.kind == "d" else self.kind
        return f"D{metric} {sense} {dose} Gy"

    @property
    def limit(self) -> float:
        """Of its value, which is a volume for a V goal and else a dose."""
        return self.volume if self.kind == "v" else self.level

    @property
    def value_sign(self) -> int:
        """1 where its value must stay low."""
        return -self.sign if self.kind == "v" and self.cold else self.sign

    @property
    def unit(self) -> str:
        return "Gy" if self.kind != "v" else "cc" if self.in_cc else "%"

    @property
    def doubtful(self) -> bool:
        return self.bare and self.level >= LEAST_DOUBTFUL.get(self.kind, LEAST_UNLIKELY_GY)

    def voxels_meant(self, n_voxels: int, voxel_cc: float) -> float:
        """Return the goal's volume in voxels, which need not be whole.

        Args:
            n_voxels: The structure's number of voxels.
            voxel_cc: A voxel's volume.
        """
        return self.volume / voxel_cc if self.in_cc else self.volume / 100 * n_voxels

    def rank(self, n_voxels: int, voxel_cc: float) -> int:
        """Return the rank of the voxel whose dose is the value, from 1 for the hottest.

        Args:
            n_voxels: The structure's number of voxels.
            voxel_cc: A voxel's volume.
        """
        whole = math.ceil(self.voxels_meant(n_voxels, voxel_cc) - ROUNDING)
        counted = min(max(whole, 1), n_voxels)
        usual = n_voxels + 1 - counted if self.cold else counted
        return {"max": 1, "min": n_voxels}.get(self.kind, usual)

    def asks_beyond(self, n_voxels: int, voxel_cc: float) -> bool:
        """Return whether it asks for a dose in more volume than the structure has, so that none
        meets it.

        `D700cc >= 15 Gy` and `DC700cc <= 15 Gy` each ask for 700 cc, as their V forms do.

        Args:
            n_voxels: The structure's number of voxels.
            voxel_cc: A voxel's volume.
        """
        asks_for_volume = self.kind in ("d", "v") and (self.sign < 0) != self.cold
        return asks_for_volume and self.voxels_meant(n_voxels, voxel_cc) > n_voxels + ROUNDING

    def exempt(self, n_voxels: int, voxel_cc: float) -> int:
        """Return how many voxels may lie beyond the level.

        Args:
            n_voxels: The structure's number of voxels.
            voxel_cc: A voxel's volume.
        """
        if self.kind == "mean":
            return 0
        if self.kind == "v":
            meant = self.voxels_meant(n_voxels, voxel_cc)
            if self.value_sign > 0:
                return math.floor(meant + ROUNDING)
            return n_voxels - math.ceil(meant - ROUNDING)
        rank = self.rank(n_voxels, voxel_cc)
        return rank - 1 if self.sign > 0 else n_voxels - rank


def _number(text: str | None) -> float:
    if text and re.fullmatch(r"[1-9]\d*,\d{3}", text):
        raise ValueError(f"the comma in {text} could mark thousands or decimals; leave it out")
    return float((text or "0").replace(",", "."))


def _first_fit(forms: Iterable[str], text: str) -> re.Match[str] | None:
    bare = "".join(unaccented(text).casefold().split()).translate(_SIGNS)
    for spelling, usual in _SPELLINGS:
        bare = re.sub(spelling, usual, bare)
    return next(filter(None, (re.fullmatch(form, bare) for form in forms)), None)


def metric_parts(text: str) -> dict[str, Any] | None:
    """Read a goal's metric alone, such as `D95%[Gy]` or `Max dose`.

    Args:
        text: The part of a goal before its sign.

    Returns:
        Its `kind`, any `dose` or `volume` with its unit, and the unit that it has `said` for the
        limit. None if the text is no metric.
    """
    found = _first_fit(_LIMIT_OF_METRIC, text)
    return found.groupdict() if found else None


def _parts(text: str) -> dict[str, Any]:
    found = _first_fit((m + _SENSE + limit for m, limit in _LIMIT_OF_METRIC.items()), text)
    if found is None:
        raise ValueError(f"cannot read the goal {text!r}; write it like {EXAMPLES}")
    parts: dict[str, Any] = found.groupdict()
    unit_key = "volume_unit" if parts["kind"].endswith("v") else "dose_unit"
    if len({parts[unit_key], parts["said"]} - {None}) > 1:
        raise ValueError(f"the goal {text!r} gives its limit in two units")
    parts[unit_key] = parts[unit_key] or parts["said"]
    if not parts[unit_key] and unit_key == "volume_unit":
        raise ValueError(f"the goal {text!r} needs % or cc after its volume")

    return parts


def parse_goal(text: Any) -> DoseGoal:
    """Return the goal that a text states.

    Args:
        text: That text, or a goal.

    Raises:
        NeedsPrescription: If its dose is in percent of a prescription that it does not give.
        ValueError: If it is no goal.
    """
    if isinstance(text, DoseGoal):
        return text
    whole = " ".join(str(text).split())
    parts, prescribed = _parts(text := _PRESCRIBED.sub("", whole)), _PRESCRIBED.search(whole)
    if parts["dose_unit"] == "%" and not prescribed:
        raise NeedsPrescription(f"the goal {text!r} is in percent, and there is no prescription")
    unit = {"cgy": 1 / 100, "%": float(prescribed[1]) / 100 if prescribed else 1}
    kind, cold = {"dc": "d", "cv": "v"}.get(parts["kind"], parts["kind"]), "c" in parts["kind"]
    sign = 1 if parts["sense"] == "<" else -1
    goal = DoseGoal(
        whole,
        kind,
        -sign if parts["kind"] == "cv" else sign,
        round(_number(parts["dose"]) * unit.get(parts["dose_unit"], 1), 10),
        _number(parts.get("volume")),
        parts.get("volume_unit") not in (None, "%"),
        cold,
        parts["dose_unit"] is None,
    )
    if not goal.in_cc and goal.volume > 100:
        raise ValueError(f"the goal {text!r} has a volume over 100%")
    if goal.kind == "v" and not goal.level:
        raise ValueError(f"the goal {text!r} needs a dose above 0")
    return goal


def with_prescription(text: Any, dose: float | None) -> Any:
    """Return a goal's text, made whole if it is in percent.

    Any fault is left for `parse_goal`.

    Args:
        text: That text, or a goal.
        dose: The prescription in Gy, if there is one.
    """
    try:
        parse_goal(text)
    except NeedsPrescription:
        return f"{text} (100% = {number_text(dose)} Gy)" if dose else text
    except ValueError:
        pass
    return text


def unit_warnings(goals: Iterable[DoseGoal]) -> list[str]:
    """Return a warning for each unit or number that was guessed.

    Args:
        goals: The goals as they were read.
    """
    warnings = []
    for goal in goals:
        if goal.doubtful:
            warnings.append(
                f"the dose in '{goal.text}' has no unit, and is taken as {goal.level:g} Gy; "
                "write Gy, cGy or %"
            )
        if found := re.search(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}\s*(cgy|cc)", goal.text.casefold()):
            warnings.append(
                f"the point in '{found[0]}' of '{goal.text}' is taken for a decimal point, and not "
                "for a mark of thousands"
            )
        if goal.kind == "d" and re.match(r"dc?\W*0?[.,]\d+\s*[^\s\d%cm]", goal.text.casefold()):
            warnings.append(
                f"the volume in '{goal.text}' has no unit, and is taken as %; write cc or %"
            )
    return warnings


WrittenGoal = Annotated[
    DoseGoal,
    PlainValidator(parse_goal, json_schema_input_type=str),
    PlainSerializer(lambda goal: goal.text),
]
