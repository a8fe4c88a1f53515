from pathlib import Path

from arctime.case.file import load_case
from arctime.protocol.fitting import fitted_to_case, point_on
from arctime.reference.rows import reference_rows
from arctime.study.case_goals import CaseGoals
from arctime.tables.rows import Row, load_rows, save_rows
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    case, folder = load_case(snakemake.input.case), Path(snakemake.output.folder)
    rows: list[Row] = []
    goals = fitted_to_case(CaseGoals(**current.settings["goals"]), case)
    folder.mkdir(parents=True, exist_ok=True)
    for plan, dose in zip(current.settings["plans"], snakemake.input.doses, strict=True):
        rows += reference_rows(
            plan["name"],
            current.reference(plan["label"]),
            Path(dose),
            case,
            [point_on(case, point) for point in current.settings["points"]],
            [*goals.protocol, *goals.scorecard],
            load_rows(snakemake.input.rows),
            folder / plan["label"],
            Path(snakemake.config["out"]),
        )
    save_rows(rows, snakemake.output.rows)
