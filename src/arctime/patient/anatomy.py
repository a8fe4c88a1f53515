"""From any source's CT and regions to a patient."""

import re

import numpy as np

from arctime.errors import InputError, naming
from arctime.patient.body import Body, choose_body
from arctime.patient.density import AIR_DENSITY, AIR_HU, Table, density_of, hu_of
from arctime.patient.doubts import ct_doubts
from arctime.patient.grid import Image, Lattice
from arctime.patient.names import find_structure, plain
from arctime.patient.patient import Patient
from arctime.patient.position import FLIPS
from arctime.patient.regions import MaskSolid, Region, cells_of, defects_of, voxelise
from arctime.patient.skin import TISSUE_HU
from arctime.study.sources import Source

COUCH_NAME = re.compile(r"couch|^table|table ?top", re.IGNORECASE)
BOLUS_NAME = re.compile(r"(?<![a-z])bolus", re.IGNORECASE)
LEAST_COUCH_WIDTH_MM, COUCH_OVERLAP_MM = 150.0, 30.0
"""A couch is at least so wide, and its top lies no further above the body's lowest point."""
MOST_WATER_HU = 600
"""A body whose median is above this is not in Hounsfield units."""


def _is_couch(region: Region) -> bool:
    return region.kind == "SUPPORT" or (
        region.kind != "EXTERNAL" and bool(COUCH_NAME.match(region.name))
    )


def _overrides(
    ct: Image, body: np.ndarray, regions: list[Region], notes: list[str]
) -> list[tuple[np.ndarray, float]]:
    """Largest first, so that a small region within a large one keeps its own density."""
    found = []
    for region in regions:
        bolus = region.kind == "BOLUS" or BOLUS_NAME.search(region.name)
        if region.solid is None or (region.density is None and not bolus):
            continue
        mask = region.solid.on(ct.grid)
        added = mask & (~body | (ct.values <= TISSUE_HU))
        if region.density is not None:
            found.append((mask, region.density))
            notes.append(
                f"'{region.name}' overrides the CT with a density of {region.density:g}; "
                "source.density_overrides can turn that off"
            )
        elif region.kind == "BOLUS" or added.sum() > 0.5 * mask.sum():
            found.append((added, 1.0))
            notes.append(f"the bolus '{region.name}' states no density, and was taken as water")
    return sorted(found, key=lambda override: -override[0].sum())


def _overriding(regions: list[Region], source: Source, notes: list[str]) -> list[Region]:
    """The regions, without those whose override of the density the study turns off."""
    wanted = source.density_overrides
    if wanted is None or wanted is True:
        return regions
    names = {region.name for region in regions}
    with naming("source.density_overrides"):
        choices = {find_structure(name, names): use for name, use in (wanted or {}).items()}
    kept = [region for region in regions if choices.get(region.name, wanted is not False)]
    notes += [
        f"the density of '{one.name}' is not used, as source.density_overrides says"
        for one in regions
        if one.density is not None and not any(one is other for other in kept)
    ]
    return kept


def _densities(
    ct: Image, body: np.ndarray, regions: list[Region], table: Table | None, notes: list[str]
) -> tuple[Image, np.ndarray]:
    """The CT as it is modelled, and its densities. Whatever is outside the body is air."""
    if (median := np.median(ct.values[body])) > MOST_WATER_HU:
        raise InputError(
            f"the body's median CT value is {median:g}, so the CT is not in Hounsfield units; "
            "is its rescale intercept missing?"
        )
    hu, measured = np.where(body, ct.values.clip(AIR_HU), AIR_HU).astype(np.int16), body.copy()
    density = np.where(body, density_of(hu, table), AIR_DENSITY)
    for mask, value in _overrides(ct, body, regions, notes):
        hu[mask], density[mask] = hu_of(value, table), max(value, AIR_DENSITY)
        measured &= ~mask
    notes += ct_doubts(ct, body, measured, table)
    return Image(ct.grid, hu), density.astype(np.float32)


def _lies_under(region: Region, body: Body, ct: Image, prone: bool) -> bool:
    """Whether it is a layer of the couch, whatever its name: wide, and wholly under the body."""
    if region.solid is None or region is body.region or region.kind == "BOLUS":
        return False
    down = -1 if prone else 1
    box, patient = region.solid.corners(), ct.grid.corners(body.mask)
    near_the_back = (down * box[:, 1]).min() > (down * patient[:, 1]).max() - COUCH_OVERLAP_MM
    wide = np.ptp(box[:, 0]) > LEAST_COUCH_WIDTH_MM
    if not (wide and near_the_back) or BOLUS_NAME.search(region.name):
        return False
    mask = region.solid.on(ct.grid)
    return bool((mask & body.mask).sum() <= 0.1 * mask.sum())


def _defects(regions: list[Region], body: Body, couches: list[str]) -> dict[str, str]:
    defects = defects_of(regions)
    defects |= dict.fromkeys(couches, "it is a couch or support, and counts as air")
    defects.pop(body.region.name if body.region else "", None)
    return defects


def build_patient(
    ct: Image,
    regions: list[Region],
    voxel_mm: float | Lattice,
    source: Source,
    position: str,
    notes: list[str],
) -> Patient:
    """Return the patient that a CT and its regions describe.

    Args:
        ct: The CT.
        regions: The source's structures.
        voxel_mm: The voxels' side, or their lattice.
        source: Where the case comes from, with the study's choices.
        position: How the patient lies, such as `HFS`.
        notes: The warnings so far, which any new ones join.

    Raises:
        InputError: If no body is found, or it holds no voxel.
    """
    lattice = Lattice.of(voxel_mm)
    prone = FLIPS[position][1] < 0
    body = choose_body(ct, regions, source.body, prone, notes)
    couches = [one.name for one in regions if _is_couch(one) or _lies_under(one, body, ct, prone)]
    defects, masks = _defects(regions, body, couches), {}
    solids = [one.solid for one in regions if one.solid and one.name not in defects]
    grid = lattice.within(
        ct.grid, np.vstack([ct.grid.corners(body.mask), *(one.corners() for one in solids)])
    )
    body_name = body.region.name if body.region else "body"
    while not body.region and body_name in {plain(region.name) for region in regions}:
        body_name = f"whole {body_name}"
    for region in regions:
        if region.solid is None or region.name in defects:
            continue
        if region is body.region and not body.filled:
            masks[body_name] = region.solid.on(grid)
        elif region.name != body_name:
            masks[region.name] = voxelise(region.name, region.solid, grid, notes)
        notes += region.notes
    if body_name not in masks:
        masks[body_name] = ct.grid.sample(body.mask, grid)
    if not masks[body_name].any():
        raise InputError(f"the body holds the centre of no {lattice.voxel_mm:g} mm voxel")
    notes += [f"'{name}' is left out: {defect}" for name, defect in defects.items()]
    tissues = [one for one in _overriding(regions, source, notes) if one.name not in couches]
    modelled, density = _densities(ct, body.mask, tissues, source.hu_table, notes)
    kinds = {region.name: region.kind for region in regions if region.name in masks}
    shapes = {one.name: one.solid for one in regions if one.solid and one.name in masks}
    shapes[body_name] = MaskSolid(Image(ct.grid, body.mask))
    cells = cells_of(ct.grid, shapes) if lattice.with_cells else None
    return Patient(
        modelled,
        grid,
        masks,
        density,
        position,
        body_name,
        kinds,
        defects,
        tuple(notes),
        cells=cells,
    )
