"""A photon beam as the convolution engine knows it, and its file.

At a radiological depth d the dose is the inverse square times the sum, over four *kernels*, of
weight(d) x (kernel * fluence). The kernels are Gaussians in the isocentre's plane: two narrow ones,
and two broad. No weight is negative, and so no dose is.

Bortfeld, Schlegel and Rhein, "Decomposition of pencil beam kernels for fast dose calculations in
three-dimensional treatment planning", Med. Phys. 20 (1993) 311.
"""

import json
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from arctime.errors import InputError, naming
from arctime.files import PathLike, decode_text, write_text
from arctime.study.base import NonNegative, Positive, Section, validated
from arctime.study.beams import BUILT_IN_BEAMS

N_KERNELS, N_NARROW = 4, 2

LEAST_BROAD_MM = 12.0
"""The broad Gaussians are sampled about this far apart."""

Broad = Annotated[Positive, Field(ge=LEAST_BROAD_MM)]


class BeamModel(Section):
    format: Literal["arctime.beam"] = "arctime.beam"
    version: Literal[1] = 1
    origin: str = ""
    """What it was fitted to."""
    energy_mv: Positive | None = None
    flattened: bool = True
    source_axis_mm: Annotated[Positive, Field(ge=600, le=2000)] = 1000
    sigmas_mm: tuple[Positive, Positive, Broad, Broad]
    depths_mm: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    weights: tuple[tuple[Positive, Positive, Positive, Positive], ...]
    """At each depth, in Gy/MU. Their logarithms are linear between depths, and beyond the last."""
    radii_mm: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    fluence: tuple[NonNegative, ...]
    """At each distance from the axis."""
    warnings: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        for places, values in ("depths_mm", "weights"), ("radii_mm", "fluence"):
            if len(getattr(self, places)) != len(getattr(self, values)):
                raise ValueError(f"{values} must have an entry for each of {places}")
            if any(late <= early for early, late in pairwise(getattr(self, places))):
                raise ValueError(f"{places} must rise")
        return self

    @property
    def told_warnings(self) -> list[str]:
        """As a case repeats them."""
        return [f"its beam: {text}" for text in self.warnings]

    def weights_at(self, depth_mm: np.ndarray) -> np.ndarray:
        """Return the kernels' weights, as (depths, kernels).

        Args:
            depth_mm: The depths.
        """
        depths, logs = np.array(self.depths_mm), np.log(self.weights)
        slope = np.minimum((logs[-1] - logs[-2]) / (depths[-1] - depths[-2]), 0)
        within = np.transpose([np.interp(depth_mm, depths, of_kernel) for of_kernel in logs.T])
        return np.exp(within + np.outer(np.maximum(depth_mm - depths[-1], 0), slope))

    def fluence_on(self, row_edges_mm: np.ndarray, column_edges_mm: np.ndarray) -> np.ndarray:
        """Return the open beam's fluence relative to the axis, as (rows, columns).

        Args:
            row_edges_mm: The edges of the rows of beamlets.
            column_edges_mm: The edges of the columns.
        """
        y, x = ((edges[1:] + edges[:-1]) / 2 for edges in (row_edges_mm, column_edges_mm))
        return np.interp(np.hypot(y[:, None], x), self.radii_mm, self.fluence)

    def scaled(self, factor: float) -> "BeamModel":
        """Return the beam with another output.

        Args:
            factor: What its dose is multiplied by.
        """
        weights = tuple(map(tuple, (factor * np.array(self.weights)).tolist()))
        return self.model_copy(update={"weights": weights})


def load_beam_model(name: str | Path) -> BeamModel:
    """Return a beam model.

    Args:
        name: That of a built-in one, or a file's path.

    Raises:
        InputError: If there is no such beam, or the file is malformed.
    """
    path = Path(__file__).with_suffix("") / f"{name}.json" if name in BUILT_IN_BEAMS else Path(name)
    with naming(str(name)):
        try:
            keys = json.loads(decode_text(path.read_bytes()))
        except OSError as error:
            known = ", ".join(BUILT_IN_BEAMS)
            raise InputError(f"{str(error.strerror).lower()}; built in are {known}") from None
        except ValueError:
            raise InputError("it is not a file that arctime commission wrote") from None
        model: BeamModel = validated(BeamModel, keys)
    return model


def save_beam_model(model: BeamModel, path: PathLike) -> None:
    """Write a beam model, with a line for each key and six digits.

    Args:
        model: The beam model.
        path: The file's path.
    """
    keys = json.loads(model.model_dump_json(), parse_float=lambda text: float(f"{float(text):.6g}"))
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in keys.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")
