"""Jobs that hand themselves over to the server."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from arctime.running.warm_start import warm_server

HAND_OVER = "import os, sys, time\nfrom arctime.running.warm_start import hand_over\nhand_over()\n"


@pytest.fixture(scope="module")
def environment():
    with warm_server(os.environ | {"OMP_NUM_THREADS": "1"}) as variables:
        yield variables


def started(folder, environment, code):
    (folder / "job.py").write_text(HAND_OVER + code)
    command = [sys.executable, str(folder / "job.py")]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.parametrize(("threads", "is_warm"), [("1", True), ("2", False)])
def test_a_job_keeps_its_folder_variables_output_and_exit_code(
    tmp_path, environment, threads, is_warm
):
    code = "print('numba' in sys.modules, os.getcwd(), os.environ['WORD'])\nsys.exit(3)"
    job = started(tmp_path, environment | {"WORD": "é", "OMP_NUM_THREADS": threads}, code)
    assert job.communicate()[0] == f"{is_warm} {tmp_path} é\n"
    assert job.returncode == 3


def test_a_job_and_its_worker_end_together(tmp_path, environment):
    job = started(tmp_path, environment, "os.kill(os.getpid(), 9)")
    job.communicate()
    assert job.returncode == 128 + 9

    with started(tmp_path, environment, "print(os.getpid(), flush=True)\ntime.sleep(99)") as job:
        worker = int(job.stdout.readline())
        assert worker != job.pid
        job.kill()
    deadline = time.monotonic() + 30
    while psutil.pid_exists(worker) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not psutil.pid_exists(worker)
