from dataclasses import replace

from arctime.case.file import save_case
from arctime.engines.pyradplan.chunks import hand_over
from arctime.engines.pyradplan.engine import build_case, weight_per_mu
from arctime.patient.patient import load_patient
from arctime.patient.preparation import patient_with
from arctime.study.beams import Beams
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient = patient_with(load_patient(snakemake.input.patient), current.recipes)
    beams = Beams(**current.settings["beams"])
    patient = replace(patient, warnings=tuple(current.settings["warnings"]))
    chunks, mu_per_weight = list(snakemake.input.chunks), current.settings["mu_per_weight"]
    case = build_case(patient, beams, chunks, mu_per_weight, **current.by_angle)
    save_case(case, snakemake.output.case)
    hand_over(chunks, case, snakemake.output.case, weight_per_mu(mu_per_weight))
