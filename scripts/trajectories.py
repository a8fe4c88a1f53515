import warm_start

from pathlib import Path

from arctime.figures.style import save
from arctime.figures.trajectories import draw_trajectories
from job import job

snakemake = globals()["snakemake"]

with job(snakemake) as current:
    save(draw_trajectories, Path(snakemake.output.png), current.settings["looks"]["dpi"])
