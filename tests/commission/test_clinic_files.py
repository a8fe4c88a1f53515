"""Beam data as clinics keep them."""

import openpyxl
import pytest

from arctime.commission.reading import read_measurements
from arctime.errors import InputError

DOSES = {15: 100, 50: 86.1, 100: 66.7, 200: 38.4, 300: 22.1}


def lines(form):
    return "".join(form.format(mm, dose) + "\n" for mm, dose in DOSES.items())


TABLE = "Depth (mm),10x10 cm,20x20 cm\n" + lines("{0},{1},{1}")


def read(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return read_measurements(folder)


@pytest.mark.parametrize(
    "text",
    [
        "Field (cm),Sc,Sp,Scp\n5,0.967,0.931,0.9\n10,1,1,1\n",
        "Field (cm),Sc,Sp\n5,0.96,0.9375\n10,1,1\n",
        "Y\\X (cm),5,10\n5,0.9,0.94\n10,0.946,1\n",
        "X (cm),Y (cm),OF\n5,5,0.9\n10,10,1\n",
        ",05x05,10x10\n10 MV,0.92,1\n6 MV,0.9,1\n6 FFF,0.95,1\n",
        "Field (mm),10X,6X\n50,92,90\n100,100,100\n",
    ],
)
def test_output_factors_are_those_of_the_beam_in_water(tmp_path, text):
    found = read(tmp_path, {"pdd_6MV.csv": TABLE, "output.csv": text})
    assert found.output_factors == pytest.approx({(50, 50): 0.9, (100, 100): 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [("Field,Sc\n5,0.96\n10,1\n", "Name it Scp"), (",5,10\n6 MV,0.9,1\n10 MV,0.9,1\n", "2 beams")],
)
def test_output_factors_that_may_be_another_quantity_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, {"pdd.csv": TABLE, "output.csv": text})


@pytest.mark.parametrize(
    "text",
    [
        "Depth,10x10 cm,20x20 cm\nmm,%,%\n" + lines("{0},{1},{1}"),
        TABLE.replace("15,100,100", "15,,100"),
    ],
)
def test_the_fields_are_those_of_the_heading(tmp_path, text):
    curves = read(tmp_path, {"pdd.csv": text}).curves
    assert [(one.field_mm[0], one.depth_mm[-1]) for one in curves] == [(100, 300), (200, 300)]


@pytest.mark.parametrize(
    "text",
    [
        "$NUMS 001\n$STOM\n%BMTY PHO\n%FLSZ 050*100\n%TYPE OPD\n%SSD 900\n"
        + lines("<+000.0 +000.0 {:+06.1f} {:+06.1f}>")
        + "$ENOM\n$ENOF\n",
        ":MSR \t1\n%SCN \tDPT\n%FSZ \t50\t100\n%BMT \tPHO \t6.0\n%SSD \t900\n%WEG \t0\n"
        + lines("= \t0.0\t0.0\t{}\t{}")
        + ":EOM\n:EOF\n",
        "Energy:\t6 MV\nSSD:\t900 mm\nField size:\t50 x 100 mm\n\nPoints [mm]:\n"
        "Inline\tCrossline\tDepth\tNormalized field\n" + lines("0.0\t0.0\t{}\t{}"),
    ],
)
def test_scans_of_other_tanks_and_planning_systems(tmp_path, text):
    (curve,) = read(tmp_path, {"scan.asc": text}).curves
    assert (curve.kind, curve.field_mm, curve.surface_mm) == ("depth dose", (50, 100), 900)
    assert dict(zip(curve.depth_mm, curve.values, strict=True)) == DOSES


def test_a_workbook_with_the_filter_in_its_name_beside_a_file_that_is_not_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "PDD"
    for line in TABLE.splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "6FFF.xlsx")
    found = read(tmp_path, {"scans.rfb": "\0\1\2"})
    assert (len(found.curves), found.settings) == (2, {"photon_energy": 6, "fff": 1})
    assert "scans.rfb is passed over" in " ".join(found.warnings)
