from pathlib import Path

from arctime.figures.front_page import render_front_page
from arctime.files import write_csv, write_text
from arctime.running.layout import case_label
from arctime.tables.cohort import COLUMNS, cohort_lines, patient_of
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    out, settings = Path(snakemake.config["out"]), current.settings
    labels = {name: case_label(name) for name in settings["cases"]}
    cohorts, lines = {}, []
    for name, names, times, time_key in settings["cohorts"]:
        cohorts[name] = [patient_of(out / "cases" / labels[one], one) for one in names]
        lines += [
            line | {"cohort": name}
            for one in cohorts[name]
            for line in cohort_lines(one, times, time_key)
        ]
    write_csv(snakemake.output.table, COLUMNS, lines)
    stems = {name: out / "figures" / case_label(name) for name in cohorts}
    write_text(snakemake.output.page, render_front_page(cohorts, labels, stems, settings["dpi"]))
