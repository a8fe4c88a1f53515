"""Writing a result as RTPLAN and RTDOSE, with its anatomy where no DICOM folder has that."""

from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.tag import Tag
from pydicom.uid import RTDoseStorage

from arctime.arguments import checked
from arctime.case.case import Case
from arctime.case.route import route_of
from arctime.delivery.beams import beams_of
from arctime.delivery.control_points import interpolation_effect
from arctime.engines.convolution.elsewhere import on_lattice
from arctime.errors import InputError, naming
from arctime.export.anatomy import ct_images, rt_struct
from arctime.export.context import Context, decimal, image_plane, item, reference, write_dataset
from arctime.export.rtplan import rt_plan
from arctime.files import PathLike, write_json
from arctime.patient.grid import Grid, grid_of
from arctime.result import Plan, Result
from arctime.study.models import MODELS
from arctime.verifier.audit import verify
from arctime.verifier.metrics import dose_of

LEVELS = 2**16 - 1


def rt_dose(volume: np.ndarray, grid: Grid, plan: Dataset, context: Context) -> Dataset:
    """Return an RTDOSE.

    Args:
        volume: The dose, as (z, y, x).
        grid: The voxels' grid.
        plan: The RTPLAN that it belongs to.
        context: The patient, study and frame of reference.
    """
    # A border of zeros, since readers interpolate up to the edge and need two frames.
    volume, origin = np.pad(volume, 1), grid.origin_mm - grid.spacing_mm
    scaling = decimal(max(volume.max(), 1e-9) / (LEVELS - 1))
    dataset = context.dataset(RTDoseStorage, "RTDOSE")
    dataset.update(
        item(
            **image_plane(grid, origin, volume.shape[1:]),
            GridFrameOffsetVector=[
                decimal(frame * grid.spacing_mm[2]) for frame in range(len(volume))
            ],
            FrameIncrementPointer=Tag("GridFrameOffsetVector"),
            NumberOfFrames=volume.shape[0],
            PixelRepresentation=0,
            DoseUnits="GY",
            DoseType="PHYSICAL",
            DoseSummationType="PLAN",
            DoseComment="Dose of the plan as optimised. Research only.",
            DoseGridScaling=scaling,
            ReferencedRTPlanSequence=[reference(plan)],
            PixelData=np.rint(volume / float(scaling)).astype("<u2").tobytes(),
        )
    )
    return dataset


def _write_anatomy(
    case: Case, targets: list[str], context: Context, folder: PathLike
) -> Dataset | None:
    """Write the CT and the RTSTRUCT, and return the latter."""
    images = ct_images(case, context)
    for image in images:
        write_dataset(image, Path(folder, f"CT.{image.InstanceNumber:04d}.dcm"))
    if structure_set := rt_struct(case, targets, images, context):
        write_dataset(structure_set, Path(folder, "RTSTRUCT.dcm"))
    return structure_set


@checked
def export_dicom(
    case: Case,
    result: Result,
    folder: PathLike,
    source: PathLike | None = None,
    *,
    x_jaws: bool = False,
) -> dict[str, float]:
    """Write RTPLAN.dcm and RTDOSE.dcm.

    A case whose CT did not come from DICOM also gets that CT and RTSTRUCT.dcm.

    Args:
        case: The case, with its influence and structures.
        result: A result for the case.
        folder: The folder to write to.
        source: The DICOM folder that the case came from, whose patient and frame the files then
            share.
        x_jaws: Whether a continuous plan gets X jaws. A Varian needs them, and pymedphys refuses
            them.

    Returns:
        What interpolation between control points does to the dose.

    Raises:
        InputError: If there is no plan, it has no MU, or `source` is another patient's.
        VerificationError: If the result does not verify on this case.
    """
    verify(case, result)
    if result.plan is None or not result.fluence.any():
        raise InputError("the result holds no plan that delivers any dose")
    if result.problem.step.monitor_units is None:
        raise InputError("a DICOM plan needs monitor units: give machine.dose_rate_mu_min")
    if case.n_rows < 2 or case.voxel_xyz_mm is None:
        raise InputError(
            "a DICOM plan needs a case with voxel positions and at least two leaf rows"
        )
    problem, interpolated = result.problem, None
    if isinstance(result.plan, Plan):
        interpolated = None if MODELS[result.model].beam_off_between_angles else result.plan
    elif any(passage.crosses_180 for passage in route_of(case, problem.machine)):
        raise InputError("the case's angles cross 180 degrees, which no gantry can")
    beams = beams_of(case, result, x_jaws)
    with naming("the DICOM source"):
        content = repr(
            [problem, result.model, x_jaws, *(part.tolist() for part in vars(result.plan).values())]
        )
        context = Context(case, content, source)
    if source is None and case.ct is not None and not case.origin:
        context.structure_set = _write_anatomy(case, case.targets_of(problem), context, folder)
    plan = rt_plan(case, problem, beams, dose_of(case, result), context)
    write_dataset(plan, Path(folder, "RTPLAN.dcm"))
    # RTDOSE can only hold a regular grid.
    regular = on_lattice(case)
    assert regular.voxel_xyz_mm is not None
    if (grid := grid_of(regular.voxel_xyz_mm)) is not None:
        volume = grid.fill(regular.voxel_xyz_mm, dose_of(regular, result), 0)
        write_dataset(rt_dose(volume, grid, plan, context), Path(folder, "RTDOSE.dcm"))
    effect = interpolation_effect(case, result, interpolated)
    write_json(Path(folder, "interpolation.json"), effect)
    return effect
