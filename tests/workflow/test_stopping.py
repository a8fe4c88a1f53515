"""A run ends, and says why, whatever stops it."""

import os
import signal
import subprocess
import sys
import time

import pytest

from arctime.running.receipts import Receipts

HOLDING_THE_LOCK = """
import os, signal, threading
from arctime.running.signals import handle_sigterm_in_a_thread
lock, handled = threading.Lock(), threading.Event()
def as_snakemake_does(*_):
    with lock:
        handled.set()
signal.signal(signal.SIGTERM, as_snakemake_does)
handle_sigterm_in_a_thread()
with lock:
    os.kill(os.getpid(), signal.SIGTERM)
assert handled.wait(20)
"""


def test_a_signal_that_comes_while_the_scheduler_holds_its_lock_is_handled():
    subprocess.run([sys.executable, "-c", HOLDING_THE_LOCK], check=True, timeout=60)


def test_a_stopped_run_names_the_job_that_it_waits_for_whatever_its_folder_holds(project):
    (project.folder / "random.py").write_text("raise SystemExit('not the standard library')")
    (project.out / "summary.csv").unlink()
    project.sabotage("summary", "import time; open('begun', 'w').close(); time.sleep(2)")
    run = project.start("summary.csv")
    while not (project.out / "begun").exists():
        assert run.poll() is None, run.communicate()[0]
        time.sleep(0.1)
    os.kill(run.pid, signal.SIGTERM)
    assert "It waits for these jobs to end: summary." in run.communicate(timeout=60)[0]


def test_a_job_that_the_system_kills_is_said_to_lack_memory(project):
    (project.out / "summary.csv").unlink()
    project.sabotage("summary", "import os; os.kill(os.getpid(), 9)")
    project.run("summary.csv", succeeds=False)
    assert (
        "the job 'summary' was killed, most likely because it ran out of memory" in project.output
    )


def test_the_closing_table_has_the_models_that_were_asked_for_with_their_units(finished):
    table = (finished.folder / "output.txt").read_text().split("-----\n")[-1]
    models = [
        line.split("16 steps")[1].split()[0]
        for line in table.splitlines()
        if line.startswith("shoe  ") and "16 steps" in line
    ]
    assert models == ["ppa", "best"]
    assert "in dose units" in table and "meets the constraints" in table and "report.html" in table


def test_a_folder_whose_files_swap_their_names_has_changed(tmp_path):
    def digest(left, right):
        (tmp_path / "in").mkdir(exist_ok=True)
        (tmp_path / "in" / "LeftParotid.csv").write_text(left)
        (tmp_path / "in" / "RightParotid.csv").write_text(right)
        return Receipts(tmp_path).digest(tmp_path / "in")

    assert digest("1", "2") == digest("1", "2") != digest("2", "1")


def test_an_account_that_slurm_does_not_know_ends_the_run_and_is_named(project, monkeypatch):
    pytest.importorskip("snakemake_executor_plugin_slurm")
    (stand_ins := project.folder / "bin").mkdir()
    answers = {"sacctmgr": "physics", "sshare": "physics", "sinfo": "main*"}
    for name in *answers, "sbatch", "sacct", "squeue", "scancel", "scontrol", "srun":
        (stand_ins / name).write_text(f"#!/bin/sh\necho '{answers.get(name, '')}'\n")
        (stand_ins / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{stand_ins}{os.pathsep}{os.environ['PATH']}")
    site = "--default-resources", "slurm_account=phisics", "slurm_partition=main"
    command = [sys.executable, "-m", "arctime", "run", "study.yaml", "--out", "new", "--slurm"]
    run = subprocess.run(
        [*command, "--", "cases/shoe/patient.h5", "--retries", "0", *site],
        cwd=project.folder,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert run.returncode == 1 and "phisics" in run.stderr
