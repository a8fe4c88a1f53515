from pathlib import Path

from arctime.case.dicom import load_dicom
from arctime.case.patient import save_patient
from arctime.case.phantoms import draw_phantom, phantom_of
from arctime.case.pyradplan import load_tg119
from arctime.study.sources import Source
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    phantom, voxel_mm = current.settings["phantom"], current.settings["voxel_mm"]
    if phantom is None:
        patient = load_dicom(Path(snakemake.config["sources"][snakemake.wildcards.case]), voxel_mm)
    elif phantom == "tg119":
        patient = load_tg119(voxel_mm)
    else:
        patient = draw_phantom(phantom_of(Source(phantom=phantom)), voxel_mm)
    save_patient(patient, snakemake.output.patient)
