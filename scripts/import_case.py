from pathlib import Path

from arctime.case.hdf5 import load_case, save_case
from arctime.case.matrad import load_matrad
from arctime.study.machine import Arc
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    path, settings = Path(snakemake.config["sources"][snakemake.wildcards.case]), current.settings
    case = load_matrad(path, settings["mu_per_weight"]) if settings["matrad"] else load_case(path)
    save_case(case.along(Arc(**settings["arc"])), snakemake.output.case)
