"""Choosing the body: the region that bounds the patient's tissue."""

import re
from dataclasses import dataclass

import numpy as np

from arctime.errors import InputError, naming
from arctime.patient.grid import Image
from arctime.patient.names import find_structure, plain
from arctime.patient.regions import Region
from arctime.patient.skin import fill_holes, find_body

BODY_NAME = re.compile(
    r"(body|external|extern[ae]?|skin|outer|outline|patient|k(ö|oe?)rper|au(ss|ß)enkontur|corps)"
    r"( ?(contour|outline|body|roi|\d+))?|contour externe"
)
RIND_SHARE = 0.5
"""A region that is less than this share of all that it encloses is a skin, and not the body."""
LEAST_TISSUE_SHARE = 0.25
NOTICED_SHARE = 0.1
"""A body that differs from the CT's by this share gets a warning."""
SLIGHT_PREFERENCE = 0.02


@dataclass(frozen=True)
class Body:
    mask: np.ndarray
    """On the CT's grid."""
    region: Region | None = None
    """The region that it is, unless it has been made."""
    filled: bool = False


def is_body_candidate(name: str, kind: str) -> bool:
    """Return whether a structure's name or type makes it seem the body.

    Args:
        name: Its name.
        kind: Its DICOM type.
    """
    return kind == "EXTERNAL" or bool(BODY_NAME.fullmatch(plain(re.sub(r"[_.-]", " ", name))))


def _body_of(region: Region, drawn: np.ndarray, ct: Image, notes: list[str]) -> Body:
    mask = fill_holes(drawn)
    if drawn.sum() < RIND_SHARE * mask.sum():
        notes.append(f"'{region.name}' is a thin shell, so the body is all that it encloses")
        return Body(mask)
    if holes := int((mask & ~drawn).sum()):
        cm3 = holes * ct.grid.voxel_cm3
        notes.append(
            f"the body '{region.name}' has {cm3:,.{0 if cm3 >= 10 else 3}f} cm3 of holes, which "
            "were filled at the CT's density"
        )
    return Body(mask, region, bool(holes))


def _compare(name: str, mask: np.ndarray, found: np.ndarray, ct: Image, notes: list[str]) -> None:
    extra = mask & ~found & (ct.values > -800)
    for part, text in (
        (found & ~mask, "leaves out {} cm3 of tissue in the CT, which counts as air"),
        (extra, "holds {} cm3 that does not look like the patient, such as a couch"),
    ):
        if part.sum() > NOTICED_SHARE * found.sum():
            volume = f"{part.sum() * ct.grid.voxel_cm3:,.0f}"
            notes.append(f"the body '{name}' {text.format(volume)}")


def _named(regions: list[Region], wanted: str) -> Region:
    with naming("source.body"):
        name = find_structure(wanted, {region.name for region in regions})
        usable = [region for region in regions if region.name == name and region.solid]
        if len(usable) != 1:
            defect = next(region.defect for region in regions if region.name == name)
            raise InputError(
                f"'{name}' cannot be used: {defect or 'two structures have that name'}"
            )
    return usable[0]


def choose_body(
    ct: Image, regions: list[Region], wanted: str | None, prone: bool, notes: list[str]
) -> Body:
    """Return the wanted region, or the candidate most like the patient in the CT, or that patient.

    Args:
        ct: The CT.
        regions: The source's structures.
        wanted: The name that the study gives, if any.
        prone: Whether the patient lies face down.
        notes: The warnings so far, which any new ones join.
    """
    found = find_body(ct, prone)
    candidates = [r for r in regions if is_body_candidate(r.name, r.kind)]
    offers = []
    for region in [_named(regions, wanted)] if wanted else candidates:
        if region.solid is None:
            continue
        its_notes: list[str] = []
        body = _body_of(region, region.solid.on(ct.grid), ct, its_notes)
        shared, there = (body.mask & found).sum(), found[body.mask.any(axis=(1, 2))].sum()
        if wanted or shared > LEAST_TISSUE_SHARE * max(there, found.sum() / 2):
            likeness = shared / (body.mask | found).sum()
            preference = (region.kind == "EXTERNAL") + 2 * (body.region is not None)
            offers.append((likeness + SLIGHT_PREFERENCE * preference, region.name, body, its_notes))
        else:
            notes.append(f"'{region.name}' holds little of the patient, so it is not the body")
    if not offers:
        notes.append(
            f"no structure is the body, so its {found.sum() * ct.grid.voxel_cm3:,.0f} cm3 were "
            "found in the CT, without any couch; check the slices, or name one with source.body"
        )
        return Body(found)
    _, name, body, its_notes = max(offers, key=lambda offer: offer[0])
    if len(offers) > 1:
        names = " and ".join(f"'{offer[1]}'" for offer in offers)
        notes.append(f"of {names}, '{name}' was taken as the body; source.body overrides that")
    notes += its_notes
    _compare(name, body.mask, found, ct, notes)
    return body
