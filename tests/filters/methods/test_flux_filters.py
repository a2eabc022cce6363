"""Perona-Malik, Catté, thin-edge and complex diffusion, and what all six-neighbour filters keep."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import flux_reference as reference
from support.runs import evolved
from support.volumes import coordinates, diffuse_literally, noisy_ball, random_volume

import eaad
from eaad_filters.calculus.flux import damping_step, flux_step_limit
from eaad_filters.core.grid import Grid

CUBES = (1.0, 1.0, 1.0)
GRIDS = [((19, 11, 9), (1.25, 1.0, 2.0)), ((21, 13, 1), CUBES)]


@pytest.mark.parametrize(("shape", "spacing"), GRIDS, ids=["volume", "slice"])
@pytest.mark.parametrize(
    ("method", "step", "values"),
    [
        ("perona-malik", reference.perona_malik, {"k": 60, "diffusivity": "rational"}),
        ("perona-malik", reference.perona_malik, {"k": 60, "diffusivity": "exponential"}),
        ("catte", reference.catte, {"k": 15, "sigma": 0.8}),
        ("thin-edge", reference.thin_edge, {"k": 25, "sigma": 0.8}),
        ("complex", reference.complex_diffusion, {"k": 30, "theta": 3}),
    ],
)
def test_three_steps_agree_with_float64(method, step, values, shape, spacing):
    data = random_volume(shape)
    expected = data.astype(float)
    for _ in range(3):
        expected = step(expected, spacing, 0.14, **values)
    found = diffuse_literally(data, method, spacing=spacing, iters=3, dt=0.14, **values)
    np.testing.assert_allclose(found, expected.real, atol=1e-3)


def test_the_time_steps():
    assert flux_step_limit(Grid((9, 9, 9))) == pytest.approx(1 / 6)
    assert flux_step_limit(Grid((9, 1, 9))) == pytest.approx(1 / 4)
    assert flux_step_limit(Grid((9, 9, 9), (1.0, 1.0, 2.0))) == pytest.approx(1 / 4.5)
    assert damping_step(Grid((9, 9, 9))) == pytest.approx(1 / 7, 1e-5)


@pytest.mark.parametrize("method", ["perona-malik", "catte", "complex"])
@given(seed=st.integers(0, 999), k=st.floats(1, 1000))
def test_the_mean_is_conserved(method, seed, k):
    data = random_volume((7, 6, 5), seed)
    result = diffuse_literally(data, method, iters=10, k=k)
    assert result.mean(dtype=float) == pytest.approx(data.mean(dtype=float), abs=1e-4)


@pytest.mark.parametrize("method", ["perona-malik", "catte", "thin-edge", "ball-scale", "generalized-scale"])
@given(seed=st.integers(0, 999), k=st.floats(1, 1e5))
def test_no_new_extreme_appears_at_the_largest_step(method, seed, k):
    data = 255.0 * (random_volume((7, 6, 5), seed) > 128)
    result = diffuse_literally(data, method, iters=3, dt=1 / 6, k=k)
    assert result.min() >= -1e-3 and result.max() <= 255 + 1e-3


def test_the_threshold_is_a_percentile_of_the_slopes_and_ignores_padding():
    noise = np.random.default_rng(0).normal(100, 10, (48, 48, 48))
    found = [
        evolved(data, "perona-malik", iters=0, percentile=90)[1].values["k"]
        for data in (noise, np.pad(noise, 16))
    ]
    assert found == pytest.approx([1.645 * 10 * 2**0.5] * 2, rel=0.02)
    assert evolved(noise, "perona-malik", iters=0, k=3)[1].values["k"] == 3


@pytest.mark.parametrize("method", ["perona-malik", "catte", "thin-edge", "ball-scale", "directional"])
def test_a_noise_free_label_volume_keeps_its_edges(method):
    data = np.where(np.linalg.norm(coordinates((24, 24, 24)), axis=0) < 8, 200, 20).astype(np.float32)
    np.testing.assert_allclose(eaad.diffuse(data, method), data, atol=0.01)


def test_thin_edge_keeps_a_sheet_that_catte_wears_down():
    data = np.random.default_rng(0).normal(50, 5, (24, 24, 24))
    data[12] += 100
    kept = {
        name: diffuse_literally(data, name, iters=15, dt=0.1, k=6)[12].mean() - 50
        for name in ("thin-edge", "catte")
    }
    assert kept["thin-edge"] > 85 and kept["catte"] < 40


@pytest.mark.parametrize(
    "preset",
    [
        "perona-malik-canny",
        "lin-shi",
        "lin-shi-catte",
        "souza-ball",
        "souza-generalized",
        "souza-complex",
        "terebes",
    ],
)
def test_the_papers_presets_lower_the_noise(preset):
    noisy, clean = noisy_ball(noise=20)
    assert np.std(eaad.diffuse(noisy, preset=preset) - clean) < 0.9 * np.std(noisy - clean)


@pytest.mark.parametrize(
    "method",
    ["perona-malik", "catte", "thin-edge", "complex", "ball-scale", "generalized-scale", "directional"],
)
@pytest.mark.parametrize("name", ["brainweb_t1_pn0_resampled180.nii.gz", "tooth.nhdr"])
def test_defaults_gain_two_decibels_on_real_volumes(shared, name, method):
    whole = eaad.read(shared / "data" / name).data
    clean = whole[16:80, 30:78, 70:102].astype(float)
    noisy = clean + np.random.default_rng(0).normal(0, 0.07 * whole.max(), clean.shape)
    assert np.mean((eaad.diffuse(noisy, method) - clean) ** 2) < 10**-0.2 * np.mean((noisy - clean) ** 2)
