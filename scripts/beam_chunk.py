from arctime.engines.field import Head
from arctime.engines.pyradplan.chunks import save_chunk
from arctime.engines.pyradplan.engine import compute_chunk
from arctime.patient.patient import load_patient
from arctime.patient.preparation import patient_with
from arctime.study.beams import Beams
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    patient = patient_with(load_patient(snakemake.input.patient), current.recipes)
    beams = Beams(**current.settings["beams"])
    angles, head, part = (current.settings[key] for key in ("angles", "head", "part"))
    chunk = compute_chunk(patient, beams, angles, Head(**head), slice(*part))
    save_chunk(chunk, snakemake.output.chunk)
