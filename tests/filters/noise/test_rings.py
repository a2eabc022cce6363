"""Rings go, wherever their centre is, and what is no ring stays."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support.patterns import after, lines_at, noise, pores, scene_of, share_left

from eaad_filters.core.blocks import Block, runs
from eaad_filters.noise.repair.patterns import Rings, patterns_seen, removal, remove_rings, remove_stripes
from eaad_filters.solver.memory_scene import MemoryScene

TRUTH = pores()
Z, Y, X = np.indices(TRUTH.shape)
NOISY = TRUTH + noise(TRUTH.shape)


def rings_about(x, y, seed=0):
    return lines_at(np.hypot(X - x, Y - y), 8, seed=seed)


@pytest.mark.parametrize("centre", [(63.5, 55.5), (40.3, 71.8), (110, 20), (-15, 50)])
def test_the_centre_is_found_and_the_rings_go(centre):
    rings = rings_about(*centre)
    result, found = after(remove_rings, NOISY + rings)
    assert found.centre == pytest.approx(centre, abs=0.5 if centre[0] > 0 else 2)
    assert share_left(NOISY + rings, result, rings) < 0.4
    assert np.std(result - NOISY) < 0.6 * rings.std()
    assert found.rms == pytest.approx(np.sqrt(np.mean((NOISY + rings - result) ** 2)), rel=1e-3)


def test_a_centre_that_drifts_is_followed():
    rings = rings_about(50 + 1.5 * Z, 60 - Z)
    result, found = after(remove_rings, NOISY + rings)
    assert found.centre == pytest.approx((53.75, 57.5), abs=0.4)
    assert found.drift == pytest.approx((1.5, -1), abs=0.15)
    assert share_left(NOISY + rings, result, rings) < 0.4


def test_half_rings_go_and_leave_no_ghost_on_the_other_half():
    rings = rings_about(60, 50) * (Y > 50)
    result, _ = after(remove_rings, NOISY + rings)
    assert share_left(NOISY + rings, result, rings) < 0.55
    assert np.std((result - NOISY)[Y < 35]) < 2


def test_one_strong_ring_about_a_given_centre_goes():
    ring = 40 * np.exp(-2 * (np.hypot(X - 60, Y - 50) - 30) ** 2)
    result, found = after(remove_rings, NOISY + ring, (60, 50))
    assert found.centre == (60, 50)
    assert share_left(NOISY + ring, result, ring) < 0.3


def test_a_concentric_wall_stays():
    wall = ndimage.gaussian_filter(100.0 * (abs(np.hypot(X - 60, Y - 50) - 35) < 2), (0, 0.7, 0.7))
    clean = 50 + wall + noise(wall.shape)
    assert after(remove_rings, clean)[1] == Rings()
    assert patterns_seen(scene_of(clean)) == []
    rings = rings_about(60, 50) * 0.7
    result, _ = after(remove_rings, clean + rings)
    assert np.sum((result - clean) * wall) / np.sum(wall**2) == pytest.approx(0, abs=0.06)
    assert share_left(clean + rings, result, rings) < 0.45


def test_without_rings_nothing_changes_and_a_given_centre_does_little_harm():
    result, found = after(remove_rings, NOISY)
    assert found == Rings()
    np.testing.assert_array_equal(result, NOISY.astype(np.float32))
    assert after(remove_rings, NOISY, (60, 50))[1].rms < 0.8


def test_only_rings_get_the_hint():
    assert patterns_seen(scene_of(NOISY + rings_about(70, 45))) == ["rings"]
    assert patterns_seen(scene_of(NOISY)) == []


def test_the_hint_needs_neither_scipy_nor_numba():
    code = """
import sys, numpy
from eaad_filters.core.grid import Grid
from eaad_filters.noise.repair.patterns import patterns_seen
from eaad_filters.solver.memory_scene import MemoryScene
rows = numpy.random.default_rng(0).normal(size=(2, 64, 65)).astype("f4")
print(patterns_seen(MemoryScene(Grid((64, 64, 2)), u=rows[..., 1:] + rows[..., :1])))
print(sorted({"scipy", "numba"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["['stripes']", "[]"]


def test_padding_and_voxels_outside_the_mask_keep_their_values():
    rings = rings_about(60, 50)
    volume = (NOISY + rings).astype(np.float32)
    padded, masked = np.hypot(X - 60, Y - 55) > 54, (X < 40) & (Y > 60)
    volume[padded] = 0
    scene = scene_of(volume, inside=(~masked).astype(np.uint8))
    remove_rings(scene)
    result, kept = scene.whole("u"), padded | masked
    np.testing.assert_array_equal(result[kept], volume[kept])
    assert share_left(volume[~kept], result[~kept], rings[~kept]) < 0.35


class PlaneByPlane(MemoryScene):
    """As on a cluster: work is pickled, and sees no more planes than it asks for."""

    def apply(self, operator, times=1):
        sent = pickle.loads(pickle.dumps(operator))
        block = Block(self.grid, range(self.grid.shape[2]), {name: self.whole(name) for name in sent.reads})
        tracemalloc.start()
        planes = [sent.evaluate(block.cut(z), z)["u"] for z in runs(block.planes, 1)]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak - sum(each.nbytes for each in planes) < operator.work_bytes
        self.put("u", np.concatenate(planes))

    def scan(self, probe, spans=None):
        return super().scan(pickle.loads(pickle.dumps(probe)), spans)


@pytest.mark.parametrize("step", [remove_rings, remove_stripes])
@pytest.mark.parametrize("band_voxels", [2**18, 2**12])
def test_threads_and_slabs_give_the_same_bytes(step, band_voxels, monkeypatch):
    monkeypatch.setattr(removal, "_BAND_VOXELS", band_voxels)
    stripes = TRUTH * lines_at(Y + 0.2 * X, 0.1) + 4 * np.sin(X + Z)
    pattern = rings_about(50 + Z, 60) if step is remove_rings else stripes
    volume = (NOISY + pattern).astype(np.float32)
    result, found = after(step, volume)
    assert share_left(volume, result, pattern) < 0.35
    for scene in (scene_of(volume, threads=3), PlaneByPlane(scene_of(volume).grid, u=volume)):
        assert step(scene) == found
        np.testing.assert_array_equal(scene.whole("u"), result)


@pytest.mark.filterwarnings("error")
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.tuples(st.integers(1, 3), st.integers(20, 60), st.integers(20, 60)),
    st.tuples(st.floats(-100, 160), st.floats(-100, 160)),
    st.sampled_from([0, 0.2, 30]),
)
def test_any_plane_and_centre_give_a_small_finite_change(shape, centre, sigma):
    volume = noise(shape, sigma).round()
    for arguments in ((), (centre,)):
        result, _ = after(remove_rings, volume, *arguments)
        assert np.sqrt(np.mean((result - volume) ** 2)) <= sigma / 2
