import shutil

from snakemake.iocontainers import snakemake

from arctime.files import atomic
from job import job

with job(snakemake), atomic(snakemake.output.figure) as scratch:
    shutil.copyfile(snakemake.input.figure, scratch)
