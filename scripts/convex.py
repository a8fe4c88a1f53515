from arctime.bounds.convex import solve_convex
from solve_job import solve_job

snakemake = globals()["snakemake"]

solve_job(snakemake, solve_convex)
