"""Fits the built-in beams again: python benchmarks/built_in_beams.py [AGILITY_FOLDER]

`generic-6mv` is fitted to the kernels of pyRadPlan's generic machine, as pyRadPlan uses them.
The folder is example_input/ of e0404/photonPencilBeamKernelCalc.
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np
from scipy import io, ndimage, signal

from arctime.commission.fitting import fit_beam
from arctime.commission.measurements import Curve, Measurements, on_axis
from arctime.commission.reading import read_measurements
from arctime.commission.report import agreement, comparisons
from arctime.commission.water import calibrated
from arctime.dose.convolution import beam_model
from arctime.dose.convolution.beam_model import BeamModel, save_beam_model

FOLDER = Path(beam_model.__file__).with_suffix("")
SIDES_MM = 10, 20, 30, 50, 70, 100, 150, 200, 300, 400
DEPTHS_MM = np.array([0, 1, 2, 4, 6, 9, 13, 18, 25, 35, 50, 70, 100, 140, 190, 250, 320, 400.0])
UNFLATTENED = {
    0: 1,
    10: 0.993,
    20: 0.975,
    35: 0.94,
    50: 0.9,
    70: 0.845,
    100: 0.765,
    150: 0.645,
    200: 0.545,
    280: 0.42,
}
"""A typical fall with the radius in mm, and no one machine's."""


def pyradplan_in_water() -> Measurements:
    package = Path(str(getattr(importlib.util.find_spec("pyRadPlan"), "origin", ""))).parent
    file = package / "data" / "machines" / "photons_Generic.mat"
    data = io.loadmat(file, squeeze_me=True, struct_as_record=False)["machine"].data
    own, axis = data.kernel[900 - 500], np.arange(-360, 361) * 0.5
    radius = np.hypot(axis, axis[:, None])
    kernels = [
        np.interp(radius, data.kernelPos, getattr(own, f"kernel{n}"), right=0) / 4
        for n in (1, 2, 3)
    ]

    def by_depth(depth: np.ndarray) -> np.ndarray:
        depth = depth[:, None]
        return (
            data.betas
            / (data.betas - data.m)
            * (np.exp(-data.m * depth) - np.exp(-data.betas * depth))
        )

    found, places = Measurements(settings={"photon_energy": 6}), np.arange(-600, 601) * 0.5
    for side in SIDES_MM:
        edge = ndimage.gaussian_filter1d(
            (side - 2 * np.abs(places) + 0.5).clip(0, 1), 2 * data.penumbraFWHMatIso / 2.355
        )
        across = np.array(
            [signal.fftconvolve(edge, edge[240:961] @ one, "same") for one in kernels]
        )
        depths = np.r_[0.5:20:1, 20:401:5]
        found.curves.append(on_axis(side, depths, None, by_depth(depths) @ across[:, 600]))
        found.output_factors[side, side] = float(by_depth(np.array([100.0]))[0] @ across[:, 600])
        near = np.flatnonzero(
            (places >= 0)
            & (places < side / 2 + 100)
            & ((abs(places - side / 2) < 12) | (places % 4 == 0))
        )
        for depth in (20, 50, 100, 200) if side in (10, 30, 100, 200) else ():
            slant = 1 + (places[near] / 1000) ** 2
            values = (by_depth(depth * np.sqrt(slant)) * across[:, near].T).sum(axis=1) / slant
            xy = np.c_[places[near], 0 * near]
            found.curves.append(
                Curve("profile", (side, side), xy, np.full(len(near), depth), 1000 - depth, values)
            )
    unit = found.output_factors[100, 100]
    found.output_factors = {sides: value / unit for sides, value in found.output_factors.items()}
    found.fluence = np.array([[0, 1], [300, 1.0]])
    return found


def first_guess() -> BeamModel:
    depth = DEPTHS_MM[:, None] + 0.2
    weights = (
        np.exp(-0.005 * depth) * -np.expm1(-depth * [0.3, 0.2, 0.015, 0.005]) * [1, 0.2, 0.15, 0.4]
    )
    tables = {
        "depths_mm": DEPTHS_MM.tolist(),
        "weights": weights.tolist(),
        "radii_mm": (0, 1),
        "fluence": (1, 1),
    }
    return BeamModel(sigmas_mm=(2.3, 7, 22, 70), **tables)


def keep(name: str, beam: BeamModel, origin: str, found: Measurements | None = None) -> None:
    save_beam_model(
        beam.model_copy(update={"origin": origin, "warnings": ()}), FOLDER / f"{name}.json"
    )
    print(name, agreement(comparisons(beam, found)) if found else "", sep="\n")


if __name__ == "__main__":
    generic = fit_beam(water := pyradplan_in_water(), first_guess(), freedom=5)
    keep("generic-6mv", generic, "pyRadPlan 0.5.0's generic photon machine (BSD-3-Clause)", water)
    keys = {"radii_mm": (*UNFLATTENED,), "fluence": (*UNFLATTENED.values(),), "flattened": False}
    unflattened = calibrated(BeamModel(**dict(generic) | keys), None)
    keep("generic-6mv-fff", unflattened, "generic-6mv, with a typical unflattened profile")
    if sys.argv[1:]:
        agility = fit_beam(measured := read_measurements(Path(sys.argv[1])))
        keep(
            "agility-6mv",
            agility,
            "an Elekta Agility's measurements in e0404/photonPencilBeamKernelCalc (MIT)",
            measured,
        )
