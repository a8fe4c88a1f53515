import json

import numpy as np
import pytest

from arctime.cli import main
from arctime.commission.measurements import Curve, on_axis
from arctime.commission.reading import read_measurements
from arctime.commission.report import comparisons
from arctime.commission.water import dose_along
from arctime.dose.convolution.beam_model import load_beam_model
from arctime.errors import InputError

SIDES, DEPTHS, PLACES = (30, 60, 100, 200, 300), np.arange(5.0, 300, 10), np.arange(-200.0, 201, 4)


def tables(beam):
    def dose(side, depths, surface):
        return dose_along(beam, on_axis(side, depths, surface, depths))

    across = [
        dose_along(
            beam,
            Curve(
                "profile", (300, 300), np.c_[PLACES, 0 * PLACES], 0 * PLACES + depth, 1000, PLACES
            ),
        )
        for depth in (50, 100)
    ]
    factors = np.array([dose(side, np.array([100.0]), 900)[0] for side in SIDES])
    return {
        "pdd ssd 1000.csv": [
            ["depth (mm)", *(f"{side} mm" for side in SIDES)],
            *np.c_[DEPTHS, 1e4 * np.transpose([dose(side, DEPTHS, 1000) for side in SIDES])].round(
                3
            ),
        ],
        "output factors.csv": [
            ["side (mm)", "factor"],
            *np.c_[SIDES, factors / factors[2]].round(4),
        ],
        "profiles 300x300mm ssd 1000.csv": [
            ["x (mm)", "50 mm", "100 mm"],
            *np.c_[PLACES, 1e4 * np.transpose(across)].round(3),
        ],
    }


def saved(folder, files, mark=",", point=".", encoding="utf-8"):
    folder.mkdir(exist_ok=True)
    for name, rows in files.items():
        text = "\r\n".join(mark.join(str(cell).replace(".", point) for cell in row) for row in rows)
        (folder / name).write_text(text, encoding=encoding)
    return folder


def test_an_unflattened_beam_is_found_again_from_its_tables(tmp_path, capsys):
    true = load_beam_model("generic-6mv-fff")
    assert (
        main(
            [
                "commission",
                str(saved(tmp_path / "in", tables(true))),
                "--out",
                str(tmp_path / "beam.json"),
            ]
        )
        == 0
    )
    fitted, unseen = (
        load_beam_model(tmp_path / "beam.json"),
        on_axis(150, DEPTHS[2:], None, DEPTHS[2:]),
    )
    assert dose_along(fitted, unseen) == pytest.approx(dose_along(true, unseen), rel=0.02)
    assert not fitted.flattened and (tmp_path / "beam-fit.png").is_file()
    assert "there is no absolute dose" in capsys.readouterr().err


@pytest.mark.parametrize("form", [(";", ",", "utf-8-sig"), ("\t", ".", "utf-16")])
def test_tables_read_the_same_however_they_were_saved(tmp_path, form):
    files = tables(load_beam_model("generic-6mv"))
    plain, other = (
        read_measurements(saved(tmp_path / "a", files)),
        read_measurements(saved(tmp_path / "b", files, *form)),
    )
    assert plain.output_factors == other.output_factors
    assert [(c.name, c.values.tolist()) for c in plain.curves] == [
        (c.name, c.values.tolist()) for c in other.curves
    ]


def test_a_tanks_scan_keeps_its_field_and_its_axis(tmp_path):
    def scan(kind, places, values):
        keys = f"SCAN_CURVETYPE={kind}\nFIELD_INPLANE=100\nFIELD_CROSSPLANE=50\nSSD=900"
        data = "\n".join(
            f"\t{place}\t\t{value:.4E}\t\t1.0" for place, value in zip(places, values, strict=True)
        )
        return f"BEGIN_SCAN 1\n{keys}\nSCAN_DEPTH=100\nBEGIN_DATA\n{data}\nEND_DATA\nEND_SCAN 1\n"

    scans = scan("PDD", DEPTHS[::-1], np.exp(-0.006 * DEPTHS[::-1])) + scan(
        "INPLANE_PROFILE", PLACES, np.abs(PLACES) < 50
    )
    (tmp_path / "tank.mcc").write_text(f"BEGIN_SCAN_DATA\n{scans}END_SCAN_DATA\n")
    depth, profile = read_measurements(tmp_path).curves
    assert (depth.field_mm, depth.surface_mm, depth.depth_mm[0]) == ((50, 100), 900, 5)
    assert profile.xy_mm[0].tolist() == [0, -200]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"output.csv": [[50, 0.9], [100, 1]]}, "it has no TPR or depth dose"),
        (
            {"tpr.csv": [["mm", "100 mm"], [50, 1], [100, "x"], [200, 0.5]]},
            "tpr.csv: 'x' in the row of '100'",
        ),
        (
            {"tpr.csv": [["mm", "100 mm"], [50, 1], [100, 1.2], [200, 1.5]]},
            "unlike any photon beam's",
        ),
    ],
)
def test_what_is_missing_or_implausible_is_named(tmp_path, capsys, files, said):
    assert (
        main(
            ["commission", str(saved(tmp_path / "in", files)), "--out", str(tmp_path / "beam.json")]
        )
        == 2
    )
    assert said in capsys.readouterr().err and not (tmp_path / "beam.json").exists()


def test_a_beam_with_a_negative_weight_is_refused(tmp_path):
    keys = load_beam_model("generic-6mv").model_dump(mode="json")
    keys["weights"][3][1] = -1e-4
    (tmp_path / "beam.json").write_text(json.dumps(keys))
    with pytest.raises(InputError, match=r"beam\.json: weights\[3\]\[1\]"):
        load_beam_model(tmp_path / "beam.json")


def test_the_built_in_agility_agrees_with_its_measurements(outside_file):
    found = read_measurements(outside_file("beam/agility/tpr.dat").parent)
    assert max(one.worst for one in comparisons(load_beam_model("agility-6mv"), found)) <= 1
