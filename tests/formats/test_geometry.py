"""World coordinates against SimpleITK and nibabel, in both directions."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from formats.samples import LPS, TIME, itk_affine, placed, read, same, through, volume, voxels
from hypothesis import given
from hypothesis import strategies as st

import eaad_formats
from eaad_formats import Geometry, SeriesAxis

CASES = [
    placed(angles, left) for angles in ((0, 0, 0), (0, 0, 180), (90, 0, 90), (20, -35, 50)) for left in (0, 1)
]
ITK_SUFFIXES = [".nrrd", ".nhdr", ".nii", ".nii.gz", ".hdr", ".mha", ".mhd"]


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("suffix", ITK_SUFFIXES)
@pytest.mark.parametrize("compress", [False, True])
def test_itk_reads_what_is_written(tmp_path, suffix, compress):
    for geometry in CASES:
        original = volume(geometry=geometry, history=("eaad " + "x" * 3000,), fields={"a": "b\nc"})
        eaad_formats.write(tmp_path / f"a{suffix}", original, force=True, compress=compress)
        image = sitk.ReadImage(tmp_path / f"a{suffix}")
        same(sitk.GetArrayFromImage(image).T, original.data)
        close(itk_affine(image), geometry.affine)


@pytest.mark.parametrize("suffix", ITK_SUFFIXES)
@pytest.mark.parametrize("compress", [False, True])
def test_what_itk_writes_is_read(tmp_path, suffix, compress):
    for geometry in CASES:
        image = sitk.GetImageFromArray(voxels().T)
        image.SetSpacing(geometry.spacing)
        image.SetOrigin((LPS @ geometry.affine)[:3, 3])
        image.SetDirection((LPS[:3, :3] @ np.transpose(geometry.directions)).ravel())
        sitk.WriteImage(image, tmp_path / f"a{suffix}", compress)
        found = read(tmp_path / f"a{suffix}")
        same(found.data, voxels())
        close(found.header.geometry.affine, geometry.affine)


@pytest.mark.parametrize(
    ("suffix", "kind"), [(".nii", nib.Nifti1Image), (".nii", nib.Nifti2Image), (".mgz", nib.MGHImage)]
)
def test_nibabel_in_both_directions(tmp_path, suffix, kind):
    for geometry in CASES:
        nib.save(kind(voxels(), geometry.affine), tmp_path / f"in{suffix}")
        found = read(tmp_path / f"in{suffix}")
        same(found.data, voxels())
        close(found.header.geometry.affine, geometry.affine)
        for original in (found, volume(geometry=geometry, history=("eaad",))):
            eaad_formats.write(tmp_path / f"out{suffix}", original, force=True)
            image = nib.load(tmp_path / f"out{suffix}")
            np.testing.assert_array_equal(image.dataobj, voxels())
            close(image.affine, geometry.affine)


@given(st.tuples(*[st.integers(-12, 12).map(lambda step: 15 * step)] * 3), st.booleans())
def test_the_qform_agrees_with_nibabel(tmp_path, angles, left_handed):
    geometry = placed(angles, left_handed)
    eaad_formats.write(tmp_path / "a.nii", volume(geometry=geometry), force=True)
    image = nib.load(tmp_path / "a.nii")
    close(image.get_qform(), geometry.affine)
    image.set_qform(geometry.affine, 1)
    image.set_sform(None, 0)
    nib.save(image, tmp_path / "b.nii")
    close(read(tmp_path / "b.nii").header.geometry.affine, geometry.affine)


def test_shear_survives_and_gets_no_qform(tmp_path):
    geometry = replace(placed(), directions=((1, 0, 0), (0, 1, 0), (0, 0.6, 0.8)))
    for suffix in (".nrrd", ".mha", ".mgz", ".nii"):
        close(
            through(tmp_path / f"a{suffix}", volume(geometry=geometry)).header.geometry.affine,
            geometry.affine,
        )
    assert nib.load(tmp_path / "a.nii").header["qform_code"] == 0


def test_coordinates_without_anatomy_stay_put_for_itk(tmp_path):
    original = volume(geometry=replace(placed(), space=None))
    for suffix in (".nrrd", ".nii", ".mha"):
        eaad_formats.write(tmp_path / f"a{suffix}", original)
        close(LPS @ itk_affine(sitk.ReadImage(tmp_path / f"a{suffix}")), original.header.geometry.affine)


def test_units_that_nifti_lacks_are_converted(tmp_path):
    found = through(tmp_path / "a.nii", volume(geometry=Geometry((20, 20, 50), unit="nm")))
    assert found.header.geometry == Geometry((0.02, 0.02, 0.05), unit="um")


@pytest.mark.parametrize("suffix", [".nrrd", ".nii", ".mha"])
@pytest.mark.parametrize("axis", [TIME, SeriesAxis("vector")])
def test_itk_opens_a_series(tmp_path, suffix, axis):
    original = volume((6, 5, 4, 2), geometry=placed(), series=(axis,))
    eaad_formats.write(tmp_path / f"a{suffix}", original)
    image = sitk.ReadImage(tmp_path / f"a{suffix}")
    data = sitk.GetArrayFromImage(image).T
    same(data if image.GetDimension() == 4 else np.moveaxis(data, 0, -1), original.data)
    close(itk_affine(image), placed().affine)


@pytest.mark.parametrize("suffix", [".nrrd", ".nii", ".mha"])
def test_itk_vector_and_2d_images(tmp_path, suffix):
    data = voxels((3, 6, 5, 4))
    sitk.WriteImage(sitk.GetImageFromArray(data.T, isVector=True), tmp_path / f"a{suffix}")
    same(read(tmp_path / f"a{suffix}").data, np.moveaxis(data, 0, -1))
    flat = sitk.GetImageFromArray(voxels((6, 5)).T)
    flat.SetSpacing((2, 3))
    flat.SetOrigin((7, 8))
    flat.SetDirection((0.6, -0.8, 0.8, 0.6))
    sitk.WriteImage(flat, tmp_path / f"b{suffix}")
    eaad_formats.write(tmp_path / "c.mha", read(tmp_path / f"b{suffix}"))
    corner = sitk.ReadImage(tmp_path / "c.mha").TransformIndexToPhysicalPoint((5, 4, 0))
    close(corner[:2], flat.TransformIndexToPhysicalPoint((5, 4)))
