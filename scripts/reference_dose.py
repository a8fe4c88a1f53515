from arctime.case.file import load_case
from arctime.reference.dose import dose_of_plan
from arctime.reference.dose_file import save_dose
from arctime.reference.placing import load_placed
from arctime.study.machine import Machine
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    case, machine = load_case(snakemake.input.unwatched), Machine(**current.settings["machine"])
    plan = load_placed(case, machine, current.reference(snakemake.wildcards.reference))
    save_dose(dose_of_plan(case, machine, plan), snakemake.output.dose)
