"""The operator against a matrix that is written out from the model's definition."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import arctime
import rtplans
from arctime.dose.convolution.operator import Convolution
from arctime.reference.dose import dose_of_plan
from arctime.reference.rtplan import read_plan
from arctime.study.machine import Machine
from arctime.threads import using_threads
from water import MACHINE, block, case_on

TURNED = MACHINE | {"arcs": [{"collimator_deg": 30}]}


@pytest.fixture(scope="module")
def case():
    return case_on(block(10.0, (50, 50, 20)), TURNED, "agility-6mv", angle_step_deg=75)


def written_out(case):
    """With no maps: each voxel's own blur of each beamlet, at the depth that the case stores."""
    own, columns = case.dose.geometry, []
    x, y, z = case.voxel_xyz_mm.T
    grades, bins = np.divmod(own.depth[:, own.order.argsort()], 2000)
    depths, mixing = (bins + 0.5) / 2, own.lung.mixing(own.beam.sigmas_mm)[grades[0]]
    for depth, gantry, turn in zip(
        depths, *np.radians([case.gantry_deg, case.collimator_deg]), strict=True
    ):
        ahead, side = (
            1000 - x * np.sin(gantry) + y * np.cos(gantry),
            x * np.cos(gantry) + y * np.sin(gantry),
        )
        u, v = (
            1000
            / ahead
            * [side * np.cos(turn) + z * np.sin(turn), z * np.cos(turn) - side * np.sin(turn)]
        )
        sigmas = np.array(own.beam.sigmas_mm)[:, None, None]
        across, down = (
            np.diff(ndtr((edges - place[:, None]) / sigmas))
            for edges, place in ((case.column_edges_mm, u), (case.row_edges_mm, v))
        )
        weights = np.einsum("vk,vkj->vj", own.beam.weights_at(depth), mixing)
        weights *= (1e6 / (ahead**2 + side**2 + z**2))[:, None]
        dose = np.einsum("vk,kvr,kvc->vrc", weights, down, across) * own.beam.fluence_on(
            case.row_edges_mm, case.column_edges_mm
        )
        columns.append(dose.reshape(case.n_voxels, -1))
    return np.hstack(columns)


def test_both_codes_and_their_transposes_are_one_matrix_with_no_negative_entry(case):
    matrix, random = (
        case.influence.prices(np.eye(case.n_voxels)[:, ::9]).T,
        np.random.default_rng(0),
    )
    fluence, weights = random.random(case.valid.size), random.normal(size=len(matrix))
    voxels = np.arange(case.n_voxels)[::9]
    quick = case.influence.products(1, case.valid, voxels, np.ones(case.shape))
    assert matrix.min() >= 0
    assert case.dose_of(fluence)[voxels] == pytest.approx(matrix @ fluence, rel=1e-12)
    assert quick.exact_dose(fluence)[voxels] == pytest.approx(matrix @ fluence, rel=quick.error)
    assert quick.on(voxels).dose(fluence) == pytest.approx(matrix @ fluence, rel=quick.error)
    assert (
        np.abs(quick.on(voxels).prices(weights) - weights @ matrix)
        <= quick.error * (np.abs(weights) @ matrix)
    ).all()


def test_the_operator_is_the_model_that_the_manual_states(case):
    fluence = np.random.default_rng(1).random(case.valid.size)
    expected = written_out(case) @ fluence
    assert case.dose_of(fluence) == pytest.approx(expected, abs=0.02 * expected.max())


def test_depth_is_the_density_summed_from_the_source():
    case = case_on(
        machine=MACHINE | {"arcs": [{"start_deg": 270, "arc_deg": 180}]}, angle_step_deg=90
    )
    own, middle = case.dose.geometry, np.abs(case.voxel_xyz_mm).sum(axis=1).argmin()
    through_lung = 20 * 0.3 + 32.5
    assert own.depth[:, own.order == middle].ravel() % 2000 / 2 == pytest.approx(
        [through_lung, 52.5, 52.5], abs=1.5
    )


def test_rows_are_the_leaves_and_the_output_grows_beyond_ten_centimetres():
    wide = {"field_mm": [[-100, 100], [-100, 100]], "angle_step_deg": 180}
    case = case_on(block(10.0, (150, 100, 150), lung=1), {"preset": "hd-120"}, **wide)
    assert set(np.diff(case.row_edges_mm)) == {2.5, 5}
    middle, doses = np.abs(case.voxel_xyz_mm).sum(axis=1).argmin(), []
    for half in 50, 100:
        rows, columns = (
            np.abs(edges[1:] + edges[:-1]) < 2 * half
            for edges in (case.row_edges_mm, case.column_edges_mm)
        )
        doses.append(case.dose_of(case.valid & rows[:, None] & columns)[middle])
    assert 1.05 < doses[1] / doses[0] < 1.15


def test_no_product_depends_on_the_threads(case):
    quick, found = case.influence.products(1, case.valid, np.arange(3), np.ones(case.shape)), []
    for count in 1, 2, 3:
        with using_threads(count):
            dose = quick.exact_dose(np.arange(case.valid.size))
            found.append(np.r_[dose, quick.exact_prices(dose)].tobytes())
    assert len(set(found)) == 1


def test_the_case_file_defines_the_operator_and_a_damaged_one_is_refused(case, tmp_path):
    arctime.save_case(case, path := tmp_path / "case.h5")
    again = arctime.load_case(path)
    assert (again.digest, again.dose_of(case.valid).tobytes()) == (
        case.digest,
        case.dose_of(case.valid).tobytes(),
    )
    with h5py.File(path, "r+") as file:
        file["dose/depth"][0, 0] = 65_000
    with pytest.raises(arctime.InputError, match=r"case\.h5: dose/depth"):
        arctime.load_case(path)


@pytest.fixture(scope="module")
def cube():
    return case_on(block(5.0, (40, 40, 40), lung=1), angle_step_deg=180)


def clinic_dose(cube, path, gantry=(0, 0), moves=({},), **machine):
    """(z, y, x), of a field from -10 to 20 mm along X whose jaws leave it 0 to 15 mm along Y."""
    jaws, beams = {"ASYMX": [[-30, 30]] * 2, "ASYMY": [[0, 15]] * 2}, []
    for changes in moves:
        beams.append((rtplans.beam(gantry, [0, 1], [rtplans.opening(-10, 20)] * 2, jaws=jaws), 100))
        beams[-1][0].ControlPointSequence[0].update({"IsocenterPosition": [0, 0, 0]} | changes)
    plan = read_plan(rtplans.write_plan(path / "plan.dcm", *beams), "convolution")
    found = dose_of_plan(
        cube, Machine(**MACHINE | {"transmission": 0, "dosimetric_leaf_gap_mm": 0} | machine), plan
    )
    return found.values.reshape(17, 17, 17)


def test_a_clinics_field_lies_where_its_leaves_jaws_and_couch_put_it(cube, tmp_path):
    for couch, expected in (0, (5, 7.5)), (90, (7.5, -5)):
        dose = clinic_dose(cube, tmp_path, moves=[{"PatientSupportAngle": couch}]).ravel()
        core = dose * (dose > 0.3 * dose.max()) * (cube.voxel_xyz_mm[:, 1] == 0)
        assert np.average(cube.voxel_xyz_mm[:, ::2], 0, core) == pytest.approx(expected, abs=1)


def test_each_beam_has_its_own_isocentre(cube, tmp_path):
    one = clinic_dose(cube, tmp_path)
    both = clinic_dose(cube, tmp_path, moves=[{}, {"IsocenterPosition": [0, 0, -20]}])
    assert (both - one)[:-4] == pytest.approx(one[4:], abs=0.01 * one.max())


def test_the_leaf_gap_widens_each_opening_and_the_leaves_leak(cube, tmp_path):
    plain = clinic_dose(cube, tmp_path).sum()
    assert clinic_dose(cube, tmp_path, dosimetric_leaf_gap_mm=3).sum() / plain == pytest.approx(
        1.1, abs=0.005
    )
    assert clinic_dose(cube, tmp_path, transmission=0.1).sum() / plain == pytest.approx(
        1.1, abs=0.01
    )


def test_an_arc_of_two_control_points_is_spread_over_its_angles(cube, tmp_path):
    swept = clinic_dose(cube, tmp_path, gantry=(0, 90))
    fields = (
        sum(clinic_dose(cube, tmp_path, gantry=(angle, angle)) for angle in range(5, 90, 10)) / 9
    )
    assert swept == pytest.approx(fields, abs=0.04 * swept.max())


def on_axis_of_a_narrow_field(case):
    """Down the middle of a field of 20 mm from the front, which crosses the block's middle."""
    rows, columns = (
        np.abs(edges[1:] + edges[:-1]) < 20 for edges in (case.row_edges_mm, case.column_edges_mm)
    )
    fluence = np.zeros(case.shape)
    fluence[np.abs(case.gantry_deg % 360 - 1).argmin()] = np.outer(rows, columns)
    return case.dose_of(fluence)[np.abs(case.voxel_xyz_mm).sum(axis=1).argmin()]


def without_correction(case):
    geometry = case.dose.geometry
    return replace(
        case, dose=Convolution(replace(geometry, lung=None, depth=geometry.depth % 2000))
    )


@pytest.mark.parametrize("model", ["generic-6mv", "agility-6mv"])
@pytest.mark.parametrize(("density", "excess"), [(0.12, 1.84), (0.25, 1.38), (0.5, 1.13), (1, 1)])
def test_a_narrow_field_loses_in_lung_what_monte_carlo_finds(density, excess, model):
    """The excesses are those of the uncorrected beam over pyradmc, in a slab of 90 mm."""
    patient = block(2.5, (60, 70, 40), lung=1)
    y = patient.grid.axis(1)[:, None]
    patient = replace(patient, density=np.where(np.abs(y) < 45, density, patient.density))
    case = case_on(patient, model=model, angle_step_deg=180)
    ratio = on_axis_of_a_narrow_field(without_correction(case)) / on_axis_of_a_narrow_field(case)
    assert ratio == pytest.approx(excess, rel=0.1 if density < 1 else 1e-12)


def test_the_air_around_a_patient_is_no_lung():
    patient = block(2.5, (60, 60, 30), lung=1)
    body = np.hypot(*np.meshgrid(patient.grid.axis(0), patient.grid.axis(1))) < 45
    body = body & patient.masks["body"]
    case = case_on(replace(patient, density=1.0 * body, masks=patient.masks | {"body": body}))
    assert case.dose.geometry.depth.max() < 2000


def test_the_correction_is_stored_and_hashed_and_a_case_without_it_keeps_its_version(
    case, tmp_path
):
    for one, version in (without_correction(case), 3), (case, 4):
        arctime.save_case(one, path := tmp_path / "case.h5")
        with h5py.File(path) as file:
            assert (file.attrs["version"], "lung" in file["dose"]) == (version, version == 4)
    with h5py.File(path, "r+") as file:
        file["dose/lung"][()] = file["dose/lung"][()].replace(b"0.467", b"0.4")
    assert arctime.load_case(path).digest != case.digest
    with h5py.File(path, "r+") as file:
        file["dose/lung"][()] = file["dose/lung"][()].replace(b"0.155", b"0.9")
    with pytest.raises(arctime.InputError, match=r"dose/lung: .*sum to at most 1"):
        arctime.load_case(path)


def test_a_narrow_airway_loses_less_than_a_lung_of_air_would():
    """pyradmc finds the uncorrected dose 13% high in such a tube, under an arc of 30 mm."""
    patient = block(2.5, (60, 70, 40), lung=1)
    tube = np.hypot(*np.meshgrid(patient.grid.axis(0), patient.grid.axis(1))) < 10
    case = case_on(
        replace(patient, density=np.where(tube, 0.001, patient.density)), angle_step_deg=180
    )
    ratio = on_axis_of_a_narrow_field(without_correction(case)) / on_axis_of_a_narrow_field(case)
    assert 1.13 < ratio < 1.6
