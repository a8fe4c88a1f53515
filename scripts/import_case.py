from arctime.case.file import load_case, save_case
from arctime.case.loading import read_case
from arctime.protocol.fitting import with_structures
from arctime.study.case_goals import CaseGoals
from arctime.study.machine import Arc
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    if snakemake.input.slice:
        case = load_case(snakemake.input.slice[0])
    else:
        case = read_case(current.source, current.settings["mu_per_weight"])
        case = case.along(Arc(**current.settings["arc"]))
    goals = CaseGoals(**current.settings["goals"] | {"structures": current.recipes})
    save_case(with_structures(goals, case)[1], snakemake.output.case)
