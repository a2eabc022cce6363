import numpy as np
import pytest
from support import directional_reference as reference
from support.runs import evolved
from support.volumes import coordinates, random_volume, rms

from eaad_filters.methods.directional.thresholds import slice_thresholds
from eaad_filters.solver import scene as scenes

NETWORKS = "symmetric", "asymmetric"
CUBES, BRICKS = (1.0, 1.0, 1.0), (1.25, 1.0, 1.1)


def angles_of(data, name="angle_xy", **values):
    return evolved(data, "directional", iters=0, **values)[0].whole(name).T.astype(float)


def turn(first, second):
    return np.abs((first - second + 90) % 180 - 90)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("name", reference.PLANES)
def test_stripes_of_known_angle(name, network):
    spacing, (first, second) = (1.0, 1.5, 1.2), reference.PLANES[name]
    shape = [40 if axis in (first, second) else 2 for axis in range(3)]
    a, b = (coordinates(shape)[axis] * spacing[axis] for axis in (first, second))
    for degrees in 0, 11, 45, 86, 90, 123, 178:
        across = b * np.cos(np.radians(degrees)) - a * np.sin(np.radians(degrees))
        found = angles_of(100 * np.sin(across * 0.7), name, spacing=spacing, network=network)
        assert found.max() < 180
        assert turn(np.moveaxis(found, (first, second), (0, 1))[13:-13, 13:-13], degrees).max() <= 1


@pytest.mark.parametrize("network", NETWORKS)
def test_pure_noise_has_no_favourite_angle(network):
    found = angles_of(np.random.default_rng(0).normal(0, 20, (900, 900, 1)), network=network)[12:-12, 12:-12]
    counts = np.bincount(((found + 7) % 180 // 15).astype(int).ravel())
    np.testing.assert_allclose(counts / counts.mean(), 1, atol=0.07)


def test_the_asymmetric_network_is_truer_near_a_junction():
    x, y, _ = coordinates((60, 60, 1))
    data, truth = 100 * np.sin(0.8 * np.where(x < 0, y, (y - x) / 2**0.5)), np.where(x < 0, 0, 45)
    errors = [turn(angles_of(data, network=network), truth)[26:34, 15:45].mean() for network in NETWORKS]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("network", NETWORKS)
def test_iron_agrees_with_float64_in_every_family(network):
    data = random_volume((13, 9, 52))
    scene, _ = evolved(data, "directional", BRICKS, threads=1, iters=0, length=7, lines=3, network=network)
    for name, axes in reference.PLANES.items():
        section, found = (each.take(4, 3 - sum(axes)) for each in (data, scene.whole(name).T))
        expected = reference.iron(
            section.astype(float), [BRICKS[a] for a in axes], 7, 3, network == "symmetric"
        )
        assert np.mean(turn(found, expected) > 0.51) < 0.01


@pytest.mark.parametrize(
    ("shape", "spacing", "thresholds"), [((19, 11, 9), BRICKS, "separate"), ((21, 1, 13), CUBES, "shared")]
)
def test_a_step_agrees_with_float64(shape, spacing, thresholds):
    data = random_volume(shape)
    start, _ = evolved(data, "directional", spacing, iters=0)
    limits = [each[[0, int(thresholds == "separate")]] for each in slice_thresholds(start, 50, 2)]
    names = [name for name, axes in reference.PLANES.items() if all(shape[axis] > 1 for axis in axes)]
    angles = {name: start.whole(name).T.astype(float) for name in names}
    expected = reference.step(data.astype(float), spacing, 0.08, 0.75, angles, limits)
    scene, _ = evolved(data, "directional", spacing, iters=1, dt=0.08, thresholds=thresholds)
    np.testing.assert_allclose(scene.whole("u").T, expected, atol=2e-3)


def test_thresholds_are_the_medians_of_each_slice_however_the_planes_are_split(monkeypatch):
    x, y, z = coordinates((44, 40, 36))
    data = random_volume(x.shape) - 128
    data *= np.exp((x - y + 2 * z) / 40)
    scene, _ = evolved(data, "directional", BRICKS, iters=0)
    found = slice_thresholds(scene, 50, 2)
    for (name, axes), limits in zip(reference.PLANES.items(), found, strict=True):
        for direction in range(2):
            sizes = np.abs(reference.difference(data, BRICKS, axes, scene.whole(name).T + 90.0 * direction))
            np.testing.assert_allclose(limits[direction], np.median(sizes, axes), rtol=0.025)
    monkeypatch.setattr(scenes, "_SPAN_VOXELS", 1)
    assert len(scene.spans()) > 1
    for split, whole in zip(slice_thresholds(scene, 50, 2), found, strict=True):
        np.testing.assert_array_equal(split, whole)


def test_thresholds_fall_with_the_noise_so_that_layers_outlast_it():
    x, y, z = coordinates((32, 32, 32))
    clean = 100 * np.sin(0.2 * x + 0.3 * y + 0.7 * z)
    noisy = clean + np.random.default_rng(0).normal(0, 30, clean.shape)
    assert rms(evolved(noisy, "directional", iters=40)[0].whole("u").T - clean) < 12


def test_spikes_do_not_overshoot():
    data = np.where(random_volume() > 245, 255, random_volume(seed=1) / 100)
    scene, _ = evolved(data, "directional", BRICKS, iters=20)
    assert scene.whole("u").min() >= 0 and scene.whole("u").max() <= 255
