from dataclasses import replace

import numpy as np
import pytest

import arctime
import synthetic
from arctime.figures.draw import draw
from arctime.figures.style import Subject
from arctime.scoring.collect import collect
from arctime.study.models import SOLVABLE
from project import read_table


def test_a_point_without_a_plan_is_a_marked_gap(horseshoe, point, best, tmp_path):
    short = arctime.solve(horseshoe, **point | {"time_steps": 2})
    files = [tmp_path / "w" / time / "best.h5" for time in ("T2", "T36")]
    for result, file in zip((short, best), files, strict=True):
        arctime.save_result(result, file)
    rows = list(collect("x", horseshoe, tmp_path, files, tmp_path / "combined", tmp_path))
    subject = Subject(horseshoe, None, None, rows)
    lines = {line.get_label(): line for line in draw("bounds", subject, tmp_path).axes[0].lines}
    assert list(lines["Infeasible: Best plan"].get_xdata()) == [2]
    assert lines["Best plan"].get_ydata() == pytest.approx([np.nan, best.objective], nan_ok=True)
    assert "Gaps: 1 without a solution" in [
        text.get_text() for text in draw("tradeoff", subject, tmp_path).legends[0].texts
    ]
    assert "No plan was found" in draw("dose", subject, tmp_path).texts[0].get_text()


def test_a_3d_plan_gets_every_figure_with_its_data(tmp_path):
    case = synthetic.cube_case(45)
    result = arctime.solve(
        case,
        **synthetic.CUBE_POINT,
        machine=synthetic.MACHINE | {"dose_rate": "variable"},
        time_seconds=90,
        solver={"work": 0.5},
    )
    names = {path.stem for path in arctime.plot(case, result, tmp_path)}
    assert names == {"dvh", "phantom", "dose", "slices", "motion", "apertures", "rates"}
    rates = read_table(tmp_path / "rates.csv")
    assert sum(int(row["steps"]) for row in rates) == len(result.plan.output)
    assert max(float(row["gantry_speed_deg_s"]) for row in rates) <= 6
    # The organ is to the left and posterior, which is down in the picture.
    organ = [row for row in read_table(tmp_path / "slices.csv") if row["view"] == "Axial"]
    dose = {(float(row["x_cm"]), float(row["y_cm"])): float(row["dose"]) for row in organ}
    voxel = np.flatnonzero((case.voxel_xyz_mm == (26, -4, 150)).all(axis=1))[0]
    assert dose[1.6, -1.6] == pytest.approx(
        case.dose_of(result.fluence)[voxel] * result.problem.step.dose_scale
    )


def test_voxels_off_any_grid_are_still_pictured(horseshoe, best, tmp_path):
    jitter = np.random.default_rng(0).normal(size=(horseshoe.n_voxels, 3)) * (1, 1, 0)
    scattered = replace(horseshoe, voxel_xyz_mm=horseshoe.voxel_xyz_mm + jitter)
    assert (
        np.isfinite(
            draw("dose", Subject(scattered, best), tmp_path).axes[0].images[0].get_array()
        ).sum()
        > 40
    )


def test_the_papers_figures_keep_to_its_models(horseshoe, best, tmp_path):
    files = [tmp_path / "w" / "T36" / f"{model}.h5" for model in SOLVABLE]
    for file in files:
        arctime.save_result(replace(best, model=file.stem, lower_bound=best.objective), file)
    rows = list(collect("x", horseshoe, tmp_path, files, tmp_path / "combined", tmp_path))

    def legend(kind, paper):
        figure = draw(kind, Subject(horseshoe, None, None, rows, paper=paper), tmp_path)
        return {text.get_text() for text in figure.legends[0].texts}

    assert legend("bounds", True) == {"PPA plan", "DAGU bound", "IMRT ideal"}
    assert legend("tradeoff", True) == {"T = 36", "PPA plan", "IMRT ideal"}
    band = {"Best plan", "Proven bound", "The optimum lies here", "IMRT ideal"}
    assert legend("best", True) == band
    assert legend("rotation", True) == band | {"Step-and-shoot plan"}
    assert "Step-and-shoot plan" not in legend("bounds", False) > band


def test_a_continuous_plan_gets_them_too(tmp_path):
    case, machine = synthetic.cube_case(45), synthetic.MACHINE | {"motion": "continuous"}
    result = arctime.solve(
        case, **synthetic.CUBE_POINT, machine=machine, time_seconds=90, solver={"work": 1}
    )
    assert len(arctime.plot(case, result, tmp_path)) == 7
    rates = read_table(tmp_path / "rates.csv")
    assert sum(float(row["seconds"]) for row in rates) == pytest.approx(result.plan.seconds[-1])
    assert max(float(row["gantry_speed_deg_s"]) for row in rates) <= 6 + 1e-4


def test_many_structures_get_distinct_colours_and_a_legend_that_fits(tmp_path):
    cube = synthetic.cube_case(45)
    more = {f"a structure with a long name, number {n}": np.arange(n, n + 30) for n in range(25)}
    colours = {"target": "#ff0000", "organ": "#ff0001", next(iter(more)): "#ffffff"}
    case = replace(cube, structures=cube.structures | more, colours=colours)
    limits = [
        *synthetic.CUBE_POINT["constraints"],
        *({"structure": n, "max": 9} for n in list(more)[:-1]),
    ]
    result = arctime.solve(
        case, "imrt", **synthetic.CUBE_POINT | {"constraints": limits}, machine=synthetic.MACHINE
    )
    figure = draw("dvh", Subject(case, result), tmp_path)
    legend = figure.legends[0]
    assert [text.get_text() for text in legend.texts] == list(case.structures)[:-1]
    tints = [line.get_color() for line in legend.get_lines()]
    assert (tints[0], len(set(tints)), "#ffffff" in tints) == ("#ff0000", 26, False)
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().get_points())


def test_an_unconverged_imrt_is_a_range_and_not_the_ideal(horseshoe, point, best, tmp_path):
    ideal = arctime.solve(horseshoe, "imrt", **point)
    rough = replace(ideal, status="feasible", lower_bound=0.9 * ideal.objective)
    files = [tmp_path / "w" / "imrt.h5", tmp_path / "w" / "T36" / "best.h5"]
    for result, file in zip((rough, best), files, strict=True):
        arctime.save_result(result, file)
    rows = list(collect("x", horseshoe, tmp_path, files, tmp_path / "combined", tmp_path))
    for kind in "bounds", "tradeoff", "dvh":
        labels = draw(kind, Subject(horseshoe, best, rough, rows), tmp_path).legends[0].texts
        assert [text.get_text() for text in labels if "IMRT" in text.get_text()] in (
            ["The IMRT optimum lies here"],
            ["IMRT solution"],
        )
