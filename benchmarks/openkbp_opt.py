"""A finished cohort's plans and OpenKBP's reference doses, both scored by OpenKBP-Opt's own rule.

That rule (ababier/open-kbp-opt, dose_evaluation_class.py) uses the dataset's own voxels and
interpolated percentiles, and joins each target to those of a higher dose. No plan was made on those
voxels, and each plan's dose is computed on them as it is for the recheck.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

import arctime
from arctime.patient.sources.openkbp import reference_dose, structure_mask
from arctime.running.layout import case_label
from arctime.scoring.recheck import Rechecker
from arctime.study.reading import load_study
from arctime.tables.rows import load_rows, select
from harness import publish

LEAST_D99_GY = {"PTV56": 53.2, "PTV63": 59.9, "PTV70": 66.5}
MOST_TENTH_CC_GY = {"SpinalCord": 45, "Brainstem": 50, "Mandible": 73.5}
MOST_MEAN_GY = {"LeftParotid": 26, "RightParotid": 26, "Esophagus": 45, "Larynx": 45}


def criteria_met(dose: np.ndarray, masks: dict[str, np.ndarray], voxel_cc: float) -> list[bool]:
    """Say of each criterion that the patient has a structure for whether a dose meets it."""
    met, targets = [], [name for name in LEAST_D99_GY if name in masks]
    for number, name in enumerate(targets):
        joined = np.logical_or.reduce([masks[higher] for higher in targets[number:]])
        met.append(np.percentile(dose[joined], 1) >= LEAST_D99_GY[name])
    for name in MOST_TENTH_CC_GY.keys() & masks.keys():
        share = max(1, round(0.1 / voxel_cc)) / masks[name].sum()
        met.append(np.percentile(dose[masks[name]], 100 - 100 * share) <= MOST_TENTH_CC_GY[name])
    for name in MOST_MEAN_GY.keys() & masks.keys():
        met.append(dose[masks[name]].mean() <= MOST_MEAN_GY[name])
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("out", type=Path, help="the study's output folder")
    args = parser.parse_args()
    met, criteria = Counter[str](), Counter[str]()
    for name, study in load_study(args.study).cases.items():
        source, folder = study.source.path, args.out / "cases" / case_label(name)
        reference = reference_dose(source)
        files = [source / f"{one}.csv" for one in LEAST_D99_GY | MOST_TENTH_CC_GY | MOST_MEAN_GY]
        masks = {file.stem: structure_mask(file) for file in files if file.is_file()}
        doses = {"reference": reference.values}
        for row in select(load_rows(*folder.glob("rows.json")), model="best"):
            case, result = (
                arctime.load_case(folder / "case.h5"),
                arctime.load_result(args.out / row.file),
            )
            inside = np.logical_or.reduce(list(masks.values()))
            doses[row.time_text] = dose = np.zeros(reference.grid.shape)
            dose[inside] = Rechecker(case, result.problem).dose_at(
                reference.grid.centres(inside), result
            )
        for label, dose in doses.items():
            found = criteria_met(dose, masks, reference.grid.voxel_cm3)
            met[label] += sum(found)
            criteria[label] += len(found)
    publish("openkbp_opt", [{"dose": key, "met": met[key], "of": criteria[key]} for key in met])
