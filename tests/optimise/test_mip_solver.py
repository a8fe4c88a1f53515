import gc
import subprocess
import sys
import time
import weakref

import mip
import numpy as np
import pytest

import arctime
from arctime.study.solver import Solver
from synthetic import matrix_size

# Collects garbage at the moment when cffi holds its lock.
UNLUCKY = """
import gc, sys
import arctime, numpy as np
from cffi.cparser import Parser
gc.disable()
parse = Parser.parse_type
Parser.parse_type = lambda *arguments: (gc.collect(), parse(*arguments))[1]
dose = np.random.default_rng(0).random((6, 9)) * 12
print(arctime.solve(
    arctime.case_from_matrix(dose, {"target": range(4)}, [0, 4, 8]),
    "ppa",
    constraints=[{"structure": "target", "min": 50}],
    objectives=[{"structure": "target", "metric": "max"}],
    weights=[1],
    time_steps=6,
    solver={"name": sys.argv[1]},
).status)
"""


@pytest.mark.parametrize("name", ["highs", "cbc"])
def test_a_collection_inside_cffi_does_not_hang_a_solve(name):
    output = subprocess.check_output([sys.executable, "-c", UNLUCKY, name], text=True, timeout=120)
    assert output.split()[-1] == "optimal"


@pytest.mark.parametrize("name", ["highs", "cbc"])
def test_each_model_is_freed_when_its_solve_ends(name, horseshoe, point, monkeypatch):
    optimize, solvers = mip.Model.optimize, []

    def watched(model, **limits):
        assert not any(earlier() for earlier in solvers)
        solvers.append(weakref.ref(model.solver))
        return optimize(model, **limits)

    monkeypatch.setattr(mip.Model, "optimize", watched)
    gc.disable()
    try:
        arctime.solve(horseshoe, "dagu", **point, solver={"name": name, "work": 0.5})
        assert len(solvers) > 2
        assert not any(solver() for solver in solvers)
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        *((model, {}) for model in ("spg", "dagu", "ppa", "steady", "best", "step-and-shoot")),
        ("ppa", {"name": "cbc"}),
    ],
)
def test_a_counted_solve_ignores_the_clock(model, settings, horseshoe, point, monkeypatch):
    def solve():
        result = arctime.solve(horseshoe, model, **point, solver={"work": 0.6} | settings)
        return result.status, result.objective, result.lower_bound, result.fluence.tolist()

    optimize, idle = mip.Model.optimize, solve()

    def without_a_clock(model, max_seconds, max_nodes):
        assert max_seconds == np.inf
        return optimize(model, max_seconds=max_seconds, max_nodes=max_nodes)

    monkeypatch.setattr(mip.Model, "optimize", without_a_clock)
    monkeypatch.setattr(time, "monotonic", lambda clock=time.monotonic: 1000 * clock())
    assert solve() == idle
    assert idle[2] is None or idle[2] > 0


@pytest.mark.parametrize(
    ("settings", "dagu", "best", "imrt"),
    [
        ({}, (30, True), (20, False), (30, False)),
        ({"time_limit_s": 3}, (3, True), (3, True), (3, True)),
        ({"time_limit_s": 3, "work": 2}, (3, True), (2, False), (3, True)),
        ({"work": 2}, (2, False), (2, False), (30, False)),
        ({"time_limit_s": 3, "work": {"dagu": 2}}, (2, False), (3, True), (3, True)),
    ],
)
def test_which_budget_each_model_gets(settings, dagu, best, imrt):
    solver = Solver(**settings)
    for model, budget in ("dagu", dagu), ("best", best), ("imrt", imrt):
        assert (
            solver.budget(model, matrix_size(360))
            == solver.for_model(model).budget(model, matrix_size(360))
            == budget
        )
