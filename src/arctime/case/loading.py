"""Reading any source."""

from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name

from arctime.case.case import Case
from arctime.case.matrad import MU_PER_WEIGHT
from arctime.patient.derived import EMPTY_RECIPE, check_recipes, derive
from arctime.patient.grid import Lattice
from arctime.patient.patient import Patient
from arctime.patient.preparation import left_out
from arctime.study.machine import Machine
from arctime.study.sources import SOURCES, Source
from arctime.study.structures import Derived


def read_patient(source: Source, voxel_mm: float | Lattice) -> Patient:
    """Return the patient of a source whose dose is still to be computed.

    Args:
        source: Where the case comes from, with the study's choices.
        voxel_mm: The voxels' side, or their lattice.
    """
    return resolve_name(source.reader)(source.path, voxel_mm, source)


def read_case(source: Source, mu_per_weight: float | None) -> Case:
    """Return the case of a source that brings its dose.

    Args:
        source: Where the case comes from, with the study's choices.
        mu_per_weight: The MU that a unit of the engine's weight stands for, if it is given.
    """
    calibration = [mu_per_weight] if "mu_per_weight" in SOURCES[source.origin].keys else []
    return resolve_name(source.reader)(source.path, *calibration)


def matrad_calibration(source: Source, machine: Machine) -> float | None:
    """Return the MU of a unit of matRad's weight.

    A machine with no dose rate takes matRad's matrix as it is.

    Args:
        source: Where the case comes from, with the study's choices.
        machine: The machine's limits.
    """
    return source.mu_per_weight or (MU_PER_WEIGHT if machine.dose_rate_mu_min else None)


def case_with(case: Case, recipes: Mapping[str, Derived]) -> Case:
    """Return a case with the study's derived structures.

    Args:
        case: The case, with its influence and structures.
        recipes: The derived structures, by name.
    """
    if not recipes:
        return case
    defects: dict[str, str] = {}
    if not case.sampling:
        structures = derive(recipes, case.structures, case.n_voxels, case.voxel_xyz_mm, defects)
        return replace(
            case, structures=structures, warnings=(*case.warnings, *left_out(defects, recipes))
        )
    assert case.voxel_xyz_mm is not None
    check_recipes(recipes, case.structures)
    cells = case.sampling.cells.with_derived(recipes)
    structures = cells.structures_at(case.voxel_xyz_mm)
    defects = dict.fromkeys(recipes.keys() - structures.keys(), EMPTY_RECIPE)
    return replace(
        case,
        structures=structures,
        sampling=replace(case.sampling, cells=cells),
        warnings=(*case.warnings, *left_out(defects, recipes)),
    )
