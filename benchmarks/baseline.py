"""`best` against the printed DAGU and PPA, on CBC and on HiGHS, in one run."""

import argparse

import numpy as np
from matplotlib.figure import Figure

from arctime.errors import SolverError
from arctime.figures.style import Table, colour, panels, save, shared_legend
from arctime.optimise.budget import Budget
from arctime.optimise.linear.goal_matrix import GoalMatrix
from arctime.optimise.stepped.mip import trajectory
from arctime.optimise.stepped.mip.dagu import solve_dagu
from arctime.optimise.stepped.mip.ppa import solve_exact
from arctime.optimise.stepped.mip.schedule import schedule_from
from arctime.running.watchdog import supervised
from arctime.solving.points import verified
from arctime.study.solver import Solver
from harness import OUT, POINTS, Line, case_of, each_in_a_process, horseshoe, measure_best, publish

SOLVERS = ("highs", "cbc")


def measure(name: str, weights: tuple[float, ...], steps: int, seconds: float) -> Line:
    """The printed models get half of the time each."""
    study = horseshoe()
    if name == "best":
        return measure_best(name, study, weights, steps)
    case = case_of(study)
    problem = study.point(weights, steps).on(case)
    solver = Solver(name=name, time_limit_s=seconds / 2, dagu_form="printed", ppa_form="printed")
    line = {"bound": 0.0, "plan": np.inf}
    try:
        dagu = supervised(
            lambda: verified(
                case, problem, "dagu", solver, lambda: solve_dagu(case, problem, solver)
            ),
            0.7 * seconds,
        )
        line["bound"] = dagu.lower_bound
        goals, steps_taken = (
            GoalMatrix(case, problem),
            trajectory.fixed(schedule_from(dagu).angle_index, problem),
        )
        plan = supervised(
            lambda: solve_exact(goals, steps_taken, solver, Budget(seconds / 2, True)).plan,
            0.7 * seconds,
        )
        line["plan"] = np.inf if plan is None else goals.value_of(plan)
    except SolverError as error:
        print(f"{name}, weights {weights}: {error}")
    return line


def gap(bound: np.ndarray | float, plan: np.ndarray | float) -> np.ndarray:
    return plan / np.maximum(bound, 1e-12) - 1


def draw(points: list[dict[str, Line]], seconds: float) -> tuple[Figure, Table]:
    figure, grid = panels(len(points), 2.5, 2.4)
    table: Table = []
    for axes, point in zip(grid, points, strict=True):
        best = point["best"]
        clock, bound, plan = np.vstack([best["progress"], [seconds, best["bound"], best["plan"]]]).T
        axes.step(clock, plan, where="post", color=colour(0), label="best: plan")
        axes.step(clock, bound, "--", where="post", color=colour(0), label="best: bound")
        for number, name in enumerate(SOLVERS, 1):
            for key, marker, model in ("plan", "s", "PPA"), ("bound", "v", "DAGU"):
                style = {
                    "color": colour(number),
                    "mfc": "none",
                    "label": f"Printed {model}, {name}",
                }
                axes.plot(seconds, point[name][key], marker, **style)
        shown = np.array([line[key] for line in point.values() for key in ("plan", "bound")])
        shown = shown[np.isfinite(shown) & (shown > 0)]
        limits = shown.min() - 0.01 * best["plan"], shown.max() + 0.02 * best["plan"]
        axes.set(
            xscale="log",
            xlabel="Solve time (s)",
            ylabel="Objective",
            ylim=limits,
            title=f"weights {best['weights']}, T = {best['steps']}",
        )
        axes.set_xlim(0.3, 2 * seconds)
        axes.xaxis.set_major_formatter("{x:g}")
        table += [
            {"weights": best["weights"], "solver": name, "seconds": seconds} | point[name]
            for name in SOLVERS
        ]
        table += [
            {"weights": best["weights"], "seconds": s, "bound": b, "plan": p}
            for s, b, p in best["progress"]
        ]
    shared_legend(figure, 3)
    return figure, table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=300)
    seconds = parser.parse_args().seconds
    names = (*SOLVERS, "best")
    tasks = [
        (name, weights, int(90 * turns), seconds) for name in names for weights, turns in POINTS
    ]
    found = each_in_a_process(measure, tasks)
    points = [
        dict(zip(names, found[index :: len(POINTS)], strict=True)) for index in range(len(POINTS))
    ]
    lines = []
    for point in points:
        best, gaps = (
            point["best"],
            {name: gap(point[name]["bound"], point[name]["plan"]) for name in SOLVERS},
        )
        clock, bound, plan = best["progress"].T
        reached = clock[np.isfinite(plan) & (gap(bound, plan) <= min(gaps.values()))].min(
            initial=np.inf
        )
        lines.append(
            {key: best[key] for key in ("weights", "steps")}
            | {f"{name}_gap_percent": 100 * value for name, value in gaps.items()}
            | {
                "best_matches_after_s": reached,
                "times_sooner": seconds / reached,
                "best_gap_percent": best["gap_percent"],
            }
        )
    publish("baseline", lines)
    save(lambda: draw(points, seconds), OUT / "progress.png", 150)
