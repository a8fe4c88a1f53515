import warm_start

from pathlib import Path

from arctime.figures.report import render_report
from arctime.files import write_text
from arctime.tables.frontier import load_frontier
from arctime.tables.rows import load_rows
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    settings = current.settings
    page = render_report(
        load_rows(*snakemake.input.rows),
        Path(snakemake.config["out"]),
        settings["cases"],
        dict(zip(settings["cases"], settings["shown"], strict=True)),
        settings["within_percent"],
        settings["paper"],
        dict(zip(settings["traced"], map(load_frontier, snakemake.input.frontiers), strict=True)),
        load_rows(*snakemake.input.references),
        load_rows(*snakemake.input.source_doses),
    )
    write_text(snakemake.output.page, page)
