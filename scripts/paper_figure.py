import warm_start

import shutil

from arctime.files import atomic
from job import job

snakemake = globals()["snakemake"]

with job(snakemake):
    for source, copy in zip(snakemake.input.files, snakemake.output.files, strict=True):
        with atomic(copy) as scratch:
            shutil.copyfile(source, scratch)
