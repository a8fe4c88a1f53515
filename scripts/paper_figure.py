import shutil

from arctime.files import atomic
from job import job

snakemake = globals()["snakemake"]

with job(snakemake), atomic(snakemake.output.figure) as scratch:
    shutil.copyfile(snakemake.input.figure, scratch)
