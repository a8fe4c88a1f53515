"""What `arctime run` shows while jobs run: a bar on a terminal, and plain lines elsewhere."""

import json
import re
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from arctime.errors import counted
from arctime.running.live_numbers import read_standing, standing_file
from arctime.study.models import MODELS
from snakemake_logger_plugin_arctime import RECORD_SEPARATOR

MOST_LISTED = 16
PLAIN_EVERY_S = 30.0
ENDINGS = "finished", "failed"
KILLED = re.compile(r"SIGKILL|exit status 137|OUT_OF_MEMORY|oom[-_]kill|MemoryError")
"""How Python, a shell and Slurm report a job that the system has ended for its memory."""
PROFILE_NOTICE = "for setting default command line arguments."
"""The end of a line that Snakemake prints before it has a logger."""


def _modified(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return 0


@dataclass
class _Job:
    name: str
    log: Path
    started: float = field(default_factory=time.monotonic)
    unit: str = ""
    """Of its objective."""
    standing: tuple[float | None, float | None] = (None, None)
    queued_with: int | None = None
    """While it waits for a node: the date of its log, which it touches as it starts."""

    def is_running(self) -> bool:
        if self.queued_with is not None and _modified(self.log) not in (0, self.queued_with):
            self.queued_with, self.started = None, time.monotonic()
        return self.queued_with is None

    def numbers(self) -> dict[str, str]:
        """Those of plan, bound and gap that are known by now."""
        plan, bound = self.standing = read_standing(self.log) or self.standing
        known = {"plan": plan, "bound": bound or None}
        shown = {
            name: f"{value:.5g} {self.unit}".strip()
            for name, value in known.items()
            if value is not None
        }
        return shown | ({"gap": f"{max(plan / bound - 1, 0):.2%}"} if plan and bound else {})

    def __str__(self) -> str:
        # A relaxation's solution is a fluence that no machine need be able to deliver.
        kind = MODELS.get(self.log.stem)
        names = {"plan": "plan" if kind is None or kind.gives_plan else "ideal fluence"}
        numbers = (f"{names.get(key, key)} {text}" for key, text in self.numbers().items())
        return ", ".join([self.name, *numbers])


def _job_name(log: Path) -> str:
    """From the path of its log, with the folder of a time such as T36 in words."""
    first, *rest = log.with_suffix("").parts[1:]
    words = (re.sub(r"^T([\d.]+)(s?)$", lambda t: f"{t[1]} {t[2] or 'steps'}", one) for one in rest)
    return " ".join([first, *words])


class RunDisplay:
    def __init__(
        self,
        out: Path,
        console: Console | None = None,
        queued: bool = False,
        units: Mapping[str, str] | None = None,
    ) -> None:
        """Begin with no jobs.

        Args:
            out: The output folder.
            console: Where to show them. By default, the error stream.
            queued: Whether a job that Snakemake has started may still wait for a node.
            units: By the folder of each case, the unit of its objective.
        """
        self._queued, self._units, self._was_killed = queued, units or {}, False
        self._stopping = False
        self._out, self._console = out, console or Console(stderr=True)
        self._running: dict[int, _Job] = {}
        self._finished: list[_Job] = []
        columns = BarColumn(), MofNCompleteColumn(), "steps", TimeElapsedColumn()
        self._bar = Progress(*columns, console=self._console)
        self._task = self._bar.add_task("", total=None)

    def follow(self, lines: Iterable[str]) -> None:
        """Show the lines of Snakemake's error stream until it ends.

        Args:
            lines: That stream.
        """
        ended = threading.Event()
        if not self._console.is_interactive:
            threading.Thread(target=self._list_running, args=(ended,), daemon=True).start()
        with Live(console=self._console, get_renderable=self._view, transient=True):
            for line in lines:
                text, _, event = line.rstrip("\n").partition(RECORD_SEPARATOR)
                if text and not text.endswith(PROFILE_NOTICE):
                    self._say(text)
                if event:
                    self._take(event)
        ended.set()

    def _say(self, text: str) -> None:
        self._console.print(Text(text), soft_wrap=True)

    def _take(self, encoded: str) -> None:
        try:
            event: dict[str, Any] = json.loads(encoded)
        except ValueError:  # A job wrote into the middle of a long event.
            return self._say(encoded)
        if event["kind"] == "started":
            log = Path(event["log"])
            standing_file(self._out / log).unlink(missing_ok=True)
            self._running[event["job"]] = _Job(
                _job_name(log),
                self._out / log,
                unit=self._units.get(log.parts[1], ""),
                queued_with=_modified(self._out / log) if self._queued else None,
            )
        elif event["kind"] == "count":
            self._count(event["done"], event["total"])
        job = self._running.pop(event["job"], None) if event["kind"] in ENDINGS else None
        if "text" in event:
            self._say(event["text"])
            # Snakemake reports the signal first, and then the job that failed.
            self._was_killed |= bool(KILLED.search(event["text"]))
        if job and event["kind"] == "finished":
            self._finished.append(job)
        elif job and self._was_killed and not self._stopping:
            self._was_killed = False
            self._say_killed(job)

    def _say_killed(self, job: _Job) -> None:
        text = (
            f"arctime: the job '{job.name}' was killed, most likely because it ran out of memory. "
            "Give it more, run fewer jobs at once with --cores, or use larger voxels."
        )
        self._say(text)
        with suppress(OSError), job.log.open("a") as log:
            print(text, file=log)

    def say_stopping(self) -> None:
        """Say which jobs a run that was told to stop waits for. A signal's handler may call it."""
        self._stopping = True
        jobs, waiting = self._jobs()
        names = [job.name for job in jobs[:MOST_LISTED]]
        names += [f"{waiting} in the queue"] if waiting else []
        text = "arctime: stopping. Finished results are kept, and the same command resumes."
        if names:
            text += f" It waits for these jobs to end: {'; '.join(names)}."
        # In a thread, since this one may have been stopped in the middle of a line.
        threading.Thread(target=self._say, args=(text,)).start()

    def _count(self, done: int, total: int) -> None:
        self._bar.update(self._task, completed=done, total=total)
        if not self._console.is_interactive:
            line = f"{done} of {total} steps ({done * 100 // max(total, 1)}%) done"
            self._say(": ".join(filter(None, [line, "; ".join(map(str, self._finished))])))
        self._finished.clear()

    def _jobs(self) -> tuple[list[_Job], int]:
        """Those that run, and how many wait."""
        started = list(self._running.values())
        running = [job for job in started if job.is_running()]
        return running, len(started) - len(running)

    def _list_running(self, ended: threading.Event) -> None:
        while not ended.wait(PLAIN_EVERY_S):
            jobs, waiting = self._jobs()
            if waiting:
                self._say(f"{counted(waiting, 'job')} in the queue")
            for job in jobs[:MOST_LISTED]:
                if (seconds := time.monotonic() - job.started) > PLAIN_EVERY_S / 2:
                    self._say(f"running for {seconds:.0f} s: {job}")

    def _view(self) -> Group:
        jobs, waiting = self._jobs()
        table = Table("running", box=None, pad_edge=False, header_style="dim")
        for heading in "time", "plan", "bound", "gap":
            table.add_column(heading, justify="right", min_width=7)
        for job in jobs[:MOST_LISTED]:
            numbers = job.numbers()
            cells = (numbers.get(name, "") for name in ("plan", "bound", "gap"))
            table.add_row(Text(job.name), f"{time.monotonic() - job.started:.0f} s", *cells)
        if len(jobs) > MOST_LISTED:
            table.add_row(f"and {len(jobs) - MOST_LISTED} more")
        if waiting:
            table.add_row(f"{counted(waiting, 'job')} in the queue")
        return Group(self._bar.get_renderable(), table)
