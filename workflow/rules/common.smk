# The study, the names of its files, and what every rule needs to know whether it is current.

import os
import sys
from functools import cache
from pathlib import Path

from snakemake.exceptions import WorkflowError

from arctime.case.outline import outline_of
from arctime.errors import ArctimeError, naming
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


def claim_output_folder():
    try:
        HELD.append(lock_folder(OUT))
    except ArctimeError as error:
        raise WorkflowError(str(error)) from None
    remove_partial_files(OUT)


def print_closing_table():
    # `arctime run` prints it itself, also when there was nothing to do.
    whole_study = set(workflow.dag_settings.targets) <= {"all"}
    if whole_study and "ARCTIME_RUN" not in os.environ:
        print(closing_table(OUT, list(NAMES)), file=sys.stderr)
