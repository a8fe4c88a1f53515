import warm_start

import logging

from arctime.case.file import load_case
from arctime.errors import SolverError, VerificationError
from arctime.protocol.fitting import point_on
from arctime.result import Result
from arctime.running.live_numbers import StandingHandler, write_standing
from arctime.running.watchdog import supervised
from arctime.solving.frontier import traced_frontier
from arctime.study.solver import Solver
from arctime.tables.frontier import save_frontier
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    case, solver = load_case(snakemake.input.case), Solver(**current.settings["solver"])

    point, log = point_on(case, current.settings["point"]), snakemake.log[0]
    logging.getLogger("arctime").addHandler(StandingHandler(log))

    def show(result: Result) -> None:
        write_standing(log, result.objective, result.lower_bound)

    try:
        supports = supervised(
            lambda: traced_frontier(case, point, solver, show), snakemake.resources.limit_s
        )
    except (SolverError, VerificationError) as error:
        current.say(f"{snakemake.output.frontier}: {error}; the figures go without a frontier")
        supports, current.provisional = [], True
    save_frontier(supports, snakemake.output.frontier)
