from pathlib import Path

from arctime.case.file import load_case
from arctime.reference.rows import reference_rows
from arctime.study.problem import Point
from arctime.study.scorecard import Entry
from arctime.tables.rows import Row, load_rows, save_rows
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    case, folder = load_case(snakemake.input.case), Path(snakemake.output.folder)
    rows: list[Row] = []
    folder.mkdir(parents=True, exist_ok=True)
    for plan, dose in zip(current.settings["plans"], snakemake.input.doses, strict=True):
        rows += reference_rows(
            plan["name"],
            current.reference(plan["label"]),
            Path(dose),
            case,
            [Point(**point) for point in current.settings["points"]],
            [Entry(**entry) for entry in current.settings["scorecard"]],
            load_rows(snakemake.input.rows),
            folder / plan["label"],
            Path(snakemake.config["out"]),
        )
    save_rows(rows, snakemake.output.rows)
