from pathlib import Path

from snakemake.iocontainers import snakemake

from arctime.figures.style import save
from arctime.figures.trajectories import draw_trajectories
from job import job

with job(snakemake) as current:
    save(draw_trajectories, Path(snakemake.output.png), current.settings["looks"]["dpi"])
