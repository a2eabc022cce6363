"""Volumes whose structure can pass for noise, and noise that can pass for structure."""

import numpy as np
import pytest
from scipy import ndimage
from support.noisy import SEED, blurred_noise, foam, terraces
from support.volumes import coordinates, rms

import eaad
from eaad.api.denoise import denoise, measure_noise
from eaad.simulation.added_noise import add_noise
from eaad.simulation.phantoms import phantom

CLEAN = terraces((40, 40, 24), lowest=10)


def assert_found(data, kind, level, within=0.1):
    (estimate,) = measure_noise(data)
    assert (estimate.kind, estimate.level) == (kind, pytest.approx(level, rel=within))


@pytest.fixture
def brain(shared):
    return eaad.read(shared / "data" / "brainweb_t1_pn0_resampled180.nii.gz").data.astype(np.float32)


@pytest.mark.parametrize(("width", "blur"), [(1, 0), (1.5, 0), (3, 0), (1.5, 0.6), (3, 0.6)])
def test_sharp_edges_are_not_noise(width, blur):
    clean = foam(48, width)
    assert_found(clean + 4 * blurred_noise(clean.shape, blur), "gaussian", 4, 0.25)


def test_edges_that_leave_no_flat_place_are_denoised_about_as_if_the_level_were_known():
    noisy = (clean := foam(48, 1)) + 4 * blurred_noise((48, 48, 48), 0)
    assert_found(noisy, "gaussian", 4, 0.75)
    assert rms(denoise(noisy) - clean) < 1.2 * rms(denoise(noisy, noise_level=4) - clean)


@pytest.mark.parametrize(("kind", "level"), [("poisson", 0.2), ("speckle", 0.05)])
def test_noise_that_grows_is_found_between_sharp_edges(kind, level):
    assert_found(add_noise(foam(48, 2), kind, level, seed=SEED), kind, level, 0.17)


@pytest.mark.parametrize("kind", ["gaussian", "rician"])
def test_thin_vessels_do_not_make_even_noise_seem_to_grow(kind):
    vessels = phantom("vessels", (48, 48, 48)).data
    assert_found(add_noise(vessels * (255 / vessels.max()), kind, 5, seed=SEED), kind, 5)


@pytest.mark.parametrize(("kind", "level"), [("poisson", 0.2), ("speckle", 0.04)])
def test_faint_vessels_on_a_noiseless_background_are_spared(shared, kind, level):
    clean = eaad.read(shared / "data" / "aneurism.nrrd").data[100:164, 100:164, 120:184].astype(np.float32)
    noisy = add_noise(clean, kind, level, seed=SEED)
    assert rms(denoise(noisy) - clean) < rms(noisy - clean)


@pytest.mark.parametrize(("kind", "level"), [("rician", 5), ("speckle", 0.04), ("poisson", 0.2)])
def test_coarse_anatomy_gets_better(brain, kind, level):
    for clean in brain[::3, ::3, ::3], brain.reshape(60, 3, 72, 3, 60, 3).mean((1, 3, 5)):
        noisy = add_noise(clean, kind, level, seed=SEED)
        assert rms(denoise(noisy) - clean) < rms(noisy - clean)


def test_coarse_clean_anatomy_and_labels_have_no_noise_to_speak_of(shared, brain):
    labels = eaad.read(shared / "data" / "brainweb_crisp_resampled180.nii.gz").data[::3, ::3, ::3]
    for clean in brain[::3, ::3, ::3], brain[::4, ::4, ::4], ndimage.zoom(brain, 1 / 3, order=1), labels:
        assert measure_noise(clean)[0].sigma < 0.005 * clean.max()


@pytest.mark.parametrize("name", ["head", "radial"])
def test_coarse_phantoms_have_no_noise(name):
    assert_found(phantom(name, (32, 32, 32)), "none", 0)


def test_waves_and_spots_are_not_correlated_noise():
    x, y, z = coordinates((48, 48, 48))
    waves = 80 * np.sin(0.7 * x + 0.4 * y + 0.2 * z) + 3 * blurred_noise((48, 48, 48), 0.6)
    spots = ndimage.gaussian_filter(3000.0 * (np.random.default_rng(1).random((56, 56, 56)) < 0.003), 1)
    for data in waves, add_noise(spots + 3, "speckle", 0.02, seed=SEED):
        assert measure_noise(data)[0].sigma < 3.3


@pytest.mark.parametrize("repeats", [(2, 2, 1), (1, 1, 3), (2, 2, 2)])
def test_repeated_voxels_have_their_full_level(repeats):
    noisy = np.kron(add_noise(CLEAN, "gaussian", 9, seed=SEED), np.ones(repeats, np.float32))[1:]
    assert_found(noisy, "gaussian", 9)
    for count, lags in zip(repeats, measure_noise(noisy)[0].correlation.values(), strict=True):
        assert [*lags, 0, 0][:2] == pytest.approx([max(1 - lag / count, 0) for lag in (1, 2)], abs=0.25)


def test_correlated_noise_is_found_in_one_slice(brain):
    image = brain[:, :, 90]
    assert_found(image + 7.65 * blurred_noise(image.shape, 0.8), "gaussian", 7.65, 0.15)


@pytest.mark.parametrize("given", ["poisson", "speckle"])
@pytest.mark.parametrize(("kind", "level"), [("gaussian", 10), ("poisson", 1)])
def test_a_given_kind_suits_negative_data(given, kind, level):
    noisy = add_noise(CLEAN, kind, level, seed=SEED)
    assert rms(denoise(noisy - 1000, noise=given) + 1000 - CLEAN) < 0.7 * rms(noisy - CLEAN)


def test_photons_that_cannot_give_the_values_are_refused():
    with pytest.raises(eaad.DataError, match="Poisson noise is never below"):
        denoise(add_noise(CLEAN, "gaussian", 10, seed=SEED) - 1000, noise="poisson", noise_level=5)


@pytest.mark.parametrize("value", [4095, -4095])
@pytest.mark.parametrize(("count", "kind"), [(3, "auto"), (1, "salt-pepper")])
def test_a_few_stuck_voxels_are_filled_in(value, count, kind):
    noisy = add_noise(CLEAN, "gaussian", 12, seed=SEED)
    noisy[[0, 17, 30][:count], 9, 11] = value
    assert abs(denoise(noisy, noise=kind) - CLEAN).max() < 70


@pytest.mark.parametrize("share", [0.005, 0.05])
def test_salt_alone_has_its_own_rate_and_all_of_it_goes(share):
    noisy = add_noise(CLEAN - 10, "gaussian", 8, seed=SEED, clip=(0, 65535), dtype="uint16")
    hit = np.random.default_rng(0).random(noisy.shape) < share
    noisy[hit] = 65535
    assert_found(noisy, "salt-pepper", hit.mean(), 0.02)
    assert denoise(noisy).max() < 300


def test_a_small_saturated_marker_is_no_impulse():
    noisy = add_noise(CLEAN, "gaussian", 12, seed=SEED)
    noisy[10:12, 10:12, 10:12] = 4095
    assert list(measure_noise(noisy)[0].parts) == ["gaussian"]


def test_empty_pores_are_not_dead_voxels():
    noisy = add_noise(200.0 * (blurred_noise((48, 48, 48), 1) > 0), "speckle", 0.02, seed=SEED)
    assert "salt-pepper" not in measure_noise(noisy)[0].parts
