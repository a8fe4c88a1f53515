from arctime.files import write_csv
from arctime.tables.rows import load_rows, write_metrics, write_summary
from arctime.tables.scorecard import write_scorecard
from arctime.tables.shortest_time import COLUMNS, shortest_times
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    rows = load_rows(*snakemake.input.rows)
    every = rows + load_rows(*snakemake.input.references)
    write_summary(every, snakemake.output.summary)
    write_metrics(every, snakemake.output.metrics)
    answers = shortest_times(rows, current.settings["within_percent"])
    write_csv(snakemake.output.shortest_time, COLUMNS, answers)
    write_scorecard(every, snakemake.output.scorecard)
