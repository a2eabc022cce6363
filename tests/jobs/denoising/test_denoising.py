import numpy as np
import pytest
from support.noisy import SEED, blurred_noise, terraces
from support.volumes import rms

import eaad
from eaad.api.denoise import denoise
from eaad.simulation.added_noise import add_noise

CLEAN = terraces((48, 48, 32))
NOISY = add_noise(CLEAN, "gaussian", 12, seed=SEED)


def decibels_behind(result, best):
    return 20 * np.log10(rms(result - CLEAN) / best)


@pytest.mark.parametrize(
    ("kind", "level", "clip"),
    [
        ("gaussian", 25, None),
        ("gaussian", 25, (0, 255)),
        ("rician", 20, None),
        ("poisson", 6, None),
        ("speckle", 0.2, None),
        ("salt-pepper", 0.1, None),
    ],
)
def test_every_kind_is_removed_without_bias(kind, level, clip):
    noisy = add_noise(CLEAN, kind, level, seed=SEED, clip=clip)
    error = denoise(noisy) - CLEAN
    assert rms(error) < 0.25 * rms(noisy - CLEAN)
    for plateau in (CLEAN > 40) & (CLEAN < 70), CLEAN > 150:
        assert abs(error[plateau].mean()) < 1
    assert abs(error[CLEAN < 1].mean()) < 0.5 + 0.25 * abs((noisy - CLEAN)[CLEAN < 1].mean())


def test_correlated_noise_is_removed():
    assert rms(denoise(CLEAN + 12 * blurred_noise(CLEAN.shape, 0.7)) - CLEAN) < 0.45 * 12


@pytest.mark.filterwarnings("ignore:.*no finite voxel")
@pytest.mark.parametrize(
    "data", [CLEAN, np.full((9, 9, 9), 3.0), np.full((9, 9, 9), np.nan), NOISY[:2, :3, :1], NOISY[:, :1, :1]]
)
def test_clean_constant_and_tiny_volumes_are_unchanged(data):
    np.testing.assert_array_equal(denoise(data), data)


def test_padding_nan_and_what_is_outside_the_mask_keep_their_values():
    data = np.pad(add_noise(CLEAN + 20, "rician", 15, seed=SEED), 7)
    data[20, 20, 20], mask = np.nan, np.ones(data.shape, bool)
    mask[30:35] = False
    kept = ~mask | ~(data > 0)
    result = denoise(data, mask=mask)
    np.testing.assert_array_equal(result[kept], data[kept])
    assert rms((result - np.pad(CLEAN + 20, 7))[~kept]) < 5


def test_threads_and_the_intensity_scale_do_not_matter():
    noisy = add_noise(CLEAN, "poisson", 4, seed=SEED)
    result = denoise(noisy, threads=1)
    assert denoise(noisy, threads=3).tobytes() == result.tobytes()
    assert rms(denoise(noisy * 1e-5) * 1e5 - result) < 0.01


@pytest.mark.parametrize("method", [None, "perona-malik"])
def test_strength_scales_the_smoothing(method):
    light, usual, heavy = (rms(denoise(NOISY, method, strength=each) - NOISY) for each in (0.3, 1, 3))
    assert light < usual < heavy


def test_a_given_level_replaces_the_measured_one():
    np.testing.assert_array_equal(denoise(NOISY, noise_level=0), NOISY)
    assert rms(denoise(NOISY, noise="gaussian", noise_level=2) - NOISY) < 3
    percent = f"{1200 / float(NOISY.max())}%"
    assert rms(denoise(NOISY, noise_level=percent) - denoise(NOISY, noise_level=12)) < 0.01


@pytest.mark.parametrize("method", ["eaad", "perona-malik"])
@pytest.mark.parametrize(("level", "blur", "most"), [(4, 0, 0.3), (20, 0.6, 0.3)])
def test_a_diffusion_stops_near_its_best_step(method, level, blur, most):
    """Coarse noise is underrated on purpose, so there it stops early."""
    noisy = CLEAN + level * blurred_noise(CLEAN.shape, blur)
    steps = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 90)
    best = min(rms(eaad.diffuse(noisy, method, iters=each) - CLEAN) for each in steps)
    assert decibels_behind(denoise(noisy, method), best) < most


def test_a_diffusion_stops_well_in_an_image_and_in_sampled_blocks():
    for shape in (150, 150, 1), (112, 112, 90):
        clean = terraces(shape) * (1 + np.sin(np.arange(shape[0]) / 1.5) / 8)[:, None, None]
        noisy = add_noise(clean, "gaussian", 15, seed=SEED)
        best = min(
            rms(eaad.diffuse(noisy, "perona-malik", iters=each) - clean) for each in (2, 3, 4, 6, 8, 11)
        )
        assert 20 * np.log10(rms(denoise(noisy, "perona-malik") - clean) / best) < 0.3


def test_a_given_number_of_steps_is_kept():
    np.testing.assert_array_equal(denoise(NOISY, "eaad", iters=2), eaad.diffuse(NOISY, iters=2))


def test_a_method_for_rician_noise_removes_the_bias_once():
    error = denoise(add_noise(CLEAN, "rician", 20, seed=SEED), "srnrad", iters=12) - CLEAN
    assert abs(error[(CLEAN > 40) & (CLEAN < 70)].mean()) < 1.5


def test_negative_data_is_never_cut_off_at_zero():
    with pytest.raises(eaad.DataError, match="never negative"):
        denoise(NOISY - 100, noise="rician")
    for kind in "poisson", "speckle":
        assert denoise(NOISY - 100, noise=kind).mean() == pytest.approx(NOISY.mean() - 100, abs=1)
