import numpy as np
import pytest

from arctime.errors import InputError
from arctime.running.layout import case_label
from arctime.running.precheck import precheck
from arctime.study.machine import Arc, Machine, round_to_grid
from arctime.study.reading import load_study
from project import ROOT

TEXT = """\
cases:
  tête 1:
    source: {phantom: horseshoe}
    constraints: [{structure: Target, min: 50}]
    objectives: [{structure: cord, metric: mean}]
    weights: [[1]]
    time_steps: [90]
solver: {gap: 0.0001}
"""


def load(tmp_path, content, **overrides):
    path = tmp_path / "my study.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(path, overrides)


@pytest.mark.parametrize(
    "variant",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \t\n"),
        TEXT.replace(": ", ":\u00a0"),
        TEXT.replace("ê", "e\u0302"),
        TEXT.replace("0.0001", "1e-4"),
        TEXT.replace("[90]", "['90']"),
        TEXT.replace("[90]", "[090]"),
        TEXT.replace("[90]", "[90.0]"),
        TEXT + "figures:\n",
        "# géométrie\n".encode("cp1252") + TEXT.encode(),
    ],
)
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, variant):
    assert load(tmp_path, variant) == load(tmp_path, TEXT)


def test_overrides_arrive_as_strings(tmp_path):
    study = load(tmp_path, TEXT, solver={"seed": "3", "time_limit_s": "1e1"})
    assert (study.solver.seed, study.solver.time_limit_s, study.solver.gap) == (3, 10, 1e-4)


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("weights", "wieghts", "cases.tête 1: unknown key 'wieghts'; did you mean 'weights'"),
        ("mean", "maen", r"objectives\[0\].metric: unknown value 'maen'; did you mean 'mean'"),
        (
            "horseshoe",
            "horsehoe",
            "source.phantom: unknown value 'horsehoe'; did you mean 'horseshoe'",
        ),
        ("[[1]]", "[[1, 2]]", "has 2 numbers for 1 objectives"),
        ("[[1]]", "[1]", r"weights\[0\]: expected a list"),
        ("[[1]]", "[[-1]]", r"weights\[0\]\[0\]: input should be greater than or equal to 0"),
        ("min: 50", "min: , max: 60", "line 4: key 'min' has no value"),
        ("min: 50", "min: .nan", r"constraints\[0\].min"),
        ("min: 50", "min: yes", "valid number"),
        ("[90]", "[1.5]", r"time_steps\[0\]: input should be a valid integer"),
        ("[90]", "[1000000]", "less than or equal to 10000"),
        ("[90]", "[90]\n    time_steps: [45]", "line 8: key 'time_steps' is already on line 7"),
        ("    weights", "\tweights", "line 6: not valid YAML.*spaces, not tabs"),
        ("metric: mean", "metric: hot_tail", "needs 'fraction'"),
        ("time_steps", "time_seconds", "time_seconds needs a physical machine"),
        ("cord", "chord", r"objectives\[0\].structure: no structure 'chord'; did you mean 'cord'"),
        ("{phantom: horseshoe}", "{file: gone.h5}", "gone.h5: no such file"),
        ("[90]", "[90]\n    beams: {voxel_mm: 0.001}", "voxels is over the limit"),
        ("[90]", "[900]\n    models: [both-ways]", "both-ways: .* use the model 'best'"),
        (TEXT, "", "expected keys such as 'cases:'"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, fault):
    with pytest.raises(InputError, match=fault):
        precheck(load(tmp_path, TEXT.replace(old, new)))


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"my study.yaml: line 2: .* save it as UTF-8"):
        load(tmp_path, TEXT.encode("cp1252"))


def test_too_many_points_are_refused(tmp_path):
    text = TEXT.replace("[90]", str(list(range(1, 6000)))).replace("[[1]]", "[[1], [2]]")
    with pytest.raises(InputError, match="11,998 points is over the limit"):
        load(tmp_path, text)


def test_paths_are_relative_to_the_study(tmp_path):
    study = load(tmp_path, TEXT.replace("{phantom: horseshoe}", r"{file: data\my case.h5}"))
    assert study.cases["tête 1"].source.file == tmp_path / "data" / "my case.h5"


@pytest.mark.parametrize("name", ["paper", "quick", "clinical"])
def test_shipped_studies_survive_a_round_trip(name):
    study = load_study(ROOT / "config" / f"{name}.yaml")
    assert type(study)(**study.model_dump(mode="json", exclude_none=True)) == study


def test_case_names_make_distinct_safe_folders():
    labels = [
        case_label(name) for name in ("../x", "/x", "..", "x", "a b", "a-b", "頭", "首", "-rf")
    ]
    assert len(set(labels)) == len(labels)
    assert all(label.replace("-", "").isalnum() and label[0] != "-" for label in labels)


def test_rounding_never_makes_the_machine_faster():
    random = np.random.default_rng(0)
    for gantry, leaf, width, seconds in random.uniform((1, 5, 2, 60), (8, 60, 20, 300), (200, 4)):
        angles = random.uniform(1, 8, 5).cumsum()
        machine = Machine(gantry_speed_deg_s=gantry, leaf_speed_mm_s=leaf)
        step = round_to_grid(machine, (350 + angles) % 360, width, "per_step")
        assert np.diff(angles).max() / step.seconds <= gantry + 1e-9
        assert leaf / 2 <= step.leaf_step * width / step.seconds <= leaf + 1e-9
        assert seconds - step.seconds < step.count_in(seconds) * step.seconds <= seconds


def test_physical_units():
    machine = Machine(
        gantry_speed_deg_s=6, leaf_speed_mm_s=22.5, dose_rate_mu_min=600, fractions=25
    )
    step = round_to_grid(machine, [0, 4], 10, "Gy/MU")
    assert (step.count_in(60), step.leaf_step) == (90, 1)
    assert (step.monitor_units, step.dose_scale) == pytest.approx((20 / 3, 500 / 3))
    assert Arc(start_deg=10, direction="counterclockwise", arc_deg=20).angles(10) == [10, 0, 350]
