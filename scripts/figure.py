import warm_start

from pathlib import Path

from arctime.figures.draw import draw
from arctime.figures.style import Subject
from arctime.scoring.doses import load_for_pictures
from arctime.study.figures import Figures
from arctime.tables.frontier import load_frontier
from arctime.tables.rows import load_rows, shown_results
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    rows, settings = load_rows(snakemake.input.rows), current.settings
    shown = shown_results(
        rows, settings["shown"], settings["prefer"], Path(snakemake.config["out"])
    )
    subject = Subject(
        load_for_pictures(Path(snakemake.input.case)),
        *shown,
        rows,
        Figures(**settings["looks"]),
        load_frontier(*snakemake.input.frontier),
        settings["paper"],
        load_rows(*snakemake.input.references),
        Path(snakemake.config["out"]),
    )
    draw(snakemake.wildcards.kind, subject, Path(snakemake.output.png).parent)
