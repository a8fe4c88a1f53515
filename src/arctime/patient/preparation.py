"""A patient or a case with the study's own structures, and what the user should know of them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from arctime.errors import InputError
from arctime.patient.derived import derive
from arctime.patient.doubts import lung_doubts
from arctime.patient.names import find_structure, plain
from arctime.patient.patient import Patient, mask_of
from arctime.study.structures import Derived

NOTICED_OUTSIDE, REFUSED_OUTSIDE = 0.002, 0.9
"""Shares of a target that lie outside the body."""


def left_out(defects: Mapping[str, str], recipes: Collection[str]) -> list[str]:
    """Return a warning for each derived structure that could not be made.

    Args:
        defects: The names of those that cannot be used, each with the reason.
        recipes: Their names.
    """
    return [f"'{name}' is left out: {defects[name]}" for name in recipes if name in defects]


def patient_with(patient: Patient, recipes: Mapping[str, Derived]) -> Patient:
    """Return a patient with the study's derived structures.

    Args:
        patient: The patient's anatomy.
        recipes: Those structures, by name.
    """
    inside, defects = patient.inside, dict(patient.defects)
    xyz = patient.grid.centres(inside)
    structures = derive(recipes, patient.structures, len(xyz), xyz, defects)
    masks = {name: mask_of(structures[name], inside) for name in recipes if name in structures}
    warnings = (*patient.warnings, *left_out(defects, recipes))
    cells = patient.cells and patient.cells.with_derived(recipes)
    return replace(
        patient, masks=patient.masks | masks, defects=defects, warnings=warnings, cells=cells
    )


def with_targets_checked(patient: Patient, targets: Iterable[str], refuse: bool = True) -> Patient:
    """Return a patient with warnings of targets in air or lung.

    Dose in air means little, and asking for it distorts a plan.

    Args:
        patient: The patient's anatomy.
        targets: Their names.
        refuse: Whether a target that is mostly outside the body is an error.

    Raises:
        InputError: If it is.
    """
    if patient.body is None:
        return patient
    body, warnings = patient.masks[patient.body], list(patient.warnings)
    known = {plain(name) for name in patient.masks}
    for name in dict.fromkeys(
        find_structure(t, patient.masks) for t in targets if plain(t) in known
    ):
        share = float(np.mean(~body[patient.masks[name]]))
        percent = f"{share:.0%}" if share > 0.1 else f"{share:.1%}"
        fact = f"{percent} of the target '{name}' lies outside the body '{patient.body}'"
        if share > REFUSED_OUTSIDE and refuse:
            raise InputError(f"{fact}; name the right body with source.body")
        if share > NOTICED_OUTSIDE:
            warnings.append(
                f"{fact}. To crop it at the skin, add structures: {{cropped: {{of: ['{name}'], "
                f"within: ['{patient.body}']}}}} and put its goals on 'cropped'"
            )
        warnings += lung_doubts(patient, name)
    return replace(patient, warnings=tuple(warnings))
