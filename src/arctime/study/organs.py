"""Telling that two names mean the same organ, on the same side."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping

from arctime.errors import InputError

SIDES = {
    **dict.fromkeys(("l", "lt", "lft", "left", "li", "links", "gauche"), "l"),
    **dict.fromkeys(("r", "rt", "rgt", "right", "re", "rechts", "droite"), "r"),
}
FILLERS = {"gland", "glnd", "glands", "bone", "the", "oar", "gy"}
# The first of each is the one that the others become.
SPELLINGS = (
    "spinalcord cord myelon sc",
    "spinalcanal canal",
    "esophagus oesophagus esoph",
    "mandible jaw mandibula",
    "parotid parotis",
    "submand submandibular smg",
    "opticchiasm chiasm chiasma opticchiasma",
    "opticnerve opticnrv optnrv optnerve opticn",
    "eye globe eyeball",
    "cavityoral oralcavity",
    "femurhead femoralhead femhead headfemur headoffemur femoralhd",
    "bowelsmall smallbowel smallintestine",
    "bowellarge largebowel",
    "bowelbag bagbowel",
    "brachialplex brachialplexus brachplex brachplexus",
    "lungs lungtotal totallung bothlungs lungsboth lungboth lungstotal bilaterallungs",
    "kidneys kidneytotal bothkidneys kidneystotal",
    "bladder urinarybladder",
    "penilebulb bulb",
    "body external outline bodycontour patient",
)
USUAL = {word: line.split()[0] for line in SPELLINGS for word in line.split()}


def organ_of(name: str) -> tuple[str, str]:
    """The organ in one spelling, and its side. What is added or taken away stays in it."""
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[LR])(?=[A-Z][a-z])", " ", text).casefold()
    text = re.sub(r"^(left|right)|(left|right)$", r" \g<0> ", text)
    words = re.findall(r"\d+(?:[.,]\d+)?|[^\W\d_]+|[+-](?=\s*(?:[pcgi]tv|\d+\s?mm))", text)
    sides = {SIDES[word] for word in words if word in SIDES} if len(words) > 1 else set()
    rest = [word for word in words if word not in FILLERS and not (sides and word in SIDES)]
    # A level in cGy is the same target as one in Gy.
    organ = "".join(f"{int(w) / 100:g}" if re.fullmatch(r"[1-9]\d{3}", w) else w for w in rest)
    return USUAL.get(organ, organ) or name, "".join(sorted(sides))


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def match_structure(
    name: str, known: Collection[str], aliases: Mapping[str, Iterable[str]], loosely: bool = True
) -> str | None:
    """The known name that `name` means: by its spelling, by an alias, or else `loosely` by its
    organ and side. It never chooses between two."""
    groups = ([own, *others] for own, others in aliases.items())
    others = [one for group in groups if plain(name) in map(plain, group) for one in group]
    tests: list[tuple[list[str], Callable[[str], object]]] = [
        ([name], str),
        ([name], plain),
        (others, plain),
    ]
    if loosely:
        tests.append(([name, *others], organ_of))
    for names, key in tests:
        wanted = set(map(key, names))
        if len(found := [one for one in known if key(one) in wanted]) > 1:
            raise InputError(
                f"'{name}' could be any of {found}; spell it as one of them, or give it an alias"
            )
        if found:
            return found[0]
    return None
