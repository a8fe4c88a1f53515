"""Telling that two names mean the same organ, on the same side."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import permutations

from arctime.errors import InputError

SIDES = {
    **dict.fromkeys(("l", "lt", "lft", "left", "li", "links", "gauche"), "l"),
    **dict.fromkeys(("r", "rt", "rgt", "right", "re", "rechts", "droite"), "r"),
}
FILLERS = {"gland", "glnd", "glands", "the", "oar", "gy"}
ONLY_BONES = {"mandible", "jaw", "hyoid", "femur", "humerus", "sacrum", "ilium", "ischium", "rib"}
"""The word "bone" adds nothing to these. It does to "lacrimal" or "temporal"."""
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
TARGET_WORD = r"[pcgi]tv"
OPERATOR_WORDS = {"minus", "sub", "excl", "ex", "in", "not", "less", "outside"}
"""The order of the words on either side of these matters."""
MOST_REORDERED_WORDS = 4


def unaccented(text: str) -> str:
    """Return the text without its accents, and with compatible characters in their plain form.

    Args:
        text: Any text.
    """
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _number_word(word: str) -> str:
    """A level in cGy is the same target as one in Gy, and 03 is 3."""
    number = float(word.replace(",", "."))
    return f"{number / 100 if re.fullmatch(r'[1-9][0-9]{3}', word) else number:g};"


def _words_and_side(name: str) -> tuple[list[str], str]:
    """The words that say which organ it is, with each sign that adds or takes away."""
    text = unicodedata.normalize("NFKC", name).replace("\u2212", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[LR])(?=[A-Z][a-z])", " ", text).casefold()
    text = re.sub(r"^(left|right)|(left|right)$", r" \g<0> ", text)
    # In PTV-70 and GTV-1 the hyphen only joins. In PTV-03 and PTV-3mm it crops.
    text = re.sub(rf"({TARGET_WORD}\w*\s*)-(?=\s*[1-9][\d.,]*(?![\d.,]|\s?[cm]m))", r"\1 ", text)
    words = re.findall(rf"\d+(?:[.,]\d+)?|[^\W\d_]+|[+~]|-(?=\s*(?:{TARGET_WORD}|\d))", text)
    sides = {SIDES[word] for word in words if word in SIDES} if len(words) > 1 else set()
    fillers = FILLERS | ({"bone"} if ONLY_BONES.intersection(words) else set())
    words = [word for word in words if word not in fillers and not (sides and word in SIDES)]
    return [_number_word(w) if w[0].isdigit() else w for w in words], "".join(sorted(sides))


def organ_of(name: str) -> tuple[str, str]:
    """Name an organ in one spelling.

    Args:
        name: A structure's name, as a clinic wrote it.

    Returns:
        The organ, with whatever margin or subtraction the name states, and its side: "l", "r",
        "lr" for a name such as `Lens_L/R`, or empty.
    """
    words, side = _words_and_side(name)
    organ = "".join(words)
    return USUAL.get(organ, organ) or name, side


def _spellings(name: str) -> set[tuple[str, str]]:
    """TG-263 gives each name in two orders, so its words may come in any, unless one subtracts."""
    words, side = _words_and_side(name)
    letters = [word for word in words if word.isalpha()]
    numbers = [word for word in words if not word.isalpha()]
    subtracts = OPERATOR_WORDS.intersection(words) or re.search(r"[-+\u2212]", name)
    orders = [words]
    if not subtracts and len(letters) <= MOST_REORDERED_WORDS:
        orders += [[*order, *numbers] for order in permutations(letters)]
    joined = {"".join(order) for order in orders}
    joined |= {"".join(USUAL.get(word, word) for word in order) for order in orders}
    return {(USUAL.get(organ, organ) or name, side) for organ in joined}


def plain(name: str) -> str:
    """Return a name in lower case, with single spaces between its words.

    Args:
        name: A structure's name.
    """
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def match_structure(
    name: str, known: Collection[str], aliases: Mapping[str, Iterable[str]], loosely: bool = True
) -> str | None:
    """Find the known structure that a name means: by its spelling, or else by an alias.

    Args:
        name: The name in a study or a sheet.
        known: The patient's structures.
        aliases: For some names, the other names of the same structure.
        loosely: Whether the same organ and side also counts, however it is spelled.

    Returns:
        The known name, or None if there is none.

    Raises:
        InputError: If two known names fit equally well. It never chooses between them.
    """
    groups = ([main, *others] for main, others in aliases.items())
    others = [one for group in groups if plain(name) in map(plain, group) for one in group]
    tests: list[tuple[list[str], Callable[[str], set[object]]]] = [
        ([name], lambda one: {one}),
        ([name], lambda one: {plain(one)}),
        (others, lambda one: {plain(one)}),
    ]
    if loosely:
        tests.append(([name, *others], lambda one: {organ_of(one)}))
        tests.append(([name, *others], lambda one: {*_spellings(one)}))
    for names, keys_of in tests:
        wanted = {key for one in names for key in keys_of(one)}
        if len(found := [one for one in known if keys_of(one) & wanted]) > 1:
            raise InputError(
                f"'{name}' could be any of {found}; spell it as one of them, or give it an alias"
            )
        if found:
            return found[0]
    return None


def both_sides(name: str, known: Collection[str]) -> tuple[list[str], bool]:
    """Find the left and the right organ that a name of neither side, or of both, stands for.

    Args:
        name: Such as `Lungs`, `Parotid` or `Chestwall_L/R`.
        known: The patient's structures.

    Returns:
        The left and the right structure, and whether the name means the two as one volume. A
        plural does, and so does "lung". The list is empty unless the patient has both, or the name
        says that it is for either side.
    """
    organ, side = organ_of(name)
    whole = re.fullmatch(r"(?:both|total|bilateral)?(.+?)s?(?:both|total|bilateral)?", organ)
    together = organ == "lung" or (whole is not None and whole[1] != organ)
    for stem, joined in (organ, organ == "lung"), (whole[1] if whole else organ, together):
        found = [match_structure(f"{stem} {word}", known, {}) for word in ("left", "right")]
        pair = [one for one in found if one]
        if side == "lr" and pair:
            return pair, False
        if not side and len(pair) == 2:
            return pair, joined
    return [], False
