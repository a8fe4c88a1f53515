from snakemake.iocontainers import snakemake

from arctime.bounds.convex import solve_convex
from solve_job import solve_job

solve_job(snakemake, solve_convex)
