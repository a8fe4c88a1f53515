from snakemake.iocontainers import snakemake

from arctime.bounds.dagu import solve_dagu
from solve_job import solve_job

solve_job(snakemake, solve_dagu)
