"""A `*` in a source's path: one case for each patient."""

import glob
import re
import unicodedata
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from arctime.study.sources import SOURCES, beside_the_study


def in_natural_order(text: str) -> list[Any]:
    """Return a key by which pt_9 comes before pt_10.

    Args:
        text: A name.
    """
    return [
        int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d+)", text))
    ]


def _matches(pattern: Path, written: str, folders: bool) -> dict[str, Path]:
    """By the parts of their paths that have a star. No other character is special."""
    tail = Path(written.replace("\\", "/")).parts
    starred = [n - len(tail) for n, part in enumerate(tail) if "*" in part]
    head, rest = Path(*pattern.parts[: starred[0]]), Path(*pattern.parts[starred[0] :])
    found = {}
    for one in glob.glob("*".join(map(glob.escape, str(rest).split("*"))), root_dir=head):
        if (path := head / one).is_dir() == folders and "__MACOSX" not in path.parts[starred[0] :]:
            named = path if folders else path.with_suffix("")
            found[unicodedata.normalize("NFC", "-".join(named.parts[n] for n in starred))] = path
    return {name: found[name] for name in sorted(found, key=in_natural_order)}


def _members(name: str, case: Any, info: ValidationInfo) -> dict[str, Any]:
    source = case.get("source") if isinstance(case, dict) else None
    keys = (
        [key for key in SOURCES if key != "phantom" and "*" in str(source.get(key))]
        if isinstance(source, dict)
        else []
    )
    if not keys or not isinstance(source, dict):
        return {name: case}
    key, written = keys[0], str(source[keys[0]]).strip()
    if (pattern := beside_the_study(Path(written), info)).exists():  # A star in a real name.
        return {name: case}
    if case.get("reference_plans"):
        raise ValueError(f"cases.{name}.reference_plans: a plan is one patient's, not a cohort's")
    if not (found := _matches(pattern, written, SOURCES[key].folder)):
        kind = "folder" if SOURCES[key].folder else "file"
        raise ValueError(f"cases.{name}.source.{key}: no {kind} matches {pattern}")
    return {
        f"{name}-{patient}": {"cohort": name} | case | {"source": source | {key: str(path)}}
        for patient, path in found.items()
    }


def with_members(cases: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Return a study's cases, with each cohort replaced by its patients.

    Args:
        cases: Their keys, by name.
        info: Pydantic's context, which has the study's folder.

    Raises:
        ValueError: If two would have one name.
    """
    every: dict[str, Any] = {}
    for name, case in cases.items():
        members = _members(name, case, info)
        for twice in members.keys() & every.keys():
            raise ValueError(f"cases: two cases would be named '{twice}'")
        every |= members
    return every
