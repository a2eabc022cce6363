import tracemalloc
from collections import Counter

import numpy as np
import pytest
from support.network_reference import refined
from support.volumes import noisy_ball, rms

import eaad
from eaad_filters.core.blocks import Block
from eaad_filters.core.grid import Grid
from eaad_filters.methods.patches.feature_maps import FeatureMap
from eaad_filters.methods.patches.refiner import WEIGHTS, refine
from eaad_filters.methods.patches.refiner_features import circumstances
from eaad_filters.noise.model.gaussian import MAP, GaussianNoise
from eaad_filters.noise.model.spectrum import Spectrum
from eaad_filters.solver.memory_scene import MemoryScene

NOISE = GaussianNoise(10, Spectrum.of_correlation(([0.4], [], [0.2])), varies=True)


def refine_ball(shape, threads=1):
    noisy, clean = (np.float32(each.T) for each in noisy_ball(shape))
    estimate, grid = clean + (noisy - clean) / 5, Grid(shape, (1, 1, 2))
    codes = np.random.default_rng(0).integers(120, 136, noisy.shape, np.uint8)
    scene = MemoryScene(grid, threads, u=estimate, noisy=noisy, **{MAP.name: codes})
    scene.apply(refine(grid, NOISE))
    told = noisy.astype(float), estimate.astype(float), 10 * 2 ** (codes / 16 - 8), circumstances(grid, NOISE)
    return scene.whole("u"), told


@pytest.mark.parametrize("shape", [(13, 10, 9), (21, 7, 1), (1, 6, 5)], ids=str)
def test_it_agrees_with_plain_numpy(shape):
    found, told = refine_ball(shape)
    np.testing.assert_allclose(found, refined(*told), atol=2e-3)


def test_runs_of_planes_change_no_byte():
    assert refine_ball((7, 6, 101), 1)[0].tobytes() == refine_ball((7, 6, 101), 23)[0].tobytes()


def test_the_seams_between_tiles_are_far_below_the_noise():
    found, told = refine_ball((230, 8, 4))
    assert abs(found - refined(*told)).max() < 0.3


def test_quality_trades_time_for_error():
    clean = eaad.phantom("head", (40, 40, 40)).data
    noisy = eaad.add_noise(clean, "gaussian", 15, seed=1)
    fast, standard, best = (
        rms(eaad.denoise(noisy, quality=each) - clean) for each in ("fast", "standard", "best")
    )
    assert best < standard < fast < 0.5 * 15


def test_it_invents_nothing_in_pure_noise():
    noise = np.random.default_rng(1).normal(100, 10, (40, 40, 40))
    standard, best = (eaad.denoise(noise, quality=each) - 100 for each in ("standard", "best"))
    assert rms(best) < 1.05 * rms(standard)
    assert abs(best).max() < max(1.2 * abs(standard).max(), 10)


def test_the_weights_are_small():
    assert WEIGHTS.stat().st_size < 3e6


def test_its_memory_is_what_it_declares_however_deep_the_volume():
    grid = Grid((44, 40, 100))
    operator, values = refine(grid, GaussianNoise(10)), np.ones(grid.shape[::-1], np.float32)
    source = Block(grid, range(100), dict.fromkeys(operator.reads, values))
    operator.evaluate(source, range(1))  # loads the weights and the code
    target = Block.empty(grid, source.planes, operator.writes)
    tracemalloc.start()
    try:
        operator.compute(source, target)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.5 * operator.work_bytes < peak < operator.work_bytes


def test_no_plane_of_a_layer_is_made_twice(monkeypatch):
    made, make = Counter(), FeatureMap.__init__

    def counting(features, shape, channels, fill, depth=3):
        make(
            features, shape, channels, lambda z, plane: (made.update([(features, z)]), fill(z, plane)), depth
        )

    monkeypatch.setattr(FeatureMap, "__init__", counting)
    refine_ball((7, 6, 151), threads=3)
    assert set(made.values()) == {1}
