# The study, the names of its files, and what every rule needs to know whether it is current.

import os
import sys
from functools import cache
from pathlib import Path

from snakemake.exceptions import WorkflowError

from arctime.case.outline import computed_angles, matrad_calibration, outline_of
from arctime.errors import ArctimeError, naming
from arctime.figures.kinds import PAPER_FIGURES, kinds_for
from arctime.running import resources as needs
from arctime.running.code import code_digest
from arctime.running.layout import case_label, time_label, weights_label
from arctime.running.lock import lock_folder, remove_partial_files
from arctime.running.precheck import precheck
from arctime.running.receipts import Receipts, settings_digest
from arctime.running.terminal import closing_table
from arctime.study.reading import load_study

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "environment.yml")
STUDY_FILES = workflow.overwrite_configfiles or [ROOT / "config" / "paper.yaml"]

# The study is read again from its file: Snakemake's own reading lets duplicate keys pass, and a
# `configfile:` default would add the paper's cases to a user's.
try:
    if len(STUDY_FILES) > 1:
        raise ArctimeError("give one study file to --configfile")
    STUDY = load_study(STUDY_FILES[0], workflow.config_settings.config)
    with naming(str(STUDY_FILES[0])):
        OUTLINES = precheck(STUDY) if workflow.is_main_process else {}
except ArctimeError as error:
    raise WorkflowError(str(error)) from None

OUT = Path(STUDY.out)
NAMES = {case_label(name): name for name in STUDY.cases}
RECEIPTS = Receipts(OUT)
HELD = []

# Apart from params, which reports print: a DICOM folder is often named after its patient.
config.clear()
config["out"] = str(OUT)
config["sources"] = {
    label: str(STUDY.cases[name].source.path) for label, name in NAMES.items()
}

CASE = "cases/{case}"
POINT = "cases/{case}/{weights}/{time}"


wildcard_constraints:
    case="|".join(NAMES),
    weights=r"w[^/]+",
    time=r"T[^/]+",
    chunk=r"\d+",


def out(path):
    return str(OUT / path)


def bookkeeping(folder, suffix, job):
    return out(f"{folder}/{job.removeprefix('cases/')}.{suffix}")


def log_of(job):
    return bookkeeping("logs", "log", job)


def benchmark_of(job):
    return bookkeeping("benchmarks", "tsv", job)


def study_of(label):
    return STUDY.cases[NAMES[label]]


@cache
def outline(label):
    return OUTLINES.get(NAMES[label]) or outline_of(study_of(label))


@cache
def labelled(label):
    """A case's weight vectors and its times, by the names of their folders."""
    case = study_of(label)
    return (
        {weights_label(weights): weights for weights in case.weight_vectors},
        {time_label(time, bool(case.time_seconds)): time for time in case.times},
    )


def dump(section):
    return section.model_dump(mode="json", exclude_none=True)


class Stage:
    """A script and its slice of the study. A job runs again when either one changes."""

    def __init__(self, name, settings):
        self.name, self._settings, self._known = name, settings, {}

    def _job(self, wildcards):
        job = (self.name, *(value for _, value in sorted(wildcards.items())))
        if job not in self._known:
            settings = self._settings(wildcards)
            code = code_digest(ROOT / "scripts" / f"{self.name}.py")
            self._known[job] = settings, settings_digest([settings, code])
        return job, *self._known[job]

    def settings(self, wildcards):
        return self._job(wildcards)[1]

    def key(self, wildcards):
        return self._job(wildcards)[2]

    def stamp(self, wildcards):
        job, _, key = self._job(wildcards)
        if workflow.is_main_process:
            return str(RECEIPTS.stamp(job, key))
        return str(RECEIPTS.stamp_path(job))


def memory(copies=1.0, base_mb=700):
    """For a job that holds its case's matrix, or the largest case's if it has none."""
    return lambda wildcards, attempt: max(
        needs.memory_mb(outline(label), attempt, copies, base_mb)
        for label in cases_of(wildcards)
    )


def minutes(seconds_per_mb=0.2):
    return lambda wildcards, attempt: sum(
        needs.runtime_min(outline(label), attempt, seconds_per_mb)
        for label in cases_of(wildcards)
    )


def cases_of(wildcards):
    return [wildcards.case] if "case" in wildcards.keys() else list(NAMES)


def source_digest(label):
    path = study_of(label).source.path
    return RECEIPTS.digest(path) if path else None


def chunks_of(label):
    angles = computed_angles(study_of(label))
    size = study_of(label).full_beams.chunk_angles
    return [angles[start : start + size] for start in range(0, len(angles), size)]


def beams_of(label, *unused):
    beams = dump(study_of(label).full_beams)
    return {key: value for key, value in beams.items() if key not in unused}


def patient_settings(wildcards):
    case = study_of(wildcards.case)
    return {
        "phantom": dump(case.source).get("phantom"),
        "content": source_digest(wildcards.case),
        "voxel_mm": case.full_beams.voxel_mm,
    }


def import_settings(wildcards):
    case = study_of(wildcards.case)
    matrad = case.source.matrad is not None
    return {
        "matrad": matrad,
        "mu_per_weight": matrad and matrad_calibration(case.source, case.machine),
        "content": source_digest(wildcards.case),
        "arc": dump(case.machine.arc),
    }


def cases_of_kind(*kinds):
    """A wildcard constraint, so that each case file has one rule that makes it."""
    labels = [label for label in NAMES if study_of(label).source.kind in kinds]
    return "|".join(labels) or "(?!)"


def model_of(wildcards):
    return wildcards.get("model", "imrt")


def solve_settings(wildcards):
    case, model = study_of(wildcards.case), model_of(wildcards)
    weights, times = labelled(wildcards.case)
    time = times[wildcards.time] if model != "imrt" else None
    return {
        "model": model,
        "point": dump(case.point(weights[wildcards.weights], time)),
        "solver": dump(STUDY.solver.for_model(model)),
        "schedule": dump(case.schedule) if model == "ppa" else {},
    }


def solve_threads(wildcards):
    beamlets = outline(wildcards.case).n_beamlets
    return STUDY.solver.threads_for(model_of(wildcards), beamlets)


def solve_memory(wildcards, attempt):
    return needs.solve_memory_mb(outline(wildcards.case), attempt)


def solve_limit_s(wildcards, attempt):
    sizes = outline(wildcards.case)
    return round(needs.solve_limit_s(sizes, model_of(wildcards), STUDY.solver, attempt))


def solve_minutes(wildcards, attempt):
    return 5 + solve_limit_s(wildcards, attempt) // 60


def attempt_number(wildcards, attempt):
    return attempt


def dagu_schedule(wildcards):
    needed = wildcards.model == "ppa" and study_of(wildcards.case).schedule.from_dagu
    return [out(f"{POINT}/schedule.json").format(**wildcards)] * needed


def results_of(label):
    """Relative to the output folder."""
    weights, times = labelled(label)
    models = study_of(label).models_run
    files = []
    for vector in weights:
        folder = f"cases/{label}/{vector}"
        files += [f"{folder}/imrt.h5"] * ("imrt" in models)
        files += [f"{folder}/{t}/{m}.h5" for t in times for m in models if m != "imrt"]
    return files


def result_files(wildcards):
    return [out(file) for file in results_of(wildcards.case)]


def each_case(file):
    return [out(f"cases/{label}/{file}") for label in NAMES]


def shown_settings(wildcards):
    return {
        "shown": study_of(wildcards.case).shown,
        "prefer": "ppa" if STUDY.paper else "best",
    }


def paper_figure(wildcards):
    return out(f"{PAPER_FIGURES[wildcards.number]}.{wildcards.suffix}")


def all_targets(wildcards):
    files = ["summary.csv", "report.html", "figures/trajectories.png"]
    for label in NAMES:
        case, sizes = study_of(label), outline(label)
        files += [f"cases/{label}/case.h5", *results_of(label)]
        for kind in kinds_for(case, sizes):
            files += [
                f"cases/{label}/figures/{kind}.{s}" for s in ("png", "pdf", "csv")
            ]
        if case.machine.dose_rate_mu_min and sizes.n_rows > 1 and sizes.has_positions:
            files += [f"cases/{label}/dicom"] * case.has_plans
    files += ["metrics.csv", "shortest_time.csv"]
    if STUDY.paper:
        files += ["paper_comparison.csv"]
        files += expand(
            "figures/figure{n}.{s}", n=PAPER_FIGURES, s=("png", "pdf", "csv")
        )
    return [out(file) for file in files]


def claim_output_folder():
    try:
        HELD.append(lock_folder(OUT))
    except ArctimeError as error:
        raise WorkflowError(str(error)) from None
    remove_partial_files(OUT)


def print_closing_table():
    # `arctime run` prints it itself, also when there was nothing to do.
    if "ARCTIME_RUN" not in os.environ:
        print(closing_table(OUT, list(NAMES)), file=sys.stderr)
