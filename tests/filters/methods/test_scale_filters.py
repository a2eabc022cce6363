import numpy as np
import pytest
from support import flux_reference as reference
from support.runs import evolved
from support.volumes import coordinates, noisy_ball


def scales_of(data, **values):
    return evolved(data, "ball-scale", iters=0, sigma=0, **values)[0].whole("scale").T


@pytest.mark.parametrize("radius", [3, 6, 9, 14])
def test_the_centre_of_a_sphere_has_the_first_radius_that_leaves_it(radius):
    sphere = 100.0 * (np.linalg.norm(coordinates((33, 33, 33)), axis=0) <= radius)
    scales = scales_of(sphere, k=5)
    assert scales[16, 16, 16] == min(radius + 1, 12)
    assert scales[16 + radius, 16, 16] == 1
    assert np.all(np.diff(scales[16 : 17 + radius, 16, 16].astype(int)) <= 0)


def test_balls_are_round_in_space_not_in_voxels():
    x, y, z = coordinates((25, 25, 11))
    assert scales_of(100.0 * (x * x + y * y + 9 * z * z <= 49), k=5, spacing=(1.0, 1.0, 3.0))[12, 12, 5] == 8


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((19, 35, 18), (1.25, 1.0, 2.0)), ((30, 27, 1), (1.0, 1.0, 1.0)), ((17, 12, 2), (1.25, 1.0, 2.0))],
)
def test_scales_agree_with_float64(shape, spacing):
    data = noisy_ball(shape)[0]
    expected = reference.ball_scales(data.astype(float), spacing, 28, 5, 0.85)
    assert len(np.unique(expected)) >= 4
    assert np.mean(scales_of(data, k=28, radius=5, spacing=spacing, threads=3) != expected) < 1e-3


def test_a_radius_of_one_needs_no_search():
    assert np.all(scales_of(noisy_ball()[0], radius=1) == 1)


def test_homogeneity_follows_equation_5_and_ignores_padding():
    data = np.random.default_rng(0).normal(100, 10, (48, 48, 48))
    found = [evolved(each, "complex", iters=0)[1].values["k"] for each in (data, np.pad(data, 16))]
    assert found == pytest.approx([reference.homogeneity(data)] * 2, rel=0.02)


@pytest.mark.parametrize("depth", [None, 3, 1e6])
def test_steps_agree_with_float64(depth):
    data, spacing = noisy_ball()[0], (1.25, 1.0, 2.0)
    method, extra = ("generalized-scale", {"depth": depth, "least_scale": 4}) if depth else ("ball-scale", {})
    scene, run = evolved(data, method, spacing, iters=2, dt=0.14, k=30, radius=6, sigma=0.3, **extra)
    scales = scene.whole("scale").T.astype(float)
    maps = reference.regions(scales, spacing, 4, depth) if depth else ()
    expected = data.astype(float)
    for _ in range(2):
        expected = reference.scale_based(expected, spacing, 0.14, 30, 6, scales, *maps)
    np.testing.assert_allclose(scene.whole("u").T, expected, atol=1e-3)
    if depth:
        assert run.values["regions"] > 1
        np.testing.assert_allclose(scene.whole("distance").T, maps[0], rtol=1e-6)


def test_two_slabs_are_two_regions_each_with_its_own_depth():
    data = np.zeros((20, 6, 6))
    data[6:] = 100
    scene, run = evolved(data, "generalized-scale", iters=0, k=5, sigma=0, least_scale=2, depth=99)
    assert run.values["regions"] == 2
    assert scene.whole("regions")[3, 3].tolist() == [1] * 5 + [0, 0] + [2] * 13
    assert scene.whole("distance")[3, 3].tolist() == [5, 4, 3, 2, 1, 0, 0, *range(1, 14)]
    assert scene.whole("deepest")[3, 3].tolist() == [5] * 5 + [0, 0] + [13] * 13
