"""Each kind of noise that instruments make, on a volume whose truth is known."""

import numpy as np
import pytest
from scipy import ndimage
from support.noisy import SEED, blurred_noise, terraces
from support.volumes import coordinates, rms

import eaad
from eaad import denoise, measure_noise

SHAPE = 48, 48, 32
CLEAN = terraces(SHAPE, lowest=30)
X, Y, Z = coordinates(SHAPE)


def random(number=0):
    return np.random.default_rng([SEED, number])


def white(number=0):
    return random(number).normal(size=SHAPE)


def magnitude(clean, level, coils=1):
    parts = random().normal(0, 1, (2 * coils, *clean.shape)) * level
    parts[0] += clean
    return np.linalg.norm(parts, axis=0)


LEVELS = {
    "a peak in the middle": 4 + 8 * np.exp(-(X**2 + Y**2 + Z**2) / 300),
    "rising from slice to slice": 3 * 6 ** (Z / 32 + 0.5),
    "a quiet background": np.where(CLEAN < 40, 1.5, 12),
}


@pytest.mark.parametrize("level", LEVELS.values(), ids=LEVELS)
def test_a_level_that_varies_is_followed(level):
    noisy = CLEAN + level * white()
    blind, told = denoise(noisy), denoise(noisy, noise_map=level)
    assert rms(blind - CLEAN) < 1.25 * rms(told - CLEAN) < 0.35 * rms(noisy - CLEAN)


def test_a_quiet_background_does_not_hide_the_noise_of_the_object():
    noisy = CLEAN + np.where(CLEAN < 40, 1.5, 12) * white()
    assert rms(denoise(noisy) - CLEAN) < 0.3 * rms(noisy - CLEAN)


def zero_filled():
    spectrum = np.fft.fftn(white())
    spectrum[12:37] = spectrum[:, 12:37] = 0
    return np.fft.ifftn(spectrum).real


def missing_wedge():
    x, z = np.meshgrid(np.fft.fftfreq(48), np.fft.fftfreq(32), indexing="ij")
    return np.fft.ifftn(np.fft.fftn(white()) * (abs(z) <= 1.5 * abs(x))[:, None]).real


SPECTRA = {
    "zero-filled": zero_filled,
    "stripes": lambda: white() + white(1)[:1],
    "a missing wedge": missing_wedge,
    "three voxels wide": lambda: blurred_noise(SHAPE, 3 / 2.355, SEED),
}


@pytest.mark.parametrize("make", SPECTRA.values(), ids=SPECTRA)
def test_noise_of_any_spectrum_goes_about_as_well_as_by_the_best_blur_or_better(make):
    noisy = CLEAN + 12 * (noise := make()) / noise.std()
    blur = min(rms(ndimage.gaussian_filter(noisy, width) - CLEAN) for width in (0.7, 1, 1.4, 2))
    assert rms(denoise(noisy) - CLEAN) < blur


@pytest.mark.parametrize("looks", [1, 4])
def test_gamma_speckle_keeps_its_mean(looks):
    noisy = CLEAN * random().gamma(looks, 1 / looks, SHAPE)
    result = denoise(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)
    assert rms(result - CLEAN) < 0.2 * rms(noisy - CLEAN)


def test_a_few_photons_keep_their_mean():
    noisy = random().poisson(CLEAN / 200)
    result = denoise(noisy)
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)
    assert rms(result - CLEAN / 200) < 0.2 * rms(noisy - CLEAN / 200)


@pytest.mark.parametrize("dtype", ["float32", "uint8"])
def test_every_zero_of_a_masked_background_stays(dtype):
    head = ndimage.gaussian_filter(white(1), 3) + 0.03 - np.sqrt(X**2 + Y**2 + Z**2) / 600 > 0
    noisy = (magnitude(CLEAN * 0.8, 8).clip(1, 255) * head).astype(dtype)
    result = denoise(noisy)
    assert not result[~head].any()
    assert rms((result - 0.8 * CLEAN)[head]) < 0.6 * 8


@pytest.mark.parametrize("planes", [1, 32])
def test_hot_pixels_go_and_real_peaks_stay(planes):
    clean = CLEAN[..., :planes] + 3000 * np.exp(-((X - 8.5) ** 2 + (Y - 0.5) ** 2) / 0.8)[..., :planes]
    noisy = clean + 8 * white()[..., :planes]
    noisy[[5, 20, 21, 40], [7, 33, 33, 0]] += np.array([[400], [900], [2000], [600]])
    assert measure_noise(noisy)[0].hot_pixels == 4
    assert abs(denoise(noisy) - clean).max() < 60


@pytest.mark.parametrize("row", [0, 20])
def test_the_end_of_a_thin_line_is_no_hot_pixel(row):
    noisy = CLEAN + 8 * white()
    noisy[row, 10:30] += 900
    assert measure_noise(noisy)[0].hot_pixels == 0


def test_saturated_markers_are_no_impulses():
    peaks = np.zeros(SHAPE)
    peaks[6::12, 6::12, 8::16] = 1
    clean = np.minimum(CLEAN + 15000 * ndimage.gaussian_filter(peaks, (0.6, 0.6, 0)), 3071)
    assert denoise(np.minimum(clean + 15 * white() * (peaks == 0), 3071))[peaks > 0].min() > 3000


def test_a_floor_goes_only_on_evidence_or_when_asked(cli):
    clean = CLEAN - 30
    dim = (clean > 45) & (clean < 65)

    def bias(name, *options):
        outcome = cli("denoise", name, "out.nrrd", "--force", "--report", "-", *options)
        assert outcome.json[0]["bias_removed"] == ("removed the bias" in outcome.err)
        return outcome.json[0]["bias_removed"], (eaad.read("out.nrrd").data - clean)[dim].mean()

    eaad.write("one.nrrd", magnitude(clean, 20))
    eaad.write("eight.nrrd", magnitude(clean, 10, 8))
    assert bias("one.nrrd") == (True, pytest.approx(0, abs=1))
    assert bias("one.nrrd", "--bias", "keep") == (False, pytest.approx(3.9, abs=1))
    assert bias("eight.nrrd") == (False, pytest.approx(12.4, abs=1))
    assert bias("eight.nrrd", "--coils", 8) == (True, pytest.approx(0, abs=1))


def test_a_noisy_background_amid_the_values_is_no_floor():
    noisy = np.where(
        np.hypot(X, Y) < 18, abs(CLEAN * 12 - 270 + 60 * white()), random(1).uniform(0, 4095, SHAPE)
    )
    assert measure_noise(noisy)[0].kind == "gaussian"


def test_a_time_series_has_one_kind():
    clean = np.where(X**2 + Y**2 + Z**2 < 120, 130, 1000)[12:36, 12:36, 4:28]
    parts = random().normal(0, 150, (2, *clean.shape, 8))
    series = np.hypot(clean[..., None] + parts[0], parts[1])
    assert len({each.kind for each in measure_noise(series)}) == 1


VIEWS = {
    "mirrored": (lambda data: data[::-1, :, ::-1],) * 2,
    "transposed": (lambda data: data.transpose(2, 0, 1), lambda data: data.transpose(1, 2, 0)),
    "cropped": (lambda data: data[3:, :-5, 2:], lambda data: np.pad(data, [(3, 0), (0, 5), (2, 0)])),
}


@pytest.mark.parametrize(("there", "back"), VIEWS.values(), ids=VIEWS)
def test_another_view_gives_nearly_the_same_result(there, back):
    noisy = CLEAN + LEVELS["a peak in the middle"] * blurred_noise(SHAPE, (0.6, 0.6, 0), SEED)
    plain, inner = denoise(noisy), np.s_[10:, :-12, 9:]
    assert rms((back(denoise(there(noisy))) - plain)[inner]) < 0.1 * rms(noisy - plain)


@pytest.mark.parametrize("part", [np.s_[:, :, :1], np.s_[:, :, :3], np.s_[:, :, ::6]], ids=str)
def test_images_thin_stacks_and_thick_slices(part):
    clean = eaad.phantom("head", (64, 64, 64)).data[:, :, 14:50][part]
    noisy = clean + 12 * random().normal(size=clean.shape)
    blind, told = (denoise(noisy, spacing=(1, 1, 6), **given) for given in ({}, {"noise_level": 12}))
    assert rms(blind - clean) < 1.06 * rms(told - clean)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_noise_that_peaks_in_a_bright_middle_is_not_put_down_to_brightness(order):
    x, y, z = coordinates((96, 96, 64))
    radius = np.sqrt(x**2 + y**2 + z**2)
    cavity = np.hypot(x, y) + abs(z) / 2 < 5
    clean = np.where(cavity, 40, 150) * (radius < 30)
    noisy = magnitude(clean, level := 7 + 14 * np.exp(-(radius**2) / 500))
    blind, told = denoise(noisy.transpose(order)).transpose(order), denoise(noisy, noise_map=level)
    for part in cavity, radius < 15:
        assert rms((blind - clean)[part]) < 1.6 * rms((told - clean)[part])


def logarithmic_speckle():
    return 30 * np.log(random().exponential(size=SHAPE)) + 30 * np.euler_gamma


def test_the_pits_of_logarithmic_speckle_are_filled_and_the_mean_stays():
    error = denoise(CLEAN + logarithmic_speckle()) - CLEAN
    as_strong = denoise(CLEAN + logarithmic_speckle().std() * white()) - CLEAN
    assert rms(error) < rms(as_strong)
    assert error.min() > -60
    assert error.mean() == pytest.approx(0, abs=0.6)
