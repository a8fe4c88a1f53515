from dataclasses import replace

import h5py
import numpy as np
import pytest

import arctime
from arctime.cli import main


@pytest.fixture
def path(tmp_path, horseshoe):
    arctime.save_case(horseshoe, tmp_path / "case.h5")
    return tmp_path / "case.h5"


def put(file, name, values):
    del file[name]
    file[name] = values


def test_a_case_survives_a_round_trip(horseshoe, tmp_path):
    case = replace(horseshoe, structures=horseshoe.structures | {"PTV 50/25 é": np.array([3])})
    arctime.save_case(case, tmp_path / "case.h5")
    loaded = arctime.load_case(tmp_path / "case.h5")
    assert loaded.digest == case.digest
    assert loaded.voxels("ptv  50/25 É").tolist() == [3]


def test_another_programs_types_read_the_same(path, horseshoe):
    with h5py.File(path, "a") as file:
        file.attrs.update(format=np.bytes_("arctime.case"), n_rows=[1.0])
        put(file, "dose/indices", file["dose/indices"][()].astype(np.uint64))
        put(file, "structures/cord", file["structures/cord"][()][::-1, None].astype(float))
    assert arctime.load_case(path).digest == horseshoe.digest


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda f: f["dose/data"].__setitem__(5, np.nan), "dose/data holds NaN"),
        (lambda f: f["dose/data"].__setitem__(5, -1), "dose/data holds a negative dose"),
        (lambda f: f["dose/indices"].__setitem__(5, 10**6), "dose/indices has indices outside"),
        (lambda f: f["dose/indptr"].__setitem__(5, 0), "dose/indptr decreases"),
        (lambda f: put(f, "dose/data", [1.0]), "differ in length"),
        (lambda f: put(f, "structures/cord", np.zeros(0, int)), "structures/cord is empty"),
        (lambda f: put(f, "structures/cord", [-1]), "structures/cord has indices outside"),
        (lambda f: put(f, "structures/cord", [0.5]), "structures/cord must hold whole numbers"),
        (lambda f: put(f, "voxel_xyz_mm", np.zeros((3, 3))), "voxel_xyz_mm must hold"),
        (lambda f: f.create_dataset("beamlet_valid", data=[True]), "beamlet_valid has shape"),
        (lambda f: f.__delitem__("gantry_deg"), "'gantry_deg' is missing"),
        (lambda f: f.attrs.modify("n_columns", 5), "dose has 96 columns"),
        (lambda f: f.attrs.modify("version", 5), "format version 5 is newer"),
        (lambda f: f.attrs.modify("dose_unit", "cGy"), "dose_unit is 'cGy'"),
        (lambda f: f["dose"].attrs.modify("shape", [10**12, 96]), "voxels is over the limit"),
    ],
)
def test_a_bad_case_is_refused_by_name(path, damage, fault):
    with h5py.File(path, "a") as file:
        damage(file)
    with pytest.raises(arctime.InputError, match=f"case.h5: .*{fault}"):
        arctime.load_case(path)


def test_a_truncated_case_is_refused(path):
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(arctime.InputError, match=r"case\.h5: truncated"):
        arctime.load_case(path)


def test_a_partial_arc_keeps_each_beam_with_its_angle(horseshoe):
    part = horseshoe.along(arctime.Arc(start_deg=15, direction="counterclockwise", arc_deg=30))
    assert part.gantry_deg.tolist() == [15, 0, 345]
    assert (part.dose[:, 4:8] != horseshoe.dose[:, 48:52]).nnz == 0
    assert part.along(arctime.Arc(start_deg=15, direction="counterclockwise", arc_deg=30)) is part
    with pytest.raises(arctime.InputError, match="no beam at 7; the nearest is 0"):
        horseshoe.along(arctime.Arc(start_deg=7))
    with pytest.raises(arctime.InputError, match="crosses a gap"):
        part.along(arctime.Arc(start_deg=0))


def test_inspect_lists_structures_grid_beams_and_size(path, capsys):
    assert main(["inspect", str(path)]) == main(["inspect", "pancreas"]) == 0
    output = capsys.readouterr().out
    assert all(
        text in output
        for text in ("cord", "20 x 20 x 1 voxels of 8", "24 angles", "entries", "kidneys")
    )
