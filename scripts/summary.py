import warm_start

from arctime.files import write_csv
from arctime.tables.rows import load_rows, write_metrics, write_summary
from arctime.tables.scorecard import write_scorecard
from arctime.tables.shortest_time import COLUMNS, shortest_times
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    rows = load_rows(*snakemake.input.rows)
    every = rows + load_rows(*snakemake.input.references)
    scored = every + load_rows(*snakemake.input.source_doses)
    write_summary(every, snakemake.output.summary)
    write_metrics(scored, snakemake.output.metrics)
    write_metrics(every, snakemake.output.recheck, rechecked=True)
    answers = shortest_times(rows, current.settings["within_percent"])
    write_csv(snakemake.output.shortest_time, COLUMNS, answers)
    write_scorecard(scored, snakemake.output.scorecard)
