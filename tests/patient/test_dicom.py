import copy
import importlib.util
import shutil

import numpy as np
import pytest

import synthetic
from arctime.cli import main
from arctime.engines.pyradplan import engine as pyradplan
from arctime.errors import InputError
from arctime.patient.grid import Grid, Image
from arctime.patient.patient import Patient
from arctime.patient.sources.dicom import load_dicom
from arctime.study.beams import Beams
from synthetic import write_dicom


def expected(patient, box):
    z, y, x = np.meshgrid(*(patient.grid.axis(axis) for axis in (2, 1, 0)), indexing="ij")
    return synthetic.inside(box, x, y, z)


@pytest.mark.parametrize("preamble", [True, False])
def test_a_messy_folder_reads_rightly(tmp_path, preamble):
    overlapping = synthetic.STRUCTURES | {"overlap": [synthetic.TARGET], "empty": []}
    folder = write_dicom(tmp_path, overlapping, preamble=preamble)
    (folder / "notes.txt").write_text("not DICOM")
    (folder / ".DS_Store").write_bytes(b"\x08\0\0\1Bud1" * 40)
    shutil.copy(next(folder.glob("*_7")), folder / "a copy")
    patient = load_dicom(folder, 5)
    assert list(patient.masks) == [*synthetic.STRUCTURES, "overlap"]
    for name, box in (
        ("PTV 50/25", synthetic.TARGET),
        ("overlap", synthetic.TARGET),
        ("Spinal  Cord", synthetic.ORGAN),
    ):
        assert np.array_equal(patient.masks[name], expected(patient, box))
    assert np.array_equal(
        patient.masks["ring"],
        expected(patient, synthetic.RING) & ~expected(patient, synthetic.HOLE),
    )
    assert patient.ct.grid.centres(patient.ct.values == 500).mean(axis=0) == pytest.approx(
        (-20, 20, 150)
    )


def test_without_a_body_contour_the_body_comes_from_the_ct(tmp_path):
    patient = load_dicom(write_dicom(tmp_path, {"PTV": [synthetic.TARGET]}), 5)
    assert (patient.masks["body"] != expected(patient, synthetic.BODY)).mean() < 0.03


def set_on(which, **attributes):
    return lambda datasets: [dataset.update(attributes) for dataset in datasets[which]]


def second_structure_set(datasets):
    datasets.append(copy.deepcopy(datasets[-1]))
    datasets[-1].SOPInstanceUID += ".1"


def another_frame(datasets):
    datasets[-1].StructureSetROISequence[0].ReferencedFrameOfReferenceUID = "1.2.3"


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (set_on(slice(5), SeriesInstanceUID="1.2.3"), "2 CT series"),
        (set_on(slice(-1), PatientPosition="HFDL"), "patient position is HFDL"),
        (set_on(slice(-1), ImageOrientationPatient=[1, 0, 0, 0, 0.98, 0.2]), "tilted"),
        (set_on(slice(1), PixelSpacing=[1, 1]), "differ in their size"),
        (set_on(slice(1), PixelData=b"00"), "z = 100 mm cannot be read"),
        (lambda datasets: datasets.pop(), "0 RTSTRUCT files"),
        (
            lambda datasets: [datasets.pop(4) for _ in range(5)],
            "missing or unreadable after z = 115",
        ),
        (set_on(slice(-1), RescaleIntercept=0), "not in Hounsfield units"),
        (set_on(slice(1), ImagePositionPatient=[0]), "malformed"),
        (second_structure_set, "2 RTSTRUCT files"),
        (another_frame, "another frame of reference"),
    ],
)
def test_an_ambiguous_folder_is_refused_without_identifiers(tmp_path, edit, fault):
    with pytest.raises(InputError, match=fault) as raised:
        load_dicom(write_dicom(tmp_path, edit=edit), 5)
    assert synthetic.PATIENT_ID not in str(raised.value)


def test_inspect_needs_no_dose_engine_and_dose_names_the_install_command(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert main(["inspect", str(write_dicom(tmp_path))]) == 0
    assert "PTV 50/25" in capsys.readouterr().out
    assert main(["inspect", "tg119"]) == 2
    assert "arctime[clinical]: run pip install" in capsys.readouterr().err


@pytest.mark.skipif(not importlib.util.find_spec("pyRadPlan"), reason="needs arctime[clinical]")
@pytest.mark.filterwarnings("ignore")
def test_one_monitor_unit_gives_one_centigray_in_reference_conditions():
    """At the depth of maximum of a 10 x 10 cm field, with the surface at the isocentre."""
    grid = Grid(np.array([-95.0, -8.75, -95]), np.array([2.5, 2.5, 2.5]), (81, 32, 81))
    z, y, x = np.meshgrid(*(grid.axis(axis) for axis in (2, 1, 0)), indexing="ij")
    water = y > 0
    masks = {"water": water, "field": water & (abs(x - 5) < 50) & (abs(z - 5) < 50) & (y < 10)}
    patient = Patient(Image(grid, np.where(water, 0, -1000)), grid, masks)
    chunk = pyradplan.compute_chunk(
        patient, Beams(beamlet_width_mm=10, target=["field"], isocenter_mm=(0, 0, 0)), [0]
    )
    dose = chunk.dose @ (np.abs(chunk.position_mm - 5) < 50).all(axis=1).astype(float)
    on_axis = ((x == 5) & (z == 5))[water]
    assert dose[on_axis].max() / pyradplan.MU_PER_WEIGHT == pytest.approx(0.01, rel=0.003)


def test_structures_keep_their_colours(tmp_path):
    def paint(datasets):
        contours = datasets[-1].ROIContourSequence
        contours[1].ROIDisplayColor, contours[2].ROIDisplayColor = [255, 128, 0], [300, 0, 0]

    assert load_dicom(write_dicom(tmp_path, edit=paint), 5).colours == {"PTV 50/25": "#ff8000"}
