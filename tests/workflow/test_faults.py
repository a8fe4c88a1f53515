import os
import shutil
import signal
import time
from dataclasses import replace

import pytest

import arctime

OWN = "cases/own/w0.5_0.5/imrt.h5"
AFTER_OWN = {"collect/own", "summary"}
MID_WRITE = """
import h5py, os, signal, time
store = h5py.Group.__setitem__
def interrupted(self, name, value):
    store(self, name, value)
    self.file.flush()
    {}
h5py.Group.__setitem__ = interrupted
"""
# Strikes the solves of the weights (1, 0), and no others.
IN_SOLVER = """
import mip, os, sys, time
optimize = mip.Model.optimize
def faulty(self, *args, **keywords):
    if "w1_0" in open(sys.orig_argv[-1]).read() and {when}:
        {fault}
    return optimize(self, *args, **keywords)
mip.Model.optimize = faulty
"""


def add_weights(project):
    project.study["cases"]["own"]["weights"] = [[0.5, 0.5], [1, 0]]
    return project.out / "cases/own/w1_0/imrt.h5"


def wait_for_partial_file(result, process):
    while not list(result.parent.glob(".*partial*")):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)


def test_a_job_killed_mid_write_leaves_no_result(project):
    result = add_weights(project)
    project.sabotage("solve", MID_WRITE.format("os.kill(os.getpid(), signal.SIGKILL)"))
    assert project.run("summary.csv", succeeds=False) == set()
    assert not result.exists()
    project.environment = {}
    assert project.run("summary.csv") == {"solve/own/imrt/w1_0"} | AFTER_OWN
    assert not list(project.out.rglob(".*partial*"))


def test_a_second_run_is_refused_and_a_killed_one_resumes(project):
    result = add_weights(project)
    project.sabotage("solve", MID_WRITE.format("time.sleep(120)"))
    first = project.start("summary.csv")
    try:
        wait_for_partial_file(result, first)
        assert project.run("summary.csv", succeeds=False) == set()
        assert "another run is using this output folder" in project.output
    finally:
        os.killpg(first.pid, signal.SIGKILL)
        first.communicate()
    assert not result.exists()
    project.environment = {}
    assert project.run("summary.csv") == {"solve/own/imrt/w1_0"} | AFTER_OWN


def sabotage_solver(project, fault, when="True"):
    project.sabotage("solve", IN_SOLVER.format(fault=fault, when=when))


def test_a_solver_that_crashes_once_is_retried(project):
    result = add_weights(project)
    sabotage_solver(
        project, "open('crashed', 'w').close(); os.abort()", "not os.path.exists('crashed')"
    )
    project.run("summary.csv")
    assert "the solver crashed (SIGABRT); trying again" in project.output
    assert arctime.load_result(result).status == "optimal"


def test_a_solver_that_never_stops_becomes_a_row_and_is_tried_on_the_next_run(project):
    add_weights(project)
    del project.study["cases"]["shoe"]
    project.study["cases"]["own"]["weights"].append([0, 1])
    project.study["solver"] |= {"grace_s": 0.1}
    sabotage_solver(project, "time.sleep(600)")
    project.run("summary.csv")
    _, struck, other = project.summary()
    # On a busy machine its second on the clock may not reach the optimum.
    assert struck["status"] == "no_solution" and other["status"] in ("optimal", "feasible")
    assert "ignored its time limit" in struck["note"]
    project.environment = {}
    project.study["solver"] |= {"grace_s": 60}
    assert project.run("summary.csv") == {"solve/own/imrt/w1_0"} | AFTER_OWN
    assert project.summary()[1]["status"] in ("optimal", "feasible")


@pytest.mark.parametrize("damage", ["truncated", "of another case"])
def test_a_damaged_result_is_solved_again(project, damage):
    result, before = project.out / OWN, project.summary()[-1]["objective"]
    dates = result.stat()
    other = project.out / "cases/shoe/w0.5_0.5/imrt.h5"
    result.write_bytes(result.read_bytes()[:3000] if damage == "truncated" else other.read_bytes())
    os.utime(result, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert project.run("summary.csv") == {"solve/own/imrt/w0.5_0.5"} | AFTER_OWN
    assert project.summary()[-1]["objective"] == before


def test_a_changed_setting_is_noticed_without_snakemakes_records(project):
    shutil.rmtree(project.out / ".snakemake")
    project.study["cases"]["own"]["constraints"] = [{"structure": "target", "min": 25}]
    assert project.run("summary.csv") == {"solve/own/imrt/w0.5_0.5"} | AFTER_OWN
    assert arctime.load_result(project.out / OWN).problem.constraints[0].min == 25


def test_a_case_file_replaced_by_an_older_one_is_noticed(project, horseshoe):
    older = replace(horseshoe, dose=horseshoe.dose * 2)
    arctime.save_case(older, project.folder / "own.h5")
    os.utime(project.folder / "own.h5", (1e9, 1e9))
    assert "solve/own/imrt/w0.5_0.5" in project.run("summary.csv")
    assert arctime.load_result(project.out / OWN).case_hash == older.digest


def test_a_full_disk_is_named_and_loses_nothing(project):
    result, kept = add_weights(project), (project.out / OWN).read_bytes()
    project.sabotage(
        "solve", "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))"
    )
    project.run("summary.csv", succeeds=False)
    assert "imrt.h5: the disk is full" in project.output
    assert "Traceback" not in project.output
    assert (project.out / OWN).read_bytes() == kept
    assert list(result.parent.glob("*")) == []
