"""The steps of a draft, and its text."""

import json
import os
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from arctime.case.case import Case
from arctime.drafting.clinic_plan import Prescribed, prescribed_in
from arctime.drafting.organs import usual_maximum, usual_mean, why_no_organ
from arctime.drafting.targets import Target, course_in, fresh, levels_of, target_names, targets_of
from arctime.errors import InputError, naming
from arctime.patient.names import plain
from arctime.patient.patient import Patient
from arctime.patient.preparation import patient_with
from arctime.protocol.matching import matched
from arctime.study.base import validated
from arctime.study.case_goals import CaseGoals
from arctime.study.sources import Source
from arctime.study.structures import Derived

FRACTION_GY, FALL_OFF_MM, CEILING = 2.0, 15, 1.1
SLICE_LEVEL = 50.0


def _quoted(value: Any) -> str:
    """JSON is YAML, and keeps any name text."""
    return re.sub(
        r"[\x7f-\xa0\u2028\u2029\ufeff\ufffd]",
        lambda odd: f"\\u{ord(odd[0]):04x}",
        json.dumps(value, ensure_ascii=False),
    )


def _path_from(folder: Path, path: Path) -> str:
    near = os.path.relpath(path.resolve(), folder.resolve())
    return str(path.absolute()) if near.startswith("../../../") else near


class _Draft:
    """Each step notes what it guesses or leaves out."""

    def __init__(self, source: Source, content: Patient | Case) -> None:
        self.content, self.structures, self.notes = content, content.structures, list[str]()
        self.patient = patient = content if isinstance(content, Patient) else None
        self.body = patient.body if patient else None
        self.defects = patient.defects if patient else {}
        self.kinds = {
            name: patient.kinds.get(name, "") if patient else ""
            for name in self.structures
            if name != self.body
        }
        self.physical = (
            content.dose_unit == "Gy/MU" if isinstance(content, Case) else source.kind == "volume"
        )
        self.planned = (
            prescribed_in(source.dicom, patient, self.notes)
            if source.dicom and patient
            else Prescribed()
        )
        self._taken = set(map(plain, [*self.structures, *self.defects]))

    def _levels(self, names: list[str]) -> dict[str, tuple[float, str]]:
        if self.physical:
            return levels_of(names, self.planned.doses_gy)
        level = SLICE_LEVEL
        if isinstance(case := self.content, Case):  # Well within one open step at each angle.
            level = float(f"{0.6 * case.dose_of(case.valid)[case.voxels(names[0])].mean():.2g}")
        return dict.fromkeys(names, (level, "which is a guess"))

    def targets(self, asked: list[str]) -> list[Target]:
        """`asked` are a protocol's."""
        if not (names := asked or target_names(self.kinds)):
            if not (names := list(self.kinds)[:1]):
                raise InputError("the source has no structure that could be a target")
            self.notes.append(
                f"no structure is named like a target, so '{names[0]}' stands for one"
            )
        if not (
            targets := targets_of(self._levels(names), self.structures, self.body, self._taken)
        ):
            raise InputError(
                f"the target '{names[0]}' lies outside the body; name the body with --body"
            )
        unit = " Gy" if self.physical else ""
        self.notes += [f"'{one.drawn}' gets {one.level:g}{unit}, {one.reason}" for one in targets]
        return targets

    def fractions(self, highest: Target) -> int:
        named, usual = course_in(highest.drawn)[1], max(round(highest.level / FRACTION_GY), 1)
        reason = (
            "as the RTPLAN says"
            if self.planned.fractions
            else f"as the name '{highest.drawn}' suggests"
            if named
            else "which is a guess"
        )
        count = self.planned.fractions or named or usual
        if self.physical:
            self.notes.append(f"the number of fractions is {count}, {reason}")
        return count

    def organs(self, targets: list[Target]) -> tuple[list[str], dict[str, str]]:
        """And why each other structure is left out."""
        drawn = [target.drawn for target in targets]
        inside, largest = (
            np.concatenate([self.structures[name] for name in drawn]),
            max(map(len, self.structures.values())),
        )
        reasons = {
            name: why_no_organ(name, kind, self.structures[name], inside, largest)
            for name, kind in self.kinds.items()
            if name not in drawn
        }
        return [name for name, why in reasons.items() if not why], {
            name: why for name, why in reasons.items() if why
        }

    def name_left_out(self, reasons: dict[str, str]) -> None:
        for why in dict.fromkeys(reasons.values()):
            names = ", ".join(f"'{name}'" for name, own in reasons.items() if own == why)
            self.notes.append(f"left without a goal, as {why}: {names}")

    def maxima(self, organs: list[str], fractions: int, highest: float) -> dict[str, float]:
        usual = {name: usual_maximum(name, fractions) for name in organs if self.physical}
        limits = {
            name: min(limit, round(CEILING * highest, 1)) for name, limit in usual.items() if limit
        }
        self.notes += [
            f"'{name}' is held under {limit:g} Gy, which is a guess"
            for name, limit in limits.items()
        ]
        return limits

    def surroundings(self, targets: list[Target]) -> dict[str, Any]:
        """The recipes for the body beyond a margin about the targets, if any of it lies there."""
        if not (self.patient and self.body and self.physical):
            return {}
        near, far = fresh("near the targets", self._taken), fresh("surroundings", self._taken)
        recipes: dict[str, Any] = {
            near: {"of": [target.drawn for target in targets], "grow_mm": FALL_OFF_MM},
            far: {"of": [self.body], "minus": [near]},
        }
        found = patient_with(
            self.patient, {name: Derived(**recipe) for name, recipe in recipes.items()}
        )
        return recipes if far in found.masks else {}

    def read(self, protocol: Path, prescription: dict[str, float]) -> CaseGoals:
        with naming("--protocol"):
            goals: CaseGoals = validated(
                CaseGoals, {"protocol": protocol, "prescription": prescription}
            )
            return matched(goals, self.structures, self.defects)


def _without_protocol(draft: _Draft) -> dict[str, Any]:
    targets = draft.targets([])
    fractions, (organs, others) = draft.fractions(targets[0]), draft.organs(targets)
    draft.name_left_out(others)
    means = {name: limit for name in organs if (limit := usual_mean(name, fractions))}
    if draft.physical:
        draft.notes.append("the protocol is a guess; give your own with --protocol")
    return {
        "targets": targets,
        "fractions": fractions,
        "organs": organs,
        "maxima": draft.maxima(organs, fractions, targets[0].level),
        "means": means,
        "surroundings": draft.surroundings(targets),
    }


def _with_protocol(draft: _Draft, protocol: Path, folder: Path) -> dict[str, Any]:
    # Which structures are its targets does not depend on the prescription.
    rough = draft.read(protocol, {"all": 1})
    asked = [name for name in rough.targets if name != "all"]
    targets = draft.targets(asked)
    goals = draft.read(protocol, {target.drawn: target.level for target in targets})
    fractions, (organs, others) = draft.fractions(targets[0]), draft.organs(targets)
    named = {one.structure for one in goals.protocol}
    maxima = draft.maxima(
        [name for name in organs if name not in named], fractions, targets[0].level
    )
    reasons = dict.fromkeys(organs, "not in the protocol") | others
    draft.name_left_out(
        {name: why for name, why in reasons.items() if name not in {*named, *maxima}}
    )
    draft.notes += goals.notes
    return {
        "targets": targets,
        "fractions": fractions,
        "maxima": maxima,
        "protocol": _path_from(folder, protocol),
    }


def starter_study(
    source: Source, content: Patient | Case, folder: Path, protocol: Path | None = None
) -> tuple[str, list[str]]:
    """The text of a study in `folder`, and what it guesses."""
    draft = _Draft(source, content)
    parts = _with_protocol(draft, protocol, folder) if protocol else _without_protocol(draft)
    keys = source.model_dump(mode="json", exclude_none=True)
    if source.path:
        keys[source.origin] = _path_from(folder, source.path)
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
        physical=draft.physical,
        body=draft.body,
        reference=draft.planned.file and _path_from(folder, draft.planned.file),
        notes=draft.notes,
        ceiling=CEILING,
        steps=2 * len(content.gantry_deg) if isinstance(content, Case) else 180,
        **parts,
    )
    return text, draft.notes
