import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import SimpleITK as sitk

import eaad
from eaad_formats import OpenVolume


def oblique_image():
    image = sitk.GetImageFromArray(np.arange(-30, 30, dtype=np.int16).reshape(3, 4, 5))
    image.SetSpacing((0.5, 2, 3))
    image.SetOrigin((1, -2, 3))
    image.SetDirection((0.8, -0.6, 0, 0.6, 0.8, 0, 0, 0, 1))
    return image


def test_convert_keeps_voxels_type_and_world_positions(cli):
    image = oblique_image()
    sitk.WriteImage(image, "0.nrrd")
    for source, target in (("0.nrrd", "1.nii.gz"), ("1.nii.gz", "2.mha"), ("2.mha", "3.nhdr")):
        cli("convert", source, target)
        found = sitk.ReadImage(target)
        assert found.GetPixelID() == image.GetPixelID()
        np.testing.assert_array_equal(sitk.GetArrayFromImage(found), sitk.GetArrayFromImage(image))
        corners = (each.TransformIndexToPhysicalPoint((4, 3, 2)) for each in (found, image))
        np.testing.assert_allclose(*corners, atol=1e-5)


def test_convert_says_what_a_narrower_type_lost(cli):
    eaad.write("in.nrrd", np.array([[[np.nan, -3, 2.5, 300]]]))
    warnings = cli("convert", "in.nrrd", "out.nrrd", "--dtype", "uint8").err
    assert eaad.read("out.nrrd").data.ravel().tolist() == [0, 0, 2, 255]
    assert "2 voxels were clipped" in warnings
    assert "1 NaN voxels became 0" in warnings


def test_info_gives_the_facts_and_invents_none(cli):
    sitk.WriteImage(oblique_image(), "placed.nii")
    np.save("bare.npy", np.array([[[np.nan, np.inf, -1.5, 7]]]))
    placed, bare = cli("info", "placed.nii", "bare.npy", "--json").json
    expected = {"shape": [5, 4, 3], "dtype": "int16", "units": "mm", "orientation": "LPS", "range": [-30, 29]}
    assert placed.items() >= expected.items()
    np.testing.assert_allclose(placed["spacing"], [0.5, 2, 3], 1e-6)
    expected = {"spacing": None, "units": None, "orientation": None, "range": [-1.5, 7], "nan_count": 1}
    assert bare.items() >= expected.items()


def test_info_prints_names_as_text_and_goes_on_after_a_bad_file(cli):
    eaad.write("[bold]a\x1b.nrrd", np.zeros((2, 2, 2)))
    Path("bad.nrrd").write_text("NRRD0004\n")
    outcome = cli("info", "bad.nrrd", "[bold]a\x1b.nrrd", status=1)
    assert "[bold]a\\x1b.nrrd" in outcome.out
    assert "bad.nrrd" in outcome.err


def test_one_slice_without_units_keeps_its_place_in_ome_zarr(cli):
    sitk.WriteImage(oblique_image()[:, :, 1:2], "slice.nrrd")
    cli("convert", "slice.nrrd", "slice.ome.zarr")
    assert eaad.read("slice.ome.zarr").header.geometry == eaad.read("slice.nrrd").header.geometry


def test_info_reads_a_file_once_for_its_range_and_its_noise(cli, monkeypatch):
    data = np.random.default_rng(0).normal(50, 5, (20, 20, 20, 2))
    eaad.write("series.nrrd", data)
    passes, blocks = [], OpenVolume.blocks
    monkeypatch.setattr(OpenVolume, "blocks", lambda *arguments: passes.append(1) or blocks(*arguments))
    (facts,) = cli("info", "series.nrrd", "--noise", "--json").json
    assert (len(passes), facts["range"], len(facts["volumes"])) == (1, [data.min(), data.max()], 2)


def test_nifti_costs_no_dicom_library_and_both_still_work_in_one_process(cli):
    image = nib.Nifti1Image(np.ones((3, 3, 3), "int16"), np.eye(4))
    image.header.extensions.append(nib.nifti1.Nifti1Extension(2, b"\x08\x00\x60\x00CS\x02\x00MR"))
    nib.save(image, "x.nii")
    script = "import sys; from eaad_cli.main import run; run(['convert', 'x.nii', 'y.nii']);"
    script += "print('pydicom' in sys.modules); import eaad_formats.formats.dicom.reader"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
    assert nib.load("y.nii").header.extensions[0].get_content().Modality == "MR"


def test_pack_stores_what_dtype_would_clip(cli):
    eaad.write("big.nii", data := np.linspace(0, 72480, 60, dtype="float32").reshape(5, 4, 3))
    assert "--pack int16 would keep them" in cli("convert", "big.nii", "a.nii", "--dtype", "int16").err
    cli("diffuse", "big.nii", "b.nii", "--pack", "int16", "--iters", 0)
    assert nib.load("b.nii").get_data_dtype() == "int16"
    np.testing.assert_allclose(nib.load("b.nii").get_fdata(), data, atol=1.2)
    assert "is for NIfTI" in cli("convert", "big.nii", "c.nrrd", "--pack", "int16", status=1).err
    assert (
        "only one" in cli("diffuse", "big.nii", "c.nii", "--pack", "int16", "--dtype", "int16", status=2).err
    )


def test_a_file_name_is_no_formula_in_a_table(cli):
    eaad.write("=1+1.nrrd", np.arange(512.0).reshape(8, 8, 8))
    assert "\n'=1+1.nrrd," in cli("evaluate", "=1+1.nrrd", "=1+1.nrrd", "--csv").out
