"""The steps of a draft, and its text."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from arctime.case.case import Case
from arctime.drafting.clinic_plan import Prescribed, prescribed_in
from arctime.drafting.organs import usual_maximum, usual_mean, why_no_organ
from arctime.drafting.targets import (
    FROM_PLAN,
    GUESS,
    Levels,
    Target,
    course_in,
    fresh,
    levels_of,
    target_names,
    targets_of,
)
from arctime.errors import InputError, naming
from arctime.patient.names import EVERY_VOXEL, plain
from arctime.patient.patient import Patient
from arctime.patient.preparation import patient_with
from arctime.patient.sources.openkbp import DOSE
from arctime.protocol.fitting import volumes_cc_of
from arctime.protocol.matching import matched
from arctime.reference.rtdose import holds_rtdose
from arctime.sheets.reading import OtherFractions, Request, read_goal_table
from arctime.study.base import validated
from arctime.study.case_goals import CaseGoals
from arctime.study.sources import Source
from arctime.study.structures import Derived

FRACTION_GY, FALL_OFF_MM, CEILING = 2.0, 15, 1.1
SLICE_LEVEL = 50.0
USUAL_EDGE_PER_MM, EDGE_PER_DIAMETER = 0.11, 7.0
"""Real arc plans have edge ratios of 0.08 to 0.12 /mm, and those of targets of 2 to 3 cm have 0.23
to 0.35. So the limit is the first number, or the second over the target's diameter in mm."""
LEAST_SHARE_OF_COURSE = 0.9
"""A plan that gives less of the dose in the targets' names is one phase of the course."""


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

    def __init__(self, source: Source, content: Patient | Case, fractions: int | None) -> None:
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
        self.planned = prescribed_in(source, patient, self.notes) if patient else Prescribed()
        self._given_fractions = fractions
        self._taken = set(map(plain, [*self.structures, *self.defects]))

    def _pass_over_a_phase(self, names: list[str]) -> None:
        """A folder may hold only the plan of a boost, whose dose is far under the names' own."""
        named, planned = max(course_in(name)[0] or 0 for name in names), self.planned.highest_gy
        if 0 < planned < LEAST_SHARE_OF_COURSE * named:
            self.notes.append(
                f"the RTPLAN gives {planned:g} Gy, and the targets' names {named:g} Gy, so it is "
                "taken for one phase; the study is of the whole course, and has no reference plan"
            )
            self.planned = replace(
                self.planned, doses_gy=(), by_structure={}, fractions=None, file=None
            )

    def _levels(self, names: list[str], protocol: CaseGoals) -> Levels:
        if self.physical:
            self._pass_over_a_phase(names)
            asking = (one for one in protocol.protocol if one.goal.sign < 0)
            in_gray = sorted(
                (one.goal.level, one.structure) for one in asking if not one.goal.prescription_gy
            )
            covered = {name: level for level, name in in_gray}
            return levels_of(names, self.planned, protocol.prescription, covered)
        level = SLICE_LEVEL
        if isinstance(case := self.content, Case):  # Well within one open step at each angle.
            level = float(f"{0.6 * case.dose_of(case.valid)[case.voxels(names[0])].mean():.2g}")
        return dict.fromkeys(names, (level, GUESS))

    def targets(self, protocol: CaseGoals) -> list[Target]:
        """Those that the protocol asks dose for, or else those that are named or typed so."""
        if not (names := protocol.targets or target_names(self.kinds)):
            if not (names := list(self.kinds)[:1]):
                raise InputError("the source has no structure that could be a target")
            self.notes.append(
                f"no structure is named like a target, so '{names[0]}' stands for one"
            )
        if not (
            targets := targets_of(
                self._levels(names, protocol), self.structures, self.body, self._taken
            )
        ):
            raise InputError(
                f"the target '{names[0]}' lies outside the body; name the body with --body"
            )
        unit = " Gy" if self.physical else ""
        self.notes += [f"'{one.drawn}' gets {one.level:g}{unit}, {one.reason}" for one in targets]
        return targets

    def likely_fractions(self, offered: Sequence[int]) -> int:
        """Those to read a protocol for, before its targets are known."""
        return self._given_fractions or self.planned.fractions or max(offered, default=1)

    def fractions(self, highest: Target, offered: Sequence[int] = ()) -> int:
        """`offered` are the numbers of fractions that the protocol has limits for."""
        usual = max(round(highest.level / FRACTION_GY), 1)
        count, reason = next(
            (count, reason)
            for count, reason in (
                (self._given_fractions, "as --fractions says"),
                (self.planned.fractions, FROM_PLAN),
                (course_in(highest.drawn)[1], f"as the name '{highest.drawn}' suggests"),
                (max(offered, default=0), f"{GUESS} among the protocol's; see --fractions"),
                (usual, GUESS),
            )
            if count
        )
        if self.physical:
            self.notes.append(f"the number of fractions is {count}, {reason}")
        return count

    def edge_limit(self, targets: list[Target]) -> float | None:
        """A clinical limit for the size of the largest target."""
        if not self.physical:
            return None
        volumes_cc = volumes_cc_of(self.content)
        diameter_mm = 10 * (6 / np.pi * max(volumes_cc[one.drawn] for one in targets)) ** (1 / 3)
        limit = round(max(USUAL_EDGE_PER_MM, EDGE_PER_DIAMETER / diameter_mm), 2)
        self.notes.append(
            f"the edge ratio is limited to {limit:g} /mm, a guess at what a clinic would deliver "
            f"to a target about {diameter_mm:.0f} mm across"
        )
        return limit

    def organs(self, targets: list[Target]) -> tuple[list[str], dict[str, str]]:
        """And why each other structure is left out."""
        drawn = [target.drawn for target in targets]
        inside = np.concatenate([self.structures[name] for name in drawn])
        body = self.structures[self.body] if self.body else None
        largest = max(map(len, self.structures.values()))
        reasons = {
            name: why_no_organ(name, kind, self.structures[name], inside, body, largest)
            for name, kind in self.kinds.items()
            if name not in drawn
        }
        return [name for name, why in reasons.items() if not why], {
            name: why for name, why in reasons.items() if why
        }

    def name_left_out(self, reasons: dict[str, str]) -> None:
        for why in dict.fromkeys(reasons.values()):
            names = ", ".join(f"'{name}'" for name, reason in reasons.items() if reason == why)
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

    def read(self, protocol: Path, prescription: dict[str, float], fractions: int) -> CaseGoals:
        """The protocol in the patient's names, as the drafted study will read it."""
        keys = {"protocol": protocol, "prescription": prescription}
        with naming("--protocol"):
            goals = validated(_Protocol, keys | {"machine": {"fractions": fractions}})
            return matched(goals, self.structures, self.defects)


class _Protocol(CaseGoals):
    machine: dict[str, int]
    """Only its fractions, by which a table's limits are chosen."""


def _offered_fractions(protocol: Path) -> list[int]:
    """Empty unless the table has its limits by the number of fractions."""
    try:
        read_goal_table(Request(protocol))
    except OtherFractions as error:
        return error.offered
    except ValueError:  # It is reported when the table is read in earnest.
        pass
    return []


def _without_protocol(draft: _Draft) -> dict[str, Any]:
    targets = draft.targets(CaseGoals())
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
    offered = _offered_fractions(protocol)
    rough = draft.read(protocol, {EVERY_VOXEL: 1}, draft.likely_fractions(offered))
    stated = {name: dose for name, dose in rough.prescription.items() if name != EVERY_VOXEL}
    targets = draft.targets(rough.model_copy(update={"prescription": stated}))
    fractions, (organs, others) = draft.fractions(targets[0], offered), draft.organs(targets)
    goals = draft.read(protocol, {target.drawn: target.level for target in targets}, fractions)
    named = {one.structure for one in goals.protocol}
    named |= {part for recipe in goals.structures.values() for part in recipe.of}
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


def _brings_dose(source: Source) -> bool:
    if source.openkbp:
        return (source.openkbp / f"{DOSE}.csv").is_file()
    return source.dicom is not None and holds_rtdose(source.dicom)


def starter_study(
    source: Source,
    content: Patient | Case,
    folder: Path,
    protocol: Path | None = None,
    fractions: int | None = None,
) -> tuple[str, list[str]]:
    """Draft a study of one source.

    Args:
        source: Where the patient or the case is.
        content: What it holds.
        folder: Where the study will lie. Its paths are relative to that.
        protocol: A table of goals, if the user has one.
        fractions: Their number, if the user gave it.

    Returns:
        The study's text, and a warning for each guess.

    Raises:
        InputError: If the source has no target, or the protocol cannot be read.
    """
    draft = _Draft(source, content, fractions)
    parts = _with_protocol(draft, protocol, folder) if protocol else _without_protocol(draft)
    if brings_dose := _brings_dose(source):
        draft.notes.append(
            "the folder holds a dose; the study says how to ask for a plan that matches it"
        )
    edge_limit = draft.edge_limit(parts["targets"])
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
        planned=draft.planned,
        reference=draft.planned.file and _path_from(folder, draft.planned.file),
        notes=draft.notes,
        brings_dose=brings_dose,
        ceiling=CEILING,
        edge_limit=edge_limit,
        steps=2 * len(content.gantry_deg) if isinstance(content, Case) else 180,
        **parts,
    )
    return text, draft.notes
