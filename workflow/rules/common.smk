# The study, the names of its files, and what every rule needs to know whether it is current.

import os
import sys
from functools import cache, partial
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from arctime.errors import ArctimeError, naming
from arctime.source_code import code_digest
from arctime.running.deployment import job_environment
from arctime.running.layout import case_label, time_label, weights_label, workflow_root
from arctime.running.lock import lock_folder, remove_partial_files
from arctime.running.matches import with_matches
from arctime.running.outlines import kept_outline
from arctime.running.precheck import precheck
from arctime.running.receipts import Receipts, listing_digest, settings_digest
from arctime.running.signals import handle_sigterm_in_a_thread
from arctime.running.submission import report_failed_submissions
from arctime.running.terminal import closing_table
from arctime.study.reading import load_study, study_from

# Not `workflow.basedir`, which is the importer's when this is a module. One that was imported from
# the network has no folder here, and the installed arctime stands for it.
HERE = Path(workflow.current_basedir.get_path_or_uri(secret_free=True))
ROOT = HERE.parents[1] if HERE.is_dir() else workflow_root()
PAPER = ROOT / "config" / "paper.yaml"


def read_study():
    """The study, and what to call it in an error."""
    if not workflow.modifier.is_main_snakefile():
        if "cases" not in config:
            return load_study(PAPER, config), str(PAPER)
        with naming("the module's config"):
            return study_from(config, Path.cwd()), "the module's config"
    # Read again from its file: Snakemake's own reading lets duplicate keys pass, and a
    # `configfile:` default would add the paper's cases to a user's.
    files = workflow.overwrite_configfiles or [PAPER]
    if len(files) > 1:
        raise ArctimeError("give one study file to --configfile")
    return load_study(files[0], workflow.config_settings.config), str(files[0])


def conda_environment():
    deployment = workflow.deployment_settings
    if deployment and DeploymentMethod.CONDA in deployment.deployment_method:
        return str(job_environment(ROOT, Path(".snakemake", "arctime")))
    return str(ROOT / "environment.yml")


try:
    if workflow.storage_settings and workflow.storage_settings.default_storage_provider:
        raise ArctimeError(
            "arctime does not work with --default-storage-provider: its jobs keep receipts "
            "beside their results. Put the output folder on a file system that all nodes share."
        )
    STUDY, STUDY_NAME = read_study()
    # Rules name their files under OUT. A module's `prefix` puts them under FOLDER instead.
    OUT = Path(STUDY.out)
    FOLDER = Path(workflow.modifier.modify_path(f"{OUT}/", "output"))
    RECEIPTS = Receipts(FOLDER)
    with naming(STUDY_NAME):
        STUDY, REFUSALS = with_matches(STUDY, RECEIPTS)
        if workflow.is_main_process:
            precheck(STUDY, partial(kept_outline, receipts=RECEIPTS))
    ENVIRONMENT = conda_environment()
except ArctimeError as error:
    raise WorkflowError(str(error)) from None

NAMES = {case_label(name): name for name in STUDY.cases}
MEMBERS = [label for label, name in NAMES.items() if STUDY.cases[name].cohort]
HELD = []

# Apart from params, which reports print: a DICOM folder is often named after its patient. It is a
# new dictionary, because a module's is its importer's.
config = {
    "out": str(FOLDER),
    "members": MEMBERS,
    "refusals": {case_label(name): why for name, why in REFUSALS.items()},
    "sources": {
        label: STUDY.cases[name].source.model_dump(mode="json", exclude_none=True)
        for label, name in NAMES.items()
    },
    "references": {
        label: {
            case_label(own): plan.model_dump(mode="json", exclude_none=True)
            for own, plan in STUDY.cases[name].reference_plans.items()
        }
        for label, name in NAMES.items()
    },
}

CASE = "cases/{case}"
WEIGHTS = "cases/{case}/{weights}"
POINT = "cases/{case}/{weights}/{time}"


wildcard_constraints:
    case="|".join(NAMES),
    weights=r"w[^/]+",
    time=r"T[^/]+",
    reference=r"[\w-]+",
    chunk=r"(?:[0-9a-f]{8}-)?\d+",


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
def solver_of(label):
    return STUDY.solver_of(NAMES[label])


@cache
def outline(label):
    return kept_outline(study_of(label), RECEIPTS)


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

    def __init__(self, name, settings, calls=lambda wildcards: None):
        """`calls` gives the function, if any, that the script finds through a table."""
        self.name, self._settings, self._calls, self._known = name, settings, calls, {}

    def _job(self, wildcards):
        job = (self.name, *(value for _, value in sorted(wildcards.items())))
        if job not in self._known:
            settings = self._settings(wildcards)
            code = code_digest(
                ROOT / "scripts" / f"{self.name}.py", self._calls(wildcards)
            )
            self._known[job] = settings, settings_digest([settings, code])
        return job, *self._known[job]

    def settings(self, wildcards):
        return self._job(wildcards)[1]

    def key(self, wildcards):
        return self._job(wildcards)[2]

    def stamp(self, wildcards):
        job, _, key = self._job(wildcards)
        if workflow.is_main_process:
            RECEIPTS.stamp(job, key)
        return out(RECEIPTS.stamp_path(job).relative_to(FOLDER))


def claim_output_folder():
    try:
        HELD.append(lock_folder(FOLDER))
    except ArctimeError as error:
        raise WorkflowError(str(error)) from None
    remove_partial_files(FOLDER)


def print_closing_table():
    # `arctime run` prints it itself, also when there was nothing to do.
    whole_study = set(workflow.dag_settings.targets) <= {"all"}
    if whole_study and "ARCTIME_RUN" not in os.environ:
        print(closing_table(FOLDER, STUDY), file=sys.stderr)
