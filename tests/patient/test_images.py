import imagecodecs
import numpy as np
import pytest
from pydicom import encaps, uid

from arctime.errors import InputError
from cylinder import BODY, PTV, WATER, Folder, X, Y, Z, disc, roi, warns
from synthetic import item


def without_spiff(stream):
    """DICOM has no place for the file header that this encoder writes."""
    return b"\xff\xd8" + stream[stream.index(b"\xff\xf7") :]


def lopsided(z):
    """Bone on the left and in front, that is denser towards the head."""
    return np.where(np.hypot(X - 40, Y + 20) < 15, 600 + 2 * int(z), WATER)


def assert_is_lopsided(patient):
    assert patient.ct.grid.origin_mm.tolist() == [-141, -121, -45]
    inner = np.hypot(X, Y) < 85
    assert np.array_equal(patient.ct.values[:, inner], [lopsided(z)[inner] for z in Z])


@pytest.mark.parametrize(
    ("cosines", "stated", "position"),
    [
        ((1, 0, 0, 0, 1, 0), "FFS", "FFS"),
        ((-1, 0, 0, 0, -1, 0), "HFP", "HFP"),
        ((0, 1, 0, -1, 0, 0), "HFS", "HFS"),
        ((1, 0, 0, 0, 1, 0), "", "HFS"),
        ((-1, 0, 0, 0, -1, 0), "", "HFP"),
        ((-1, 0, 0, 0, 1, 0), "", "FFS"),
        ((1, 0, 0, 0, -1, 0), "", "FFP"),
    ],
)
def test_pixels_land_in_patient_axes_however_they_are_stored(tmp_path, cosines, stated, position):
    folder = Folder(tmp_path).ct(lopsided, cosines=cosines, PatientPosition=stated)
    patient = folder.structures(BODY, PTV).load()
    assert_is_lopsided(patient)
    assert (patient.position, warns(patient, "states no patient position")) == (
        position,
        not stated,
    )
    assert folder.load(position="FFP").position == "FFP"


@pytest.mark.parametrize("missing", [[39], [0, 3], [-42], [0, 6]])
def test_missing_slices_are_filled_in(tmp_path, missing):
    zs = Z[~np.isin(Z, missing)]
    patient = Folder(tmp_path).ct(lopsided, zs).structures(roi("BODY", disc(90, zs=zs))).load()
    assert_is_lopsided(patient)
    assert warns(patient, f"missing at z = {', '.join(map(str, missing))} mm")


def test_a_change_of_thickness_is_no_missing_slice(tmp_path):
    zs = np.r_[Z[:10:2], Z[10:]]
    assert not warns(Folder(tmp_path).ct(zs=zs).structures(PTV).load(), "missing")


def test_an_enhanced_ct_with_a_rescale_for_each_frame(tmp_path):
    folder, order = Folder(tmp_path), Z[::-1]
    attributes = folder.slice_attributes(WATER, 0)
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[-141, -121, z])],
            PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=2 * z)],
        )
        for z in order
    ]
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=attributes.pop("PixelSpacing"))],
        PlaneOrientationSequence=[
            item(ImageOrientationPatient=attributes.pop("ImageOrientationPatient"))
        ],
    )
    del attributes["ImagePositionPatient"]
    attributes["PixelData"] = np.array([lopsided(z) // 2 - z for z in order], "<i2").tobytes()
    folder.save(
        "ct",
        uid.EnhancedCTImageStorage,
        NumberOfFrames=len(Z),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
        **attributes,
    )
    assert_is_lopsided(folder.structures(BODY).load())


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (
            uid.JPEGLosslessSV1,
            lambda one: imagecodecs.jpeg8_encode(one, lossless=True, predictor=1, bitspersample=16),
        ),
        (uid.JPEGLSLossless, lambda one: without_spiff(imagecodecs.jpegls_encode(one))),
    ],
)
def test_lossless_jpeg_from_another_encoder(tmp_path, syntax, encode):
    folder = Folder(tmp_path)
    for z in Z:
        pixels = lopsided(z).astype("<i2").view("<u2")
        packed = encode(pixels)
        attributes = folder.slice_attributes(WATER, z) | {"PixelData": encaps.encapsulate([packed])}
        folder.save(f"ct{z}", uid.CTImageStorage, syntax, **attributes)
    assert_is_lopsided(folder.structures(BODY).load())


def test_several_series(tmp_path):
    folder = Folder(tmp_path).ct().ct(lopsided, series=2).structures(BODY)
    with pytest.raises(InputError, match=r"source\.series:\n  number 1, 31 slices\n  number 2"):
        folder.load()
    assert_is_lopsided(folder.load(series="2"))
    assert_is_lopsided(folder.load(series="1.2.7.2"))
    study = item(RTReferencedSeriesSequence=[item(SeriesInstanceUID="1.2.7.2")])
    folder.structures(
        BODY, ReferencedFrameOfReferenceSequence=[item(RTReferencedStudySequence=[study])]
    )
    assert_is_lopsided(folder.load())
    assert warns(folder.load(series="1"), "drawn on another CT series")


def test_several_structure_sets(tmp_path):
    folder = Folder(tmp_path, "ID4711").ct().structures(BODY, PTV, StructureSetLabel="Approved")
    folder.structures(BODY, name="ID4711_auto.dcm")
    with pytest.raises(InputError, match=r"file '\*_auto.dcm'.*\n.*label 'Approved', 2 structures"):
        folder.load()
    for wanted, count in ("approved", 2), ("rs.dcm", 2), ("ID4711_auto.dcm", 1), ("*_auto.dcm", 1):
        assert len(folder.load(structure_set=wanted).masks) == count
