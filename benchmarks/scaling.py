"""How the time and memory of `best` grow with ten times the voxels and four times the beamlets."""

from harness import POINTS, each_in_a_process, horseshoe, measure_best, publish

VOXELS = {"voxel_mm": 1.25}
BEAMLETS = {"angle_step_deg": 2, "columns": 8, "beamlet_width_mm": 10}

if __name__ == "__main__":
    sizes = {
        "paper": {},
        "10x voxels": VOXELS,
        "180 x 8 beamlets": BEAMLETS,
        "both": VOXELS | BEAMLETS,
    }
    tasks = [
        (name, horseshoe(**beams), weights, int(turns * 360 / beams.get("angle_step_deg", 4)))
        for name, beams in sizes.items()
        for weights, turns in (POINTS if name == "both" else POINTS[1:2])
    ]
    publish("scaling", each_in_a_process(measure_best, tasks))
