from functools import partial

from arctime.plan.best import find_best
from solve_job import solve_job

snakemake = globals()["snakemake"]

blocked = snakemake.wildcards.model == "step-and-shoot"
solve_job(snakemake, partial(find_best, blocked=blocked, threads=snakemake.threads))
