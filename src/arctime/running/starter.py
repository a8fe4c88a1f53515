"""`arctime init --from`: a first study, written from a source's own structures."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from arctime.case.case import Case
from arctime.errors import InputError
from arctime.patient.names import plain
from arctime.patient.patient import Patient
from arctime.patient.preparation import patient_with
from arctime.patient.regions import is_target
from arctime.study.sources import Source
from arctime.study.structures import Derived

USUAL_GY, FRACTION_GY = 60.0, 2.0
FALL_OFF_MM = 15
HELPER_NAME = re.compile(r"^[zx_]|ring|opt|avoid|bolus|prv|shell|dose|marker|clip|wire|iso", re.I)
"""What planners call the structures that are no anatomy."""
HELPER_KINDS = "BOLUS", "CONTROL", "MARKER", "DOSE_REGION", "EXTERNAL", "FIXATION", "AVOIDANCE"


@dataclass(frozen=True)
class Target:
    drawn: str
    name: str
    """Of the part within the body and outside the targets of more dose."""
    level: float
    guessed: bool
    minus: list[str]


def _level_in(name: str) -> float | None:
    """PTV70, PTV_5400, PTV 59.4 Gy, PTV 50/25."""
    for text in re.findall(r"\d+(?:[.,]\d+)?(?!\d|\s?[mc]m)", name):
        value = float(text.replace(",", "."))
        if 15 <= (level := value / 100 if value >= 1000 else value) <= 90:
            return level
    return None


def _target_names(kinds: dict[str, str]) -> list[str]:
    """The PTVs, or failing those whatever else looks like a target."""
    found = [name for name, kind in kinds.items() if is_target(name, kind)]
    # "Lung-PTV" and "zPTV_opt" are helpers.
    proper = [n for n in found if re.match(r"[pcgi]tv", n, re.I) and not HELPER_NAME.search(n)]
    planning = [n for n in proper or found if "ptv" in n.lower() or kinds[n] == "PTV"]
    return planning or proper or found


def _fresh(name: str, taken: set[str]) -> str:
    while plain(name) in taken:
        name += "+"
    taken.add(plain(name))
    return name


def _targets(
    names: list[str],
    structures: dict[str, np.ndarray],
    body: str | None,
    usual: float | None,
    taken: set[str],
) -> list[Target]:
    """Highest dose first. A target that those leave nothing of is passed over."""
    stated = {name: None if usual else _level_in(name) for name in names}
    if any(stated.values()):
        names = [name for name in names if stated[name]]
    targets: list[Target] = []
    for name in sorted(names, key=lambda name: -(stated[name] or 0)):
        level = stated[name] or usual or USUAL_GY
        higher = [target.drawn for target in targets if target.level > level]
        voxels = np.intersect1d(structures[name], structures[body or name])
        if len(np.setdiff1d(voxels, np.concatenate([[], *(structures[n] for n in higher)]))):
            own = _fresh(f"{name} planned", taken)
            targets.append(Target(name, own, level, stated[name] is None, higher))
    return targets


def _surroundings(patient: Patient, targets: list[Target], taken: set[str]) -> dict[str, Any]:
    """The recipes for the body beyond a margin about the targets, if any of it lies there."""
    near, far = _fresh("near the targets", taken), _fresh("surroundings", taken)
    recipes: dict[str, Any] = {
        near: {"of": [target.drawn for target in targets], "grow_mm": FALL_OFF_MM},
        far: {"of": [patient.body], "minus": [near]},
    }
    try:
        patient_with(patient, {name: Derived(**recipe) for name, recipe in recipes.items()})
    except InputError:
        return {}
    return recipes


def _open_arc_level(case: Case, target: str) -> float:
    """For a matrix with no unit: well within what one open step at each angle gives."""
    return float(f"{0.6 * case.dose_of(case.valid)[case.voxels(target)].mean():.2g}")


def _quoted(value: Any) -> str:
    """JSON is YAML, and keeps any name text."""
    return re.sub(
        r"[\x7f-\xa0\u2028\u2029\ufeff\ufffd]",
        lambda odd: f"\\u{ord(odd[0]):04x}",
        json.dumps(value, ensure_ascii=False),
    )


def starter_study(source: Source, content: Patient | Case, folder: Path) -> tuple[str, list[str]]:
    """The text of a study in `folder`, and what it guesses."""
    structures, patient = content.structures, content if isinstance(content, Patient) else None
    kinds = {name: patient.kinds.get(name, "") if patient else "" for name in structures}
    body = patient.body if patient else None
    guesses = []
    if not (names := _target_names({n: kind for n, kind in kinds.items() if n != body})):
        if not (others := [name for name in structures if name != body]):
            raise InputError("the source has no structure that could be a target")
        names = others[:1]
        guesses.append(f"no structure is named like a target, so '{names[0]}' stands for one")
    physical = (
        content.dose_unit == "Gy/MU" if isinstance(content, Case) else source.kind == "volume"
    )
    usual = (
        None
        if physical
        else _open_arc_level(content, names[0])
        if isinstance(content, Case)
        else 50
    )
    taken = set(map(plain, [*structures, *(patient.defects if patient else ())]))
    if not (targets := _targets(names, structures, body, usual, taken)):
        raise InputError(
            f"the target '{names[0]}' lies outside the body; name the body with --body"
        )
    guesses += [
        f"'{target.drawn}' gets {target.level:g}{(' Gy' if physical else '')}, "
        + ("which is a guess" if target.guessed else "as its name suggests")
        for target in targets
    ]
    largest = max(map(len, structures.values()))
    organs = [
        name
        for name, kind in kinds.items()
        if name not in names
        and not (is_target(name, kind) or kind in HELPER_KINDS or HELPER_NAME.search(name))
        and len(structures[name]) < 0.8 * largest
    ]
    keys = source.model_dump(mode="json", exclude_none=True)
    if source.path:
        near = os.path.relpath(source.path.resolve(), folder.resolve())
        keys[source.origin] = str(source.path) if near.startswith("../../../") else near
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_suffix("")),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    pages.filters["quoted"] = _quoted
    text = pages.get_template("study.yaml.j2").render(
        source=keys,
        computes=source.kind == "volume",
        physical=physical,
        body=body,
        targets=targets,
        organs=organs,
        surroundings=_surroundings(patient, targets, taken)
        if patient and body and physical
        else {},
        unused=[
            name for name in structures if name not in (*organs, body, *(t.drawn for t in targets))
        ],
        fractions=max(round(targets[0].level / FRACTION_GY), 1),
        steps=2 * len(content.gantry_deg) if isinstance(content, Case) else 180,
    )
    return text, guesses
