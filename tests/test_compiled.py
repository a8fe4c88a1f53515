"""Numba's cache sees only a kernel's own file, unless it is told more."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

import arctime
from project import ROOT

OUTER = """
from arctime.compiled import kernel_across_files
from arctime.inner import part
@kernel_across_files
def whole():
    return part()
print(whole(), sum(whole.stats.cache_hits.values()))
"""
INNER = "from arctime.compiled import inlined\n@inlined\ndef part():\n    return {}\n"


def test_an_edit_to_another_file_renews_a_kernel(tmp_path):
    (package := tmp_path / "arctime").mkdir()
    for name in "__init__.py", "compiled.py", "source_code.py", "moved.py", "moved.txt":
        shutil.copy(ROOT / "src" / "arctime" / name, package)
    (package / "outer.py").write_text(OUTER)

    def run(value):
        (package / "inner.py").write_text(INNER.format(value))
        command, path = [sys.executable, "-m", "arctime.outer"], {"PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(command, env=os.environ | path, text=True).split()

    assert [run(1), run(1), run(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_other_kernels_keep_to_their_own_files():
    for found in pkgutil.walk_packages(arctime.__path__, "arctime."):
        if "annealing" not in found.name and "__main__" not in found.name:
            own = vars(importlib.import_module(found.name))
            kernels = [one for one in own.values() if isinstance(one, Dispatcher)]
            for kernel in (one for one in kernels if one.__module__ == found.name):
                used = [own.get(name) for name in kernel.py_func.__code__.co_names]
                called = {one.__module__ for one in used if isinstance(one, Dispatcher)}
                assert called <= {found.name}, kernel


JOB = """
import resource, signal, sys
from arctime.compiled import kernel
@kernel
def twice(x):
    return 2 * x
if sys.argv[1:]:
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(twice(21), sum(twice.stats.cache_hits.values()))
"""


def test_the_cache_survives_a_full_disk_and_keeps_processors_apart(tmp_path):
    (tmp_path / "job.py").write_text(JOB)

    def run(*full, **more):
        command, own = [sys.executable, tmp_path / "job.py", *full], {"NUMBA_CACHE_DIR": tmp_path}
        return subprocess.check_output(command, env=os.environ | own | more, text=True).split()

    assert [run("full"), run(), run()] == [["42", "0"], ["42", "0"], ["42", "1"]]
    # As when two nodes compile at once, and neither sees the other's index.
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert run(NUMBA_CPU_NAME="generic") == ["42", "0"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 2
