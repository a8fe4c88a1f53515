from dataclasses import fields, replace

import numpy as np
import pytest

import arctime
from arctime.scoring.collect import collect
from arctime.study.goals import Objective
from arctime.tables.paper import compare_with_paper
from arctime.tables.rows import Row
from arctime.tables.shortest_time import shortest_times
from arctime.verifier.metrics import histogram, objective_value, structure_metrics


def row(model, time, objective, bound=None, **more):
    blank = dict.fromkeys(part.name for part in fields(Row))
    given = {
        "case": "horseshoe",
        "weights": [0.5, 0.5],
        "status": "feasible",
        "objective_values": [],
    }
    steps = time if objective and model in ("best", "ppa") else None
    return Row(
        **blank
        | given
        | {
            "model": model,
            "time_steps": time,
            "objective": objective,
            "lower_bound": bound,
            "steps_used": steps,
        }
        | more
    )


def test_metrics_in_closed_form():
    dose = np.arange(1.0, 101)
    expected = {"Dmin": 1, "D95": 6, "D10": 91, "Dmax": 100, "Dmean": 50.5, "homogeneity": 96 / 51}
    assert structure_metrics(dose) == pytest.approx(expected)
    assert histogram(dose, np.array([0, 91, 101])) == pytest.approx([100, 10, 0])
    for goal, value in (
        ({"metric": "mean_above", "level": 97}, 0.06),
        ({"metric": "mean_below", "level": 3}, 0.03),
        ({"metric": "hot_tail", "fraction": 0.025}, (100 + 99 + 49) / 2.5),
        ({"metric": "cold_tail", "fraction": 0.02, "level": 10}, 8.5),
    ):
        assert objective_value(Objective(structure="x", **goal), dose) == pytest.approx(value)


def test_shortest_time_gives_the_time_achieved_and_the_time_proven_too_short():
    rows = [row("imrt", None, 100, 100), row("best", 5, None, status="infeasible")]
    rows += [row("best", *point) for point in [(10, 130, 120), (20, 111, 109), (30, 104, 103)]]
    answers = [(a["achieved"], a["proven_too_short"]) for a in shortest_times(rows, [1, 10, 50])]
    assert answers == [(None, 30), (30, 10), (10, 5)]


def test_the_papers_gaps_use_dagus_bound_and_leave_missing_numbers_empty():
    rows = [
        row("dagu", 180, 45, 40),
        row("ppa", 180, 42),
        row("ppa-uniform", 180, 44.1),
        row("best", 180, 41, 40.5),
    ]
    ours = {
        line["paper_percent"]: (line["ppa_percent"], line["best_percent"])
        for line in compare_with_paper(rows)
    }
    assert ours["within 7"] == (5.0, 1.2)
    assert ours["5.5"] == (5.0, 7.6)
    assert ours["0.3"] == (None, None)


def test_best_takes_a_better_plan_from_a_shorter_time(horseshoe, point, best, tmp_path):
    poor = arctime.solve(horseshoe, **point | {"time_steps": 37}, solver={"work": 0.5})
    poor = replace(poor, status="no_solution", objective=None, plan=None)
    files = [tmp_path / "w" / time / "best.h5" for time in ("T36", "T37")]
    for result, file in zip((best, poor), files, strict=True):
        arctime.save_result(result, file)
    shorter, longer = collect(
        "x", horseshoe, tmp_path / "case.h5", files, tmp_path / "combined", tmp_path
    )
    assert (shorter.file, longer.objective, longer.lower_bound) == (
        "w/T36/best.h5",
        best.objective,
        poor.lower_bound,
    )
    assert longer.note == "plan from best at 36 steps"
    stored = arctime.load_result(tmp_path / longer.file)
    assert stored.problem.time_steps == 37
    assert arctime.verify(horseshoe, stored)


def test_the_papers_descriptions_are_read_from_the_plans(best, tmp_path):
    """Open at angles 0 and 12 of 24, and shut on two of the three moves."""
    edges = np.array([[0], [0], [0], [0]]), np.array([[1], [0], [0], [3]])
    plan = arctime.Plan(np.array([0, 1, 2, 12]), *edges, np.ones(4))
    edited = replace(best, plan=plan, fluence=plan.fluence(best.fluence.shape))
    arctime.save_result(edited, tmp_path / "ppa.h5")
    rows = [row("ppa", 180, 42, file="ppa.h5", case=name) for name in ("horseshoe", "pancreas")]
    lines = compare_with_paper(rows, tmp_path)[-4:]
    assert [(line["ppa_percent"], line["agrees"]) for line in lines] == [
        (66.7, "no"),
        (91.7, "yes"),
        (25.0, "no"),
        (75.0, "yes"),
    ]
    assert {line["basis"] for line in compare_with_paper(rows)} == {"fitted", "predicted"}
