from dataclasses import replace

import pydicom
import pytest

import arctime
import synthetic
from cylinder import BODY, PTV, WATER, Folder


@pytest.fixture(scope="module")
def solved():
    case = synthetic.cube_case(45)
    point = synthetic.CUBE_POINT | {"machine": synthetic.MACHINE | {"dose_rate": "variable"}}
    return case, [arctime.solve(case, **point, time_steps=n, solver={"work": 0.3}) for n in (8, 12)]


def export(case, result, *folders):
    """As if the result had been solved on this variant of its case."""
    arctime.export_dicom(case, replace(result, geometry_hash=case.geometry_digest), *folders)


def test_only_the_cases_own_folder_is_accepted(solved, tmp_path):
    (case, (result, _)), own = solved, Folder(tmp_path / "own").ct().structures(BODY, PTV)
    patient = own.load()
    fingerprinted, released = replace(case, origin=patient.origin), replace(case, ct=patient.ct)
    export(released, result, tmp_path, own.path)
    own.ct(WATER + 5, series=2).structures(BODY, name="a.dcm")
    export(fingerprinted, result, tmp_path, own.path)
    (named,) = pydicom.dcmread(tmp_path / "RTPLAN.dcm").ReferencedStructureSetSequence
    assert named.ReferencedSOPInstanceUID == pydicom.dcmread(own.path / "rs.dcm").SOPInstanceUID
    another_name = Folder(tmp_path / "name", "P2").ct().structures(BODY, PTV)
    another_ct = Folder(tmp_path / "ct").ct(WATER + 5).structures(BODY, PTV)
    for one, folder in (
        (fingerprinted, another_name),
        (fingerprinted, another_ct),
        (released, another_ct),
        (case, another_ct),
    ):
        with pytest.raises(arctime.InputError, match="not the folder that the case came from"):
            export(one, result, tmp_path / "refused", folder.path)
    assert not (tmp_path / "refused").exists()


def test_only_a_repeated_export_repeats_its_uids(solved, tmp_path):
    case, (short, long) = solved

    def uids(case, result):
        export(case, result, tmp_path)
        files = [pydicom.dcmread(tmp_path / name) for name in ("RTPLAN.dcm", "RTDOSE.dcm")]
        return [uid for file in files for uid in (file.SOPInstanceUID, file.SeriesInstanceUID)]

    first = uids(case, short)
    assert uids(case, short) == first
    others = uids(case, long) + uids(replace(case, isocenter_mm=(0, 0, 0)), short)
    assert len({*first, *others}) == 12
