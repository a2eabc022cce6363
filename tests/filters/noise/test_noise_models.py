import numpy as np
import pytest
from scipy import stats
from support.noisy import terraces
from support.volumes import rms

from eaad.api.denoise import denoise
from eaad.simulation.added_noise import add_noise
from eaad_filters.noise.models import Model
from eaad_filters.noise.stabilising import Table, stabiliser

TRUTHS = np.array([0.0, 4, 15, 40, 120, 240])


def test_rician_moments_match_scipy():
    mean, variance = Model("rician", 20.0**2).moments(TRUTHS)
    expected = stats.rice(TRUTHS / 20, scale=20)
    np.testing.assert_allclose(mean, expected.mean(), rtol=5e-3)
    np.testing.assert_allclose(variance, expected.var(), rtol=0.03)


@pytest.mark.parametrize("gain", [0.001, 1, 100])
def test_poisson_moments_are_exact(gain):
    mean, variance = Model("poisson", gain).moments(TRUTHS)
    np.testing.assert_allclose(mean, TRUTHS, rtol=2e-3, atol=1e-5)
    np.testing.assert_allclose(variance, gain * TRUTHS, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize("misaligned", [0, 1])
def test_a_table_interpolates_and_goes_on_beyond_its_ends(misaligned):
    content = bytes(misaligned) + np.array([0.0, 4.0, 5.0]).tobytes()  # as a cluster's worker may get it
    table = Table(10.0, 2.0, np.frombuffer(content, offset=misaligned))
    np.testing.assert_allclose(table(np.array([8, 10, 11, 13, 14, 18])), [-4, 0, 2, 4.5, 5, 7])


@pytest.mark.parametrize(
    ("model", "noise"),
    [
        (Model("gaussian", 25.0**2, limits=(0, 255)), {"level": 25, "clip": (0, 255)}),
        (Model("rician", 20.0**2), {"level": 20}),
        (Model("poisson", 6.0), {"level": 6}),
        (Model("speckle", 0.25**2), {"level": 0.25}),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_stabilised_noise_is_even_and_its_mean_goes_back_to_the_truth(model, noise):
    noisy = add_noise(np.tile(TRUTHS[2:], (100_000, 1)), model.kind, seed=1, **noise)
    tables = stabiliser(model, 20.0, float(noisy.min()), float(noisy.max()))
    even = tables.forward(noisy)
    np.testing.assert_allclose(even.std(axis=0, dtype=float), 20, rtol=0.1)
    np.testing.assert_allclose(tables.backward(even.mean(axis=0, dtype=float)), TRUTHS[2:], atol=0.5)


def test_values_below_any_photon_count_pass_through():
    tables = stabiliser(Model("poisson", 2.0, floor=-100.0), 10.0, -40.0, 255.0)
    np.testing.assert_allclose(
        tables.backward(tables.forward(np.array([-300, -30, 20]))), [-300, -30, 20], atol=0.1
    )


@pytest.mark.parametrize("shape", [(40, 40, 24), (120, 120, 1)])
def test_impulses_are_filled_in_and_nothing_else_changes(shape):
    clean = terraces(shape, lowest=10)
    noisy = add_noise(clean, "salt-pepper", 0.1, seed=1)
    result = denoise(noisy, noise="salt-pepper")
    assert rms(result - clean) < 0.05 * rms(noisy - clean)
    spared = (noisy > clean.min()) & (noisy < clean.max())
    np.testing.assert_array_equal(result[spared], noisy[spared])
