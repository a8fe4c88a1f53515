from arctime.case.loading import read_patient
from arctime.patient.patient import save_patient
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient = read_patient(current.source, current.settings["voxel_mm"])
    save_patient(patient, snakemake.output.patient)
