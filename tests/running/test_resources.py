import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from threadpoolctl import threadpool_info

from arctime.case.file import Outline
from arctime.errors import SolverError
from arctime.files import write_text
from arctime.optimise.outcome import Outcome
from arctime.running import resources
from arctime.running.launch import runs_elsewhere
from arctime.running.memory import available_mb, with_memory_limit
from arctime.running.watchdog import supervised
from arctime.solving.points import verified
from arctime.study.solver import Solver
from synthetic import matrix_size

SMALL = Outline(np.arange(90), 1, 4, 20, "per_step", (), 1264, 455_000)
LARGE = replace(SMALL, n_rows=11, n_columns=13, n_voxels=108_000, n_entries=136_000_000)


def test_resources_grow_with_the_case_and_the_attempt():
    first, second = (resources.solve_memory_mb(LARGE, attempt) for attempt in (1, 2))
    assert resources.solve_memory_mb(SMALL, 1) < 8 * 136 + 500 < first < 2000 < second
    assert first < resources.solve_memory_mb(LARGE, 1, on_steps=True)
    limits = [
        resources.solve_limit_s(size, "best", Solver(), attempt)
        for size, attempt in ((SMALL, 1), (LARGE, 1), (LARGE, 2))
    ]
    assert limits[0] < limits[1] < limits[2]


def test_the_default_work_is_level_for_usual_patients_and_then_grows():
    sizes = 360, 12_870, 33_000, 75_600
    assert [Solver().budget("best", matrix_size(size))[0] for size in sizes] == [20, 110, 110, 252]


def test_jobs_elsewhere_are_not_limited_to_this_machines_memory(monkeypatch):
    assert not runs_elsewhere(["--forceall"])
    assert runs_elsewhere(["--executor=slurm"]) and runs_elsewhere(["--profile", "cluster"])
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "cluster")
    assert runs_elsewhere([])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("-k", "-k --resources mem_mb=9"),
        ("a.csv --resources gpu=1 io=2 -k", "a.csv -k --resources gpu=1 io=2 mem_mb=9"),
        ("--res=gpu=1 --config a=1", "--config a=1 --resources gpu=1 mem_mb=9"),
        ("--resources mem_mb=5", "--resources mem_mb=5"),
    ],
)
def test_a_users_resources_join_the_memory_limit(given, expected):
    assert with_memory_limit(given.split(), 9) == expected.split()


@pytest.mark.parametrize(
    ("line", "file"), [("0::/a/b", "a/memory.max"), ("4:memory:/a", "memory/memory.limit_in_bytes")]
)
def test_the_memory_limit_keeps_to_a_cgroups(tmp_path, line, file):
    files = {f"sys/fs/cgroup/{file}": "70000000\n", "sys/fs/cgroup/a/b/memory.max": "max\n"}
    for name, text in (files | {"proc/self/cgroup": line}).items():
        write_text(tmp_path / name, text)
    assert available_mb(tmp_path) == 70


def test_large_convex_models_are_counted_unless_they_are_given_a_clock():
    assert Solver().budget("imrt", matrix_size(50_000)) == (120, False)
    assert Solver(time_limit_s=9).budget("imrt", matrix_size(50_000)) == (9, True)


def test_blas_keeps_to_the_threads_granted(horseshoe, best):
    def optimise():
        return Outcome(0, note=str({pool["num_threads"] for pool in threadpool_info()}))

    result = verified(horseshoe, best.problem, "best", Solver(), optimise, threads=1)
    assert result.note.startswith("{1};")


def test_a_solvers_own_exception_is_reported():
    with pytest.raises(SolverError, match="ZeroDivisionError"):
        supervised(lambda: 1 / 0, 60)


def test_the_watchdog_counts_solving_and_not_compiling():
    def compiles():
        with global_compiler_lock, global_compiler_lock:
            time.sleep(5)
        return "plan"

    assert supervised(compiles, 3) == "plan"
    with pytest.raises(SolverError, match="ignored its time limit"):
        supervised(lambda: time.sleep(600), 0.1)


def test_kernels_run_when_many_jobs_start_at_once_and_no_cache_is_writable(tmp_path):
    (tmp_path / "job.py").write_text(
        "from arctime.compiled import kernel\n"
        "@kernel\ndef twice(x):\n    return 2 * x\n"
        "print(twice(21))\n"
    )
    # Files where the cache's folders would be, since root may write to any folder.
    (tmp_path / "__pycache__").touch()
    for cache in "__pycache__", "shared":
        environment = os.environ | dict.fromkeys(
            ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / cache)
        )
        jobs = [
            subprocess.Popen(
                [sys.executable, tmp_path / "job.py"], env=environment, stdout=subprocess.PIPE
            )
            for _ in range(3)
        ]
        assert [job.communicate()[0] for job in jobs] == [b"42\n"] * 3
    assert list((tmp_path / "shared").rglob("*.nbc"))
