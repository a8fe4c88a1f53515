"""Reading any source."""

from collections.abc import Mapping
from dataclasses import replace
from pkgutil import resolve_name

from arctime.case.case import Case
from arctime.case.matrad import MU_PER_WEIGHT
from arctime.patient.derived import derive
from arctime.patient.grid import Lattice
from arctime.patient.patient import Patient
from arctime.patient.preparation import left_out
from arctime.study.machine import Machine
from arctime.study.sources import SOURCES, Source
from arctime.study.structures import Derived


def read_patient(source: Source, voxel_mm: float | Lattice) -> Patient:
    """A source whose dose is still to be computed."""
    return resolve_name(source.reader)(source.path, voxel_mm, source)


def read_case(source: Source, mu_per_weight: float | None) -> Case:
    """A source that brings its dose."""
    calibration = [mu_per_weight] if "mu_per_weight" in SOURCES[source.origin].keys else []
    return resolve_name(source.reader)(source.path, *calibration)


def matrad_calibration(source: Source, machine: Machine) -> float | None:
    """MU per unit weight. A machine with no dose rate takes matRad's matrix as it is."""
    return source.mu_per_weight or (MU_PER_WEIGHT if machine.dose_rate_mu_min else None)


def case_with(case: Case, recipes: Mapping[str, Derived]) -> Case:
    if not recipes:
        return case
    defects: dict[str, str] = {}
    structures = derive(recipes, case.structures, case.n_voxels, case.voxel_xyz_mm, defects)
    return replace(
        case, structures=structures, warnings=(*case.warnings, *left_out(defects, recipes))
    )
