from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from formats.samples import TIME, changed, placed, read, same, through, volume, voxels

import eaad

DATA = (voxels(dtype="float32") + 1j * voxels(dtype="float32")[::-1]).astype("complex64")


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".nhdr", ".npy"])
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_complex_voxels_stream_both_ways(tmp_path, suffix, dtype):
    path, data = tmp_path / f"a{suffix}", DATA.astype(dtype)
    eaad.write(
        path, eaad.Volume(data, volume(geometry=placed() if suffix != ".npy" else eaad.Geometry()).header)
    )
    same(np.load(path).T if suffix == ".npy" else sitk.GetArrayFromImage(sitk.ReadImage(path)).T, data)
    same(through(path, eaad.read(path)).data, data)
    series = changed(volume(series=(TIME,)), np.stack([data, 2 * data], -1))
    same(through(path, series).data, series.data)


@pytest.mark.parametrize(("kind", "dtype"), [("short", ">i2"), ("float", ">f4")])
@pytest.mark.parametrize("first", [True, False])
def test_nrrd_keeps_the_parts_on_any_axis(tmp_path, kind, dtype, first):
    parts = np.stack([voxels(), voxels()[::-1]], 0 if first else -1).astype(dtype)
    kinds = "complex space space space" if first else "space space space complex"
    text = f"NRRD0004\ntype: {kind}\ndimension: 4\nsizes: {' '.join(map(str, parts.shape))}\nkinds: {kinds}\n"
    (tmp_path / "a.nrrd").write_bytes(f"{text}endian: big\nencoding: raw\n\n".encode() + parts.T.tobytes())
    expected = (voxels() + 1j * voxels()[::-1]).astype("complex64")
    same(read(tmp_path / "a.nrrd").data, expected)
    same(through(tmp_path / "b.nrrd", read(tmp_path / "a.nrrd")).data, expected)


def test_a_nifti_slope_scales_both_parts(tmp_path):
    image = nib.Nifti1Image(DATA, np.eye(4))
    image.header.set_slope_inter(2, 0)
    nib.save(image, tmp_path / "a.nii")
    same(through(tmp_path / "b.nii", read(tmp_path / "a.nii")).data, DATA.astype(complex) * 2)


def test_info_and_convert_take_it_and_other_jobs_refuse_it(cli):
    eaad.write("a.nii", DATA.astype(complex))
    assert cli("info", "a.nii", "--json").json[0]["range"][1] == pytest.approx(np.abs(DATA).max())
    cli("convert", "a.nii", "b.nrrd", "--dtype", "complex64")
    same(eaad.read("b.nrrd").data, DATA)
    for line in ("diffuse a.nii c.nii", "info a.nii --noise", "view a.nii -o c.png", "convert a.nii c.tif"):
        assert "complex" in cli(*line.split(), status=1).err
    assert "complex" in cli("convert", "a.nii", "c.nii", "--dtype", "float32", status=2).err
    with pytest.raises(eaad.DataError, match="real numbers"):
        eaad.diffuse(eaad.read("a.nii"))
    assert not list(Path().glob("c.*"))
