import warm_start

from pathlib import Path

from arctime.case.file import load_case
from arctime.protocol.fitting import fitted_to_case
from arctime.protocol.objective import prescribed
from arctime.result import load_result, save_result
from arctime.running.layout import case_label
from arctime.scoring.borrowing import with_borrowed
from arctime.solving.proofs import proofs_for
from arctime.study.case_goals import CaseGoals
from arctime.study.solver import Solver
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    case, folder = load_case(snakemake.input.case), Path(snakemake.output.folder)
    goals = fitted_to_case(CaseGoals(**current.settings["goals"]), case)
    plan, solver = load_result(snakemake.input.plan), Solver(**current.settings["solver"])
    plan = with_borrowed(case, plan, [plan, *map(load_result, snakemake.input.lenders)])
    folder.mkdir(parents=True, exist_ok=True)
    proofs = proofs_for(case, plan, goals.protocol, solver, snakemake.threads, prescribed(goals))
    for name, proof in proofs:
        save_result(proof, folder / f"{case_label(name)}.h5")
