import gzip

import nibabel as nib
import numpy as np
import pytest
from formats.samples import changed, placed, read, refused, same, through, volume, voxels, warnings_of
from hypothesis import given
from hypothesis import strategies as st

import eaad_formats
from eaad_formats import Geometry


def make(path, data=None, **fields):
    """A file with exactly these header values, which nibabel's writer would correct."""
    data = voxels() if data is None else data
    header = nib.Nifti1Header(endianness=">" if data.dtype.byteorder == ">" else "<")
    header.set_data_shape(data.shape)
    header.set_data_dtype(data.dtype)
    for name, value in ({"vox_offset": 352} | fields).items():
        header[name] = value
    path.write_bytes(header.binaryblock + bytes(4) + data.T.tobytes())
    return path


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.Nifti1Pair, nib.Nifti2Pair])
@pytest.mark.parametrize("order", "<>")
def test_codes_transforms_and_extensions_survive_filtering(tmp_path, kind, order):
    suffix = ".img" if "Pair" in kind.__name__ else ".nii"
    image = kind(voxels(), None, kind.header_class(endianness=order), dtype="int16")
    image.set_qform(placed((5, 6, 7)).affine, 1)
    image.set_sform(placed().affine, 4)
    image.header["cal_max"], image.header["descrip"] = 77, b"kept"
    image.header.extensions.append(nib.nifti1.Nifti1Extension(6, b"a comment"))
    nib.save(image, tmp_path / f"a{suffix}")
    found = read(tmp_path / f"a{suffix}")
    same(found.data, voxels())
    result = found.with_data(found.data / np.float32(3), "eaad diffuse")
    for _ in range(2):
        result = through(tmp_path / f"b{suffix}", result)
    before, after = nib.load(tmp_path / f"a{suffix}"), nib.load(tmp_path / f"b{suffix}")
    assert type(after) is kind
    same(np.asarray(after.dataobj), voxels() / np.float32(3))
    for name in (
        "qform_code",
        "sform_code",
        "pixdim",
        "srow_y",
        "quatern_c",
        "qoffset_z",
        "cal_max",
        "descrip",
    ):
        np.testing.assert_array_equal(after.header[name], before.header[name])
    assert after.header.extensions[0].get_content() == b"a comment" and len(after.header.extensions) == 2


@pytest.mark.parametrize(
    ("dtype", "slope", "intercept"),
    [(">i2", 2, -1024), ("u1", 0.0754, 3100.8), ("i2", 1e-3, 1e6), ("i4", 0.1, 0)],
)
def test_scaled_values_are_applied_once_and_packed_again(tmp_path, dtype, slope, intercept):
    stored = voxels(dtype=np.dtype(dtype).name).astype(dtype)
    before = nib.load(make(tmp_path / "a.nii", stored, scl_slope=slope, scl_inter=intercept))
    found = read(tmp_path / "a.nii")
    np.testing.assert_allclose(found.data, before.get_fdata(), rtol=1e-7)
    eaad_formats.write(tmp_path / "b.nii.gz", found)
    after = nib.load(tmp_path / "b.nii.gz").dataobj
    assert (after.slope, after.inter, after.dtype.name) == (
        before.dataobj.slope,
        before.dataobj.inter,
        stored.dtype.name,
    )
    np.testing.assert_array_equal(after.get_unscaled(), stored)

    eaad_formats.write(tmp_path / "c.nii", changed(found, scaling=None))
    assert nib.load(tmp_path / "c.nii").get_data_dtype() == found.data.dtype
    found.data[-1, -1, -1] = np.nan
    same(through(tmp_path / "d.nii", found).data, found.data)


def test_slope_zero_means_unscaled(tmp_path):
    same(read(make(tmp_path / "a.nii", scl_slope=0, scl_inter=5)).data, voxels())


def test_no_transform_is_invented(tmp_path):
    found = read(make(tmp_path / "a.nii", pixdim=[1, 2, -3, 4, 1, 1, 1, 1], xyzt_units=255))
    assert found.header.geometry == Geometry((2, 3, 4))
    assert through(tmp_path / "a.nrrd", found).header.geometry == Geometry((2, 3, 4))


@pytest.mark.parametrize("step", [0, np.nan])
def test_unusable_spacing_is_reported(tmp_path, step):
    path = make(tmp_path / "a.nii", pixdim=[1, 2, 2, step, 1, 1, 1, 1])
    assert read(path).header.geometry.spacing is None and "no spacing along z" in warnings_of(path)


def test_the_sform_beats_pixdim(tmp_path):
    path = make(
        tmp_path / "a.nii", sform_code=2, srow_x=[4, 0, 0, 0], srow_y=[0, 5, 0, 0], srow_z=[0, 0, 6, 0]
    )
    assert read(path).spacing == (4, 5, 6) and "disagree" in warnings_of(path)
    assert "sform describes no volume" in warnings_of(make(tmp_path / "b.nii", sform_code=1))


def test_a_long_axis_needs_nifti_2(tmp_path):
    eaad_formats.write(tmp_path / "a.nii", volume((40000, 1, 2), "int64"))
    same(np.asarray(nib.load(tmp_path / "a.nii").dataobj), voxels((40000, 1, 2), "int64"))


def test_analyze_with_a_gzipped_image(tmp_path):
    nib.save(nib.Spm2AnalyzeImage(voxels(), np.diag([2, 3, 4, 1])), tmp_path / "a.hdr")
    (tmp_path / "a.img.gz").write_bytes(gzip.compress((tmp_path / "a.img").read_bytes()))
    (tmp_path / "a.img").unlink()
    for name in ("a.hdr", "a.img.gz"):
        same(read(tmp_path / name).data, voxels())
        with eaad_formats.open_volume(tmp_path / name) as source:
            assert source.header.geometry == Geometry((2, 3, 4))
            assert {name, *(each.name for each in source.origin.companions)} == {"a.hdr", "a.img.gz"}
    (tmp_path / "a.img.gz").unlink()
    refused(tmp_path / "a.hdr", "a.img is missing")


def test_rgb_is_a_series_and_is_written_back(tmp_path):
    colours = voxels((6, 5, 4, 3), "uint8")
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    found = read(make(tmp_path / "a.nii", packed))
    same(found.data, colours)
    eaad_formats.write(tmp_path / "b.nii", found)
    same(np.asarray(nib.load(tmp_path / "b.nii").dataobj), packed)
    assert through(tmp_path / "c.nii", found.with_data(colours / 2)).header.series == found.header.series


def test_cifti_is_refused_by_name(tmp_path):
    refused(make(tmp_path / "b.nii", intent_code=3001), "CIFTI")


def test_a_flipped_byte_in_gzip_is_caught(tmp_path):
    packed = bytearray(
        gzip.compress(make(tmp_path / "a.nii", voxels((40, 40, 4))).read_bytes(), compresslevel=0)
    )
    packed[-20] ^= 1
    (tmp_path / "a.nii.gz").write_bytes(packed)
    with (
        eaad_formats.open_volume(tmp_path / "a.nii.gz") as source,
        pytest.raises(eaad_formats.VolumeFileError, match="checksum"),
    ):
        list(source.blocks(1))


def test_a_fourth_axis_of_length_zero_is_none(tmp_path):
    found = read(make(tmp_path / "a.nii", dim=[4, 6, 5, 4, 0, 0, 0, 0]))
    same(through(tmp_path / "b.nii", found).data, voxels())
    assert nib.load(tmp_path / "b.nii").shape == (6, 5, 4)


@given(
    st.sampled_from(["int8", "uint8", "int16", "uint16"]),
    st.floats(-1e6, 1e6, width=32),
    st.floats(0, 1e6, width=32),
)
def test_packing_is_within_a_step_and_keeps_zero(tmp_path, dtype, low, span):
    data = np.linspace(low, low + span, 120, dtype="float32").reshape(6, 5, 4)
    data[0, 0, 1] = np.clip(0, data.min(), data.max())
    eaad_formats.write(tmp_path / "a.nii", changed(volume(), data), pack=dtype, force=True)
    image = nib.load(tmp_path / "a.nii")
    assert image.get_data_dtype() == dtype and not image.get_fdata()[data == 0].any()
    step = np.ptp(data) / np.iinfo(dtype).max
    np.testing.assert_allclose(image.get_fdata(), data, rtol=2e-7, atol=step * 1.01 + 1e-30)
