import subprocess
import sys

import dask.array
import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from formats.samples import placed, same
from support.volumes import random_volume

import eaad

DATA = random_volume((9, 8, 7)).astype("int16")
MASK = (DATA > 60).astype("uint8")
SPACING = placed().spacing


def smooth(given, **options):
    return eaad.diffuse(given, "perona-malik", iters=2, **options)


def test_a_nibabel_image_keeps_its_header_and_saves_unrounded(tmp_path):
    image = nib.Nifti2Image(DATA, placed().affine)
    image.set_sform(placed().affine, 4)
    image.header["descrip"] = b"kept"
    nib.save(smooth(image, mask=nib.Nifti1Image(MASK, image.affine)), tmp_path / "a.nii")
    result = nib.load(tmp_path / "a.nii")
    same(np.asarray(result.dataobj), smooth(DATA, spacing=SPACING, mask=MASK))
    same(result.affine, image.affine)
    assert type(result) is nib.Nifti2Image and image.get_data_dtype() == "int16"
    assert (result.header["sform_code"], result.header["descrip"]) == (4, b"kept")
    with pytest.raises(eaad.DataError, match="another grid"):
        smooth(image, mask=nib.Nifti1Image(MASK, np.eye(4)))


def test_a_simpleitk_image_keeps_its_geometry_and_takes_a_nibabel_mask(tmp_path):
    nib.save(nib.Nifti1Image(DATA, placed().affine), tmp_path / "a.nii")
    image = sitk.ReadImage(tmp_path / "a.nii")
    image.SetMetaData("note", "kept")
    result = smooth(image, mask=nib.Nifti1Image(MASK, placed().affine))
    expected = smooth(DATA, spacing=SPACING, mask=MASK)
    np.testing.assert_allclose(sitk.GetArrayFromImage(result).T, expected, atol=1e-3)
    assert result.IsSameImageGeometryAs(image) and result.GetMetaData("note") == "kept"
    assert eaad.measure_noise(image) == eaad.measure_noise(nib.load(tmp_path / "a.nii"))


@pytest.mark.parametrize("grey", [DATA, DATA[:, :, 0]])
def test_vector_images_and_channel_axes_are_filtered_channel_by_channel(grey):
    channels = np.stack([grey, grey[::-1] // 2])
    expected = np.stack([smooth(each) for each in channels])
    same(sitk.GetArrayFromImage(smooth(sitk.GetImageFromArray(channels.T, True))).T, expected)
    same(smooth(channels, channel_axis=0), expected)
    same(smooth(channels.swapaxes(0, 1), channel_axis=1), expected.swapaxes(0, 1))
    same(smooth(dask.array.from_array(channels), channel_axis=0).compute(), expected)
    masked = smooth(channels, channel_axis=0, mask=grey > 60)
    same(masked[0], smooth(grey, mask=grey > 60))
    same(smooth(channels, channel_axis=0, mask=np.stack([grey > 60] * 2)), masked)


@pytest.mark.parametrize("given", [DATA[0], nib.Nifti1Image(DATA, None), eaad.Volume.from_array(DATA)])
def test_a_channel_axis_needs_an_array_that_has_one(given):
    with pytest.raises(eaad.ParameterError, match="channel_axis"):
        eaad.denoise(given, channel_axis=0)


def test_both_functions_take_both_spellings_of_lambda():
    for function in (eaad.diffuse, eaad.denoise):
        for name in ("lambda", "lambda_"):
            volume = function(eaad.Volume.from_array(DATA), "eaad", iters=0, **{name: 3})
            assert "lambda=3" in volume.header.history[-1]


def test_neither_library_is_imported_for_an_array():
    script = "import sys; from eaad.api.arrays import unwrap; unwrap([[1]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "eaad.volumes.images" in loaded and not {"nibabel", "SimpleITK"} & set(loaded)


def test_what_a_filter_returns_can_be_written_scored_and_corrupted(tmp_path):
    image = nib.Nifti1Image(np.stack([DATA, DATA], -1).astype("f4"), placed().affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = 2.5
    result = smooth(image)
    eaad.write(tmp_path / "a.nii", result)
    saved = nib.load(tmp_path / "a.nii")
    same(np.asarray(saved.dataobj), np.asarray(result.dataobj))
    np.testing.assert_allclose(saved.affine, image.affine, atol=1e-5)
    assert (saved.header.get_xyzt_units(), saved.header["pixdim"][4]) == (("mm", "sec"), 2.5)
    error = np.mean((result.get_fdata() - image.get_fdata()) ** 2)
    assert eaad.evaluate(image, result, mask=nib.Nifti1Image(MASK + 1, image.affine)).mse == pytest.approx(
        error
    )
    assert isinstance(eaad.add_noise(image, "gaussian", 1, seed=0), nib.Nifti1Image)
    eaad.write(tmp_path / "b.nrrd", sitk.GetImageFromArray(DATA.T))
    same(eaad.read(tmp_path / "b.nrrd").data, DATA)
