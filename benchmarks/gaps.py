"""The gap of `best` with default settings: on other shapes over five seeds, or on a given study."""

import argparse
from itertools import groupby, product

import numpy as np

from arctime.study.reading import load_study
from harness import HERE, POINTS, each_in_a_process, measure_best, publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "study", nargs="?", help="measure every point of this study of slices or case files"
    )
    parser.add_argument("--seeds", type=int, default=5)
    args = parser.parse_args()
    tasks = []
    for name, case in load_study(args.study or HERE / "shapes.yaml").cases.items():
        points = (
            product(case.weights, case.time_steps)
            if args.study
            else [(w, int(90 * turns)) for w, turns in POINTS]
        )
        tasks += [(name, case, *point, seed) for point in points for seed in range(args.seeds)]
    lines = each_in_a_process(measure_best, tasks)
    publish("gaps", lines)
    summary = []
    for name, group in groupby(lines, lambda line: line["case"]):
        gaps, seconds = np.transpose([(line["gap_percent"], line["core_s"]) for line in group])
        summary.append(
            {
                "case": name,
                "solves": len(gaps),
                "median_gap": np.median(gaps),
                "largest_gap": gaps.max(),
                "most_core_s": seconds.max(),
            }
        )
    publish("gaps_summary", summary)
