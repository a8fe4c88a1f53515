from functools import partial

from arctime.plan.exact import solve_delivery
from arctime.schedule.stage import load_schedule
from arctime.study.schedule import Schedule
from solve_job import solve_job

snakemake = globals()["snakemake"]

optimise = partial(
    solve_delivery,
    model=snakemake.wildcards.model,
    schedule=Schedule(**snakemake.params.settings["schedule"]),
    from_dagu=next(map(load_schedule, snakemake.input.schedule), None),
)
solve_job(snakemake, optimise)
