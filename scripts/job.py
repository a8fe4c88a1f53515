"""What every script does around its work: its log, clear errors, and the receipt."""

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arctime.errors import ArctimeError, InputError, SolverError
from arctime.failures import Failure, failure_in, write_failure
from arctime.running.receipts import Receipts
from arctime.running.unfinished import is_given_up, note_begun, note_ended
from arctime.study.references import ReferencePlan
from arctime.study.sources import Source
from arctime.study.structures import Derived
from arctime.threads import using_threads

READING = "patient", "convolution_dose", "import_case"
GIVEN_UP = "the job never ended; it may have been killed for its memory or its time"
USUAL_GARBAGE_THRESHOLD = 700
PRIVATE = "sources", "references"
"""The parts of the config that hold paths, which stay out of the jobs' settings."""


@dataclass
class Job:
    settings: dict[str, Any]
    terminal: int
    source_keys: dict[str, Any]
    reference_keys: dict[str, Any]
    provisional: bool = False
    """The outputs stand for now, and the next run makes them again."""
    refusal: str = ""
    """Why a cohort's patient got no goals from `match`. Such a source counts as unreadable."""

    @property
    def source(self) -> Source:
        if self.refusal:
            raise InputError(self.refusal)
        return Source(**self.source_keys)

    def reference(self, label: str) -> ReferencePlan:
        return ReferencePlan(**self.reference_keys[label])

    @property
    def recipes(self) -> dict[str, Derived]:
        return {name: Derived(**recipe) for name, recipe in self.settings["structures"]}

    @property
    def by_angle(self) -> dict[str, Any]:
        return {key: np.array(values) for key, values in self.settings["by_angle"].items()}

    def say(self, message: str) -> None:
        """To the log and the terminal. Either may be on a full disk, which must not hide why."""
        for stream in self.terminal, sys.stderr.fileno():
            try:
                os.write(stream, f"arctime: {message}\n".encode())
            except OSError:
                continue


def _leave_failure(rule: Any, current: Job, error: Exception) -> None:
    """A fault of the input stands until that changes. After any other, the next run tries again."""
    failure = next(filter(None, map(failure_in, rule.input)), None)
    if failure is None:
        logging.getLogger("arctime").error("the job failed", exc_info=error)
        cause = (
            str(error) if isinstance(error, ArctimeError) else f"{type(error).__name__}: {error}"
        )
        unreadable = rule.rule in READING and isinstance(error, InputError | OSError)
        failure = (
            Failure("unreadable", cause)
            if unreadable
            else Failure("failed", f"{rule.rule}: {cause}")
        )
        current.say(f"{' '.join(rule.wildcards)}: {failure.status}: {failure.reason}")
        current.provisional = not isinstance(error, InputError)
    for output in map(Path, rule.output):
        if output.suffix:
            write_failure(failure, output)
        else:
            output.mkdir(parents=True, exist_ok=True)


def _is_of_a_member(rule: Any) -> bool:
    return rule.wildcards.get("case") in rule.config["members"]


def _leave_receipt(rule: Any, current: Job) -> None:
    unwatched = rule.input.stamp, rule.input.get("unwatched")
    files = [file for file in (*rule.input, *rule.output) if file not in unwatched]
    key = "provisional" if current.provisional else rule.params.key
    Receipts(rule.config["out"]).write(rule.input.stamp, key, files)
    note_ended(rule.input.stamp)


@contextmanager
def _guarded(rule: Any, current: Job) -> Iterator[None]:
    """A cohort's patient stops no other. A solver's failure has retries of its own."""
    if not _is_of_a_member(rule):
        yield
        return
    if is_given_up(rule.input.stamp):
        _leave_failure(rule, current, ArctimeError(GIVEN_UP))
        _leave_receipt(rule, current)
        sys.exit(0)
    note_begun(rule.input.stamp)
    try:
        yield
    except SolverError:
        raise
    except Exception as error:
        _leave_failure(rule, current, error)


@contextmanager
def job(rule: Any) -> Iterator[Job]:
    keys = (rule.config[name].get(rule.wildcards.get("case"), {}) for name in PRIVATE)
    current = Job(rule.params.settings, os.dup(sys.stderr.fileno()), *keys)
    current.refusal = rule.config["refusals"].get(rule.wildcards.get("case"), "")
    # By descriptor, to catch what solvers print from C. A retry keeps the reason for it.
    again = rule.resources.get("attempt", 1) > 1 or is_given_up(rule.input.stamp)
    with open(rule.log[0], "a" if again else "w") as log:
        for stream in sys.stdout, sys.stderr:
            os.dup2(log.fileno(), stream.fileno())
    os.utime(rule.log[0])  # Which tells the display that the job has left the queue.
    logging.basicConfig(format="%(asctime)s %(message)s", force=True)
    logging.getLogger("arctime").setLevel(logging.INFO)
    # The imports are done, so garbage is looked for as usual again, but not among them.
    gc.freeze()
    gc.set_threshold(USUAL_GARBAGE_THRESHOLD)
    try:
        with using_threads(rule.threads), _guarded(rule, current):
            yield current
        _leave_receipt(rule, current)
    except ArctimeError as error:
        current.say(f"{rule.rule} {' '.join(rule.wildcards)}: {error}")
        sys.exit(1)
    except MemoryError as error:
        current.say(f"{rule.rule} {' '.join(rule.wildcards)}: it ran out of memory. {error}")
        sys.exit(1)
