from collections import Counter
from pathlib import Path

import pytest

import arctime
from arctime.engines.slice import compute_case
from arctime.patient.sources.phantoms import draw_phantom, phantom_of
from arctime.study.beams import BEAM_DEFAULTS, Beams
from arctime.study.machine import Arc
from arctime.study.sources import Source

OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run every seed and variant")


def pytest_collection_modifyitems(config, items):
    """A test marked `sample(n)` runs only its first n variants, unless --thorough is given."""
    seen, kept, left_out = Counter(), [], []
    for item in items:
        seen[item.function] += 1
        mark = None if config.option.thorough else item.get_closest_marker("sample")
        (left_out if mark and seen[item.function] > mark.args[0] else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept


@pytest.fixture
def outside_file():
    """Files that other programs wrote. They are not ours to distribute."""

    def find(name):
        if not (OUTSIDE_DATA / name).is_file():
            pytest.skip(f"{name} is outside data, and is not on this machine")
        return OUTSIDE_DATA / name

    return find


@pytest.fixture(scope="session")
def horseshoe():
    """A coarse one: 24 angles and 8 mm voxels."""
    beams = Beams(**BEAM_DEFAULTS["slice"], target=["target"])
    patient = draw_phantom(phantom_of(Source(phantom="horseshoe")), 8)
    return compute_case(patient, beams, Arc().angles(15))


@pytest.fixture(scope="session")
def point():
    return {
        "constraints": [{"structure": "target", "min": 50}, {"structure": "all", "max": 100}],
        "objectives": [
            {"structure": "target", "metric": "max"},
            {"structure": "cord", "metric": "mean"},
        ],
        "weights": [0.3, 0.7],
        "time_steps": 36,
    }


@pytest.fixture(scope="session")
def best(horseshoe, point):
    return arctime.solve(horseshoe, **point, solver={"work": 1.5})
