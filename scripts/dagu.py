from arctime.bounds.dagu import solve_dagu
from solve_job import solve_job

snakemake = globals()["snakemake"]

solve_job(snakemake, solve_dagu)
