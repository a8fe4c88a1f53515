import warm_start

from arctime.optimise.stepped.mip.schedule import save_schedule, schedule_from
from arctime.result import load_result
from job import job

snakemake = globals()["snakemake"]

with job(snakemake):
    save_schedule(schedule_from(load_result(snakemake.input.dagu)), snakemake.output.schedule)
