# Each stage's slice of the study.

from dataclasses import asdict

from arctime.engines.field import Head
from arctime.patient.derived import recipes_for
from arctime.case.loading import matrad_calibration
from arctime.engines.outline import arc_angles, arcs_by_angle, computed_angles
from arctime.study.machine import Arc
from arctime.study.models import MODELS, SOLVABLE
from arctime.study.sources import SOURCES

SPEED_KEYS = "gantry_speed_deg_s", "leaf_speed_mm_s", "dose_rate_mu_min"
DOSE_KEYS = (
    *SPEED_KEYS,
    *Arc.model_fields,
    "motion",
    "arcs",
    "transmission",
    "fractions",
)
"""Of a machine: those that a reference plan's dose can depend on."""


def dump(section):
    return section.model_dump(mode="json", exclude_none=True)


def source_digest(label):
    path = study_of(label).source.path
    return RECEIPTS.digest(path) if path else None


@cache
def chunks_of(label):
    """By name. Stated arcs are named for what they are, so that each keeps its dose by itself."""
    case, chunks = study_of(label), []
    size = case.full_beams.chunk_angles
    for arc, angles in zip(case.machine.computed_arcs, arc_angles(case)):
        whole = {"angles": angles, "head": asdict(Head.of(case.machine, arc))}
        prefix = f"{settings_digest(whole)[:8]}-" if case.machine.arcs else ""
        for number, start in enumerate(range(0, len(angles), size)):
            chunks.append(
                (f"{prefix}{number}", whole | {"part": [start, start + size]})
            )
    return chunks


def beams_of(label, *unused):
    beams = dump(study_of(label).full_beams)
    return {key: value for key, value in beams.items() if key not in unused}


def recipes_of(label):
    """A list, because their order matters."""
    return [[name, dump(one)] for name, one in study_of(label).structures.items()]


def target_recipes(label):
    """Only these derived structures can change the beams."""
    case = study_of(label)
    needed = recipes_for(case.full_beams.target, case.structures)
    return [entry for entry in recipes_of(label) if entry[0] in needed]


def reader_of(wildcards):
    return study_of(wildcards.case).source.reader


def patient_settings(wildcards):
    source = study_of(wildcards.case).source
    choices = source.model_dump(mode="json", exclude={*SOURCES, "mu_per_weight"})
    return {
        "phantom": dump(source).get("phantom"),
        "content": source_digest(wildcards.case),
        # Hashed, since a file name or a UID can identify the patient.
        "choices": settings_digest(choices),
        "voxel_mm": study_of(wildcards.case).full_beams.voxel_mm,
    }


def import_settings(wildcards):
    case = study_of(wildcards.case)
    matrad = case.source.matrad is not None
    return {
        "matrad": matrad,
        "mu_per_weight": matrad and matrad_calibration(case.source, case.machine),
        "content": source_digest(wildcards.case),
        "arc": dump(case.machine.arc),
        "structures": recipes_of(wildcards.case),
    }


def model_of(wildcards):
    return wildcards.get("model", "imrt")


def optimiser_of(wildcards):
    return MODELS[model_of(wildcards)].optimiser


def models_by_rule():
    rules = {}
    for model in SOLVABLE:
        rules.setdefault(MODELS[model].rule, []).append(model)
    return rules


def solve_settings(wildcards):
    case, model = study_of(wildcards.case), model_of(wildcards)
    weights, times = labelled(wildcards.case)
    time = times[wildcards.time] if MODELS[model].timed else None
    return {
        "model": model,
        "point": dump(case.point(weights[wildcards.weights], time)),
        "solver": dump(solver_of(wildcards.case).for_model(model)),
        "schedule": dump(case.schedule) if model == "ppa" else {},
    }


def frontier_settings(wildcards):
    return {
        "point": dump(study_of(wildcards.case).point((1, 1), None)),
        "solver": dump(solver_of(wildcards.case).for_model("imrt")),
    }


def reference_settings(name, plan):
    """Its files by their content, since a path can name the patient."""
    # Here, since the DICOM readers would slow the start of every other study.
    from arctime.reference.rtdose import dose_files

    doses = sorted(map(RECEIPTS.digest, dose_files(plan.dose_paths)))
    files = {"file": RECEIPTS.digest(plan.file), "dose": doses}
    return dump(plan) | files | {"name": name, "label": case_label(name)}


def reference_dose_settings(wildcards):
    case = study_of(wildcards.case)
    (name,) = (n for n in case.reference_plans if case_label(n) == wildcards.reference)
    plan = reference_settings(name, case.reference_plans[name])
    machine = {
        key: value for key, value in dump(case.machine).items() if key in DOSE_KEYS
    }
    if (
        case.source.kind == "volume"
    ):  # Its matrix is per MU, so no speed changes the dose.
        machine |= dict.fromkeys(SPEED_KEYS, 1)
    return {
        "plan": [plan["file"], plan.get("isocenter_mm")],
        "machine": machine,
        "source": source_digest(wildcards.case),
        "mu_per_weight": case.source.mu_per_weight,
    }


def assess_settings(wildcards):
    case = study_of(wildcards.case)
    return {
        "plans": [reference_settings(*pair) for pair in case.reference_plans.items()],
        "points": [dump(case.point(weights, 1)) for weights in case.weight_vectors],
        "scorecard": [dump(entry) for entry in case.scorecard],
    }


def shown_settings(wildcards):
    return {
        "shown": study_of(wildcards.case).shown,
        "prefer": "ppa" if STUDY.paper else "best",
    }
