"""A source's targets, and the dose that each should get."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from arctime.drafting.clinic_plan import Prescribed
from arctime.patient.names import plain
from arctime.patient.regions import is_target

USUAL_GY = 60.0
LEAST_GY, LEAST_BARE_GY, MOST_GY = 4, 15, 90
"""A number in a target's name is its dose only between these. The second is for one of no unit."""
MOST_FRACTIONS, MOST_FRACTION_GY = 45, 34
GUESS, FROM_PLAN = "which is a guess", "as the RTPLAN says"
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
Levels = dict[str, tuple[float, str]]
"""By target, its dose in Gy and how that is known."""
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
    """Return a name that no structure has.

    Args:
        name: The one that is wished for.
        taken: The plain forms of those in use. The result joins them.
    """
    while plain(name) in taken:
        name += "+"
    taken.add(plain(name))
    return name


def _gray(text: str) -> float:
    value = float(text.replace(",", "."))
    return value / 100 if value >= 150 else value


def _as_product(name: str) -> tuple[float, int] | None:
    """As in PTV_3x18Gy, PTV_20Gyx3 and PTV_1800x3."""
    found = re.search(rf"({_NUMBER})\s*(c?gy)?\s*[x\u00d7*]\s*({_NUMBER})\s*(c?gy)?", name, re.I)
    if not found:
        return None
    first, second = found[1], found[3]
    dose_first = found[2] or (not found[4] and (not first.isdigit() or int(first) > MOST_FRACTIONS))
    each, count = (first, second) if dose_first else (second, first)
    if count.isdigit() and LEAST_GY <= (total := round(int(count) * _gray(each), 2)) <= MOST_GY:
        return total, int(count)
    return None


def course_in(name: str) -> tuple[float | None, int | None]:
    """Read the course in a name such as PTV70, PTV_5400, PTV_59p4Gy, PTV 50/25 or PTV_3x18Gy.

    Args:
        name: A target's.

    Returns:
        The dose in Gy and the number of fractions, each None where the name has none.
    """
    name = re.sub(r"(?<=\d)p(?=\d)", ".", name)  # TG-263, where a name cannot hold a point.
    if product := _as_product(name):
        return product
    dose = rf"({_NUMBER})(?![\d.,]*\s?[mc]m|\d)\s*(c?gy)?"
    for found in re.finditer(rf"{dose}(?:[\s_]*(?:/|in)[\s_]*(\d\d?)(?!\d))?", name, re.I):
        # A small number with no unit counts the targets, as in PTV2. One in cGy has three digits.
        is_dose = found[2] or _gray(found[1]) != float(found[1].replace(",", "."))
        least = LEAST_GY if is_dose else LEAST_BARE_GY
        if least <= (level := _gray(found[1])) <= MOST_GY:
            count = int(found[3] or 0)
            plausible = 0 < count <= MOST_FRACTIONS and 1 <= level / count <= MOST_FRACTION_GY
            return level, count if plausible else None
    return None, None


def target_names(kinds: dict[str, str]) -> list[str]:
    """Return the PTVs, or failing those whatever else looks like a target.

    Args:
        kinds: Each structure's DICOM type, by its name.
    """
    found = [name for name, kind in kinds.items() if is_target(name, kind)]
    # "Lung-PTV" is an organ, and "zPTV_opt" a helper.
    proper = [
        n
        for n in found
        if (re.match(r"[pcgi]tv", n, re.I) or kinds[n] == "PTV") and not HELPER_NAME.search(n)
    ]
    planning = [n for n in proper or found if "ptv" in n.lower() or kinds[n] == "PTV"]
    return planning or proper or found


def _relative_share(name: str) -> float | None:
    return next((share for word, share in RELATIVE.items() if re.search(word, name, re.I)), None)


def _unnamed_levels(names: list[str], known: Levels, planned_gy: tuple[float, ...]) -> Levels:
    """The levels of targets whose names hold no dose, beside those that are `known`."""
    shares, stated = {name: _relative_share(name) for name in names}, [*known.values()]
    top = max([*planned_gy, *(level for level, _ in stated)], default=USUAL_GY)
    ranked = sorted({share or 1 for share in shares.values()}, reverse=True)
    levels = {}
    for name, share in shares.items():
        rank = ranked.index(share or 1)
        if stated and not share:
            levels[name] = min(stated)[0], GUESS
        elif rank < len(planned_gy) and not stated:
            # Where several targets share a rank, the plan does not say which gets its dose.
            alone = sum((other or 1) == (share or 1) for other in shares.values()) == 1
            levels[name] = planned_gy[rank], FROM_PLAN if alone else f"{GUESS} from the RTPLAN"
        else:
            levels[name] = round(top * (share or 1), 1), GUESS
    return levels


def levels_of(
    names: list[str],
    planned: Prescribed,
    prescribed: Mapping[str, float],
    covered: Mapping[str, float],
) -> Levels:
    """Decide each target's dose, from the surest source that gives one.

    Args:
        names: The targets.
        planned: What the folder's RTPLAN prescribes. A dose of no structure goes to the highest.
        prescribed: By target, the prescription in the protocol's table.
        covered: By target, the highest dose in Gy that a goal of the protocol asks for it.

    Returns:
        Each target's dose, and how that is known.
    """
    levels = {name: (gy, "the most that the protocol asks for it") for name, gy in covered.items()}
    levels |= {name: (gy, "as its name suggests") for name in names if (gy := course_in(name)[0])}
    highest = max((level for level, _ in levels.values()), default=0)
    if planned.doses_gy and not planned.by_structure:
        for name in [name for name, (level, _) in levels.items() if level == highest]:
            differs = abs(planned.doses_gy[0] - highest) > 0.02 * highest and course_in(name)[0]
            but = f", though its name suggests {highest:g}" if differs else ""
            levels[name] = planned.doses_gy[0], FROM_PLAN + but
    levels |= {name: (gy, "as the protocol says") for name, gy in prescribed.items()}
    levels |= {name: (gy, FROM_PLAN) for name, gy in planned.by_structure.items()}
    levels = {name: levels[name] for name in names if name in levels}
    return levels | _unnamed_levels([n for n in names if n not in levels], levels, planned.doses_gy)


def targets_of(
    levels: Levels,
    structures: dict[str, np.ndarray],
    body: str | None,
    taken: set[str],
) -> list[Target]:
    """Return the targets, with the highest dose first.

    A target that those leave nothing of is passed over.

    Args:
        levels: Each target's dose, and the reason for it.
        structures: The voxels of each structure.
        body: The body's name, if there is one.
        taken: The plain forms of those in use. The result joins them.
    """
    targets: list[Target] = []
    for name, (level, reason) in sorted(levels.items(), key=lambda pair: -pair[1][0]):
        higher = [target.drawn for target in targets if target.level > level]
        voxels = np.intersect1d(structures[name], structures[body or name])
        if len(np.setdiff1d(voxels, np.concatenate([[], *(structures[n] for n in higher)]))):
            targets.append(Target(name, fresh(f"{name} planned", taken), level, reason, higher))
    return targets
