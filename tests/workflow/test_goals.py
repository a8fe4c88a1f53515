import numpy as np

import arctime
import synthetic
from project import Project, read_table

NO_PLAN_AT_90_S = """
import arctime.errors, arctime.solving.points as points
def solved(case, problem, *others, solve=points.solved, fault=arctime.errors.SolverError, **keys):
    if problem.time_seconds == 90:
        raise fault("no plan")
    return solve(case, problem, *others, **keys)
points.solved = solved
"""


def test_a_study_with_clinical_goals_answers_which_time_is_enough(tmp_path):
    case = synthetic.cube_case(45)
    arctime.save_case(case, tmp_path / "cube.h5")
    (tmp_path / "goals.csv").write_text("Structure;Goal\nORGAN;V1Gy ≤ 100 cc\n", encoding="utf-16")
    study = synthetic.CUBE_POINT | {
        "source": {"file": "cube.h5"},
        "constraints": [
            {"structure": "target", "goal": "D90% >= 2 Gy"},
            {"structure": "all", "max": 2.6},
        ],
        "scorecard": "goals.csv",
        "machine": synthetic.MACHINE | {"motion": "continuous"},
        "time_seconds": [5, 90],
        "weights": [[0.5, 0.5]],
        "models": ["best"],
    }
    project = Project(
        tmp_path, {"cases": {"cube": study}, "solver": {"work": 2}, "figures": {"dpi": 50}}
    )
    project.run("--until", "summary")
    assert (
        "meets every goal is 90 s. The longest time that is proven too short is 5 s."
        in project.output
    )
    assert "target D90% >= 2 Gy" in project.summary()[0]["note"]
    result = arctime.load_result(project.out / "cases/cube/w0.5_0.5/T90s/best.h5")
    dose = case.dose @ result.fluence.ravel() * result.problem.step.dose_scale
    target = np.sort(dose[case.voxels("target")])
    expected = [
        target[len(target) // 10],
        dose.max(),
        0.512 * (dose[case.voxels("organ")] >= 1).sum(),
    ]
    lines = read_table(project.out / "scorecard.csv")
    assert np.allclose([float(line["value"]) for line in lines], expected)
    assert [(line["met"], line["imposed"]) for line in lines] == [("true", "true")] * 2 + [
        ("true", "false")
    ]


def test_a_time_that_takes_a_shorter_times_plan_gets_proofs_for_that_plan(tmp_path):
    case = synthetic.cube_case(45)
    arctime.save_case(case, tmp_path / "cube.h5")
    study = {
        "source": {"file": "cube.h5"},
        "prescription": {"target": 2},
        "protocol": [
            {"structure": "target", "goal": "Dmin >= 2 Gy", "priority": 1},
            {"structure": "organ", "goal": "Dmean <= 0.01 Gy", "priority": 2},
        ],
        "machine": synthetic.MACHINE | {"motion": "continuous"},
        "time_seconds": [80, 90],
        "models": ["best"],
    }
    project = Project(tmp_path, {"cases": {"cube": study}, "solver": {"work": 1}})
    project.sabotage("solve", NO_PLAN_AT_90_S)
    project.run("--until", "summary")

    assert "plan from best at 80 s" in project.summary()[1]["note"]
    taken = arctime.load_result(next(project.out.glob("cases/cube/*/T80s/best.h5")))
    proof = arctime.load_result(next(project.out.glob("cases/cube/*/T90s/proofs/*without*")))
    assert proof.problem.time_seconds == 90
    assert np.array_equal(proof.without_loss.fluence, taken.fluence)
