import os

import numpy as np
import pytest
from scipy import sparse

import arctime
from arctime.engines.pyradplan.chunks import Chunk, hand_over, join_chunks, save_chunk


def chunk(angle):
    dose = sparse.random_array((20_000, 2), density=0.9, rng=angle, dtype=np.float32, format="csc")
    return Chunk(np.array([angle]), np.zeros(2, int), np.array([[0.0, 0], [10, 0]]), 0.0, dose)


@pytest.fixture
def join(tmp_path):
    for angle in 10, 20, 30:
        save_chunk(chunk(angle), tmp_path / "beams" / f"{angle}.h5")

    def joined(*angles, scale=0.5):
        """Returns the angles that had to be computed again."""
        paths, again = [tmp_path / "beams" / f"{angle}.h5" for angle in angles], []

        def compute(beamlets):
            again.append(int(beamlets.gantry_deg[0]))
            return chunk(again[-1])

        case = join_chunks(paths, 10, scale, compute, structures={"a": np.arange(3)})
        arctime.save_case(case, tmp_path / "case.h5")
        hand_over(paths, case, tmp_path / "case.h5", scale)
        wanted = scale * sparse.hstack([chunk(angle).dose for angle in angles])
        assert abs(arctime.load_case(tmp_path / "case.h5").dose - wanted).max() < 1e-6
        return again

    return joined


def chunks_on_disk(folder):
    sizes = {path.stat().st_ino: path.stat().st_size for path in folder.rglob("*.h5")}
    return round(sum(sizes.values()) / (8 * chunk(10).dose.nnz))


def test_each_chunk_is_on_disk_once_and_is_never_computed_again(join, tmp_path):
    for angles, scale in ((10, 20), 0.5), ((10, 30), 0.5), ((10, 20), 0.25), ((10, 20, 30), 1):
        assert join(*angles, scale=scale) == []
        assert chunks_on_disk(tmp_path) == 3
        (tmp_path / "case.h5").unlink()


def test_a_case_file_damaged_in_place_is_not_believed(join, tmp_path):
    join(10, 20)
    with (tmp_path / "case.h5").open("r+b") as file:
        file.seek(50_000)
        file.write(b"damage")
    assert join(10, 20) == [10]


def test_without_hard_links_the_chunks_keep_their_entries(join, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    assert join(10, 20) == join(10, 20) == []
