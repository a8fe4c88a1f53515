from pathlib import Path

from arctime.case.file import load_case
from arctime.export.dicom import export_dicom
from arctime.files import write_text
from arctime.tables.rows import load_rows, shown_results
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    rows, settings = load_rows(snakemake.input.rows), current.settings
    result, _ = shown_results(
        rows, settings["shown"], settings["prefer"], Path(snakemake.config["out"])
    )
    folder = Path(snakemake.output.folder)
    if result is None:
        write_text(folder / "no_plan.txt", "No plan was found at the shown point.\n")
    else:
        case, x_jaws = load_case(snakemake.input.case), result.problem.machine.has_x_jaws
        export_dicom(case, result, folder, current.source.dicom, x_jaws=x_jaws)
