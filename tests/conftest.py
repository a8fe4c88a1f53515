from pathlib import Path

import pytest

import arctime
from arctime.case.pencil_beam import compute_case
from arctime.case.phantoms import draw_phantom, phantom_of
from arctime.study.machine import Arc
from arctime.study.sources import BEAM_DEFAULTS, Beams, Source

OUTSIDE_DATA = Path(__file__).parents[2] / "shared" / "data"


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
