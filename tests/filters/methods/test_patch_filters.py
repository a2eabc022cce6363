"""What users can expect of the denoisers."""

import numpy as np
import pytest
from scipy import ndimage
from support.volumes import diffuse_literally, noisy_ball, rms

from eaad.simulation.phantoms import phantom
from eaad_filters.compiler.fields import GREY_LIMIT
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.engine import search_window
from eaad_filters.methods.registry import find_method
from eaad_filters.noise.denoiser import remove_noise
from eaad_filters.noise.model.gaussian import GaussianNoise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.solver.memory_scene import MemoryScene
from eaad_filters.solver.run import Run

METHODS = ["dct", "guided-nlm", "dct-nlm", "dct-net"]
NOISY, CLEAN = noisy_ball()


def denoise(data, method="dct-nlm", spacing=(1, 1, 1), scene_type=MemoryScene, **values):
    """Unlike the API, this can pass on the noise's correlation."""
    grid, found = Grid.relative(data.shape, spacing), find_method(method)
    scene = scene_type(grid, u=data.T.astype(np.float32))
    told = (
        GaussianNoise(values["noise_level"], Spectrum.of_correlation(values.pop("correlation")))
        if "correlation" in values
        else None
    )
    remove_noise(Run(scene), found, found.resolve({}, grid) | values, told)
    return scene.whole("u").T


def best_blur(noisy, clean):
    return min(rms(ndimage.gaussian_filter(noisy, width) - clean) for width in np.arange(0.3, 2, 0.1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("part", [np.s_[:], np.s_[:, :, 20:21], np.s_[20:21], np.s_[:, :, 19:21]], ids=str)
def test_it_beats_the_best_gaussian_blur(method, part):
    noisy, clean = (each[part] for each in noisy_ball((40, 40, 40)))
    assert rms(denoise(noisy, method, noise_level=10) - clean) < 0.85 * best_blur(noisy, clean)


@pytest.mark.parametrize("name", ["head", "vessels"])
def test_the_blend_beats_its_parts_and_their_mean(name):
    clean = phantom(name, (40, 40, 40)).data
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    dct, means, blend = (denoise(noisy, method, noise_level=15) - clean for method in METHODS[:3])
    assert rms(blend) < 0.95 * min(rms(dct), rms(means), rms((dct + means) / 2))


@pytest.mark.parametrize("method", METHODS)
def test_knowing_the_correlation_lowers_the_error(method):
    taps = np.array([1, 2, 1]) / np.sqrt(6)
    noise = ndimage.convolve1d(ndimage.convolve1d(NOISY - CLEAN, taps, 0, mode="wrap"), taps, 1, mode="wrap")
    lags = [2 / 3, 1 / 6]
    right, wrong, white = (
        rms(denoise(CLEAN + noise, method, noise_level=10, correlation=correlation) - CLEAN)
        for correlation in ([lags, lags, []], [[], lags, lags], [[], [], []])
    )
    assert right < 0.8 * min(wrong, white)


@pytest.mark.parametrize("lags", [[1, 1, 1, 1], [0.99], [-0.99, 0.9]], ids=str)
def test_a_correlation_that_is_no_covariance_gives_a_finite_result(lags):
    assert rms(denoise(NOISY, noise_level=10, correlation=[lags] * 3) - NOISY) < 30


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("values", [{"noise_level": 0}, {"noise_level": 1e-30}, {"strength": 0}], ids=str)
def test_no_noise_means_no_change(method, values):
    np.testing.assert_array_equal(denoise(NOISY, method, **values), NOISY)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [2e-6, 0.01, 1, 1e8])
def test_no_voxel_moves_much_further_than_the_noise_could_have_put_it(method, level):
    assert abs(denoise(NOISY, method, noise_level=level) - NOISY).max() < min(5 * level, 255) + 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_strength_scales_the_level_and_the_smoothing(method):
    results = [
        denoise(NOISY, method, noise_level=10, strength=strength) for strength in (0.5, 0.75, 1, 1.5, 2)
    ]
    assert np.all(np.diff([rms(result - NOISY) for result in results]) > 0)
    np.testing.assert_array_equal(results[0], denoise(NOISY, method, noise_level=5))


@pytest.mark.parametrize("method", METHODS)
def test_an_offset_passes_through_and_the_mean_is_kept(method):
    result = denoise(NOISY, method, noise_level=10)
    assert rms(denoise(NOISY - 1000, method, noise_level=10) + 1000 - result) < 0.01
    assert abs(result.mean() - NOISY.mean()) < 0.15


def test_the_level_is_measured_when_it_is_not_given():
    noisy, clean = noisy_ball((40, 40, 40))
    measured, told = (diffuse_literally(noisy, "dct-nlm", **given) for given in ({}, {"noise_level": 10}))
    assert rms(measured - clean) < 1.05 * rms(told - clean)


def test_knowing_that_slices_are_far_apart_lowers_the_error():
    clean = phantom("head", (48, 48, 48)).data[:, :, ::6]
    noisy = clean + np.random.default_rng(0).normal(0, 15, clean.shape)
    told, untold = (rms(denoise(noisy, spacing=(1, 1, z), noise_level=15) - clean) for z in (6, 1))
    assert told < untold


@pytest.mark.parametrize("spacing", [(1, 1, 1), (1, 1, 3), (1, 1, 1e4), (1, 50, 50), (7, 1, 2)], ids=str)
@pytest.mark.parametrize("shape", [(99, 99, 99), (99, 99, 1)], ids=str)
def test_the_search_window_keeps_its_size(shape, spacing):
    window = search_window(Grid.relative(shape, spacing), GaussianNoise(1))
    assert window[0, 0, 0] == 1
    assert 250 < len(window) < 700


@pytest.mark.parametrize("method", METHODS)
def test_fields_stay_within_the_declared_bytes(method):
    counts = []

    class Counting(MemoryScene):
        def apply(self, operator, times=1):
            counts.append(len({id(each) for each in self._fields.values()}) + len(operator.writes))
            super().apply(operator, times)

    denoise(NOISY, method, scene_type=Counting, noise_level=10, iters=2)
    assert 4 * max(counts) + 1 == find_method(method).bytes_per_voxel


@pytest.mark.parametrize("method", METHODS)
def test_the_largest_values_and_the_least_noise_do_not_overflow(method):
    data = np.random.default_rng(0).uniform(-GREY_LIMIT, GREY_LIMIT, (12, 11, 10)).astype(np.float32)
    np.testing.assert_allclose(denoise(data, method, noise_level=1e-6), data, atol=1e-6 * GREY_LIMIT)
