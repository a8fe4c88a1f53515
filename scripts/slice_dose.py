import warm_start

from dataclasses import replace

from arctime.case.file import save_case
from arctime.engines.slice import compute_case
from arctime.patient.patient import load_patient
from arctime.patient.preparation import patient_with
from arctime.study.beams import Beams
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient, beams = load_patient(snakemake.input.patient), Beams(**current.settings["beams"])
    aimed_at = patient_with(patient, current.recipes)
    case = compute_case(aimed_at, beams, current.settings["angles"], **current.by_angle)
    save_case(replace(case, structures=patient.structures), snakemake.output.case)
