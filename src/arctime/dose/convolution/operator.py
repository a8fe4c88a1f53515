"""The convolution operator as an influence, and its part of the case file."""

import json
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING

import h5py
import numpy as np

from arctime.dose.convolution.beam_model import BeamModel
from arctime.dose.convolution.geometry import MOST_REACH, Geometry
from arctime.dose.convolution.lung import LungCorrection
from arctime.dose.influence import Influence, Products
from arctime.errors import InputError, naming
from arctime.files import attribute, member
from arctime.study.base import validated

if TYPE_CHECKING:
    from arctime.dose.convolution.exact import Exact

ARRAYS = [part.name for part in fields(Geometry) if part.type is np.ndarray]


class Convolution(Influence):
    """Its kernels are imported on first use, so that reading a case loads no compiler."""

    engine, entry_bytes = "convolution", 2

    def __init__(self, geometry: Geometry) -> None:
        """The kernels check no index, so all that they rely on is checked here."""
        self.geometry, depth, xyz = geometry, geometry.depth, geometry.xyz_mm
        if (
            depth.dtype != np.uint16
            or depth.ndim != 2
            or not depth.size
            or depth.max() >= len(geometry.weights)
        ):
            raise InputError(f"dose/depth must hold bins below {len(geometry.weights)}, of 16 bits")
        self.shape, self.entries = (depth.shape[1], int(np.prod(geometry.shape))), depth.size
        order = geometry.order
        if order.dtype.kind != "i" or not np.array_equal(np.sort(order), np.arange(depth.shape[1])):
            raise InputError("dose/order must list each voxel once")
        reach = MOST_REACH * geometry.beam.source_axis_mm
        if xyz.dtype != np.float32 or xyz.shape != (3, self.shape[0]):
            raise InputError("dose/xyz_mm must hold each voxel's place, in single precision")
        if not (np.hypot(xyz[0], xyz[1]).max() < reach and np.abs(xyz[2]).max() < 3 * reach):
            raise InputError("a voxel lies too far from the isocentre; is that in the patient?")
        angles = geometry.gantry_deg, geometry.collimator_deg
        if any(one.shape != depth.shape[:1] or not np.isfinite(one).all() for one in angles):
            raise InputError("dose/gantry_deg and dose/collimator_deg must fit dose/depth")
        for edges in geometry.row_edges_mm, geometry.column_edges_mm:
            if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
                raise InputError("the beamlets' edges must rise")
        if not 1 <= geometry.pitch_mm <= 5:
            raise InputError("dose: pitch_mm must lie between 1 and 5")

    @property
    def file_version(self) -> int:
        return 3 if self.geometry.lung is None else 4

    @cached_property
    def _exact(self) -> "Exact":
        from arctime.dose.convolution.exact import Exact

        return Exact(self.geometry)

    def dose(self, fluence: np.ndarray) -> np.ndarray:
        return self._exact.dose(fluence)

    def prices(self, weights: np.ndarray) -> np.ndarray:
        return np.reshape([*map(self._exact.prices, weights.T)], (-1, self.shape[1])).T

    def rows(self, voxels: np.ndarray, places: np.ndarray, dtype: type) -> np.ndarray:
        weights = np.zeros((self.shape[0], places.max() + 1))
        weights[voxels, places] = 1
        return np.ascontiguousarray(self.prices(weights), dtype)

    def products(
        self, scale: float, valid: np.ndarray, voxels: np.ndarray, unit: np.ndarray
    ) -> Products:
        from arctime.dose.convolution.products import QuickProducts

        return QuickProducts(self.geometry, scale, valid)

    def strengths(self) -> np.ndarray:
        return self._exact.prices(np.ones(self.shape[0]))

    def peak(self) -> float:
        return float(self.geometry.weights[:, 0].max())

    def placement(self) -> dict[str, np.ndarray]:
        geometry = self.geometry
        names = "gantry_deg", "collimator_deg", "row_edges_mm", "column_edges_mm"
        in_case_order = {"xyz_mm": geometry.xyz_mm.T[geometry.order.argsort()]}
        return {name: getattr(geometry, name) for name in names} | in_case_order

    def hashed(self) -> Iterator[np.ndarray]:
        beam = self.geometry.beam
        numbers = beam.sigmas_mm, beam.depths_mm, beam.radii_mm, beam.fluence
        sizes = self.geometry.pitch_mm, beam.source_axis_mm
        yield np.concatenate([*numbers, np.ravel(beam.weights), sizes]).astype("<f8")
        yield from (getattr(self.geometry, name) for name in ARRAYS)
        if lung := self.geometry.lung:
            yield np.frombuffer(lung.model_dump_json().encode(), np.uint8)

    def write(self, group: h5py.Group) -> None:
        group.attrs.update(engine=self.engine, pitch_mm=self.geometry.pitch_mm)
        group["beam"] = self.geometry.beam.model_dump_json()
        if self.geometry.lung:
            group["lung"] = self.geometry.lung.model_dump_json()
        for name in ARRAYS:
            group[name] = getattr(self.geometry, name)


def beam_of(influence: Influence) -> BeamModel | None:
    """Return an influence's beam model, if it has one.

    Args:
        influence: A case's influence.
    """
    return influence.geometry.beam if isinstance(influence, Convolution) else None


def read_convolution(group: h5py.Group) -> Convolution:
    """Return the operator that a case file holds.

    Args:
        group: The file's group `dose`.
    """
    with naming("dose/beam"):
        beam = validated(BeamModel, json.loads(member(group, "beam")[()]))
    arrays = {name: member(group, name)[()] for name in ARRAYS}
    with naming("dose/lung"):
        lung = validated(LungCorrection, json.loads(group["lung"][()])) if "lung" in group else None
    pitch_mm = float(attribute(group, "pitch_mm"))
    return Convolution(Geometry(beam, **arrays, pitch_mm=pitch_mm, lung=lung))
