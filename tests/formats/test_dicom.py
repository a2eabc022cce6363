import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from formats.samples import LPS, files, itk_affine, read, refused, same, voxels, warnings_of
from pydicom import Dataset, dcmread, uid
from pydicom.dataset import FileMetaDataset

import eaad_formats

DATA = voxels((6, 5, 8), "uint16") // 16
ROW, COLUMN = np.array([0.6, 0.8, 0]), np.array([0, 0, -1.0])
NORMAL = np.cross(ROW, COLUMN)
START = np.array([10.0, -20, 30])
AFFINE = LPS @ np.vstack([np.column_stack([ROW * 0.7, COLUMN * 0.5, NORMAL * 2, START]), [0, 0, 0, 1]])


def item(**values):
    dataset = Dataset()
    dataset.update({name: value for name, value in values.items() if value is not None})
    return dataset


def position(z):
    return (START + NORMAL * 2 * z).round(6).tolist()


def save(path, pixels, z=0, **values):
    defaults = {
        "PatientName": "Secret^Name",
        "PatientID": "Secret",
        "SeriesDescription": "Secret",
        "Modality": "CT",
    }
    defaults |= {"SOPClassUID": uid.CTImageStorage, "SeriesInstanceUID": "1.2.3", "PixelSpacing": [0.5, 0.7]}
    defaults |= {"ImageOrientationPatient": [*ROW, *COLUMN], "ImagePositionPatient": position(z)}
    dataset = item(**defaults | {"RescaleSlope": 1, "RescaleIntercept": -1024} | values)
    dataset.file_meta = FileMetaDataset()
    dataset.set_pixel_data(np.ascontiguousarray(pixels), "MONOCHROME2", 12)
    dataset.save_as(path, enforce_file_format=True)
    return path


def series(folder, heights=range(4), prefix="", **values):
    """Names and instance numbers run against the position."""
    for index, z in enumerate(heights):
        save(folder / f"{prefix}{20 - index}", DATA.T[index], z, InstanceNumber=20 - index, **values)
    return folder


def hounsfield(data):
    return data.astype("int16") - 1024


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


def test_enhanced_multi_frame(tmp_path):
    order = [2, 0, 3, 1]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[*ROW, *COLUMN])],
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.7])],
        PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=5)],
    )
    frames = [item(PlanePositionSequence=[item(ImagePositionPatient=position(z))]) for z in order]
    top = dict.fromkeys(["PixelSpacing", "ImageOrientationPatient", "ImagePositionPatient"])
    groups = {"SharedFunctionalGroupsSequence": [shared], "PerFrameFunctionalGroupsSequence": frames}
    found = read(save(tmp_path / "a.dcm", DATA.T[order], **top, **groups))
    np.testing.assert_array_equal(found.data, DATA[..., :4] * 2 + 5)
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


def test_a_mosaic_is_refused_by_name(tmp_path):
    refused(save(tmp_path / "a.dcm", DATA.T[0], ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"]), "mosaic")
