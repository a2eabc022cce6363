"""What the file says of its instrument, and guesses that must not move intensities."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support.noisy import SEED, blurred_noise, terraces
from support.volumes import coordinates, rms

import eaad

SHAPE = 48, 48, 32
CLEAN = terraces(SHAPE)
LARGEST = float(np.finfo(np.float32).max)


def white(number=0):
    return np.random.default_rng([SEED, number]).normal(size=SHAPE)


def report(cli, name, *options):
    return cli("denoise", name, "out.nrrd", "--force", "--report", "-", *options).json[0]


@pytest.mark.parametrize(
    ("name", "sidecar", "modality"),
    [
        ("sub-01_acq-fast_T1w.nii.gz", None, "mri"),
        ("sub-01_pet.nii", None, "pet"),
        ("sub-01_sample-A_SPIM.ome.tif", None, "light"),
        ("scan.nii", '{"Modality": "CT"}', "ct"),
        ("scan.nii", '{"MagneticFieldStrength": 3}', "mri"),
        ("scan.nii", "[1, 2", "unknown"),
        ("my_pet.nii", None, "unknown"),
    ],
)
def test_the_modality_comes_from_the_file_unless_it_is_given(cli, name, sidecar, modality):
    eaad.write(name, np.float32(CLEAN + 9 * white())[:16, :16, :8])
    if sidecar:
        Path("scan.json").write_text(sidecar)
    assert report(cli, name)["modality"] == modality
    assert report(cli, name, "--modality", "seismic")["modality"] == "seismic"


def test_python_knows_what_the_command_knows(cli):
    eaad.write("sub-01_T1w.nii", np.float32(CLEAN + np.sqrt(CLEAN + 10) * white()))
    assert not report(cli, "sub-01_T1w.nii")["stabilised"]
    np.testing.assert_array_equal(eaad.denoise(eaad.read("sub-01_T1w.nii")).data, eaad.read("out.nrrd").data)


def test_an_unknown_modality_is_refused(cli):
    eaad.write("in.nrrd", CLEAN)
    assert "'mri'" in cli("denoise", "in.nrrd", "out.nrrd", "--modality", "mr", status=2).err


def test_mri_gets_no_curve_and_light_no_floor(cli):
    eaad.write("growing.nrrd", CLEAN + np.sqrt(CLEAN + 10) * white())
    eaad.write("magnitude.nrrd", np.hypot(CLEAN + 15 * white(), 15 * white(1)))
    assert report(cli, "growing.nrrd")["stabilised"]
    assert not report(cli, "growing.nrrd", "--modality", "mri")["stabilised"]
    assert report(cli, "magnitude.nrrd", "--modality", "mri")["bias_removed"]
    as_light = report(cli, "magnitude.nrrd", "--modality", "light")
    assert (as_light["noise"], as_light["bias_removed"]) == ("poisson", False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("modality", [None, "pet"])
def test_hot_spheres_are_denoised_and_the_background_keeps_its_mean(modality):
    x, y, z = coordinates((72, 72, 40))
    spheres = np.minimum(*(np.sqrt((x - at) ** 2 + y**2 + z**2) for at in (-14, 14)))
    activity = 3 * (np.hypot(x, y) < 31) * np.where(spheres < 8, 6, 1)
    clean, noisy = (
        ndimage.gaussian_filter(1.0 * each, 0.8)
        for each in (activity, np.random.default_rng(SEED).poisson(activity))
    )
    result, background = eaad.denoise(noisy, modality=modality), (np.hypot(x, y) < 27) & (spheres > 12)
    assert rms((result - clean)[spheres < 6]) < 0.6 * rms((noisy - clean)[spheres < 6])
    assert result[background].mean() == pytest.approx(noisy[background].mean(), rel=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("photons", [0.7, 3.7])
@pytest.mark.parametrize("read", [0, 0.15])
@pytest.mark.parametrize("joint", [False, True])
def test_a_few_photons_are_not_taken_for_a_floor(photons, read, joint):
    truth = np.repeat(photons * (1 + 4 * (blurred_noise((64, 64, 1), 2) > 1.2)), 20, axis=2)
    noisy = (np.random.default_rng(SEED).poisson(truth) + read * blurred_noise(truth.shape, 0, SEED)).clip(0)
    result = eaad.denoise(noisy[:, :, np.newaxis] if joint else noisy, joint=joint).reshape(truth.shape)
    dark = ndimage.maximum_filter(truth, 5) == photons
    assert result[dark].mean() == pytest.approx(noisy[dark].mean(), rel=0.02)


def test_a_band_of_interference_burns_no_hole_and_the_report_says_what_moved(cli):
    x, y, _ = coordinates((96, 96, 4))
    clean, level = 60.0 * (np.hypot(x, y) < 36), 10 + 25 * np.exp(-(((y - 9) / 4) ** 2))
    parts = np.random.default_rng(SEED).normal(size=(2, *clean.shape)) * level
    eaad.write("in.nrrd", np.hypot(clean + parts[0], parts[1]))
    found, results = report(cli, "in.nrrd", "--bias", "remove"), [eaad.read("out.nrrd").data]
    results.append(eaad.denoise(eaad.read("in.nrrd"), bias="keep").data)
    removed, kept = (rms((each - clean)[np.hypot(x, y) < 32]) for each in results)
    assert removed < 1.05 * kept
    moved = np.median((results[0] / results[1])[clean > 0]) - 1
    assert found["bias_shift"][1] < found["bias_shift"][0] == pytest.approx(moved, abs=0.005)
    assert "tissue fell by" in cli("denoise", "in.nrrd", "said.nrrd", "--bias", "remove").err


@settings(max_examples=8)
@given(
    st.sampled_from([LARGEST, -LARGEST, 1e6, 9.96921e36]),
    st.sampled_from([np.s_[:5], np.s_[7, 3], np.s_[::5, ::7, ::3]]),
)
def test_fill_values_stay_and_do_what_nan_does(value, where):
    noisy = np.float32(CLEAN + 10 * white())[:32, :32, :16]
    filled, missing = noisy.copy(), noisy.copy()
    filled[where], missing[where] = value, np.nan
    with pytest.warns(UserWarning, match="fill value"):
        result = eaad.denoise(filled, quality="fast")
    np.testing.assert_array_equal(result, np.nan_to_num(eaad.denoise(missing, quality="fast"), nan=value))


def test_fill_values_in_a_series_and_in_whole_numbers_are_named(cli):
    noisy = np.int16(
        CLEAN[:24, :24, :8, np.newaxis] + 10 * np.random.default_rng(SEED).normal(size=(24, 24, 8, 4))
    )
    noisy[:3, :, :, 1:] = -32768
    eaad.write("in.nrrd", noisy)
    outcome = cli("denoise", "in.nrrd", "out.nrrd", "--joint", "--report", "out.json")
    assert outcome.err.count("-32768 lies far beyond") == 1
    assert [each["fill_values"] for each in json.loads(Path("out.json").read_text())["volumes"]] == [
        [],
        *[[-32768]] * 3,
    ]
    result = eaad.read("out.nrrd").data
    assert (result[:3, :, :, 1:] == -32768).all()
    assert rms(result[3:] - CLEAN[3:24, :24, :8, np.newaxis]) < 4


@pytest.mark.filterwarnings("error")
def test_a_bright_object_on_zeros_is_no_fill_value():
    labels = 1e6 * (CLEAN > 100)
    np.testing.assert_array_equal(eaad.denoise(labels), labels)


PARTNERS = {
    "another object": lambda: (CLEAN[::-1] + 10 * white(1), "another object"),
    "an average with the input": lambda: (CLEAN + 5 * (white() + white(1)), "average that contains this"),
    "a part of the input": lambda: (CLEAN + 10 * (white() + white(1)), "average that contains the repeat"),
}


@pytest.mark.parametrize("partner", PARTNERS.values(), ids=PARTNERS)
def test_a_repeat_that_is_none_is_named(partner):
    repeat, words = partner()
    with pytest.warns(UserWarning, match=words):
        eaad.denoise(CLEAN + 10 * white(), repeat=repeat, quality="fast")


@pytest.mark.filterwarnings("error:.*repeat has", "error:.*repeat differs", "error:.*repeat lacks")
@pytest.mark.parametrize(("width", "gain", "contrast"), [(0, 1, 1), (1.2, 1, 0.02), (0, 1.03, 3)])
def test_a_true_repeat_passes_under_coarse_noise_or_a_drift(width, gain, contrast):
    first, second = (contrast * CLEAN + 10 * blurred_noise(SHAPE, width, 2 * SEED + n) for n in (0, 1))
    result = eaad.denoise(first, repeat=gain * second, quality="fast")
    assert rms(result - (1 + gain) / 2 * contrast * CLEAN) < 6
