from pathlib import Path

from arctime.case.file import load_case
from arctime.study.scorecard import Entry
from arctime.tables.collect import collect
from arctime.tables.rows import save_rows
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    rows = collect(
        current.settings["name"],
        load_case(snakemake.input.case),
        Path(snakemake.input.case),
        [Path(file) for file in snakemake.input.results],
        Path(snakemake.output.combined),
        Path(snakemake.config["out"]),
        [Entry(**entry) for entry in current.settings["scorecard"]],
    )
    save_rows(list(rows), snakemake.output.rows)
