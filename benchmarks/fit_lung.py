"""Fit the lung correction to Monte Carlo doses in slabs and spheres, and print its shares.

The simulated source differs a little from the generic beam even in water, since it has no head
scatter. So the beam's four kernels are first reweighted to match it in water, and the correction is
fitted to what lung changes beyond that. The dose is linear in the shares, so that is least squares.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear, nnls

from arctime.case.case import Case
from arctime.dose.convolution.exact import Exact
from arctime.dose.convolution.lung import FOR_6_MV
from arctime.patient.grid import Image
from harness import OUT, publish
from lung_phantoms import gray_per_unit, simulated_phantoms

FOLDER = OUT / "phantoms"
SPHERE_WEIGHT, SLAB_WEIGHT = 1.2, 0.55
"""The weights of the mean doses in a phantom's middle, beside all of its voxels. Spheres count
more, since targets are like them."""
SMOOTHING = 0.045
"""The weight of the shares' second differences."""


def dose_with(case: Case, source: int, shares: np.ndarray) -> np.ndarray:
    """The dose of one kernel's weight alone, when it is given to the kernels in these shares."""
    geometry = replace(case.dose.geometry)
    vars(geometry)["weights"] = np.outer(case.dose.geometry.weights[:, source], shares)
    return Exact(geometry).dose(case.valid.ravel())


def changes_by_share(case: Case) -> np.ndarray:
    """(voxels, densities x shares): what a unit of each share does. The last density has none."""
    unit = FOR_6_MV.model_copy(update={"densities": (0.5, 1)})
    moves = (
        unit.model_copy(update={"shares": (tuple(one), (0, 0, 0))}).mixing(
            case.dose.geometry.beam.sigmas_mm
        )[-1, 0]
        for one in np.eye(3)
    )
    changes = np.transpose([dose_with(case, 0, move - np.eye(4)[0]) for move in moves])
    about = FOR_6_MV.density_about(Image(case.ct.grid, case.density), case.voxel_xyz_mm)
    knots = FOR_6_MV.densities
    hats = np.transpose([np.interp(about, knots, one) for one in np.eye(len(knots))[:-1]])
    return (hats[:, :, None] * changes[:, None]).reshape(len(about), -1)


if __name__ == "__main__":
    scale, waters, others = gray_per_unit(FOLDER), [], []
    for name, case, simulated in simulated_phantoms(FOLDER):
        kernels = np.transpose([dose_with(case, k, one) for k, one in enumerate(np.eye(4))])
        (x, y, z), dose = case.voxel_xyz_mm.T, kernels.sum(axis=1)
        # Air has too few photons to score, and the phantom's own surface is no lung.
        used = (simulated.density > 0.05) & (dose > 0.03 * dose.max())
        used &= (np.hypot(x, y) < 85) & (np.abs(z) < 62)
        kernels, theirs = kernels[used], scale * simulated.dose[used]
        if name.startswith("water"):
            waters.append(np.c_[kernels, theirs] / np.linalg.norm(theirs))
        else:
            radius_mm = np.linalg.norm(case.voxel_xyz_mm[used], axis=1)
            core_mm = float(name.split()[0]) / 2 if "sphere" in name else 12
            regions = radius_mm < core_mm, radius_mm < core_mm + 6
            others.append((name, kernels, theirs, changes_by_share(case)[used], regions))
    in_water = np.vstack(waters)
    reweighting, _ = nnls(in_water[:, :4], in_water[:, 4])

    n_knots = len(FOR_6_MV.densities)
    bends = np.kron(np.diff(np.eye(n_knots)[:, :-1], 2, axis=0), np.eye(3))
    rows, means = [np.c_[SMOOTHING * bends, np.zeros(len(bends))]], {}
    for name, kernels, theirs, changes, regions in others:
        system = np.c_[reweighting[0] * changes, theirs - kernels @ reweighting]
        means[name] = np.array([system[one].sum(axis=0) / theirs[one].sum() for one in regions])
        weight = SPHERE_WEIGHT if "sphere" in name else SLAB_WEIGHT
        rows += [np.linalg.qr(system, "r") / np.linalg.norm(theirs), weight * means[name]]
    system = np.vstack(rows)
    shares = lsq_linear(system[:, :-1], system[:, -1], (0, 1)).x
    print("shares:", [*map(tuple, shares.reshape(-1, 3).round(3).tolist()), (0, 0, 0)])
    publish(
        "fit_lung",
        [
            {"phantom": name}
            | dict(zip(("core_before", "target_before"), -100 * mean[:, -1], strict=True))
            | dict(
                zip(("core", "target"), 100 * (mean[:, :-1] @ shares - mean[:, -1]), strict=True)
            )
            for name, mean in means.items()
        ],
    )
