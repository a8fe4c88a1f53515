"""The time and memory of each stage of two finished TG-119 runs, from Snakemake's records."""

import argparse
import csv
from pathlib import Path

from arctime.case.file import load_outline
from arctime.tables.rows import load_rows
from harness import Line, publish

SECONDS = 120
STAGES = {"beams": "beams/*", "join": "dose", "best": f"*/T{SECONDS}s/best"}


def measure(out: Path) -> Line:
    outline = load_outline(out / "cases/stepped/case.h5")
    rows = load_rows(out / "cases/stepped/rows.json")
    best = next(row for row in rows if (row.model, row.time_seconds) == ("best", SECONDS))
    line = {
        "beamlets": " x ".join(map(str, outline.shape)),
        "million_entries": outline.n_entries / 1e6,
        "plan": best.objective,
        "bound": best.lower_bound,
        "gap_percent": 100 * best.gap,
    }
    for stage, pattern in STAGES.items():
        files = (out / "benchmarks/stepped").glob(f"{pattern}.tsv")
        jobs = [
            next(csv.DictReader(file.read_text().splitlines(), delimiter="\t")) for file in files
        ]
        line[f"{stage}_s"] = sum(float(job["s"]) for job in jobs)
        # The proportional size, since a solve shares the matrix with its watchdog.
        line[f"{stage}_mb"] = max(float(job["max_pss"]) for job in jobs)
    return line


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", nargs=2, type=Path, help="the runs' output folders")
    publish("growth", [measure(out) for out in parser.parse_args().out])
