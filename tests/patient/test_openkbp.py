import numpy as np
import pytest

from arctime.errors import InputError
from arctime.patient.skin import find_body
from arctime.patient.sources.openkbp import load_openkbp
from arctime.study.sources import Source
from cylinder import cm3, warns


def load(folder, voxel_mm):
    return load_openkbp(folder, voxel_mm, Source(openkbp=folder))


def write(folder, save=lambda text: text.encode()):
    """The cube's axes are posterior, left and inferior. The organ is at the far end of each."""
    index = np.arange(128**3).reshape(128, 128, 128)
    body, organ = index[40:60, 30:70, 50:80].ravel(), index[56:60, 66:70, 76:80].ravel()
    tables = {
        "ct": [f"{n},1124.5" for n in body],
        "possible_dose_mask": [f"{n}," for n in body],
        "PTV70": [f"{n}," for n in organ],
        "Larynx": [],
        "Broken": ["12,", "x,"],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_bytes(save("\n".join([",data", *lines, ""])))
    (folder / "voxel_dimensions.csv").write_bytes(save("4.0e+00\n2.0e+00\n2.5e+00\n"))
    return folder


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", ";").replace(".", ",").encode("utf-16"),
    ],
)
def test_axes_values_and_defects(tmp_path, save):
    patient = load(write(tmp_path, save), 2)
    body, organ = (patient.grid.centres(patient.masks[name]) for name in ("body", "PTV70"))
    assert np.ptp(body, axis=0) == pytest.approx((80, 80, 75), abs=3)
    assert organ.mean(axis=0) - body.mean(axis=0) == pytest.approx((36, 32, -32.5), abs=1.5)
    assert patient.ct.values.max() == 100
    assert patient.defects.keys() == {"Larynx", "Broken"}
    assert warns(patient, "'Larynx' is left out: it is empty")


def test_a_folder_without_a_ct_is_refused(tmp_path):
    (write(tmp_path) / "ct.csv").unlink()
    with pytest.raises(InputError, match=r"ct\.csv is missing"):
        load(tmp_path, 5)


def test_a_real_patient(outside_file):
    folder = outside_file("openkbp/pt_12/ct.csv").parent
    patient = load(folder, 3)

    def centre(name):
        return patient.grid.centres(patient.masks[name]).mean(axis=0)

    assert centre("LeftParotid")[0] > centre("RightParotid")[0] + 60
    assert centre("SpinalCord")[1] > centre("Mandible")[1] + 40
    assert centre("Brainstem")[2] > centre("SpinalCord")[2] + 40
    voxels = len((folder / "PTV70.csv").read_text().splitlines()) - 1
    assert cm3(patient, "PTV70") == pytest.approx(voxels * 3.906**2 * 2.5e-3, rel=0.03)
    found = patient.ct.grid.sample(find_body(patient.ct), patient.grid)
    assert (found != patient.masks["body"]).sum() < 0.06 * found.sum()


@pytest.mark.parametrize(
    ("mark", "line"), [(",", '"{}",'), (".", "{};"), (" ", "{},"), ("'", "{};1")]
)
def test_marked_thousands_are_the_same_indices(tmp_path, mark, line):
    clean, path = load(write(tmp_path), 4), tmp_path / "PTV70.csv"
    indices = [int(text.rstrip(",")) for text in path.read_text().split()[1:]]
    path.write_text("\n".join(line.format(f"{n:,}".replace(",", mark)) for n in indices))
    assert np.array_equal(load(tmp_path, 4).masks["PTV70"], clean.masks["PTV70"])


@pytest.mark.parametrize("line", ["1,056,832,", "56,832", "1.06E+06,"])
def test_an_index_that_a_spreadsheet_has_broken_is_refused(tmp_path, line):
    (write(tmp_path) / "PTV70.csv").write_text(f",data\n{line}\n")
    assert warns(load(tmp_path, 4), "'PTV70' is left out: PTV70.csv: the")
