"""A source's targets, and the dose that each should get."""

import re
from dataclasses import dataclass

import numpy as np

from arctime.patient.names import plain
from arctime.patient.regions import is_target

USUAL_GY = 60.0
RELATIVE = {
    r"high|boost|(?<![a-z])hi(?![a-z])|_hr\b": 1.0,
    r"mid|int|(?<![a-z])med": 0.9,
    r"low|elect|(?<![a-z])lo(?![a-z])|_lr\b": 0.8,
}
"""A guess at what share of the highest dose TG-263's relative names stand for."""
HELPER_NAME = re.compile(
    r"^(?-i:[zx](?![a-z]{4}))|^[zx]?_|^z(?!yg)|(?<![a-z])(?:ring|opti?(?:mi[sz]\w*)?|avoid\w*|bolus|shell|dose|markers?|clips?|wires?|iso\w*|couch\w*|prv)(?![a-z])"
    r"|(?<=[a-z])(?-i:Ring|Opti?|PRV)(?![a-z])|(?<=tv)opt",
    re.IGNORECASE,
)
"""What planners call the structures that are no anatomy."""
_NUMBER = r"\d+(?:[.,]\d+)?"


@dataclass(frozen=True)
class Target:
    drawn: str
    name: str
    """Of the part within the body and outside the targets of more dose."""
    level: float
    reason: str
    minus: list[str]


def fresh(name: str, taken: set[str]) -> str:
    while plain(name) in taken:
        name += "+"
    taken.add(plain(name))
    return name


def _gray(text: str) -> float:
    value = float(text.replace(",", "."))
    return value / 100 if value >= 150 else value


def course_in(name: str) -> tuple[float | None, int | None]:
    """The dose and the fractions in PTV70, PTV_5400, PTV 59.4 Gy, PTV 50/25 or PTV_3x18Gy."""
    if found := re.search(
        rf"({_NUMBER})\s*(c?gy)?\s*[x\u00d7*]\s*({_NUMBER})", name, re.IGNORECASE
    ):
        each, count = (
            (found[1], found[3]) if found[2] or not found[1].isdigit() else (found[3], found[1])
        )
        if count.isdigit() and 5 <= (total := round(int(count) * _gray(each), 2)) <= 90:
            return total, int(count)
    for found in re.finditer(
        rf"({_NUMBER})(?![\d.,]*\s?[mc]m|\d)\s*(?:c?gy)?(?:\s*(?:/|in)\s*(\d\d?)(?!\d))?",
        name,
        re.IGNORECASE,
    ):
        if 15 <= (level := _gray(found[1])) <= 90:
            return level, int(found[2]) if found[2] and 1 <= level / max(
                int(found[2]), 1e-9
            ) <= 34 and int(found[2]) <= 45 else None
    return None, None


def target_names(kinds: dict[str, str]) -> list[str]:
    """The PTVs, or failing those whatever else looks like a target."""
    found = [name for name, kind in kinds.items() if is_target(name, kind)]
    # "Lung-PTV" is an organ, and "zPTV_opt" a helper.
    proper = [
        n
        for n in found
        if (re.match(r"[pcgi]tv", n, re.I) or kinds[n] == "PTV") and not HELPER_NAME.search(n)
    ]
    planning = [n for n in proper or found if "ptv" in n.lower() or kinds[n] == "PTV"]
    return planning or proper or found


def levels_of(names: list[str], planned_gy: tuple[float, ...]) -> dict[str, tuple[float, str]]:
    """Each target's dose, and how it is known. The RTPLAN's goes to the highest."""
    stated = {name: level for name in names if (level := course_in(name)[0])}
    levels = {name: (level, "as its name suggests") for name, level in stated.items()}
    shares = {
        name: next((share for word, share in RELATIVE.items() if re.search(word, name, re.I)), None)
        for name in names
        if name not in stated
    }
    top = max(planned_gy or stated.values(), default=USUAL_GY)
    ranked = sorted({share or 1 for share in shares.values()}, reverse=True)
    for name, share in shares.items():
        if stated and not share:
            levels[name] = min(stated.values()), "which is a guess"
        elif (rank := ranked.index(share or 1)) < len(planned_gy) and not stated:
            levels[name] = planned_gy[rank], "as the RTPLAN says"
        else:
            levels[name] = round(top * (share or 1), 1), "which is a guess"
    highest = max(stated.values(), default=0)
    for name in stated if planned_gy else ():
        if stated[name] == highest:
            differs = abs(top - highest) > 0.02 * highest
            levels[name] = (
                top,
                "as the RTPLAN says"
                + (f", though its name suggests {highest:g}" if differs else ""),
            )
    return levels


def targets_of(
    levels: dict[str, tuple[float, str]],
    structures: dict[str, np.ndarray],
    body: str | None,
    taken: set[str],
) -> list[Target]:
    """Highest dose first. A target that those leave nothing of is passed over."""
    targets: list[Target] = []
    for name, (level, reason) in sorted(levels.items(), key=lambda pair: -pair[1][0]):
        higher = [target.drawn for target in targets if target.level > level]
        voxels = np.intersect1d(structures[name], structures[body or name])
        if len(np.setdiff1d(voxels, np.concatenate([[], *(structures[n] for n in higher)]))):
            targets.append(Target(name, fresh(f"{name} planned", taken), level, reason, higher))
    return targets
