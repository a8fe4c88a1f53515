from functools import partial

from snakemake.iocontainers import snakemake

from arctime.plan.best import find_best
from solve_job import solve_job

blocked = snakemake.wildcards.model == "step-and-shoot"
solve_job(snakemake, partial(find_best, blocked=blocked, threads=snakemake.threads))
