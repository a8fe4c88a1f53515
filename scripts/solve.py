"""After its last attempt a solve that keeps failing becomes a row, so the study can finish."""

import warm_start

import logging

import numpy as np

from arctime.case.file import load_case
from arctime.errors import SolverError, VerificationError
from arctime.optimise.stepped.mip.schedule import load_schedule
from arctime.protocol.fitting import point_on
from arctime.result import Result, save_result
from arctime.running.live_numbers import StandingHandler, write_standing
from arctime.running.resources import ATTEMPTS
from arctime.running.watchdog import supervised
from arctime.solving.points import solved
from arctime.study.schedule import Schedule
from arctime.study.solver import Solver
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    logging.getLogger("arctime").addHandler(StandingHandler(snakemake.log[0]))
    case, model = load_case(snakemake.input.case), current.settings["model"]
    problem = point_on(case, current.settings["point"]).on(case)
    solver = Solver(**current.settings["solver"])
    offered = {
        "schedule": Schedule(**current.settings["schedule"]),
        "from_dagu": next(map(load_schedule, snakemake.input.schedule), None),
    }
    try:
        result = supervised(
            lambda: solved(case, problem, model, solver, snakemake.threads, **offered),
            snakemake.resources.limit_s,
        )
    except (SolverError, VerificationError) as error:
        if snakemake.resources.attempt < ATTEMPTS:
            raise SolverError(f"{error}; trying again") from None
        note = f"{error}; gave up after {ATTEMPTS} attempts"
        current.say(f"{snakemake.output.result}: {note}")
        result = Result(
            model,
            problem,
            solver,
            case.digest,
            "no_solution",
            np.zeros(case.shape),
            note=note,
            geometry_hash=case.geometry_digest,
        )
        current.provisional = True
    save_result(result, snakemake.output.result)
    write_standing(snakemake.log[0], result.objective, result.lower_bound)
