"""Goals as clinics write them, such as `D95% >= 50 Gy`, `V107%[cc] < 2` or `Mean < 2600 cGy`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import PlainSerializer, PlainValidator

from arctime.files import number_text

_NUMBER = r"(?:\d+(?:[.,]\d+)?|\.\d+)"
_DOSE_UNIT, _VOLUME_UNIT = r"(?:c?gy|%)", r"(?:%|cc|ml)"
_DOSE = rf"(?P<dose>{_NUMBER})(?P<dose_unit>{_DOSE_UNIT})?"
_VOLUME = rf"(?P<volume>{_NUMBER})(?P<volume_unit>{_VOLUME_UNIT})?"
_SENSE = r"(?P<sense>[<>])=?"
_FORMS = (
    rf"(?P<kind>dc?){_VOLUME}(?:\[(?P<said>{_DOSE_UNIT})\])?{_SENSE}{_DOSE}",
    rf"(?P<kind>c?v){_DOSE}(?:\[(?P<said>{_VOLUME_UNIT})\])?{_SENSE}{_VOLUME}",
    rf"d?(?P<kind>mean|max|min)(?:\[(?P<said>{_DOSE_UNIT})\])?{_SENSE}{_DOSE}",
)
_SIGNS = str.maketrans(
    dict.fromkeys("≤⩽≦", "<") | dict.fromkeys("≥⩾≧", ">") | {"(": "[", ")": "]", "_": ""}
)
_SPELLINGS = (
    (r"cm\^?3|ccm", "cc"),
    (r"=([<>])", r"\1"),
    (r"lessthan|atmost|nomorethan", "<"),
    (r"(?:more|greater)than|atleast", ">"),
    (r"%(?:of)?(?:the)?(?:rx|pd|prescription|prescribed)(?:dose)?", "%"),
    (r"^(?:point)?d?(max|min)(?:imum)?\.?(?:point)?(?:dose)?", r"\1"),
    (r"^d?(?:mean|average|avg)(?:dose)?", "mean"),
    (r"^d?median(?:dose)?", "d50%"),
    (rf"^(?:max|d)\[({_NUMBER}{_VOLUME_UNIT})\]", r"d\1"),
    (rf"^v\[({_NUMBER}{_DOSE_UNIT})\]", r"v\1"),
)
_PRESCRIBED = re.compile(r"\s*\(100% = (\d+(?:\.\d+)?) Gy\)$")
"""It ends a goal in percent, so that the goal's text says all."""
EXAMPLES = "D95% >= 50 Gy, D0.03cc <= 45 Gy, V20Gy <= 35%, V20Gy <= 100 cc or Dmean <= 26 Gy"
ROUNDING = 1e-9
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
        return cls(f"D{kind} {'<=' if sign > 0 else '>='} {level:g}", kind, sign, level)

    @property
    def written(self) -> str:
        """As the user wrote it."""
        return _PRESCRIBED.sub("", self.text)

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
        return self.volume / voxel_cc if self.in_cc else self.volume / 100 * n_voxels

    def rank(self, n_voxels: int, voxel_cc: float) -> int:
        """Of the voxel whose dose is the value, from 1 for the hottest."""
        whole = math.ceil(self.voxels_meant(n_voxels, voxel_cc) - ROUNDING)
        counted = min(max(whole, 1), n_voxels)
        usual = n_voxels + 1 - counted if self.cold else counted
        return {"max": 1, "min": n_voxels}.get(self.kind, usual)

    def exempt(self, n_voxels: int, voxel_cc: float) -> int:
        """How many voxels may lie beyond the level. Negative if the structure is too small."""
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


def _parts(text: str) -> dict[str, Any]:
    bare = "".join(unicodedata.normalize("NFKC", text).casefold().split()).translate(_SIGNS)
    for spelling, usual in _SPELLINGS:
        bare = re.sub(spelling, usual, bare)
    found = next(filter(None, (re.fullmatch(form, bare) for form in _FORMS)), None)
    if found is None:
        raise ValueError(f"cannot read the goal {text!r}; write it like {EXAMPLES}")
    parts: dict[str, Any] = found.groupdict()
    own = "volume_unit" if parts["kind"].endswith("v") else "dose_unit"
    if len({parts[own], parts["said"]} - {None}) > 1:
        raise ValueError(f"the goal {text!r} gives its limit in two units")
    parts[own] = parts[own] or parts["said"]
    if not parts[own] and own == "volume_unit":
        raise ValueError(f"the goal {text!r} needs % or cc after its volume")

    return parts


def parse_goal(text: Any) -> DoseGoal:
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
    """A goal's text, made whole if it is in percent. Any fault is left for `parse_goal`."""
    try:
        parse_goal(text)
    except NeedsPrescription:
        return f"{text} (100% = {number_text(dose)} Gy)" if dose else text
    except ValueError:
        pass
    return text


def with_units(text: str, dose_unit: str = "", limit_unit: str = "") -> str:
    """With the units that a table gives in its headings, wherever the goal has none."""
    if limit_unit and re.search(r"\d\s*$", text) and "[" not in text.translate(_SIGNS):
        of_volume = re.match(r"\s*c?v", text, re.IGNORECASE)
        if re.fullmatch(_VOLUME_UNIT if of_volume else _DOSE_UNIT, limit_unit.casefold()):
            text = f"{text} {limit_unit}"
    if dose_unit and not _parts(text)["dose_unit"]:
        volume_goal = re.match(rf"\s*c?v\W*{_NUMBER}", text, re.IGNORECASE)
        end = volume_goal.end() if volume_goal else len(text)
        # Sheets in cGy write V20 for 20 Gy all the same.
        if not (volume_goal and dose_unit == "cGy" and _number(_parts(text)["dose"]) < 200):
            text = f"{text[:end]}{'' if volume_goal else ' '}{dose_unit}{text[end:]}"
    return text


def unit_warnings(goals: Iterable[DoseGoal]) -> list[str]:
    warnings = []
    for goal in goals:
        if goal.doubtful:
            warnings.append(
                f"the dose in '{goal.text}' has no unit, and is taken as {goal.level:g} Gy; "
                "write Gy, cGy or %"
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
