import gzip
import shutil

import imagecodecs
import numpy as np
import pytest
import SimpleITK as sitk
from formats.dicom_files import (
    AFFINE,
    COLUMN,
    DATA,
    NORMAL,
    ROW,
    add_private,
    enhanced,
    hounsfield,
    item,
    position,
    save,
    series,
    siemens_mosaic,
    tiled,
)
from formats.samples import LPS, files, itk_affine, read, refused, same, warnings_of
from pydicom import dcmread, uid
from pydicom.encaps import encapsulate
from pydicom.pixels import pixel_array

import eaad_formats


def test_order_values_and_world_coordinates(tmp_path):
    found = read(series(tmp_path))
    same(found.data, hounsfield(DATA[..., :4]))
    np.testing.assert_allclose(found.header.geometry.affine, AFFINE, atol=1e-6)
    image = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path)))
    np.testing.assert_allclose(found.header.geometry.affine, itk_affine(image), atol=1e-6)


def test_nothing_identifying_is_written(tmp_path, tmp_path_factory):
    found, out = read(series(tmp_path)), tmp_path_factory.mktemp("out")
    for suffix in (".nrrd", ".nii", ".tif", ".mha", ".zarr"):
        eaad_formats.write(out / f"a{suffix}", found)
    assert not any(b"Secret" in data or b"1.2.3" in data for data in files(out).values())
    with pytest.raises(eaad_formats.VolumeFileError, match="not written"):
        eaad_formats.check_output(out / "a.dcm")


def test_each_slice_has_its_own_slope(tmp_path):
    for z, slope in enumerate((1, 0.25, 3)):
        save(tmp_path / f"{z}.dcm", DATA.T[z], z, RescaleSlope=slope)
    np.testing.assert_array_equal(read(tmp_path).data, DATA[..., :3] * [1, 0.25, 3] - 1024)


def test_a_gap_is_named_and_either_side_can_be_chosen(tmp_path):
    refused(series(tmp_path, [0, 1, 3, 4, 5]), "gap of 4 mm between slices that are 2 mm apart")
    same(read(tmp_path, series="1").data, hounsfield(DATA[..., 2:5]))
    same(read(tmp_path, series="2").data, hounsfield(DATA[..., :2]))


def test_mixed_series_and_orientations(tmp_path):
    series(tmp_path, range(3), "b", SeriesInstanceUID="1.2.4")
    refused(series(tmp_path), "2 series")
    assert read(tmp_path, series="1.2.4").data.shape == (6, 5, 3)
    save(tmp_path / "scout", DATA.T[0], ImageOrientationPatient=[1, 0, 0, 0, 1, 0])
    refused(tmp_path, "mixed orientations", series="1.2.3")
    assert read(tmp_path, series="1").data.shape == (6, 5, 4)


def test_repeats_become_a_series_and_copies_are_dropped(tmp_path):
    for time, z in np.ndindex(2, 4):
        save(tmp_path / f"{z}{1 - time}", DATA.T[4 * time + z], z, TemporalPositionIdentifier=time + 1)
    shutil.copy(tmp_path / "00", tmp_path / "00 copy")
    same(read(tmp_path).data, hounsfield(DATA.T.reshape(2, 4, 5, 6).T))
    (tmp_path / "30").unlink()
    refused(tmp_path, "more slices at some positions")


def test_gantry_tilt_is_kept_and_scatter_refused(tmp_path):
    for z in range(3):
        save(tmp_path / str(z), DATA.T[z], ImagePositionPatient=np.add(position(z), COLUMN * z).tolist())
    np.testing.assert_allclose(
        read(tmp_path).header.geometry.affine[:3, 2], LPS[:3, :3] @ (NORMAL * 2 + COLUMN)
    )
    assert "gantry tilt" in warnings_of(tmp_path)
    save(tmp_path / "3", DATA.T[3], 3)
    refused(tmp_path, "off a regular grid")


def test_enhanced_frames_are_ordered_by_position_and_dimension_indices(tmp_path):
    order = [(2, 0), (0, 1), (3, 1), (1, 0), (0, 0), (2, 1), (1, 1), (3, 0)]
    frames = [(DATA.T[4 * echo + z], z, [1, z + 1, echo + 1]) for z, echo in order]
    found = read(enhanced(tmp_path / "a.dcm", frames))
    np.testing.assert_array_equal(found.data, DATA.T.reshape(2, 4, 5, 6).T * 2 + 5)
    np.testing.assert_allclose(found.header.geometry.affine, AFFINE, atol=1e-6)


def test_a_cine_loop_is_time_not_depth(tmp_path):
    header = read(save(tmp_path / "a.dcm", DATA.T, FrameTime=40)).header
    assert (header.shape, header.series) == ((6, 5, 1, 8), (eaad_formats.SeriesAxis("time", 40, "ms"),))


def test_compressed_pixels(tmp_path):
    dataset = dcmread(save(tmp_path / "a.dcm", DATA.T[0]))
    dataset.compress(uid.RLELossless)
    dataset.save_as(tmp_path / "a.dcm")
    same(read(tmp_path / "a.dcm").data, hounsfield(DATA[..., :1]))


def test_a_damaged_last_slice_is_never_dropped_silently(tmp_path):
    last = series(tmp_path) / "17"
    whole = last.read_bytes()
    for length in range(132, len(whole), 37):
        last.write_bytes(whole[:length])
        refused(tmp_path, "17: ")
    last.write_bytes(b"")
    assert "such as 17" in warnings_of(tmp_path)


@pytest.mark.parametrize("direction", [1, -1])
def test_siemens_mosaics_are_a_time_series(tmp_path, direction):
    for time in range(2):
        values = {"Modality": "MR", "RepetitionTime": 2500, "InstanceNumber": time + 1}
        siemens_mosaic(tmp_path / f"{1 - time}", DATA.T[time : time + 7], NORMAL * direction, **values)
    found = read(tmp_path)
    same(found.data[:, :, ::direction], hounsfield(np.stack([DATA[..., :7], DATA[..., 1:]], -1)))
    lowest = AFFINE[:, 3] - 6 * AFFINE[:, 2] * (direction < 0)
    np.testing.assert_allclose(found.header.geometry.affine, np.c_[AFFINE[:, :3], lowest], atol=1e-5)
    assert found.header.series == (eaad_formats.SeriesAxis("time", 2.5, "s"),)
    refused(save(tmp_path / "a.dcm", DATA.T[0], ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"]), "mosaic")


@pytest.mark.parametrize("placed", [True, False])
def test_united_imaging_mosaics(tmp_path, placed):
    path = save(tmp_path / "a", tiled(DATA.T[:5], 3, 2), ImagePositionPatient=None, SpacingBetweenSlices=2)
    places = [item(ImagePositionPatient=position(z)) for z in range(5 * placed)]
    add_private(path, 0x65, "Image Private Header", (0x50, "DS", 5), (0x51, "SQ", places))
    found = read(path)
    same(found.data, hounsfield(DATA[..., :5]))
    np.testing.assert_allclose(
        found.header.geometry.affine, AFFINE if placed else np.diag([0.7, 0.5, 2, 1]), atol=1e-6
    )


@pytest.mark.parametrize("clue", ["acquisition varies", "files are in no order"])
def test_volumes_are_not_shuffled(tmp_path, clue):
    for time, z in np.ndindex(2, 4):
        odd = z == 1 and time == 1
        values = {"AcquisitionNumber": 19 if odd else 23, "InstanceNumber": 2 * z + time + 1}
        if clue == "files are in no order":
            values = {"DiffusionBValue": 1000.0 * time, "InstanceNumber": 0 if odd else 2 * z + time + 1}
        save(tmp_path / f"{z}{time}", DATA.T[4 * time + z], z, **values)
    same(read(tmp_path).data, hounsfield(DATA.T.reshape(2, 4, 5, 6).T))


def test_spect_takes_its_place_from_the_detector_and_keeps_its_order(tmp_path):
    place = {"ImagePositionPatient": position(0), "ImageOrientationPatient": [*ROW, *COLUMN]}
    values = dict.fromkeys(place) | {
        "Modality": "NM",
        "FrameIncrementPointer": 0x540080,
        "SpacingBetweenSlices": -2,
    }
    values["DetectorInformationSequence"] = [item(**place)]
    found = read(save(tmp_path / "a", DATA.T, SliceVector=list(range(1, 9)), **values))
    same(found.data, hounsfield(DATA))
    np.testing.assert_allclose(found.header.geometry.affine, AFFINE * [1, 1, -1, 1], atol=1e-6)
    assert read(save(tmp_path / "projections", DATA.T, **values)).data.shape == (6, 5, 1, 8)


def test_ultrasound_has_its_spacing_in_a_region(tmp_path):
    units = {"PhysicalUnitsXDirection": 3, "PhysicalUnitsYDirection": 3}
    regions = [item(**units, PhysicalDeltaX=0.02, PhysicalDeltaY=0.03), item(PhysicalDeltaX=9.0)]
    values = {"PixelSpacing": None, "SequenceOfUltrasoundRegions": regions, "FrameTimeVector": [0] + [40] * 7}
    found = read(save(tmp_path / "a", DATA.T, **values))
    assert (found.spacing[:2], found.header.series[0].step) == ((0.2, 0.3), 40)


def test_another_series_blocks_nothing(tmp_path):
    picture = dcmread(save(series(tmp_path) / "picture", DATA.T[0], SeriesInstanceUID="1.2.4"))
    picture.PhotometricInterpretation = "PALETTE COLOR"
    picture.save_as(tmp_path / "picture")
    assert read(tmp_path).data.shape == (6, 5, 4) and "palette" in warnings_of(tmp_path)
    del picture.PixelData
    picture.save_as(tmp_path / "picture")
    refused(tmp_path, "without its pixels")
    assert read(tmp_path, series="1.2.3").data.shape == (6, 5, 4)


def test_gaps_takes_all_slices_at_their_true_places(tmp_path):
    refused(series(tmp_path, [0, 1, 3, 4, 5]), "--gaps")
    known = hounsfield(DATA[..., :5]).astype("float32")
    for gaps, plane in (("empty", np.nan), ("interpolate", (known[..., 1] + known[..., 2]) / 2)):
        found = read(tmp_path, gaps=gaps)
        np.testing.assert_allclose(found.data, np.insert(known, 2, plane, axis=2), atol=1e-2)
        np.testing.assert_allclose(found.header.geometry.affine, AFFINE, atol=1e-6)
    save(tmp_path / "odd", DATA.T[5], 6.4)
    refused(tmp_path, "--gaps interpolate", gaps="empty")
    assert read(tmp_path, gaps="interpolate").spacing[2] == pytest.approx(12.8 / 6)


def test_a_folder_of_gzipped_files(tmp_path):
    for path in list(series(tmp_path).iterdir()):
        path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    same(read(tmp_path).data, hounsfield(DATA[..., :4]))
    (tmp_path / "18.gz").write_bytes((tmp_path / "18.gz").read_bytes()[:-30])
    refused(tmp_path, "cut short")


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, lambda data: imagecodecs.jpeg8_encode(data, lossless=True, bitspersample=12)),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (
            uid.JPEG2000Lossless,
            lambda data: imagecodecs.jpeg2k_encode(data, codecformat="j2k", reversible=True),
        ),
    ],
)
def test_the_jpeg_family_needs_only_imagecodecs(tmp_path, syntax, encode):
    dataset = dcmread(save(tmp_path / "a.dcm", DATA.T[0]))
    dataset.file_meta.TransferSyntaxUID, dataset.PixelData = syntax, encapsulate([encode(DATA.T[0].copy())])
    dataset.save_as(tmp_path / "a.dcm")
    same(read(tmp_path / "a.dcm").data, hounsfield(DATA[..., :1]))
    same(pixel_array(tmp_path / "a.dcm", decoding_plugin="eaad"), DATA.T[0])


def test_philips_labels_count_before_phases(tmp_path):
    for number, (label, phase) in enumerate(np.ndindex(2, 2)):
        path = save(tmp_path / str(number), DATA.T[number], InstanceNumber=4 - number)
        add_private(path, 0x2005, "Philips MR Imaging DD 005", (0x29, "CS", ["CONTROL", "LABEL"][label]))
        add_private(path, 0x2001, "Philips Imaging DD 001", (0x08, "IS", phase + 1))
    same(read(tmp_path).data, hounsfield(DATA[:, :, np.newaxis, :4]))
