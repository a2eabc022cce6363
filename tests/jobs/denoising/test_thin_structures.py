"""Noise that grows with the signal, where only the background is flat."""

import numpy as np
import pytest
from scipy import ndimage
from support.noisy import SEED, blurred_noise
from support.volumes import rms

from eaad.api.denoise import denoise, measure_noise
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom


@pytest.fixture(scope="module")
def vessels():
    return phantom("vessels", (96, 96, 96)).data


@pytest.mark.parametrize(
    ("background", "kind", "level"),
    [(0, "poisson", 1), (0, "poisson", 5), (20, "poisson", 1), (20, "poisson", 5)],
)
def test_growing_noise_is_found_on_thin_vessels(vessels, background, kind, level):
    clean = vessels + background
    noisy = add_noise(clean, kind, level, seed=SEED)
    (estimate,) = measure_noise(noisy)
    assert (estimate.kind, estimate.level) == (kind, pytest.approx(level, rel=0.05))
    assert rms(denoise(noisy) - clean) < 0.8 * rms(noisy - clean)


def test_speckle_on_thin_vessels_is_lessened_and_more_so_when_named(vessels):
    noisy = add_noise(clean := vessels + 20, "speckle", 0.2, seed=SEED)
    assert (
        rms(denoise(noisy, noise="speckle") - clean) < rms(denoise(noisy) - clean) < 0.9 * rms(noisy - clean)
    )


@pytest.mark.parametrize(("background", "kind", "level"), [(100, "gaussian", 10), (20, "uniform", 5)])
def test_even_noise_that_resembles_counts_or_speckle_does_not_grow(vessels, background, kind, level):
    noisy = add_noise(vessels + background, kind, level, seed=SEED).round()
    assert measure_noise(noisy)[0].kind in ("gaussian", "rician")


def test_a_magnitude_from_several_coils_is_not_photons(vessels):
    parts = np.random.default_rng(1).normal(0, 8, (8, *vessels.shape))
    parts[0] += vessels
    assert measure_noise(np.linalg.norm(parts, axis=0).round())[0].kind in ("gaussian", "rician")


@pytest.mark.parametrize("peak", [1, 4, 16, 255])
@pytest.mark.parametrize("blur", [0, 1])
def test_clean_whole_numbers_are_not_counts(vessels, peak, blur):
    clean = (ndimage.gaussian_filter(vessels, blur) * peak / 255).round()
    assert measure_noise(clean)[0].kind == "none"


def test_sharp_specks_are_spared():
    clean = 200.0 * (blurred_noise((80, 80, 80), 1.5) > 2.2)
    noisy = add_noise(clean, "poisson", 20, seed=SEED)
    assert rms(denoise(noisy) - clean) <= rms(noisy - clean)
