"""`arctime run`: the workflow, started from any folder."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from arctime.errors import InputError, naming
from arctime.files import write_json
from arctime.running.layout import STATE, case_label, workflow_root
from arctime.running.lock import lock_folder
from arctime.running.matches import with_matches
from arctime.running.memory import available_mb, with_memory_limit
from arctime.running.outlines import kept_outline
from arctime.running.precheck import precheck
from arctime.running.progress import RunDisplay
from arctime.running.receipts import Receipts, settings_digest
from arctime.running.terminal import closing_table, warning_lines
from arctime.running.unfinished import forget_unfinished, give_up_unfinished
from arctime.running.warm_start import warm_server
from arctime.study.goals import objective_unit
from arctime.study.limits import has_many_beamlets
from arctime.study.reading import load_study

# With these Snakemake runs no job, so the results on disk may not be this study's.
PASSIVE = (
    "-n",
    "--dry",
    "--report",
    "--dag",
    "--rulegraph",
    "--filegraph",
    "--list",
    "--lint",
    "--summary",
    "-S",
    "-l",
    "-h",
    "--help",
)
# With these the jobs may run on other machines.
ELSEWHERE = "--executor", "-e", "--profile"
# With these the user has chosen what Snakemake says, and how.
OWN_VOICE = "--logger", "--verbose", "--debug-dag"


def runs_elsewhere(arguments: Sequence[str]) -> bool:
    """Return whether jobs may run on other machines.

    Args:
        arguments: Those for Snakemake.
    """
    return "SNAKEMAKE_PROFILE" in os.environ or any(w.startswith(ELSEWHERE) for w in arguments)


def _job_environment() -> dict[str, str]:
    # Jobs find this environment's programs whether or not it is activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    # Without a safe path, a file such as random.py in the working folder would hide Python's own.
    environment = os.environ | {"PATH": path, "ARCTIME_RUN": "1", "PYTHONSAFEPATH": "1"}
    # pydantic would load any installed plugin in every job, and pyRadPlan brings a slow one.
    return environment | {"PYDANTIC_DISABLE_PLUGINS": "1"}


def _run(
    command: list[str], environment: dict[str, str], display: RunDisplay | None
) -> tuple[int, bool]:
    """Snakemake's exit code, and whether the user stopped it."""
    signals: list[int] = []
    stderr = subprocess.PIPE if display else None
    with subprocess.Popen(
        command, env=environment, stderr=stderr, text=True, errors="replace"
    ) as process:

        def stop(number: int, _: object) -> None:
            signals.append(number)
            if display:
                display.say_stopping()
            else:
                os.write(sys.stderr.fileno(), b"arctime: stopping once the running jobs end\n")
            if number == signal.SIGTERM:  # The terminal sends Ctrl-C to Snakemake too.
                process.terminate()

        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, stop)
        if display and process.stderr:
            display.follow(process.stderr)
    return process.returncode, bool(signals) or process.returncode < 0


def launch(
    study_file: Path | None, out: Path | None, cores: int | None, slurm: bool, extra: Sequence[str]
) -> int:
    """Check a study, run its workflow, and print the closing table.

    Args:
        study_file: The study, which is by default the paper's.
        out: The output folder, if not the study's.
        cores: How many to use, if not all.
        slurm: Whether to submit the jobs to Slurm.
        extra: Further arguments for Snakemake.

    Returns:
        The exit code.

    Raises:
        InputError: If the study cannot work, or Slurm is not at hand.
    """
    root = workflow_root()
    study_file = study_file or root / "config" / "paper.yaml"
    study = load_study(study_file)
    out = (out or Path(study.out)).absolute()
    with naming(str(study_file)):
        study, _ = with_matches(study, Receipts(out))
        outlines = precheck(study, partial(kept_outline, receipts=Receipts(out)))
    if slurm and importlib.util.find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError(
            "--slurm needs arctime[slurm]: run pip install '.[slurm]' in arctime's checkout"
        )
    if slurm and not shutil.which("sbatch"):
        raise InputError("--slurm needs Slurm's command sbatch; run it on a cluster's login node")
    with lock_folder(out):
        forget_unfinished(out)
    warnings = {name: outline.warnings for name, outline in outlines.items()}
    print(warning_lines(warnings), end="", file=sys.stderr)
    # Jobs read a copy, so that the study can be edited while they wait in a queue.
    snapshot = study.snapshot() | {"out": "."}
    copy = out / STATE / "studies" / f"{settings_digest(snapshot)[:16]}.json"
    write_json(copy, snapshot)
    profiles = root / "workflow" / "profiles"
    command = [sys.executable, "-m", "snakemake", "--configfile", str(copy)]
    passive = any(argument.startswith(PASSIVE) for argument in extra)
    command += ["--snakefile", str(root / "Snakefile"), "--directory", str(out)]
    if slurm:
        # The executor sleeps this long before it first looks at the queue, and even before it ends.
        command += ["--slurm-init-seconds-before-status-checks", "10"]
        command += ["--profile", str(profiles / "slurm")]
    command += ["--cores", str(cores or "all")] if cores or not slurm else []
    queued = slurm or runs_elsewhere(extra)
    displayed = not any(argument.startswith(PASSIVE + OWN_VOICE) for argument in extra)
    if displayed:
        command += ["--logger", "arctime"]
    command += ["--workflow-profile", str(profiles / "default")]
    command += extra if queued else with_memory_limit(extra, available_mb())
    units = {
        case_label(name): objective_unit(
            case.objectives, outlines[name].dose_unit if name in outlines else "Gy/MU"
        )
        for name, case in study.cases.items()
    }
    # A large case's jobs keep processes of their own, whose time and memory Snakemake can measure.
    is_small = len(outlines) == len(study.cases) and not any(
        has_many_beamlets(outline.n_beamlets) for outline in outlines.values()
    )
    serving = warm_server if is_small and not (queued or passive) else nullcontext
    with serving(_job_environment()) as environment:
        while True:
            display = RunDisplay(out, queued=queued, units=units) if displayed else None
            code, stopped = _run(command, environment, display)
            if not code or stopped or not (count := give_up_unfinished(out)):
                break
            print(f"arctime: going on without {count} of the patients' jobs", file=sys.stderr)
    if code:
        print(
            f"arctime: the run did not finish. See {out / 'logs'}; the same command resumes.",
            file=sys.stderr,
        )
    elif not passive and all(
        argument.startswith("-") or not (out / argument).is_file() for argument in extra
    ):
        print(closing_table(out, study))
    return min(abs(code), 1)
