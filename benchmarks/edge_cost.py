"""What a limit on edges costs one patient under a protocol, as a table and as a figure."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import arctime
from arctime.delivery.beams import beams_of
from arctime.delivery.complexity import complexity_of
from arctime.delivery.prescription import fraction_gy
from arctime.study.reading import load_study
from arctime.study.schema import CaseStudy
from harness import OUT, Line, case_of, point_of, publish

LIMITS_PER_MM = None, 0.14, 0.11, 0.08, 0.06
SECONDS = 120


def measure(study: CaseStudy, case: arctime.Case, limit: float | None) -> Line:
    point = point_of(study, case, SECONDS).model_dump()
    point["machine"]["max_edge_per_mm"] = limit
    result = arctime.solve(case, **point, solver={"threads": 1})
    measures = complexity_of(beams_of(case, result), fraction_gy(case, result.problem))
    return {
        "limit": limit,
        "edges_per_100_mm": 100 * measures["edge_per_mm"],
        "mcs": measures["mcs"],
        "mu_per_gy": measures["mu_per_gy"],
        "plan": result.objective,
        "bound": result.lower_bound,
        "gap_percent": 100 * result.gap,
        "holds_order": bool(result.problem.held),
    }


def draw(lines: list[Line]) -> None:
    axes = Figure((5.5, 3.4), layout="constrained").subplots()
    ratios = [line["edges_per_100_mm"] / 100 for line in lines]
    axes.axvspan(0.08, 0.12, color="0.92", label="Real arc plans")
    axes.plot(ratios, [line["plan"] for line in lines], "o-", label="Our plan")
    axes.plot(ratios, [line["bound"] for line in lines], "_--", label="Proven bound")
    axes.set(xlabel="Edge ratio (1/mm)", ylabel="Objective (Gy)")
    axes.legend()
    axes.figure.savefig(OUT / "edges.png", dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("case")
    args = parser.parse_args()
    study = load_study(args.study).cases[args.case]
    case = case_of(study)
    publish("edge_cost", lines := [measure(study, case, limit) for limit in LIMITS_PER_MM])
    draw(lines)
