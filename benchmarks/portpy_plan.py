"""PortPy's VMAT plan for a matrix: column generation, and then sequential convex programming.

It runs in an environment of its own, because PortPy's licence is for non-commercial use only.
Its optimisers get the matrix through stand-ins for the objects that it would read from a folder.
"""

import json
import sys
import time
from importlib import resources
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from portpy.photon.vmat_scp.arcs import Arcs
from portpy.photon.vmat_scp.vmat_optimization_col_gen import VmatOptimizationColGen
from portpy.photon.vmat_scp.vmat_scp_optimization import VmatScpOptimization
from scipy import sparse

SETTINGS = "config_files/optimization_params/optimization_params_Lung_2Gy_30Fx_vmat.json"
"""Its own, of which only the algorithms' parameters are taken."""


def plan_for(matrix: sparse.csr_matrix, task: dict[str, Any]) -> SimpleNamespace:
    n_angles, n_rows, n_columns = task["shape"]
    numbers, width = np.arange(matrix.shape[1]).reshape(task["shape"]), task["width_mm"]
    rows, columns = np.indices((n_rows, n_columns)).reshape(2, 1, -1)
    # PortPy matches the rows to a Millennium's leaves, so their edges lie on whole widths.
    places = {
        "position_x_mm": width * columns,
        "position_y_mm": width * (n_rows // 2 - rows - 0.5),
        "height_mm": np.full(rows.shape, width),
    }
    angles = list(range(n_angles))
    beams = [{"beam_id": angle, **places} for angle in angles]
    influence = SimpleNamespace(
        A=matrix,
        beamlets_dict=beams,
        _beams=SimpleNamespace(beams_dict={"ID": angles, "MLC_leaves_pos_y_mm": [[]] * n_angles}),
        beamlet_width_mm=width,
        beamlet_height_mm=width,
        opt_voxels_dict={},
        get_all_beam_ids=lambda: angles,
        get_bev_2d_grid=lambda beam_id: numbers[beam_id],
        get_opt_voxels_idx=lambda name: np.array(task["structures"][name]),
        get_opt_voxels_volume_cc=lambda name: np.ones(len(task["structures"][name])),
    )
    course = {
        "get_num_of_fractions": lambda: task["fractions"],
        "get_prescription": lambda: task["prescription"],
    }
    arcs = {"arcs": [{"arc_id": "1", "beam_ids": angles}]}
    return SimpleNamespace(
        inf_matrix=influence,
        arcs=Arcs(influence, arcs_dict=arcs),
        clinical_criteria=SimpleNamespace(get_criteria=list, **course),
        structures=SimpleNamespace(get_structures=lambda: list(task["structures"])),
        beams=SimpleNamespace(
            get_gantry_angle=task["gantry_deg"].__getitem__, get_beamlet_width=lambda: width
        ),
        **course,
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    task = json.loads((folder / "task.json").read_text())
    plan = plan_for(sparse.csr_matrix(sparse.load_npz(folder / "matrix.npz")), task)
    shipped = json.loads((resources.files("portpy") / SETTINGS).read_text())
    first, parameters = (
        {"objective_functions": task["objectives"], "opt_parameters": own["opt_parameters"]}
        for own in (shipped.get("col_gen", shipped), shipped)
    )
    started = time.process_time()
    VmatOptimizationColGen(plan, opt_params=first).run_col_gen_algo(solver="CLARABEL")
    refiner = VmatScpOptimization(plan, opt_params=parameters)
    best = refiner.run_sequential_cvx_algo(solver="CLARABEL")[refiner.best_iteration]
    seconds = time.process_time() - started
    weights = best["int_v"] * refiner.cvxpy_params["map_adj_int"]
    np.savez(
        folder / "plan.npz", fluence=best["optimal_intensity"], weights=weights, seconds=seconds
    )
