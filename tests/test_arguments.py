"""A wrong type or shape in a public call is an input error."""

import numpy as np
import pytest

import arctime
import moving

CASE, POINT = moving.small(1)
POINT |= {"solver": {"work": 0.05}}
JUNK = None, "junk", 1.5, -1, [["a"], []], object(), {"a": 1}, np.zeros((2, 2, 2, 2)), 2j


def calls(result, folder):
    judged = {key: value for key, value in POINT.items() if key != "time_seconds"}
    leaves = {"left_mm": [[-15, -15]] * 2, "right_mm": [[15, 15]] * 2}
    stored = {"case": CASE, "result": result}
    matrix = {"dose": np.ones((3, 4)), "masks": {"T": [0]}, "gantry_deg": [0, 4], "n_rows": 1}
    matrix |= {"beamlet_width_mm": 5, "leaf_width_mm": 5, "dose_unit": "Gy/MU", "energy_mv": 6}
    matrix |= {"voxel_xyz_mm": None, "beamlet_valid": None, "isocenter_mm": (0, 0, 0)}
    elsewhere = {"file": "plan.dcm", "scorecard": [], "isocenter_mm": None, "normalise": None}
    yield arctime.case_from_matrix, matrix
    yield arctime.Case, {key: getattr(CASE, key) for key in CASE.__dataclass_fields__}
    yield arctime.solve, {"case": CASE, "model": "imrt", "schedule": None} | POINT
    yield arctime.assess_plan, {"case": CASE, "dose": None} | elsewhere | judged
    points = {"gantry_deg": [10, 20], "meterset": [0, 1], "arc": None} | leaves
    yield arctime.assess_control_points, {"case": CASE} | points | judged
    yield arctime.verify, stored
    yield arctime.plot, stored | {"folder": None}
    yield arctime.export_dicom, stored | {"folder": folder, "source": None, "x_jaws": False}
    yield arctime.save_case, {"case": CASE, "path": folder / "case.h5"}
    yield arctime.save_result, {"result": result, "path": folder / "plan.h5"}
    yield arctime.load_case, {"path": None}
    yield arctime.load_result, {"path": None}
    yield arctime.load_matrad, {"path": "absent.mat", "mu_per_weight": None}
    yield arctime.Arc, {"start_deg": 0, "direction": "clockwise", "arc_deg": 10}
    yield arctime.Plan, {"angle_index": [0], "left": [[0]], "right": [[1]], "output": [1]}
    yield CASE.along, {"arc": None}
    yield CASE.dose_of, {"fluence": None}
    yield CASE.voxels, {"structure": None}
    yield (lambda mask: arctime.case_from_matrix(np.ones((3, 2)), {"T": mask}, [0])), {"mask": 0}


def test_junk_in_any_argument_gives_no_traceback(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    crashes, refusals = [], 0
    for call, keys in calls(arctime.solve(CASE, "imrt", **POINT), tmp_path):
        for key in keys:
            for junk in JUNK[:1] + JUNK[2:] if key == "folder" else JUNK:
                try:
                    call(**keys | {key: junk})
                except arctime.ArctimeError:
                    refusals += 1
                except Exception as error:
                    crashes.append(f"{call.__name__}({key}={junk!r:.20}): {error!r:.80}")
    assert crashes == []
    assert refusals > 600


@pytest.mark.parametrize("kind", [bool, np.uint8, int, float])
@pytest.mark.parametrize("inside", [1, 255])
def test_a_mask_of_any_type_is_a_mask(kind, inside):
    mask = np.zeros((10, 10))
    mask[4:6] = inside
    case = arctime.case_from_matrix(np.ones((100, 4)), {"T": mask.astype(kind)}, [0, 10])
    assert case.voxels("T").tolist() == list(range(40, 60))


@pytest.mark.parametrize("mask", [[0, 1] * 20, np.arange(100) % 3, np.nonzero(np.eye(10))])
def test_a_short_mask_labels_and_indices_by_axis_are_refused(mask):
    with pytest.raises(arctime.InputError, match="T"):
        arctime.case_from_matrix(np.ones((100, 4)), {"T": mask}, [0, 10])
