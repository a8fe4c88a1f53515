"""The folder of a case that did not come from DICOM, read back by two libraries."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest

import arctime
from arctime.engines.convolution.elsewhere import on_lattice
from arctime.patient.sources.dicom import load_dicom
from arctime.verifier.metrics import dose_of, metrics_of
from readers import assert_conforms, histogram_by_dicompyler
from water import MACHINE, POINT, block, case_on, with_cells


@pytest.fixture(scope="module", params=["lattice", "adaptive"])
def exported(request, tmp_path_factory):
    patient = block(2.5, (45, 40, 20), position="HFP")
    z, y, x = np.meshgrid(*(patient.grid.axis(axis) for axis in (2, 1, 0)), indexing="ij")
    ring = (np.abs(np.hypot(x, y) - 24) < 6) & (np.abs(z) < 10)
    ct = replace(patient.ct, values=np.where(x < -30, -700, 0))
    patient = replace(patient, ct=ct, masks=patient.masks | {"ring": ring})
    case = case_on(with_cells(patient) if request.param == "adaptive" else patient)
    point = POINT | {"machine": MACHINE | {"name": "Linac 2"}}
    result, folder = arctime.solve(case, **point, solver={"work": 1}), tmp_path_factory.mktemp("d")
    arctime.export_dicom(case, result, folder)
    return patient, case, result, folder


def test_the_folder_reads_back_as_the_patient(exported):
    patient, _, _, folder = exported
    read = load_dicom(folder, 2.5)
    assert (read.position, read.body) == ("HFP", "body")
    assert np.array_equal(read.ct.values, patient.ct.values)
    for name, mask in patient.masks.items():
        assert np.array_equal(read.grid.centres(read.masks[name]), patient.grid.centres(mask))


def test_another_library_finds_our_histograms(exported):
    _, case, result, folder = exported
    structure_set = pydicom.dcmread(folder / "RTSTRUCT.dcm")
    ours = metrics_of(case, dose_of(case, result))
    nodes = on_lattice(case) if case.sampling else case
    at_nodes = metrics_of(nodes, nodes.dose_of(result.fluence) * result.problem.step.dose_scale)
    for roi in structure_set.StructureSetROISequence[1:]:
        theirs = histogram_by_dicompyler(structure_set, folder / "RTDOSE.dcm", roi.ROINumber)
        volume_cc = case.volumes_cc[case.voxels(roi.ROIName)].sum()
        assert theirs.volume == pytest.approx(volume_cc, rel=0.06)
        assert theirs.mean == pytest.approx(ours[roi.ROIName]["Dmean"], abs=1)
        # It reads the dose only at the nodes of the RTDOSE, which are 2.5 mm apart.
        hottest = at_nodes[roi.ROIName]["D10"]
        assert theirs.statistic("D10").value == pytest.approx(hottest, abs=2)


def test_the_plan_names_its_machine_its_dose_and_its_structures(exported):
    _, case, result, folder = exported
    plan, structure_set = (pydicom.dcmread(folder / f"RT{n}.dcm") for n in ("PLAN", "STRUCT"))
    (reference,), (beam,) = plan.DoseReferenceSequence, plan.BeamSequence
    assert beam.TreatmentMachineName == "Linac 2"
    assert (reference.DoseReferenceDescription, reference.TargetPrescriptionDose) == ("target", 50)
    mean = metrics_of(case, dose_of(case, result))["target"]["Dmean"]
    assert plan.FractionGroupSequence[0].ReferencedBeamSequence[0].BeamDose == pytest.approx(
        mean / 25
    )
    (referred,) = plan.ReferencedStructureSetSequence
    assert referred.ReferencedSOPInstanceUID == structure_set.SOPInstanceUID
    for name in "CT.0001", "RTSTRUCT", "RTPLAN":
        assert_conforms(folder / f"{name}.dcm")


@pytest.mark.parametrize("name", ["seventeen letters", "a\\b", "a\nb"])
def test_a_name_that_dicom_cannot_hold_is_refused(name):
    with pytest.raises(arctime.InputError, match=r"machine\.name: DICOM allows"):
        arctime.solve(case_on(), **POINT | {"machine": MACHINE | {"name": name}})
