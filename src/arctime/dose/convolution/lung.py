"""The correction of the pencil beam for the low density about a point.

Electrons travel further in lung, so they carry dose out of a narrow beam. Each point therefore
moves shares of the narrowest Gaussian's weight to wider ones, and loses a little of it. The shares
follow from the density about the point, which is the same at every gantry angle. So the dose stays
linear in the fluence, and no entry of the operator turns negative.

Jelen and Alber, "A finite size pencil beam algorithm for IMRT dose optimization: density
corrections", Phys. Med. Biol. 52 (2007) 617, scale a kernel in a like way.
"""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage

from arctime.dose.convolution.beam_model import N_KERNELS
from arctime.patient.density import AIR_DENSITY
from arctime.patient.grid import Image
from arctime.patient.skin import fill_holes
from arctime.study.base import NonNegative, Positive, Section

N_GRADES = 32
"""The densities about points are rounded to so many *grades*. Grade 0 has no correction."""


class LungCorrection(Section):
    """The numbers of the correction. A case stores those that its dose was computed with."""

    near_mm: Positive
    far_mm: Positive
    """The density about a point is a geometric mean of two Gaussian blurs, of these widths."""
    far_power: Annotated[float, Field(ge=0, le=1)]
    """The wider blur's power in that mean."""
    cavity_power: Positive
    """The narrow blur is at least the wide one to this power. In a small cavity of air the
    electrons come from its walls, so it loses less dose than a lung of its density would."""
    widths_mm: tuple[Positive, Positive]
    """The standard deviations of the Gaussians that weight moves to."""
    densities: Annotated[tuple[Positive, ...], Field(min_length=2)]
    shares: tuple[tuple[NonNegative, NonNegative, NonNegative], ...]
    """At each of those rising densities, the shares that go to each width, and the share lost."""

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        rises = all(low < high for low, high in pairwise(self.densities))
        if not rises or len(self.shares) != len(self.densities):
            raise ValueError("densities must rise, and each must have its shares")
        if any(sum(shares) > 1 for shares in self.shares) or any(self.shares[-1]):
            raise ValueError("shares must sum to at most 1, and to 0 at the last density")
        return self

    def density_about(self, density: Image, xyz_mm: np.ndarray) -> np.ndarray:
        """Return the density that decides each point's correction.

        The air around the patient counts as water, since the depth dose has the skin's build-up
        already. Bone counts as water too.

        Args:
            density: The patient's densities.
            xyz_mm: The points, as (n, 3).
        """
        # Averaging blocks first makes the blurs cheap on a fine CT.
        grid, values = density.grid, density.values
        block = np.clip(np.rint(self.near_mm / grid.spacing_mm), 1, grid.size).astype(int)
        counts = np.array(grid.size) // block
        z, y, x = (slice(end) for end in (counts * block)[::-1])
        blocks = values[z, y, x].reshape(np.c_[counts, block][::-1].ravel())
        coarse = blocks.mean(axis=(1, 3, 5), dtype=np.float32)
        coarse = np.where(fill_holes(coarse > 2 * AIR_DENSITY), coarse.clip(AIR_DENSITY, 1), 1)
        spacing_mm = grid.spacing_mm * block
        places = ((xyz_mm - grid.origin_mm - grid.spacing_mm * (block - 1) / 2) / spacing_mm).T
        near = ndimage.gaussian_filter(coarse, self.near_mm / spacing_mm[::-1], mode="nearest")
        stride = np.maximum(self.far_mm / 4 // spacing_mm, 1).astype(int)
        sparse = near[:: stride[2], :: stride[1], :: stride[0]]
        sigmas = self.far_mm / (stride * spacing_mm)
        far = ndimage.gaussian_filter(sparse, sigmas[::-1], mode="nearest")
        near_by, far_off = (
            ndimage.map_coordinates(blur, at[::-1], order=1, mode="nearest")
            for blur, at in ((near, places), (far, places / stride[:, None]))
        )
        near_by = np.maximum(near_by, far_off**self.cavity_power)
        return near_by ** (1 - self.far_power) * far_off**self.far_power

    def grades(self, density: Image, xyz_mm: np.ndarray) -> np.ndarray:
        """Return each point's grade.

        Args:
            density: The patient's densities.
            xyz_mm: The points, as (n, 3).
        """
        lowest, highest = self.densities[0], self.densities[-1]
        about = self.density_about(density, xyz_mm).clip(lowest, highest)
        share = np.log(highest / about) / np.log(highest / lowest)
        return np.rint((N_GRADES - 1) * share).astype(np.uint16)

    def mixing(self, sigmas_mm: tuple[float, ...]) -> np.ndarray:
        """Return the share of each kernel's weight that each gets, as (grades, from, to).

        Args:
            sigmas_mm: The standard deviations of the beam's kernels. A width that lies between two
                of them is shared between those.
        """
        order = np.argsort(sigmas_mm)
        logs, kernels = np.log(sigmas_mm)[order], np.eye(N_KERNELS)[order]
        to_kernels = np.array([np.interp(np.log(self.widths_mm), logs, one) for one in kernels.T]).T
        densities = np.geomspace(self.densities[-1], self.densities[0], N_GRADES)
        shares = np.array(
            [np.interp(densities, self.densities, one) for one in zip(*self.shares, strict=True)]
        ).T
        mixing = np.tile(np.eye(N_KERNELS), (N_GRADES, 1, 1))
        mixing[:, order[0], order[0]] = (1 - shares.sum(axis=1)).clip(0)
        mixing[:, order[0]] += shares[:, :2] @ to_kernels
        return mixing


FOR_6_MV = LungCorrection(
    near_mm=1.5,
    far_mm=15,
    far_power=0.4,
    cavity_power=12,
    widths_mm=(8.2, 24),
    densities=(0.07, 0.13, 0.22, 0.35, 0.55, 0.75, 0.92),
    shares=(
        (0.155, 0.467, 0.179),
        (0.253, 0.313, 0.111),
        (0.258, 0.165, 0.054),
        (0.054, 0.23, 0.042),
        (0, 0.021, 0.056),
        (0, 0, 0.079),
        (0, 0, 0),
    ),
)
"""Fitted to the Monte Carlo code pyradmc on slabs and spheres, by benchmarks/fit_lung.py."""
