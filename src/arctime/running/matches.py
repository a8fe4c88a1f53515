"""Turning each `match` of a study into an ordinary protocol, before anything else looks at it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from arctime.dose.convolution.beam_model import BeamModel, load_beam_model
from arctime.errors import InputError, naming
from arctime.files import read_json, write_json
from arctime.running.layout import STATE
from arctime.running.outlines import beam_keys
from arctime.running.receipts import Receipts, listing_digest, settings_digest
from arctime.source_code import code_digest
from arctime.study.base import validated
from arctime.study.beams import BUILT_IN_BEAMS
from arctime.study.schema import CaseStudy, Study

DERIVED_BY = {"source", "beams", "machine", "match", "reference_plans", "structures"}
DERIVED_BY |= {"prescription", "aliases", "constraints", "objectives"}
DERIVING = "arctime.drafting.match:matching_keys"


def _beam_of(case: CaseStudy) -> dict[str, Any]:
    """A case of another engine has no beam model, and a reference plan then gets the usual one."""
    if case.kind == "convolution":
        return beam_keys(case)
    return load_beam_model(BUILT_IN_BEAMS[0]).model_dump(mode="json")


def _derived(case: CaseStudy) -> dict[str, Any]:
    """Give the keys that stand for the case's `match`, or else why it is `refused`."""
    # Here, since it loads the DICOM readers and a compiler.
    from arctime.drafting.match import matching_keys

    try:
        return matching_keys(case, BeamModel(**_beam_of(case)))
    except InputError as error:
        return {"refused": str(error)}


def _kept(case: CaseStudy, receipts: Receipts) -> dict[str, Any]:
    """Every process of a run needs the goals, so they are kept in the output folder."""
    reference = case.reference_plans.get(case.match or "")
    paths = [
        case.source.path,
        *((reference.file, *reference.dose_paths) if reference else [Path(case.match or "")]),
    ]
    key = [
        case.model_dump(mode="json", include=DERIVED_BY),
        [listing_digest(path) for path in paths if path and path.is_absolute() and path.exists()],
        _beam_of(case),
        code_digest(Path(__file__), DERIVING),
    ]
    file = receipts.out / STATE / "matches" / f"{settings_digest(key)}.json"
    with suppress(OSError, ValueError):
        return dict(read_json(file))
    write_json(file, keys := _derived(case))
    return keys


def with_matches(study: Study, receipts: Receipts | None = None) -> tuple[Study, dict[str, str]]:
    """Give each case that has `match` the protocol which that stands for.

    Args:
        study: The study.
        receipts: Those of the output folder, if the goals are to be kept there.

    Returns:
        The study, and by name why each of a cohort's patients could get no goals.

    Raises:
        InputError: If a case outside a cohort can get none.
    """
    cases, refusals = dict(study.cases), {}
    for name, case in study.cases.items():
        if not case.match:
            continue
        with naming(f"cases.{name}", "."):
            keys = _kept(case, receipts) if receipts else _derived(case)
            if "refused" in keys and not case.cohort:
                raise InputError(keys["refused"])
        if "refused" in keys:
            refusals[name] = keys["refused"]
            continue
        stated = case.model_dump(mode="json", exclude_unset=True, exclude={"match"})
        cases[name] = validated(CaseStudy, stated | keys | {"notes": [*case.notes, *keys["notes"]]})
    return study.model_copy(update={"cases": cases}), refusals
