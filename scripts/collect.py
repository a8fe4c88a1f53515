import warm_start

from functools import cache
from pathlib import Path

from arctime.case.file import load_case
from arctime.case.loading import read_patient
from arctime.files import write_text
from arctime.patient.cells import Cells
from arctime.patient.grid import Lattice
from arctime.protocol.fitting import fitted_to_case, keys_for, named_for
from arctime.protocol.objective import prescribed
from arctime.scoring.collect import collect
from arctime.scoring.source_dose import source_dose_rows
from arctime.study.case_goals import CaseGoals
from arctime.tables.rows import save_rows
from job import job

snakemake = globals()["snakemake"]


@cache
def read_cells() -> Cells | None:
    if case.sampling or not (lattice := current.settings["lattice"]):
        return None
    patient = read_patient(current.source, Lattice(**lattice | {"with_cells": True}))
    recipes = named_for(stated, patient.masks, patient.defects).structures
    return patient.cells and patient.cells.with_derived(recipes)


with job(snakemake) as current:
    name, case, combined = (
        current.settings["name"],
        load_case(snakemake.input.case),
        Path(snakemake.output.combined),
    )
    stated = CaseGoals(**current.settings["goals"] | {"structures": current.recipes})
    goals = fitted_to_case(stated, case)
    entries = [*goals.protocol, *goals.scorecard]
    rows = collect(
        name,
        case,
        Path(snakemake.input.case),
        [Path(file) for file in snakemake.input.results],
        combined,
        Path(snakemake.config["out"]),
        entries,
        read_cells,
        [file for folder in snakemake.input.proofs for file in sorted(Path(folder).glob("*.h5"))],
        goals.notes,
        prescribed(goals),
    )
    save_rows(list(rows), snakemake.output.rows)
    compared = (
        source_dose_rows(name, case, current.source, goals) if current.settings["compares"] else []
    )
    save_rows(compared, snakemake.output.source_dose)
    if goals.protocol:
        write_text(combined / "keys.yaml", keys_for(stated, case, current.settings["beams"]))
