"""The time that the workflow takes from a study's sources to one file, in a new folder."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import publish

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("target", help="within the output folder")
    parser.add_argument("--cores", default="2")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        command = "run", args.study, "--out", out, "--cores", args.cores, "--", args.target
        before = os.times()
        subprocess.run([sys.executable, "-m", "arctime", *command], check=True)
        after = os.times()
    line = {
        "study": args.study.stem,
        "target": args.target,
        "cores": args.cores,
        "clock_s": after.elapsed - before.elapsed,
        "core_s": sum(after[2:4]) - sum(before[2:4]),
    }
    publish(f"workflow-{args.study.stem}-{Path(args.target).stem}-{args.cores}", [line])
