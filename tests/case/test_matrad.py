import h5py
import hdf5storage
import numpy as np
import pytest
from scipy import io, sparse

import arctime
import synthetic
from arctime.case.loading import read_patient
from arctime.case.matrad import matrad_outline
from arctime.case.matrad_isocenter import patient_isocenter
from arctime.patient.grid import grid_of
from arctime.study.sources import Source


def test_matrads_own_file_gives_the_dose_in_its_result(outside_file):
    path = outside_file("matrad_photons_testData.mat")
    case, saved = arctime.load_matrad(path), io.loadmat(path, simplify_cells=True)
    dose = np.zeros((20, 10, 10))
    x, y, z = ((case.voxel_xyz_mm - (-50, -100, -50)) / 10).astype(int).T
    for fluence, name in (
        (case.valid, "physicalDose"),
        (case.valid * [[[0]], [[1]]], "physicalDose_beam2"),
    ):
        dose[y, x, z] = case.dose_of(fluence)
        assert dose == pytest.approx(saved["resultGUI"][name])
    assert (case.shape, case.valid.sum()) == ((2, 3, 3), 10)
    assert case.voxel_xyz_mm[case.voxels("target")].mean(axis=0) == pytest.approx(case.isocenter_mm)


def structs(*records):
    return np.array(
        [tuple(record.values()) for record in records], [(name, object) for name in records[0]]
    )


def cell(value):
    cells = np.empty((1, 1), object)
    cells[0, 0] = value
    return cells


def write_matrad(path, version, couch=0):
    """A CT of 4 x 6 x 2 voxels (x, y, z) of 5 mm, and a dose grid of 2 x 3 x 1 of 10 mm."""

    def grid(step, *counts):
        axes = {
            axis: step * np.arange(count, dtype=float)
            for axis, count in zip("xyz", counts, strict=True)
        }
        return axes | {"resolution": dict.fromkeys("xyz", float(step))}

    def beam(angle, *places):
        rays = structs(*({"rayPos_bev": np.array([x, 0, z], np.int16)} for x, z in places))
        return {
            "gantryAngle": np.uint8(angle),
            "couchAngle": float(couch),
            "bixelWidth": np.uint8(10),
            "radiationMode": "photons",
            "isoCenter": np.zeros(3),
            "ray": rays,
        }

    matrix = sparse.csc_array(np.arange(1.0, 19).reshape(6, 3))
    cst = np.empty((1, 4), object)
    # The CT voxel at x = 10, y = 20, z = 0, counted from 1 down the columns.
    cst[0] = 0.0, "PTV é", "TARGET", cell(np.array([[17]], np.uint8))
    dij = {
        "ctGrid": grid(5, 4, 6, 2),
        "doseGrid": grid(10, 2, 3, 1),
        "beamNum": np.uint8([1, 1, 2]),
        "rayNum": np.uint8([1, 2, 1]),
    }
    stf = structs(beam(200, (10, 0), (0, 0)), beam(250, (0, 10)))
    variables = {"ct": {"cubeHU": cell(np.zeros((6, 4, 2)))}, "cst": cst, "stf": stf, "dij": dij}
    dij["physicalDose"] = cell(matrix if version == "5" else 0.0)
    if version == "5":
        return io.savemat(path, variables)
    hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False)
    with h5py.File(path, "a") as file:
        # hdf5storage has no sparse matrices.
        group = file.create_group("#refs#/sparse")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=np.uint64(6))
        group.update(
            data=matrix.data,
            ir=matrix.indices.astype(np.uint64),
            jc=matrix.indptr.astype(np.uint64),
        )
        file["dij/physicalDose"][0, 0] = group.ref
    return None


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_both_kinds_of_file_read_alike(tmp_path, version):
    write_matrad(tmp_path / "plan.mat", version)
    case = arctime.load_matrad(tmp_path / "plan.mat", mu_per_weight=100)
    assert (case.gantry_deg.tolist(), case.dose_unit, case.field_center_mm) == (
        [200, 250],
        "Gy/MU",
        (5, 5),
    )
    assert case.valid.astype(int).tolist() == [[[1, 1], [0, 0]], [[0, 0], [1, 0]]]
    assert case.dose.toarray()[0] == pytest.approx([0.02, 0.01, 0, 0, 0, 0, 0.03, 0])
    assert case.voxel_xyz_mm[case.voxels("ptv é")].tolist() == [[10, 20, 0]]
    assert matrad_outline(tmp_path / "plan.mat", None).shape == case.shape


def test_non_coplanar_beams_and_other_files_are_refused(tmp_path):
    path = tmp_path / "plan.mat"
    for write, fault in (
        (lambda: write_matrad(path, "5", couch=30), "non-coplanar"),
        (lambda: io.savemat(path, {"ct": 1}), "'dij' is missing"),
        (lambda: path.write_text("text " * 50), "not a MATLAB file"),
    ):
        write()
        with pytest.raises(arctime.InputError, match=f"plan.mat: .*{fault}"):
            arctime.load_matrad(path)


def test_the_isocentre_of_matrad_2_is_converted(outside_file, tmp_path):
    path = outside_file("matrad_photons_testData.mat")
    saved, new = io.loadmat(path), arctime.load_matrad(path)
    for beam in saved["stf"].ravel():
        beam["isoCenter"] = beam["isoCenter"] - new.ct.grid.origin_mm + new.ct.grid.spacing_mm
    io.savemat(tmp_path / "old.mat", {name: saved[name] for name in ("ct", "cst", "stf", "dij")})
    old = arctime.load_matrad(tmp_path / "old.mat")
    assert old.isocenter_mm == pytest.approx(new.isocenter_mm)
    assert ("2.10" in old.warnings[0], new.warnings) == (True, ())


@pytest.mark.parametrize("old", [False, True])
def test_the_dose_tells_the_isocentres_convention_where_both_lie_in_the_ct(old):
    case = synthetic.cube_case(45)
    xyz, isocenter = case.voxel_xyz_mm - (0, -30, 140), np.array([10.0, 10, 10])
    angle, row, column = np.indices(case.shape).reshape(3, -1)
    places, ct = 10 * np.c_[column - 2, row - 1.5], grid_of(xyz)
    stored = isocenter + old * (ct.spacing_mm - ct.origin_mm)
    found = patient_isocenter(stored, ct, xyz, case.dose, case.gantry_deg[angle], places, [])
    assert found == pytest.approx(isocenter)
    with pytest.raises(arctime.InputError, match="outside the CT"):
        patient_isocenter(stored + 500, ct, xyz, case.dose, case.gantry_deg[angle], places, [])


def test_a_file_with_only_ct_and_cst_is_a_patient(tmp_path):
    hu = np.full((20, 30, 10), -1000.0)
    hu[2:18, 2:28] = 500
    numbers = np.arange(1.0, hu.size + 1).reshape(hu.shape, order="F")
    cst = np.empty((2, 4), object)
    cst[0] = 0.0, "Tumour", "TARGET", cell(numbers[4:6, 20:22, 7:9].reshape(-1, 1))
    cst[1] = 1.0, "Body", "OAR", cell(numbers[hu > 0].reshape(-1, 1))
    ct = {
        "cubeHU": cell(hu),
        "cubeDim": np.array(hu.shape),
        "resolution": dict.fromkeys("xyz", 5.0),
        "hlut": np.array([[-1000, 0], [1000, 3.0]]),
    }
    io.savemat(tmp_path / "bare.mat", {"ct": ct, "cst": cst})
    source = Source(matrad=tmp_path / "bare.mat")
    patient = read_patient(source, 5)
    assert (source.kind, patient.body, patient.density.max()) == ("volume", "Body", 2.25)
    assert patient.grid.centres(patient.masks["Tumour"]).mean(axis=0).tolist() == [
        27.5,
        -27.5,
        12.5,
    ]
