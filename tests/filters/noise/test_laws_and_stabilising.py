import numpy as np
import pytest
from scipy import stats
from support.noisy import SEED, terraces
from support.volumes import apply_operator, rms

from eaad.api.denoise import denoise
from eaad.simulation.added_noise import add_noise
from eaad_filters.noise.model.floors import Floor, clipping_response, magnitude_response
from eaad_filters.noise.model.stabiliser import Stabiliser, Table
from eaad_filters.noise.transform.bias import floor_removal

TRUTHS = np.array([0.0, 4, 15, 40, 120, 240])


@pytest.mark.parametrize("misaligned", [0, 1])
def test_a_table_interpolates_and_goes_on_beyond_its_ends(misaligned):
    content = bytes(misaligned) + np.array([0.0, 4.0, 5.0]).tobytes()  # as a cluster's worker may get it
    table = Table(10.0, 2.0, np.frombuffer(content, offset=misaligned))
    np.testing.assert_allclose(table(np.array([8, 10, 11, 13, 14, 18])), [-4, 0, 2, 4.5, 5, 7])


DRAWS = {
    "counts": (lambda level: 6 * level, lambda rng, truth: 6.0 * rng.poisson(truth / 6)),
    "uniform speckle": (
        lambda level: level**2 / 12,
        lambda rng, truth: truth * rng.uniform(0.5, 1.5, truth.shape),
    ),
    "one look": (lambda level: level**2, lambda rng, truth: truth * rng.exponential(size=truth.shape)),
}


@pytest.mark.parametrize(("variance", "draw"), DRAWS.values(), ids=DRAWS)
def test_stabilised_noise_is_even_and_its_mean_goes_back_to_the_truth(variance, draw):
    truths = np.tile(TRUTHS[2:], (50_000, 1))
    noisy = draw(np.random.default_rng(SEED), truths)
    stabiliser = Stabiliser.of(lambda levels: variance(levels.clip(0)), 20.0, (0.0, noisy.max()))
    even = stabiliser.forward(noisy)
    deviations = even.std(axis=0, dtype=float)
    np.testing.assert_allclose(deviations, deviations.mean(), rtol=0.15)
    filtered = np.broadcast_to(even.mean(axis=0, dtype=float), even.shape)
    back = stabiliser.backward(noisy.ravel(), filtered.ravel(), 5.0)
    np.testing.assert_allclose(back(filtered[0]), TRUTHS[2:], rtol=0.02)


def test_values_beyond_the_span_pass_through():
    stabiliser, noisy = Stabiliser.of(lambda levels: 2 * levels.clip(5), 10.0, (0.0, 255.0)), np.arange(256.0)
    back, wild = stabiliser.backward(noisy, stabiliser.forward(noisy), 10.0), np.array([-3000, -30, 20, 9000])
    np.testing.assert_allclose(back(stabiliser.forward(wild)), wild, rtol=1e-3, atol=0.1)


@pytest.mark.parametrize("coils", [1, 4, 32])
def test_the_response_of_several_coils_matches_scipy(coils):
    response, some = magnitude_response(coils), np.s_[1:100:14]
    squares = [stats.ncx2(2 * coils, signal**2) for signal in response.signals[some]]
    means = [each.expect(np.sqrt, lb=each.ppf(1e-9), ub=each.isf(1e-9)) for each in squares]
    np.testing.assert_allclose(response.means[some], means, rtol=1e-5)


@pytest.mark.parametrize(
    ("floor", "mean"),
    [
        (Floor(0, magnitude_response(1), 20), lambda truth: stats.rice(truth / 20, scale=20).mean()),
        (Floor(0, clipping_response(), 20), lambda truth: stats.norm(truth, 20).expect(lb=0)),
        (Floor(255, clipping_response(), -20), lambda truth: 255 - stats.norm(255 - truth, 20).expect(lb=0)),
    ],
    ids=["magnitude", "clipped below", "clipped above"],
)
def test_removing_a_floor_gives_the_truth_that_has_this_mean(floor, mean):
    means = np.array([mean(truth) for truth in TRUTHS]).reshape(-1, 1, 1)
    found = apply_operator(lambda grid: floor_removal(floor), means).ravel()
    np.testing.assert_allclose(found[1:], TRUTHS[1:], atol=0.1)
    assert found[0] == pytest.approx(0, abs=1.5)  # the inverse is vertical there


@pytest.mark.parametrize("shape", [(40, 40, 24), (120, 120, 1)])
def test_impulses_are_filled_in_and_nothing_else_changes(shape):
    clean = terraces(shape, lowest=10)
    noisy = add_noise(clean, "salt-pepper", 0.1, seed=SEED)
    result = denoise(noisy, noise="salt-pepper")
    assert rms(result - clean) < 0.05 * rms(noisy - clean)
    spared = (noisy > clean.min()) & (noisy < clean.max())
    np.testing.assert_array_equal(result[spared], noisy[spared])
