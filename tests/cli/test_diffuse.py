import json
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from support.volumes import noisy_ball

import eaad

DATA = noisy_ball()[0]


@pytest.fixture(autouse=True)
def volume(cli):
    eaad.write("in.nrrd", DATA, spacing=(0.5, 0.5, 1))


def voxels(path):
    return nrrd.read(path)[0]


def test_the_command_and_the_api_give_the_same_voxels(cli):
    outcome = cli("diffuse", "in.nrrd", "out.nrrd", "--sigma", 1, "--iters", 25)
    np.testing.assert_array_equal(voxels("out.nrrd"), eaad.diffuse(eaad.read("in.nrrd")).data)
    np.testing.assert_array_equal(voxels("out.nrrd"), eaad.diffuse(DATA, spacing=(1, 1, 2)))
    assert outcome.out == ""
    assert "25 steps" in outcome.err


def test_bytes_depend_on_neither_threads_nor_paths(cli):
    cli("diffuse", "in.nrrd", "a.nii.gz", "--threads", 1)
    Path("in.nrrd").rename("other [1] é*.nrrd")
    assert cli("diffuse", "other [1] é*.nrrd", "b.nii.gz", "--threads", 5, "-q").err == ""
    assert Path("a.nii.gz").read_bytes() == Path("b.nii.gz").read_bytes()


def test_a_flag_beats_the_preset_which_beats_the_default(cli):
    cli(
        "diffuse",
        "in.nrrd",
        "out.nrrd",
        "--preset",
        "angiography",
        "--iters",
        2,
        "--set",
        "sigma=3",
        "--report",
        "r.json",
    )
    report = json.loads(Path("r.json").read_text())
    assert (
        report["parameters"].items()
        >= {"order": 4, "dt": 0.05, "iters": 2, "sigma": 3, "tolerance": 0}.items()
    )
    assert (report["iterations"], report["stopped"], report["method"]) == (2, "iterations", "eaad")
    assert (
        f"eaad {eaad.__version__} diffuse method=eaad sigma=3 rho=0"
        in eaad.read("out.nrrd").header.history[0]
    )


def test_nifti_geometry_survives_and_scaling_is_applied(cli):
    qform, sform = (
        np.diag([-1, 1.5, 2, 1]),
        np.array([[0, 1.5, 0, 3], [1, 0, 0.1, -4], [0, 0, 2, 5], [0, 0, 0, 1]]),
    )
    image = nibabel.Nifti1Image(DATA.astype(np.int16), None)
    image.set_qform(qform, 1)
    image.set_sform(sform, 4)
    image.header.set_slope_inter(2, -1024)
    image.to_filename("in.nii")
    cli("diffuse", "in.nii", "out.nii", "--iters", 0)
    before, after = nibabel.load("in.nii"), nibabel.load("out.nii")
    for form in ("get_qform", "get_sform"):
        np.testing.assert_equal(getattr(after, form)(coded=True), getattr(before, form)(coded=True))
    np.testing.assert_array_equal(after.get_fdata(), DATA.astype(np.int16) * 2 - 1024)
    assert after.get_data_dtype() == np.float32


def test_spacing_can_be_overridden_or_ignored(cli):
    cli("diffuse", "in.nrrd", "ignored.nrrd", "--ignore-spacing", "--iters", 2)
    cli("diffuse", "in.nrrd", "given.nrrd", "--spacing", 3, 3, 3, "--iters", 2)
    for name, spacing in (("ignored.nrrd", (0.5, 0.5, 1)), ("given.nrrd", (3, 3, 3))):
        np.testing.assert_array_equal(voxels(name), eaad.diffuse(DATA, iters=2))
        assert eaad.read(name).spacing == spacing


def test_raw_input_and_a_clipping_type(cli):
    (2 * DATA).T.astype(">f4").tofile("in.bin")
    layout = "--shape", *DATA.shape, "--raw-dtype", "float32", "--endian", "big"
    outcome = cli("diffuse", "in.bin", "out.nrrd", *layout, "--iters", 1, "--dtype", "uint8")
    exact = np.rint(eaad.diffuse(2 * DATA, iters=1))
    np.testing.assert_array_equal(voxels("out.nrrd"), exact.clip(0, 255))
    assert f"{np.sum((exact > 255) | (exact < 0))} voxels were clipped" in outcome.err


def test_an_existing_output_needs_force_even_when_it_is_the_input(cli):
    before = Path("in.nrrd").read_bytes()
    assert "--force" in cli("diffuse", "in.nrrd", "in.nrrd", status=1).err
    assert Path("in.nrrd").read_bytes() == before
    cli("diffuse", "in.nrrd", "in.nrrd", "--force", "--iters", 1)
    np.testing.assert_array_equal(voxels("in.nrrd"), eaad.diffuse(DATA, iters=1, spacing=(1, 1, 2)))


def test_a_series_says_its_axes_and_shares_one_mask(cli):
    eaad.write("series.nii", np.stack([DATA, DATA[::-1]], -1))
    eaad.write("mask.nrrd", (DATA > 60).astype(np.uint8))
    outcome = cli("diffuse", "series.nii", "out.nii", "--mask", "mask.nrrd", "--iters", 2)
    assert "2 volumes one at a time along x, y, z" in outcome.err
    np.testing.assert_array_equal(
        eaad.read("out.nii").data[..., 1], eaad.diffuse(DATA[::-1], mask=DATA > 60, iters=2)
    )


@pytest.mark.parametrize(("shape", "spacing"), [((24, 22, 19), (0.5, 0.5, 1)), (DATA.shape, (0.5, 0.5, 1.1))])
def test_a_mask_on_another_grid_is_an_error_that_shows_both(cli, shape, spacing):
    eaad.write("mask.nrrd", np.ones(shape, np.uint8), spacing=spacing)
    error = cli("diffuse", "in.nrrd", "out.nrrd", "--mask", "mask.nrrd", status=1).err
    assert "in.nrrd: 24×22×20, spacing 0.5 0.5 1" in error
    assert f"mask.nrrd: 24×22×{shape[2]}, spacing 0.5 0.5 {spacing[2]}" in error
    assert not Path("out.nrrd").exists()


def test_tolerance_stops_early(cli):
    (report,) = cli("diffuse", "in.nrrd", "out.nrrd", "--tolerance", 2, "--report", "-").json
    assert report["stopped"] == "tolerance"
    assert 1 < report["iterations"] < 25


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--dt 0.5", "limit for eaad with these settings is 0.4"),
        ("--sigma 0", "sigma must be"),
        ("--sigma nan", "sigma must be"),
        ("--lambda 1.5", "whole number"),
        ("--iters -1", "iters must be"),
        ("--set sigm=2", "Did you mean 'sigma'?"),
        ("--set sigma", "KEY=VALUE"),
        ("--set sigma=2 --sigma 3", "twice"),
        ("--method km --sigma 2", "It has: k, eta, order"),
        ("--method mean-curvatur", "Did you mean 'mean-curvature'?"),
        ("--preset denoisin", "Did you mean 'denoising'?"),
        ("--intensity-range 5 5", "lower first"),
        ("--spacing 1 nan 1", "spacing"),
        ("--report in.nrrd --force", "named twice"),
        ("--sigmaa 1", "--sigma"),
    ],
)
def test_wrong_usage_is_explained_and_writes_nothing(cli, arguments, words):
    error = cli("diffuse", "in.nrrd", "out.nrrd", *arguments.split(), status=2).err
    assert words in error
    assert len(error.splitlines()) <= 2
    assert [path.name for path in Path().iterdir()] == ["in.nrrd"]


def test_a_failure_has_a_traceback_only_on_request(cli):
    assert cli("diffuse", "absent.nrrd", "out.nrrd", status=1).err.count("\n") == 1
    assert "Traceback" in cli("diffuse", "absent.nrrd", "out.nrrd", "--debug", status=1).err


def test_denoise_takes_a_number_of_steps_like_diffuse(cli):
    (report,) = cli("denoise", "in.nrrd", "out.nrrd", "--method", "eaad", "--iters", 2, "--report", "-").json
    assert (report["iterations"], report["stopped"]) == (2, "iterations")
