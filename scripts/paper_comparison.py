import warm_start

from pathlib import Path

from arctime.files import write_csv
from arctime.tables.paper import COLUMNS, compare_with_paper
from arctime.tables.rows import load_rows
from job import job

snakemake = globals()["snakemake"]

with job(snakemake):
    lines = compare_with_paper(load_rows(*snakemake.input.rows), Path(snakemake.config["out"]))
    write_csv(snakemake.output.table, COLUMNS, lines)
