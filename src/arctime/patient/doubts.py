"""What in a CT makes its dose doubtful, as warnings."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from arctime.patient.density import DEFAULT_TABLE, UNSCANNED_HU, Table
from arctime.patient.grid import Image
from arctime.patient.patient import Patient
from arctime.patient.skin import IN_PLANE, TISSUE_HU

LEAST_CUT_CM2 = 10.0
"""Less of the body than this at the edge of the CT only grazes it."""
LEAST_NOTICED_CM3 = 1.0
LUNG_DENSITY, LUNG_SHARE = 0.6, 0.25
"""A target lies in lung if this share of it is less dense than that."""


def ct_doubts(
    ct: Image, body: np.ndarray, measured: np.ndarray, table: Table | None
) -> Iterator[str]:
    """Find where the CT does not show the patient's tissue.

    Args:
        ct: In Hounsfield units, with `UNSCANNED_HU` beyond the field of view.
        body: The body's voxels on the CT's grid.
        measured: Those of them whose density comes from the CT, and not from an override.
        table: From Hounsfield units to density, or None for the default.

    Yields:
        A warning for a body that the field of view cuts, and one for metal.
    """
    unscanned = ct.values == UNSCANNED_HU
    if (missing_cm3 := (measured & unscanned).sum() * ct.grid.voxel_cm3) > LEAST_NOTICED_CM3:
        yield (
            f"{missing_cm3:,.0f} cm3 of the body lie beyond the CT's field of view, and count as "
            "air; give that part a density override"
        )
    else:
        at_edge = ndimage.binary_dilation(unscanned, IN_PLANE, border_value=1)
        cut = body & at_edge & (ct.values > TISSUE_HU)
        face_cm2 = ct.grid.spacing_mm[0] * ct.grid.spacing_mm[2] / 100
        if (cut_cm2 := cut.sum() * face_cm2) > LEAST_CUT_CM2:
            yield (
                f"the edge of the CT's field of view cuts the body over {cut_cm2:,.0f} cm2, so "
                "beams that enter there get too small a depth"
            )
    last_hu, last_density = (table or DEFAULT_TABLE)[-1]
    dense = measured & (ct.values > last_hu)
    if (dense_cm3 := dense.sum() * ct.grid.voxel_cm3) > LEAST_NOTICED_CM3:
        yield (
            f"{dense_cm3:,.0f} cm3 of the body, perhaps metal, lie above the table's last "
            f"{last_hu:g} HU, and get its density of {last_density:g}; see source.hu_table"
        )


def lung_doubts(patient: Patient, target: str) -> Iterator[str]:
    """Warn of a target in lung.

    Args:
        patient: Who has a body.
        target: The name of one of its structures.

    Yields:
        A warning, if much of the target is of low density.
    """
    assert patient.body is not None
    inside = patient.masks[target] & patient.masks[patient.body]
    densities = patient.ct.grid.sample(patient.densities.values, patient.grid)[inside]
    if inside.any() and (share := float(np.mean(densities < LUNG_DENSITY))) > LUNG_SHARE:
        yield (
            f"{share:.0%} of the target '{target}' is lung or of as low a density, where the "
            "dose is less sure: pyRadPlan's can be over 10% too high, and the convolution engine's "
            "correction was fitted at 6 MV"
        )
