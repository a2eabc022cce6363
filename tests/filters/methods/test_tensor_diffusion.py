import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import tensor_reference as reference
from support.volumes import apply_operator, coordinates, diffuse_literally, noisy_ball, random_volume, rms

from eaad_filters.calculus.derivatives import Symmetric
from eaad_filters.calculus.flux import flux_step_limit
from eaad_filters.compiler.fields import Stored, U
from eaad_filters.core.grid import Grid
from eaad_filters.methods.tensor.step import explicit_step
from eaad_filters.solver.memory_scene import MemoryScene

NOISY, CLEAN = noisy_ball()
SETTINGS = {
    "eed": {"k": 4.0, "sigma": 1.0, "rho": 0.0},
    "ced": {"alpha": 0.05, "coherence": 300.0, "sigma": 0.5, "rho": 2.0},
    "sfpd": {"alpha": 0.05, "coherence": 300.0, "tau": 0.2, "gamma": 8.0, "sigma": 0.4, "rho": 1.2},
}


@pytest.mark.parametrize(
    ("method", "spacing"), [("eed", (1, 1, 1)), ("ced", (1, 1, 1)), ("sfpd", (1.3, 1, 2.2))], ids=str
)
def test_it_agrees_with_plain_float64(method, spacing):
    settings = {**SETTINGS[method], "iters": 3, "dt": 0.14}
    expected = reference.diffuse(NOISY, getattr(reference, method), spacing, **settings)
    assert rms(expected - NOISY) > 2
    np.testing.assert_allclose(
        diffuse_literally(NOISY, method, spacing=spacing, **settings), expected, atol=0.02
    )


@given(st.integers(0, 1000), st.sampled_from([(1.0, 1.0, 1.0), (1.3, 1.0, 2.2)]))
def test_the_largest_step_keeps_the_mean_and_lowers_the_variance_for_any_tensor(seed, spacing):
    data, random = random_volume((7, 6, 5), seed).T, np.random.default_rng(seed)
    vectors = np.linalg.qr(random.normal(size=(*data.shape, 3, 3)))[0]
    tensor = reference.compose(vectors, *random.integers(0, 2, (3, *data.shape))).astype(np.float32)
    entries = {name: tensor[..., "xyz".index(name[0]), "xyz".index(name[1])] for name in Symmetric._fields}
    grid = Grid(data.shape[::-1], spacing)
    scene = MemoryScene(grid, u=data, **entries)
    step = explicit_step(Symmetric(*(Stored(name).here for name in entries)), flux_step_limit(grid), grid)
    for _ in range(20):
        variance = scene.whole(U.name).var()
        scene.apply(step)
        assert scene.whole(U.name).var() < variance
    assert scene.whole(U.name).mean() == pytest.approx(data.mean(), rel=1e-5)


def test_the_step_is_exact_on_a_quadratic():
    x, y, z = coordinates((9, 8, 7))
    data, tensor = x * x + 3 * x * y - 2 * y * z + z * z, Symmetric(0.5, 0.4, 0.3, 0.2, 0.15, -0.05)
    result = apply_operator(lambda grid: explicit_step(tensor, 0.1, grid), data)
    rate = 2 * 0.5 + 2 * 0.3 + 2 * (3 * 0.2 + 2 * 0.05)
    np.testing.assert_allclose((result - data)[1:-1, 1:-1, 1:-1], 0.1 * rate, atol=1e-4)


def test_eed_keeps_a_step_that_is_steeper_than_k_and_blurs_one_that_is_not():
    step = np.where(coordinates((16, 6, 5))[0] > 0, 200.0, 50.0)
    assert np.abs(diffuse_literally(step, "eed", k=3) - step).max() < 0.01
    assert np.abs(diffuse_literally(step, "eed", k=100) - step).max() > 40


def test_constant_padding_does_not_set_the_k_of_eed():
    result = diffuse_literally(np.pad(NOISY, ((0, 60), (0, 0), (0, 0))), "eed")[:20]
    assert rms(result - CLEAN[:20]) < 1.2 * rms((diffuse_literally(NOISY, "eed") - CLEAN)[:20])


def test_in_a_single_slice_ced_follows_the_stripes():
    shape = 40, 1, 36
    x, _, z = coordinates(shape)
    stripes = 128 + 80 * np.sin(0.6 * z + 0.2 * x)
    noise = np.random.default_rng(0).normal(0, 15, shape)
    assert rms(diffuse_literally(stripes + noise, "ced") - stripes) < 0.5 * rms(noise)


def test_sfpd_keeps_a_fault_better_than_smoothing_within_layers_everywhere():
    x, _, z = coordinates((24, 12, 32))
    layers = 128 + 80 * np.sin(0.7 * z + np.where(x > 0, 1.5, 0))
    kept, blurred = (rms((diffuse_literally(layers, "sfpd", tau=tau) - layers)[10:14]) for tau in (0.1, 1))
    assert kept < 0.5 * blurred
