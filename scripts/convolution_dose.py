from dataclasses import replace

from arctime.case.file import save_case
from arctime.dose.convolution.beam_model import BeamModel
from arctime.engines.convolution.building import case_for
from arctime.engines.outline import prepared_patient, sampling_advice
from arctime.patient.patient import load_patient
from arctime.study.schema import CaseStudy
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    study, beam = (
        CaseStudy(source=current.source, **current.settings["case"]),
        BeamModel(**current.settings["beam"]),
    )
    study, patient = prepared_patient(study, load_patient(snakemake.input.patient))
    warnings = *patient.warnings, *study.notes, *beam.told_warnings, *sampling_advice(study)
    save_case(case_for(study, replace(patient, warnings=warnings), beam), snakemake.output.case)
