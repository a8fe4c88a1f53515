from arctime.case.hdf5 import save_case
from arctime.case.patient import load_patient
from arctime.case.pencil_beam import compute_case
from arctime.study.sources import Beams
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient, beams = load_patient(snakemake.input.patient), Beams(**current.settings["beams"])
    save_case(compute_case(patient, beams, current.settings["angles"]), snakemake.output.case)
