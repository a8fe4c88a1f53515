"""Result files as a release wrote them, and as someone might edit them."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import arctime
from arctime.cli import main

RELEASED = Path(__file__).parents[1] / "released" / "7964dcf"
RESULTS = sorted(path.stem for path in RELEASED.glob("*.h5") if path.stem != "case")
# They describe how a result came about, and claim nothing.
RECORDS = {"note", "solve_seconds", "use", "versions", "progress", "solver"}


def verdict(path, capsys):
    code = main(["verify", str(RELEASED / "case.h5"), str(path)])
    printed = capsys.readouterr().out
    return "rejected" if code else "in part" if "NOT CHECKED" in printed else "verified"


def edited(name, tmp_path, edit):
    with h5py.File(shutil.copy(RELEASED / f"{name}.h5", tmp_path / "edited.h5"), "a") as file:
        edit(file)
    return tmp_path / "edited.h5"


def relabel(file, name, **keys):
    file.attrs[name] = json.dumps(json.loads(file.attrs[name]) | keys)


@pytest.mark.parametrize("name", RESULTS)
def test_released_results_verify_and_only_certified_bounds_are_called_verified(name, capsys):
    certified = name in ("best", "step-and-shoot", "conflict")
    assert verdict(RELEASED / f"{name}.h5", capsys) == ("verified" if certified else "in part")


def numbers_in(value, path=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(inner, (*path, key))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield path


def every_edit(file, random):
    """By name: each attribute, each number in a JSON attribute, and each dataset."""

    def set_attribute(name, value):
        return lambda f: f.attrs.__setitem__(name, value)

    def set_dataset(name, value):
        return lambda f: (f.__delitem__(name), f.__setitem__(name, value))

    for name, value in file.attrs.items():
        yield f"{name} deleted", lambda f, name=name: f.attrs.__delitem__(name)
        yield f"{name} NaN", set_attribute(name, np.nan)
        if not isinstance(value, str):
            yield f"{name} raised", set_attribute(name, value * random.uniform(1.2, 2) + 2)
        elif not value.startswith("{"):
            yield f"{name} banana", set_attribute(name, "banana")
        else:
            for *way, last in numbers_in(json.loads(value)):
                place = changed = json.loads(value)
                for key in way:
                    place = place[key]
                place[last] = 3 * place[last] + 1
                label = ".".join(map(str, [name, *way, last]))
                yield f"{label} raised", set_attribute(name, json.dumps(changed))
    names = []
    file.visit(names.append)
    for name in (name for name in names if isinstance(file[name], h5py.Dataset)):
        value = np.array(file[name][()])
        yield f"{name} deleted", lambda f, name=name: f.__delitem__(name)
        yield f"{name} text", set_dataset(name, "banana")
        yield f"{name} reshaped", set_dataset(name, value[None])
        if value.size:
            yield f"{name} NaN", set_dataset(name, value * np.nan)
            value.flat[random.integers(value.size)] += 1000
            yield f"{name} raised", set_dataset(name, value)


@pytest.mark.parametrize("seed", range(2))
def test_every_edit_is_rejected_unless_the_claims_stay_true(seed, tmp_path, capsys):
    with h5py.File(RELEASED / "step-and-shoot.h5") as file:
        edits = dict(every_edit(file, np.random.default_rng(seed)))
    accepted = {
        label
        for label, edit in edits.items()
        if label.split()[0].split(".")[0] not in RECORDS
        and verdict(edited("step-and-shoot", tmp_path, edit), capsys) != "rejected"
    }
    assert len(edits) > 90
    # The bound is checked whatever `branched` says, and it does not rest on the ceiling.
    harmless = {
        "branched deleted",
        "branched NaN",
        "branched raised",
        "problem.constraints.1.max raised",
    }
    # Multipliers are checked, not believed, and this bound may have no use for one of their sets.
    # A later version holds all that an earlier one does.
    perhaps = {"certificate/multipliers raised", "version raised"}
    assert harmless <= accepted <= harmless | perhaps


def call_infeasible(file, **more):
    del file.attrs["objective"], file.attrs["lower_bound"]
    file.attrs.update({"status": "infeasible"} | more)


def strip_plan(file):
    for name in "angle_index", "left", "right", "output":
        del file[name]
    file["fluence"][...] = 0


def cancelling(size):
    """The target's minimum of 2 against the ceiling of 3.5, on one voxel."""

    def edit(file):
        call_infeasible(file, branched=False)
        strip_plan(file)
        voxel = file["certificate/voxel"][0]
        del file["certificate"]
        file["certificate/term"], file["certificate/voxel"] = [0, 1], [voxel] * 2
        file["certificate/multipliers"] = [[size / 2 * 1.001, size / 3.5]]
        file["certificate/leaf_arcs"], file["certificate/bound"] = np.empty((0, 3), int), np.inf

    return edit


@pytest.mark.parametrize(
    "edit",
    [
        cancelling(np.finfo(float).max / 1.01),
        cancelling(1e60),
        lambda f: relabel(f, "problem", time_seconds=600),
        lambda f: relabel(f, "machine", leaf_speed_mm_s=1000),
        lambda f: relabel(f, "machine", arc_deg=180, gantry="steady"),
        lambda f: relabel(f, "solver", gap=0.5),
        lambda f: f.attrs.update(status="optimal", lower_bound=0.0),
        lambda f: f.attrs.update(status="optimal"),
        lambda f: call_infeasible(f, branched=True),
        lambda f: (call_infeasible(f, status="no_solution", lower_bound=np.nan), strip_plan(f)),
        *(lambda f, m=m: f.attrs.update(model=m) for m in ("imrt", "dagu", "ppa", "steady")),
    ],
)
def test_forgeries_are_rejected(edit, tmp_path, capsys):
    assert verdict(edited("best", tmp_path, edit), capsys) == "rejected"


def test_a_claim_that_nothing_proves_is_never_called_verified(tmp_path, capsys):
    path = edited("best", tmp_path, lambda f: (call_infeasible(f, branched=True), strip_plan(f)))
    assert verdict(path, capsys) == "in part"
    path = edited("ppa", tmp_path, lambda f: f.attrs.update(model="ppa-uniform"))
    assert verdict(path, capsys) == "rejected"


def test_the_released_case_keeps_its_hash_when_saved_again(tmp_path):
    arctime.save_case(arctime.load_case(RELEASED / "case.h5"), tmp_path / "case.h5")
    case = arctime.load_case(tmp_path / "case.h5")
    assert case.digest == arctime.load_result(RELEASED / "best.h5").case_hash
    assert (list(case.structures), case.position) == (["target", "organ/L"], "HFS")
