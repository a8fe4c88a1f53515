from dataclasses import replace

from arctime.case.file import save_case
from arctime.dose.convolution.beam_model import BeamModel
from arctime.engines.convolution.building import convolution_case
from arctime.engines.convolution.field import field_of
from arctime.engines.field import isocenter
from arctime.engines.outline import prepared_patient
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
    warnings = *patient.warnings, *study.notes, *beam.told_warnings
    field = field_of(patient, study.full_beams, study.machine.computed_arcs, study.machine.preset)
    case = convolution_case(
        replace(patient, warnings=warnings), field, isocenter(patient, study.full_beams), beam
    )
    save_case(case, snakemake.output.case)
