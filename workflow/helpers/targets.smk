# The files that rules read, and that a study asks for.

from arctime.case.route import route_of
from arctime.figures.kinds import PAPER_FIGURES, kinds_for

FIGURE_FILES = "png", "pdf", "csv"


def cases_of_kind(*kinds):
    """A wildcard constraint, so that each case file has one rule that makes it."""
    labels = [label for label in NAMES if study_of(label).kind in kinds]
    return "|".join(labels) or "(?!)"


def dagu_schedule(wildcards):
    if wildcards.model == "ppa" and study_of(wildcards.case).schedule.from_dagu:
        return [out(f"{POINT}/schedule.json").format(**wildcards)]
    return []


def results_of(label):
    """Relative to the output folder."""
    weights, times = labelled(label)
    models = study_of(label).models_run
    files = []
    for vector in weights:
        folder, timed = f"cases/{label}/{vector}", [
            m for m in models if MODELS[m].timed
        ]
        files += [f"{folder}/{model}.h5" for model in models if model not in timed]
        files += [f"{folder}/{time}/{model}.h5" for time in times for model in timed]
    return files


def result_files(wildcards):
    return [out(file) for file in results_of(wildcards.case)]


def lending_results(wildcards):
    """The results whose plan a point's `best` takes, if that is better than its own."""
    models, (_, times) = study_of(wildcards.case).models_run, labelled(wildcards.case)
    return [
        out(f"cases/{wildcards.case}/{wildcards.weights}/{label}/{model}.h5")
        for label, time in times.items()
        for model in models
        if MODELS[model].gives_plan
        and time <= times[wildcards.time]
        and (label, model) != (wildcards.time, "best")
    ]


def proof_folders(wildcards):
    case, (weights, times) = study_of(wildcards.case), labelled(wildcards.case)
    if not (case.protocol and "best" in case.models):
        return []
    return [
        out(f"cases/{wildcards.case}/{w}/{t}/proofs") for w in weights for t in times
    ]


def each_case(file):
    return [out(f"cases/{label}/{file}") for label in NAMES]


def beam_files(label):
    """What a case's matrix is made from, unless its source brings it."""
    kind = study_of(label).kind
    if kind == "convolution":
        return [out(f"cases/{label}/patient.h5")]
    names = [name for name, _ in chunks_of(label)] if kind == "volume" else ["slice"]
    if kind not in ("slice", "volume"):
        return []
    return [out(f"cases/{label}/beams/{name}.h5") for name in names]


def reference_doses(wildcards):
    labels = map(case_label, study_of(wildcards.case).reference_plans)
    return [out(f"cases/{wildcards.case}/references/{label}.h5") for label in labels]


def references_of(*labels):
    """The rows of these cases' reference plans, and the folders of their doses."""
    own = [label for label in labels if study_of(label).reference_plans]
    return {
        "references": [out(f"cases/{label}/references.json") for label in own],
        "assessed": [out(f"cases/{label}/assessed") for label in own],
    }


def frontier_of(label):
    case = study_of(label)
    traced = len(case.objectives) == 2 and "imrt" in case.models and not case.cohort
    return [out(f"cases/{label}/frontier.json")] if traced else []


def report_inputs(*labels):
    files = {
        "rows": "rows.json",
        "source_doses": "source_dose.json",
        "cases": "case.h5",
        "combined": "combined",
    }
    return {
        **references_of(*labels),
        **{
            key: [out(f"cases/{one}/{file}") for one in labels]
            for key, file in files.items()
        },
        "frontiers": [file for label in labels for file in frontier_of(label)],
    }


def paper_figure(wildcards):
    return [out(f"{PAPER_FIGURES[wildcards.number]}.{s}") for s in FIGURE_FILES]


def exportable(label):
    machine = study_of(label).machine
    route = route_of(outline(label), machine) if machine.continuous else []
    return not any(passage.crosses_180 for passage in route)


def all_targets(wildcards):
    files = ["summary.csv", "report.html", "figures/trajectories.png"]
    if STUDY.cohorts:
        files += ["cohort.csv", *(f"cases/{label}/report.html" for label in NAMES)]
    for label in [label for label in NAMES if not study_of(label).cohort]:
        case, sizes = study_of(label), outline(label)
        files += [f"cases/{label}/case.h5", *results_of(label)]
        for kind in kinds_for(case, sizes, STUDY.paper):
            files += [f"cases/{label}/figures/{kind}.{s}" for s in FIGURE_FILES]
        if case.machine.dose_rate_mu_min and sizes.n_rows > 1 and sizes.has_positions:
            if case.has_plans and exportable(label):
                files.append(f"cases/{label}/dicom")
    files += ["metrics.csv", "recheck.csv", "scorecard.csv", "shortest_time.csv"]
    if STUDY.paper:
        files += ["paper_comparison.csv"]
        files += expand("figures/figure{n}.{s}", n=PAPER_FIGURES, s=FIGURE_FILES)
    return [out(file) for file in files]
