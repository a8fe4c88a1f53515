from arctime.case.file import load_case, save_case
from arctime.case.loading import case_with, read_case
from arctime.study.machine import Arc
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    if snakemake.input.slice:
        case = load_case(snakemake.input.slice[0])
    else:
        case = read_case(current.source, current.settings["mu_per_weight"])
        case = case.along(Arc(**current.settings["arc"]))
    save_case(case_with(case, current.recipes), snakemake.output.case)
