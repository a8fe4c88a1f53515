import warm_start

from arctime.case.loading import read_patient
from arctime.patient.grid import Lattice
from arctime.patient.patient import save_patient
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient = read_patient(current.source, Lattice(**current.settings["lattice"]))
    save_patient(patient, snakemake.output.patient)
