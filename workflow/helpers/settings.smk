# Each stage's slice of the study.

from dataclasses import asdict

from arctime.engines.field import Head
from arctime.patient.derived import recipes_for
from arctime.case.loading import matrad_calibration
from arctime.engines.outline import (
    arc_angles,
    arcs_by_angle,
    computed_angles,
    lattice_of,
)
from arctime.engines.outline import named_by
from arctime.running.outlines import beam_keys
from arctime.study.case_goals import CaseGoals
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


@cache
def source_digest(label):
    case = study_of(label)
    digest = listing_digest if case.cohort else RECEIPTS.digest
    return case.source.path and digest(case.source.path)


@cache
def named(label):
    """In its source's names, for the stages that cannot find those by themselves."""
    case = study_of(label)
    # The import of a case derives an objective's helpers, and with them all other names.
    by_itself = case.kind == "convolution" or (
        case.derives_objective and case.kind in ("file", "matrad")
    )
    if by_itself or not case.depends_on_names:
        return case
    return named_by(case, outline(label))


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
    beams = dump(named(label).full_beams)
    return {key: value for key, value in beams.items() if key not in unused}


def listed_recipes(case):
    """A list, because their order matters."""
    return [[name, dump(one)] for name, one in case.structures.items()]


def recipes_of(label):
    return listed_recipes(named(label))


def target_recipes(label):
    """Only these derived structures can change the beams."""
    case = named(label)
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
        "lattice": asdict(lattice_of(study_of(wildcards.case))),
        "refused": NAMES[wildcards.case] in REFUSALS,
    }


def convolution_settings(wildcards):
    case = study_of(wildcards.case)
    order = list(case.structures)  # A digest sorts keys.
    return {"case": case.dose_keys(), "beam": beam_keys(case), "order": order}


def collect_settings(wildcards):
    case = study_of(wildcards.case)
    settings = {
        "name": NAMES[wildcards.case],
        "results": results_of(wildcards.case),
        "goals": case.goal_keys("structures"),
        "structures": listed_recipes(case),
        "compares": bool(case.protocol or case.cohort),
        "lattice": None,
        "beams": case.stated_beams,
    }
    # The recheck reads the source again.
    return settings | (
        patient_settings(wildcards) if case.kind == "convolution" else {}
    )


def prove_settings(wildcards):
    return {
        "goals": study_of(wildcards.case).goal_keys(
            "structures", "scorecard", "weights", "notes"
        ),
        "solver": dump(solver_of(wildcards.case).for_model("best")),
    }


def import_settings(wildcards):
    case = study_of(wildcards.case)
    matrad = case.source.matrad is not None
    helped = case.derives_objective and case.kind != "slice"
    goals = (
        {"aliases", "protocol", "prescription", "constraints"}
        if helped
        else {"aliases"}
    )
    keys = case.goal_keys(*CaseGoals.model_fields.keys() - goals)
    return {
        "goals": (
            keys
            if helped
            else keys | {"objectives": [{"structure": "all", "metric": "mean"}]}
        ),
        "matrad": matrad,
        "refused": NAMES[wildcards.case] in REFUSALS,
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
        "point": case.point_keys(weights[wildcards.weights], time),
        "solver": dump(solver_of(wildcards.case).for_model(model)),
        "schedule": dump(case.schedule) if model == "ppa" else {},
    }


def frontier_settings(wildcards):
    return {
        "point": study_of(wildcards.case).point_keys((1, 1), None),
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
    # A volume's dose is per MU, so no speed changes it.
    if case.source.kind == "volume":
        machine |= dict.fromkeys(SPEED_KEYS, 1)
    if (
        own := case.machine.under(outline(wildcards.case).traits)
    ).dosimetric_leaf_gap_mm:
        machine["dosimetric_leaf_gap_mm"] = own.dosimetric_leaf_gap_mm
    return {
        "beam": case.kind == "convolution" and beam_keys(case),
        "plan": [plan["file"], plan.get("isocenter_mm")],
        "machine": machine,
        "source": source_digest(wildcards.case),
        "mu_per_weight": case.source.mu_per_weight,
    }


def assess_settings(wildcards):
    case = study_of(wildcards.case)
    return {
        "plans": [reference_settings(*pair) for pair in case.reference_plans.items()],
        "points": [case.point_keys(weights, 1) for weights in case.weight_vectors],
        "goals": case.goal_keys("structures", "notes"),
    }


def shown_settings(wildcards):
    return {
        "shown": study_of(wildcards.case).shown,
        "prefer": "ppa" if STUDY.paper else "best",
    }


def report_settings(*labels):
    return {
        "cases": {NAMES[label]: source_digest(label) for label in labels},
        "paper": STUDY.paper and not STUDY.cohorts,
        "within_percent": STUDY.figures.within_percent,
        "traced": [NAMES[label] for label in labels if frontier_of(label)],
        "references": [list(study_of(label).reference_plans) for label in labels],
        "shown": [study_of(label).shown for label in labels],
    }


def cohort_settings(wildcards):
    cohorts = []
    for name, members in STUDY.cohorts.items():
        case = STUDY.cases[members[0]]
        unit = "time_seconds" if case.time_seconds else "time_steps"
        cohorts.append([name, members, case.times, unit])
    return {"cohorts": cohorts, "cases": list(STUDY.cases), "dpi": STUDY.figures.dpi}
